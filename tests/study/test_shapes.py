"""Items with a shape and observed outcomes, checked on large samples without the package's estimators."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import rapsem_bayes as rb
from tests.study.studies import LARGE, latent, regression

# Of the last release's data, truth and standardized truth at n=300.
RELEASED = [
    ({}, -14.408771599373594),
    ({"theta_m": 0.3, "likert": 5, "seed": 3}, -34.91323570002873),
    (
        {"theta_m": 0.2, "skew": 1.5, "delta_um": 0.2, "delta_ur": 0.1, "treated_share": 0.3, "seed": 8},
        5.5005256900557695,
    ),
    (
        {"theta_m": 0.1, "moderators": 10, "gamma": 0.05, "gamma_x": 0.05, "theta_x": 0.05, "theta_xr": 0.01}
        | {"items": 4, "likert": 2, "skew": -1, "seed": 2**40},
        -16.676694576641992,
    ),
    ({"moderators": 1, "theta_m": -0.25, "reliability": 0.5, "items": 2}, 70.78865024368578),
]


def ordered_probit(answers, *predictors):
    """The slopes, by maximum likelihood."""
    design = np.column_stack(predictors)
    codes = np.unique(answers, return_inverse=True)[1]
    start = special.ndtri(np.cumsum(np.bincount(codes))[:-1] / len(codes))

    def loss(values):
        cuts = np.r_[-np.inf, values[len(predictors) :], np.inf]
        index = design @ values[: len(predictors)]
        upper, lower = cuts[codes + 1] - index, cuts[codes] - index
        mass = np.maximum(special.ndtr(upper) - special.ndtr(lower), 1e-300)
        above, below = stats.norm.pdf(upper) / mass, stats.norm.pdf(lower) / mass
        by_cut = np.bincount(codes, above)[:-1] - np.bincount(codes, below)[1:]
        return -np.log(mass).mean(), np.r_[(above - below) @ design, -by_cut] / len(codes)

    return optimize.minimize(loss, np.r_[np.zeros(len(predictors)), start], jac=True).x[: len(predictors)]


@pytest.mark.parametrize(("knobs", "checksum"), RELEASED)
def test_the_released_arguments_give_the_released_data_and_truth(knobs, checksum):
    trial = rb.simulate(300, **knobs)
    values = np.r_[
        trial.data.to_numpy(float).ravel(), list(trial.truth.values()), list(trial.standardized_truth.values())
    ]
    assert values @ np.cos(np.arange(len(values))) == pytest.approx(checksum, abs=1e-10)


def test_each_factor_has_the_shares_of_its_own_shape():
    knobs = {"shape": "floor", "outcome_shape": "0.3, 0.7", "covariate_shape": "continuous", "treated_share": 0.7}
    data = rb.simulate(LARGE, **knobs).data
    assert np.bincount(data["m2"])[1:] / LARGE == pytest.approx([0.55, 0.25, 0.12, 0.08], abs=0.025)
    assert np.bincount(data["y1"])[1:] / LARGE == pytest.approx([0.3, 0.7], abs=0.01)
    assert data["a1"].equals(rb.simulate(LARGE).data["a1"])


def test_items_run_from_easy_to_hard():
    data = rb.simulate(LARGE, shape="50,50", difficulty_spread=1).data
    assert (data[["a1", "a2", "a3"]] == 2).mean().to_numpy() == pytest.approx(stats.norm.cdf([1, 0, -1]), abs=0.005)


def test_skewed_factors_keep_their_unit_variance():
    people = latent(factor_skew=1, theta_m=0.2)
    assert stats.skew(people.covariates[0]) == pytest.approx(1, abs=0.05)
    assert stats.skew(people.med) > 0.4
    assert [people.med.var(), people.out.var(), *people.covariates.var(axis=1)] == pytest.approx([1] * 4, abs=0.02)


@pytest.mark.parametrize("items", [{"shape": "ceiling", "outcome_shape": "binary"}, {"likert": 4}])
def test_an_items_units_are_its_probit_and_its_linear_slope_on_the_factor(items):
    knobs = {"theta_m": 0.3, "reliability": 0.6, "reliability_spread": 0.2}
    trial, people = rb.simulate(LARGE, **knobs, **items), latent(**knobs)
    pairs = [(trial.data["m1"], people.med), (trial.data["y1"], people.out)]
    for truth, slope in ((trial.ordered_truth, ordered_probit), (trial.truth, regression)):
        mediator, outcome = (slope(*pair)[0] for pair in pairs)
        assert truth["mediator"] == pytest.approx(0.3 * outcome / mediator, rel=0.02)
        assert truth["direct"] == pytest.approx(2 * 0.224 * outcome, rel=0.02)


def test_the_truth_follows_what_is_named_as_ordered():
    trial = rb.simulate(shape="floor", theta_m=0.3)
    assert trial.truth_for() == trial.truth
    assert trial.truth_for(ordered=True) == trial.truth_for(ordered=["med", "y1"]) == trial.ordered_truth
    assert trial.truth_for(ordered=True, standardize=True) == trial.standardized_truth
    assert trial.truth_for(ordered=["out"])["direct"] == trial.ordered_truth["direct"] != trial.truth["direct"]
    assert trial.truth_for(ordered=["med"])["direct"] == trial.truth["direct"]
    long_sum = rb.simulate(outcome="sum", outcome_shape="floor", items=6)
    assert long_sum.truth_for(ordered=True) == long_sum.truth != long_sum.truth_for(ordered=["out"])


OBSERVED = [
    {"outcome": "binary", "base_rate": 0.1},
    {"outcome": "count", "base_rate": 0.6},
    {"outcome": "sum", "outcome_shape": "floor", "reliability": 0.5},
    {"outcome": "censored", "base_rate": 0.7},
    {"outcome": "skewed"},
]


@pytest.mark.parametrize("knobs", OBSERVED, ids=lambda knobs: knobs["outcome"])
def test_an_observed_outcomes_units(knobs):
    trial, people = rb.simulate(LARGE, **knobs), latent()
    column = trial.data["out"].to_numpy()
    assert "out =~" not in trial.model
    if "base_rate" in knobs:
        assert (column > 0).mean() == pytest.approx(knobs["base_rate"], abs=0.005)
    slope = regression(column, people.out)[0]
    spread = 1 if knobs["outcome"] == "binary" else column.std()
    assert trial.truth["direct"] == pytest.approx(2 * 0.224 * slope, rel=0.02)
    assert trial.standardized_truth["direct"] == pytest.approx(2 * 0.224 * slope / spread, rel=0.02)
    # The covariates' slope is the more precise, and 0.224 / 0.24 of it is the treatment's.
    classes = np.searchsorted(np.unique(np.quantile(column, [0.2, 0.5, 0.7, 0.85, 0.97])), column)
    probit = ordered_probit(classes, people.treat, people.x)[1]
    assert trial.ordered_truth["direct"] == pytest.approx(2 * probit * 0.224 / 0.24, rel=0.03)
    assert trial.truth["mediator"] == trial.ordered_truth["mediator"] == trial.ordered_truth["indirect"] == 0


def test_the_confounder_is_part_of_an_ordered_outcomes_residual():
    knobs = {"theta_m": 0.3, "delta_u": 0.5}
    trial, people = rb.simulate(LARGE, outcome="binary", **knobs), latent(**knobs)
    residual = people.out - 0.224 * people.treat - 0.3 * people.med - 0.24 * people.x
    assert trial.ordered_truth["direct"] == pytest.approx(2 * 0.224 / residual.std(), rel=0.005)


@pytest.mark.parametrize(
    ("knobs", "message"),
    [
        ({"shape": "flor"}, "Did you mean 'floor'"),
        ({"shape": "50,30"}, "add up to 100"),
        ({"shape": "nan,50"}, "add up to 100"),
        ({"outcome_shape": "100,0"}, "outcome_shape must be"),
        ({"shape": [30, 70]}, "must be text"),
        ({"shape": "floor", "likert": 5}, "Give one of them"),
        ({"difficulty_spread": 1}, "Set shape"),
        ({"outcome": "sum"}, "Set outcome_shape"),
        ({"outcome": "counts"}, "Did you mean 'count'"),
        ({"outcome": "count", "factor_skew": 1}, "no finite mean"),
        ({"base_rate": 0.1}, "no meaning with outcome='items'"),
        ({"observed_covariates": "yes"}, "True or False"),
    ],
)
def test_impossible_measures_are_refused(knobs, message):
    with pytest.raises(rb.OptionError, match=message):
        rb.simulate(**knobs)
