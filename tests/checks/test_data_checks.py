"""Each check fires where the fit is wrong, says how much, and is quiet on sound data."""

import re

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from tests.ordered.trials import MEASUREMENT, MODEL, STRUCTURE, factors, trial, with_items
from tests.support import OBSERVED_MODEL, case, codes, fit, items, observed_trial, row


def said(result):
    return " ".join(map(str, result.warnings))


def status(result, name):
    return next(each["status"] for each in result.to_dict()["checks"] if each["name"] == name)


@pytest.mark.parametrize(("shape", "outcome_shape"), [("floor", ""), ("ceiling", ""), ("symmetric", "binary")])
def test_the_scale_check_predicts_the_bias(shape, outcome_shape):
    found = fit(MODEL, trial(30_000, 0, 0.0, shape, outcome_shape), standardize=True, n_boot=100)
    (warning,) = (each for each in found.warnings if isinstance(each, rb.ScaleWarning))
    predicted, usual = float(re.search(r"' by (-?[\d.]+)", str(warning))[1]), row(found, "out", "med")
    assert abs(usual.estimate - predicted) < 3 * usual.std_error + 0.15 * abs(predicted)
    assert "ordered=True" in str(warning)
    assert str(found).splitlines()[1].strip().startswith("No conclusion")


def test_the_scale_check_quotes_the_ordered_fit():
    data = trial(4000, 1, 0.0, "ceiling")
    ordered = fit(MODEL, data, ordered=True, standardize=True, n_boot=0)
    assert f"On the ordered scale, the standardized estimate is {row(ordered, 'out', 'med').estimate:.3f}" in said(
        fit(MODEL, data)
    )
    assert "does not survive" in said(fit(MODEL, data))
    assert (codes(ordered), status(ordered, "scale")) == ([], "fine")


@pytest.mark.parametrize(
    ("observe", "fires"),
    [
        (lambda y, generator: y > 1.3, True),
        (lambda y, generator: generator.poisson(np.exp(y - 0.3)), True),
        (lambda y, generator: np.maximum(y, 0), True),
        (lambda y, generator: np.exp(0.7 * y), True),
        (lambda y, generator: y, False),
        (lambda y, generator: y + generator.exponential(size=len(y)), False),
    ],
    ids=["rare event", "count", "censored", "lognormal", "normal", "skewed errors"],
)
def test_observed_outcomes(observe, fires):
    generator, latent = factors(4000, 2)
    data = with_items(generator, latent, None).assign(out=observe(latent["out"], generator))
    found = fit(MEASUREMENT + STRUCTURE, data, n_boot=100)
    assert ("scale" in codes(found)) == fires
    if fires:
        advice = re.search(r"--ordered (\S+)\)", said(found))[1].split(",")
        assert 0.0 in fit(MEASUREMENT + STRUCTURE, data, ordered=advice).robust_set(level=0.99)


@pytest.mark.parametrize(("shape", "most"), [(None, 0.05), ("symmetric", 0.1)])
def test_sound_data_raise_few_alarms(shape, most):
    fits = [fit(MODEL, trial(1000, seed, 0.2 * (seed % 2), shape), n_boot=60) for seed in range(120)]
    assert np.mean([bool(set(codes(each)) - {"weak_instrument"}) for each in fits]) <= most


def test_a_covariate_that_predicts_the_arm():
    data = observed_trial(1000)
    found = fit(OBSERVED_MODEL, data.assign(x2=data["x2"] + 0.4 * data["treat"]), n_boot=50)
    assert codes(found) == ["design"]
    assert re.search("'x2' predicts the arm.*strata=.*measured after", said(found))


@pytest.mark.parametrize("ordered", [False, True])
def test_shifted_items_are_named_with_the_estimate_without_them(ordered):
    generator, latent = factors(6000, 3, 0.3)
    data = with_items(generator, latent, None)
    data["y1"] += 0.4 * data["treat"]
    if ordered:
        data = data.assign(**{name: np.digitize(data[name], [-0.5, 0.5]) for name in data.filter(regex=r"\d")})
    found = fit(MODEL, data, ordered=ordered, n_boot=0)
    assert re.findall(r"'(\w+)' \(([-+])", said(found)) == [("y1", "+")]
    without = fit(MODEL.replace("y1 + ", ""), data, ordered=ordered, standardize=True, n_boot=0)
    assert f"is {row(without, 'out', 'med').estimate:.3f} in place of" in said(found)
    assert codes(without) == []


@pytest.mark.parametrize("coding", [(0, 1), (-1, 1)])
def test_slopes_that_differ_are_found_where_the_instruments_allow(coding):
    data = observed_trial(20_000, strength=(0.5, 0.6))
    differing = data.assign(y=data["y"] + 0.3 * data["treat"] * data["m"], treat=np.array(coding)[data["treat"]])
    assert status(fit(OBSERVED_MODEL, data, n_boot=200), "slopes") == "fine"
    found = fit(OBSERVED_MODEL, differing, n_boot=200)
    assert float(re.search(r"differ between the arms, by ([-\d.]+)", said(found))[1]) == pytest.approx(0.3, abs=0.15)
    assert "differ" not in said(fit(OBSERVED_MODEL + " + treat:m", differing, n_boot=200))
    one_moderator = fit("m ~ treat + x1 + treat:x1\ny ~ treat + m + x1", differing, n_boot=50)
    assert status(one_moderator, "slopes") == "untestable"


def test_few_effective_clusters():
    data = observed_trial(1200)
    equal, unequal = np.arange(1200) % 40, np.minimum(np.arange(1200) % 120, 40 + np.arange(1200) % 3)
    assert codes(fit(OBSERVED_MODEL, data.assign(room=equal), cluster="room", n_boot=100)) == []
    found = fit(OBSERVED_MODEL, data.assign(room=unequal), cluster="room", n_boot=100)
    assert re.search(r"43 clusters are worth only \d of.*level=0.99", said(found))


def test_after_imputation_the_assumption_is_stated_and_imputing_is_not_advised(tmp_path):
    data = observed_trial(600)
    data = data.assign(treat=data["treat"].mask(data.index % 10 == 0), y=data["y"].mask(data.index % 7 == 0))
    found = fit(OBSERVED_MODEL, data, impute=2, n_boot=20)
    found.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "missing at random" in page
    assert "impute=20" not in page


@pytest.mark.parametrize(
    ("line", "is_reversed"),
    [("med =~ m1 + m2 + m3", True), ("med =~ -1*m1 + m2 + m3", False), ("med =~ NA*m1 + m2 + m3; med ~~ 1*med", True)],
)
def test_a_factor_is_called_reversed_just_when_it_runs_against_most_items(line, is_reversed):
    model, data = case("paper")
    found = fit(re.sub("med +=~.*", line, model), data.assign(m1=-data["m1"]), n_boot=0)
    assert ("runs against 2 of its 3 items" in said(found)) == is_reversed


def test_many_replicates_on_the_boundary_draw_a_warning():
    # One item is the factor itself, and the other two say too little to show it.
    model, data = case("paper")
    noise = np.random.default_rng(0).normal(size=(len(data), 2))
    found = fit(model, data.assign(m2=data["m1"] + 2 * noise[:, 0], m3=data["m1"] + 2 * noise[:, 1]))
    assert "replicates hold a residual variance at zero" in said(found)
    assert "boundary" not in codes(fit(*case("paper")))


def test_replicates_on_the_boundary_are_only_counted_where_all_factors_are_measured_well():
    found = fit(*case("heywood"))
    assert found.reliability()["omega"].min() > 0.9
    assert found.to_dict()["replicates"]["on_boundary"] > 500
    assert "replicates hold" not in said(found)
    assert "the residual variance of 'y2' would be negative" in said(found)


@pytest.mark.parametrize("gaps", [False, True])
def test_observed_variables_identify_a_two_item_factor(gaps):
    data = observed_trial(30_000)
    data = data.assign(**items(np.random.default_rng(0), "m", data["m"], 1.2, count=2)).drop(columns="m")
    if gaps:
        data = data.assign(treat=data["treat"].mask(data.index % 50 == 0), m2=data["m2"].mask(data.index % 7 == 0))
    found = fit("m =~ m1 + m2\n" + OBSERVED_MODEL, data, n_boot=30)
    assert found.loadings()["residual_variance"].tolist() == pytest.approx([1.44, 1.44], abs=0.08)
    assert abs(row(found, "y", "m").estimate - 0.3) < 3 * row(found, "y", "m").std_error < 0.12
    assert list(found.reliability()["factor"]) == ["m"]


def test_the_summary_folds_dummies_and_rounding_noise_away():
    data = observed_trial(1500).assign(job=pd.Series(np.arange(1500) % 15).map("job {}".format))
    found = fit(OBSERVED_MODEL + "\nm + y ~ job", data, n_boot=50)
    assert "job[" not in str(found)
    assert "28 rows for the categories of job" in str(found)
    assert max(map(len, str(found.sensitivity()).splitlines())) < 130
    assert found.tidy()["rhs"].str.contains("job").sum() == 42
    assert "y ~ 1 " not in str(fit("m ~ treat + x1 + treat:x1\ny ~ m + x1", data, n_boot=50))
