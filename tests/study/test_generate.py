from dataclasses import fields
from inspect import signature

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rapsem_bayes as rb
from rapsem_bayes.study.design import Design
from rapsem_bayes.study.population import SkewedError
from tests.cases import REFERENCE
from tests.study.studies import regression

PERFECT = {"reliability": 1, "reliability_spread": 0}


def test_the_default_is_the_papers_model_with_a_false_mediator():
    trial = rb.simulate()
    assert trial.model.strip() == (REFERENCE / "paper" / "model.lav").read_text().strip()
    assert trial.data.shape == (1000, 13)
    assert set(trial.data[trial.treatment]) == {-1, 1}
    assert trial.truth["mediator"] == trial.truth["indirect"] == 0


def test_every_parameter_of_the_design_is_a_keyword_with_its_default():
    keywords = {name: each.default for name, each in signature(rb.simulate).parameters.items() if name != "seed"}
    assert keywords == {each.name: each.default for each in fields(Design)}


def test_designs_share_random_numbers_and_samples_are_nested():
    base = rb.simulate(200, seed=3).data
    pd.testing.assert_frame_equal(rb.simulate(500, seed=3).data.head(200), base)
    changed = rb.simulate(200, seed=3, theta_m=0.3).data
    assert [name for name in base if not base[name].equals(changed[name])] == ["y1", "y2", "y3"]
    assert not rb.simulate(200, seed=4).data.equals(base)


def test_the_data_follow_the_stated_equations():
    trial = rb.simulate(200_000, theta_m=0.3, theta_xr=0.1, delta_u=0, **PERFECT)
    r, m, y = (trial.data[name] for name in ("treat", "m1", "y1"))
    a, b = (trial.data[name] - trial.data[name].mean() for name in ("a1", "b1"))
    assert regression(m, r, a, b, r * a, r * b) == pytest.approx([0.316, 0.277, 0.277, 0.232, 0.232], abs=0.012)
    assert regression(y, r, m, a, b, r * a, r * b) == pytest.approx([0.224, 0.3, 0.24, 0.24, 0.1, 0.1], abs=0.012)
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(0.3, abs=0.012)


@pytest.mark.parametrize(
    "knobs",
    [
        {"theta_m": 0.3},
        {"delta_um": 0.374, "delta_ur": 0.2, "treated_share": 0.8},
        {"moderators": 3, "items": 4, "theta_xr": 0.05, "rho": -0.2},
        {"skew": -1.5, "theta_m": 0.2, "delta_um": 0.2, "reliability": 0.5},
    ],
)
def test_every_item_has_unit_variance(knobs):
    items = rb.simulate(200_000, **knobs).data.drop(columns="treat")
    assert items.var().to_numpy() == pytest.approx(1, abs=0.025)


def test_reliabilities_are_clipped():
    data = rb.simulate(100_000, reliability=1, reliability_spread=0).data
    assert data["a1"].corr(data["a2"]) == pytest.approx(0.99, abs=0.001)


@pytest.mark.parametrize("skew", [-2, 0, 0.5, 3])
def test_skewed_errors_have_their_moments_and_tail(skew):
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    errors = SkewedError(skew).from_normal(nodes)
    assert [np.average(errors**power, weights=weights) for power in (1, 2, 3)] == pytest.approx([0, 1, skew], abs=1e-9)
    normal = np.linspace(-3, 3, 7)
    assert SkewedError(skew).exceeds(SkewedError(skew).from_normal(normal)) == pytest.approx(stats.norm.sf(normal))


@pytest.mark.parametrize(
    ("knobs", "standardize"),
    [({}, False), ({}, True), ({"treated_share": 0.3, "skew": 1, "delta_um": 0.2}, False)],
)
def test_a_large_sample_recovers_the_truth_in_the_estimators_metric(knobs, standardize):
    trial = rb.simulate(200_000, seed=1, theta_m=0.35, reliability=0.6, reliability_spread=0.3, **knobs)
    assert abs(trial.truth["direct"] - trial.standardized_truth["direct"]) > 0.04
    effects = rb.fit(trial.model, trial.data, treatment="treat", n_boot=0, ridge=0, standardize=standardize).effects()
    found = effects[effects["method"] == "rapsem"].set_index("effect")["estimate"].to_dict()
    assert found == pytest.approx(trial.standardized_truth if standardize else trial.truth, abs=0.025)


def test_the_total_effect_is_the_difference_between_arms_when_the_confounder_interacts():
    trial = rb.simulate(200_000, theta_m=0.2, delta_um=0.3, delta_ur=0.25)
    means = trial.data.groupby("treat")["y1"].mean()
    assert means[1] - means[-1] == pytest.approx(trial.truth["total"], abs=0.015)


@pytest.mark.parametrize("skew", [0, 1.5])
def test_the_truth_under_likert_items_is_in_units_of_the_markers_slope(skew):
    knobs = {"seed": 4, "theta_m": 0.3, "reliability": 0.7, "skew": skew}
    plain, cut = rb.simulate(200_000, **knobs), rb.simulate(200_000, likert=3, **knobs)
    # The second item is an instrument for the factor, so this is the ratio of the two markers' slopes.
    ratio = {
        prefix: cut.data[f"{prefix}1"].cov(plain.data[f"{prefix}2"])
        / plain.data[f"{prefix}1"].cov(plain.data[f"{prefix}2"])
        for prefix in "my"
    }
    assert cut.truth["direct"] == pytest.approx(plain.truth["direct"] * ratio["y"], rel=0.015)
    assert cut.truth["mediator"] == pytest.approx(plain.truth["mediator"] * ratio["y"] / ratio["m"], rel=0.015)


def test_likert_items_are_categories():
    assert set(np.unique(rb.simulate(likert=5).data.drop(columns="treat"))) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize(
    ("knobs", "message"),
    [
        ({"gamma": 0.6}, "of the mediator's variance"),
        ({"theta_m": 0.8}, "of the outcome's variance"),
        ({"moderators": 3, "rho": -0.6}, "cannot all correlate"),
        ({"likert": 1}, "at least 2 categories"),
        ({"n": 10.5}, "n must be a whole number"),
        ({"reliability": 90}, "reliability must be between 0 and 1"),
        ({"delta_u": float("nan")}, "delta_u must be a finite number"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_impossible_designs_are_refused(knobs, message):
    with pytest.raises(rb.OptionError, match=message):
        rb.simulate(**knobs)
