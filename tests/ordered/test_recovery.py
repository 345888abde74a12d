"""Known truths, from a generator of the tests' own."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from tests.ordered.trials import ERROR_SD, MEASUREMENT, MODEL, STRUCTURE, answers, factors, trial, with_items
from tests.support import compare, effect, fit, row

N = 40_000


def assert_near(found, truth):
    assert abs(found.estimate - truth) < 3 * found.std_error


def ordered_fit(model, data, **keywords):
    return fit(model, data, **{"ordered": True, "interval": "sandwich"} | keywords)


@pytest.mark.parametrize(("shape", "outcome_shape"), [("floor", ""), ("ceiling", ""), ("symmetric", "binary")])
def test_thresholds_remove_the_false_mediator(shape, outcome_shape):
    data = trial(N, 0, 0.0, shape, outcome_shape)
    assert abs(row(fit(MODEL, data, n_boot=0, standardize=True), "out", "med").estimate) > 0.13
    found = ordered_fit(MODEL, data)
    assert_near(row(found, "out", "med"), 0)
    assert_near(effect(found, "total"), 0.4 / ERROR_SD)
    assert_near(row(found, "med", "treat:x", "uncorrected"), 0.4)


def test_continuous_items_beside_ordered_ones_keep_their_unit():
    found = ordered_fit(MODEL, trial(N, 1, 0.3, "floor", None), ordered=["x", "med"])
    assert_near(row(found, "out", "med"), 0.3 * ERROR_SD)


def test_a_binary_outcome_in_probits_and_percentage_points():
    generator, latent = factors(N, 2, 0.3)
    data = with_items(generator, latent).assign(out=latent["out"] > 0.8)
    found, residual_sd = ordered_fit(MEASUREMENT + STRUCTURE, data), np.hypot(0.4, 0.55)
    assert_near(row(found, "out", "med"), 0.3 * ERROR_SD / residual_sd)
    assert_near(effect(found, "direct"), 0.4 / residual_sd)

    def share(arm, mediator_as_in):
        slope = 0.6 + 0.3 * (0.3 + 0.4 * mediator_as_in)
        return 100 * special.ndtr((0.4 * arm + 0.15 * mediator_as_in - 0.8) / np.linalg.norm([slope, 0.52, 0.18, 0.55]))

    assert_near(effect(found, "total_points"), share(1, 1) - share(0, 0))
    assert_near(effect(found, "direct_points"), share(1, 0) - share(0, 0))
    assert_near(effect(found, "indirect_points"), share(1, 1) - share(1, 0))
    robust, usual = found.robust_set().intervals[0], row(found, "out", "med")
    np.testing.assert_allclose(robust, [usual.ci_lower, usual.ci_upper], atol=0.3 * usual.std_error)
    standardized = ordered_fit(MEASUREMENT + STRUCTURE, data, standardize=True)
    assert_near(row(standardized, "out", "med"), 0.3 * latent["med"].std() / latent["out"].std())
    assert effect(standardized, "total_points").estimate == pytest.approx(
        effect(found, "total_points").estimate, abs=1e-3
    )


def test_a_score_with_many_values_and_a_floor():
    generator, latent = factors(N, 3, 0.3)
    data = with_items(generator, latent).assign(out=np.round(np.maximum(np.exp(latent["out"]) - 0.7, 0) * 5))
    found = ordered_fit(MEASUREMENT + STRUCTURE, data, ordered=["x", "med", "out"])
    assert_near(row(found, "out", "med"), 0.3 * ERROR_SD / np.hypot(0.4, 0.55))
    assert "merged into" in str(found)


def test_the_whole_model_language():
    """Three arms, two mediators, a slope for each arm, a two-item factor, a cross-loading, equal loadings, a residual
    covariance, and observed covariates with their product."""
    generator, n = np.random.default_rng(4), 12_000
    arm, sex = generator.integers(0, 3, n), generator.integers(0, 2, n)
    x, age, u, shared, *errors = generator.standard_normal((7, n))
    first = 0.5 * (arm > 0) + 0.6 * x + 0.6 * (arm == 1) * age - 0.8 * (arm == 2) * sex + 0.4 * u + 0.6 * errors[0]
    second = 0.3 * arm + 0.5 * age - 0.4 * arm * x + 0.3 * u + 0.6 * errors[1]
    out = (
        0.2 * arm
        + (0.3 + 0.3 * (arm == 2)) * first
        - 0.2 * second
        + 0.4 * x
        + 0.3 * (sex - 0.5) * age
        + 0.4 * u
        + 0.5 * errors[2]
    )
    columns = answers(generator, "x", x, "symmetric", 3) | answers(generator, "m", first, "floor", 3)
    columns |= answers(generator, "s", second, "ceiling", 2) | answers(generator, "y", out, "floor", 3)
    columns |= answers(generator, "both", 0.6 * out + 0.5 * x + 0.4 * shared, "symmetric", 1)
    columns |= answers(generator, "echo", x + 0.4 * shared, "binary", 1)
    model = """
    x =~ x1 + k*x2 + k*x3 + echo1 + both1
    first =~ m1 + m2 + m3
    second =~ s1 + s2
    out =~ y1 + y2 + y3 + both1
    echo1 ~~ both1
    first + second ~ treat + x + age + sex + treat:x + treat:age + treat:sex + age:sex
    out ~ treat + first + second + treat:first + x + age + sex + age:sex
    """
    found = ordered_fit(model, pd.DataFrame(columns).assign(treat=arm, age=age, sex=sex), control=0)
    for label, truth in (("0", 0.3), ("1", 0.3), ("2", 0.6)):
        assert_near(effect(found, "mediator", mediator="first", arm=label), truth)
    assert_near(row(found, "out", "second"), -0.2)
    assert_near(row(found, "out", "age:sex"), 0.3 / ERROR_SD)
    loadings = found.loadings().set_index(["factor", "item"])["loading"]
    assert loadings["x", "x2"] == loadings["x", "x3"]
    assert loadings["out", "both1"] == pytest.approx(0.6 * ERROR_SD / np.hypot(ERROR_SD, 0.4), abs=0.05)


def test_missing_answers_by_default_and_by_imputation():
    data = trial(6000, 5, 0.3)
    gaps = np.random.default_rng(5).random(data.shape) < 0.1
    holed = data.mask(gaps & (data.columns != "treat"))
    complete = row(ordered_fit(MODEL, data), "out", "med")
    for keywords in ({}, {"impute": 3}):
        found = ordered_fit(MODEL, holed, **keywords)
        assert abs(row(found, "out", "med").estimate - complete.estimate) < complete.std_error
        assert "Gaps are ignorable" in str(found)


def test_omega_is_the_reliability_of_the_sum_of_the_answers():
    generator, latent = factors(N, 6)
    first, again = with_items(generator, latent), with_items(generator, latent)
    sums = [each[["y1", "y2", "y3", "y4"]].sum(axis=1) for each in (first, again)]
    omega = ordered_fit(MODEL, first).reliability().set_index("factor")["omega"]
    assert omega["out"] == pytest.approx(np.corrcoef(*sums)[0, 1], abs=0.01)


def test_intervals_and_sets_cover_and_the_test_of_fit_keeps_its_mean():
    fits = [fit(MODEL, trial(1000, seed, 0.3), ordered=True, n_boot=199) for seed in range(100)]
    rows = [row(each, "out", "med") for each in fits]
    assert np.mean([each.ci_lower < 0.3 < each.ci_upper for each in rows]) >= 0.89
    assert np.mean([0.3 in each.robust_set() for each in fits]) >= 0.89
    indices = pd.DataFrame([each.to_dict()["measurement"]["fit_indices"]["joint"] for each in fits])
    assert indices["chisq"].mean() == pytest.approx(indices["df"].mean(), rel=0.05)


@pytest.mark.parametrize("standardize", [False, True])
def test_the_methods_agree_in_one_metric_on_an_observed_outcome(standardize):
    generator, latent = factors(8000, 7, 0.4)
    data = with_items(generator, latent).assign(out=np.digitize(latent["out"], [0, 0.8]))
    methods = ["rapsem", "uncorrected", "multigroup_free", "multigroup", "multigroup_iv", "bayes_moments"]
    both = compare(
        MEASUREMENT + STRUCTURE, data, methods=methods, ordered=True, standardize=standardize, draws=500, chains=2
    )
    found = {method: row(both, "out", "med", method) for method in methods}
    for method, twin in (("multigroup_iv", "rapsem"), ("bayes_moments", "rapsem"), ("multigroup", "uncorrected")):
        assert abs(found[method].estimate - found[twin].estimate) < 0.7 * found[twin].std_error


def test_the_instruments_strength_does_not_depend_on_the_metric():
    data = trial(1000)
    raw, standardized = (
        fit(MODEL, data, ordered=True, n_boot=0, standardize=each).instruments()["f"] for each in (False, True)
    )
    np.testing.assert_allclose(raw, standardized, rtol=1e-4)
