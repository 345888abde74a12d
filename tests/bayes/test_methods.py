"""What all three Bayesian methods promise: the truth where they should find it, in the markers' metric."""

from functools import cache

import numpy as np
import pytest

from rapsem_bayes.bayes import graph
from rapsem_bayes.bayes.fit import fit_bayes
from rapsem_bayes.bayes.posterior import predictive_checks
from rapsem_bayes.errors import OptionError, UnsupportedError
from rapsem_bayes.inference.result import Coefficient, Effect
from rapsem_bayes.options import Options
from tests.bayes.trials import (
    DIRECT,
    INDIRECT,
    MEASUREMENT,
    MEDIATOR,
    METHODS,
    MODEL,
    TOTAL,
    TRUTH,
    assert_recovers,
    assert_same_posterior,
    bind,
    codes,
    draws_of,
    run,
    short,
    simulate,
)

ROBUST = METHODS[1:]


@cache
def confounded(method):
    return fit_bayes(*bind(simulate(n=4000, correlation=0.6)), Options(), method)


@pytest.mark.parametrize("method", ROBUST)
def test_the_truth_is_recovered_under_confounding(method):
    result = confounded(method)
    coefficients = {
        Coefficient("med", "treat:age"): -0.06,
        Coefficient("med", "base"): 0.2,
        Coefficient("out", "age"): -0.02,
    }
    assert_recovers(result, TRUTH | coefficients)
    assert draws_of(result, MEDIATOR).std() < 0.04
    assert result.warnings == ()


def test_the_naive_model_shows_the_bias_of_least_squares():
    # The residuals' covariance over the mediator's variance given the outcome's other predictors.
    bias = 0.6 * 0.7**2 / (0.7**2 + 2 * 0.6**2 / 4)
    assert_recovers(confounded("bayes_sem"), {MEDIATOR: 0.3 + bias})


def test_all_methods_report_the_same_quantities():
    first, *others = (confounded(method).quantities for method in METHODS)
    assert others == [first, first]
    assert first[-4:] == (MEDIATOR, DIRECT, INDIRECT, TOTAL)
    assert [each.rhs for each in first[:5]] == ["treat", "base", "age", "treat:base", "treat:age"]


@pytest.mark.parametrize("method", METHODS)
def test_units_keys_and_codes_change_only_the_metric(method):
    data = simulate(n=400, correlation=0.3)
    scores = data.assign(m1=5 - data.m1, y1=500 + 40 * data.y1, y2=-data.y2 / 100, a1=data.a1 / 50)
    recoded = bind(scores.assign(treat=2020 - 2 * data.treat), control=2020)
    plain, other = run(method, data), fit_bayes(*recoded, short(), method)
    assert_same_posterior(-40 * draws_of(plain, MEDIATOR), draws_of(other, MEDIATOR))
    assert_same_posterior(40 * draws_of(plain, INDIRECT), draws_of(other, Effect("indirect", "out", "med", "2018")))
    assert_same_posterior(40 * draws_of(plain, DIRECT), -2 * draws_of(other, Coefficient("out", "treat")))


@pytest.mark.parametrize("method", ROBUST)
def test_three_arms_dummies_and_a_moderated_mediator(method):
    generator, n = np.random.default_rng(4), 6000
    data = simulate(n=n)[["age"]].assign(
        treat=generator.choice(["control", "high", "low"], n), site=generator.choice(list("abc"), n)
    )
    high, low, site_b, age = data.treat == "high", data.treat == "low", data.site == "b", (data.age - 40) / 10
    confounder, first, second = generator.standard_normal((3, n))
    data["med"] = high * (1 + age) + low * (site_b * 1.5 - age) + 0.5 * age + 0.6 * (confounder + first)
    data["out"] = 0.2 * high + (0.3 + 0.4 * high) * data.med + 0.6 * (confounder + second)
    model = "med ~ treat + age + site + treat:age + treat:site\nout ~ treat + med + treat:med + age + site"
    truth = {
        Effect("mediator", "out", "med", "control"): 0.3,
        Effect("mediator", "out", "med", "high"): 0.7,
        Effect("direct", "out", arm="high"): 0.2 + 0.4 * 0.5,
        Effect("indirect", "out", "med", "high"): 0.7,
        Effect("indirect", "out", "med", "low"): 0.15,
        Effect("total", "out", arm="high"): 0.9,
        Coefficient("med", "treat[low]"): 0.0,
        Coefficient("med", "treat[low]:site[b]"): 1.5,
    }
    assert_recovers(run(method, data, model), truth)


@pytest.mark.parametrize("method", ROBUST)
@pytest.mark.parametrize("coded", ["plain", "reversed and two-valued"])
def test_the_true_direct_effect_of_the_interactions_removes_their_bias(method, coded):
    data = simulate(n=8000, correlation=0.4, violation=0.15, two_valued=coded != "plain")
    if coded != "plain":
        data["treat"] = np.where(data.treat, -1, 1)
    bound, size = bind(data, control=data.treat.max() if coded != "plain" else 0), 0.15 / data.true_out.std()
    ignored, known = (fit_bayes(*bound, short(priors={"direct_effect": d}), method) for d in (0, size))
    assert_recovers(ignored, {MEDIATOR: 0.3 + 0.15 / 0.6})
    arm = bound[1].arms[1]
    assert_recovers(
        known, {MEDIATOR: 0.3, Effect("direct", "out", arm=arm): 0.2, Effect("total", "out", arm=arm): 0.35}
    )


@pytest.mark.parametrize("method", ROBUST)
def test_a_prior_on_the_direct_effect_widens_the_posterior_by_its_bias(method):
    data = simulate(n=4000, correlation=0.6)
    result = run(method, data, priors={"direct_effect": (0, 0.05)})
    expected = np.hypot(draws_of(confounded(method), MEDIATOR).std(), 0.05 * data.true_out.std() / 0.6)
    assert draws_of(result, MEDIATOR).std() == pytest.approx(expected, rel=0.15)
    assert float(result.posterior.posterior["direct_effect"].std()) == pytest.approx(0.05, rel=0.15)


def test_a_sweep_over_the_correlation_meets_the_truth_without_compiling():
    data = simulate(n=4000, correlation=0.6, strength=0)
    run("bayes_sem", simulate(n=100))
    compiled = graph._compile.cache_info().misses
    for correlation in (0.0, 0.3, 0.6):
        result = run("bayes_sem", data, priors={"residual_correlation": correlation})
        # Imai, Keele and Yamamoto's (2010) formula, with both residual SDs 0.7.
        expected = 0.9 - 0.8 * correlation / np.sqrt(1 - correlation**2)
        assert_recovers(result, {MEDIATOR: expected})
        assert ("model" in codes(result)) == (correlation != 0)
    assert graph._compile.cache_info().misses == compiled


@pytest.mark.parametrize("method", METHODS)
def test_a_tight_prior_is_followed_on_the_standardized_scale_and_warned_about(method):
    data = simulate().assign(y1=lambda frame: 10 * frame.y1)
    result = run(method, data, priors={"mediator_effect": (0.25, 0.001)})
    unit = 10 * data.true_out.std() / data.true_med.std()
    assert np.median(draws_of(result, MEDIATOR)) == pytest.approx(0.25 * unit, rel=0.05)
    assert "prior" in codes(result)


@pytest.mark.parametrize("method", ROBUST)
def test_a_useless_instrument_leaves_a_wide_posterior_and_a_warning(method):
    result = run(method, simulate(n=1000, correlation=0.6, strength=0))
    assert "prior" in codes(result)
    assert draws_of(result, MEDIATOR).std() > 0.25


def test_priors_that_cannot_be_honoured_are_reported():
    result = run("bayes_moments", simulate(), priors={"residual_correlation": 0.3, "loading_sd": 2})
    refused = " ".join(str(warning) for warning in result.warnings if warning.code == "prior")
    assert "residual_correlation" in refused
    assert "loading_sd" in refused
    model = MEASUREMENT + "med ~ treat + base + age\nout ~ treat + med + base + age"
    with pytest.raises(UnsupportedError, match="direct_effect"):
        run("bayes_sem", simulate(n=200), model, priors={"direct_effect": 0.1})


def test_an_omitted_covariate_is_named_as_an_instrument():
    result = run("bayes_iv", simulate(n=300), MODEL.replace("med + base + age", "med + base"))
    assert any("'age' acts as an instrument" in str(warning) for warning in result.warnings)


@pytest.mark.parametrize("method", ROBUST)
def test_the_posterior_check_finds_an_interaction_that_acts_on_the_outcome(method):
    data = simulate()
    data[["y1", "y2", "y3"]] += np.outer(0.5 * data.treat * data.true_base, [1, 0.8, 1.2])
    result = run(method, data)
    assert result.diagnostics["predictive_p"] < 0.01
    assert "model" in codes(result)
    assert confounded(method).diagnostics["predictive_p"] > 0.05


def test_the_posterior_check_points_to_the_items_that_misfit():
    data = simulate(n=1000)
    shared = 0.4 * np.random.default_rng(1).standard_normal(len(data))
    data = data.assign(a2=data.a2 + shared, y2=data.y2 + shared, m3=data.m3.mask(data.m1 > 1))
    checks = predictive_checks(run("bayes_sem", data).posterior).set_index("statistic")
    worst = checks.observed[checks.index.str.startswith("misfit of")].nlargest(2)
    assert set(worst.index) == {"misfit of a2", "misfit of y2"}
    assert checks.p_value["misfit"] < 0.01
    difference = data.groupby("treat").m1.mean().diff()[1] / data.m1.std(ddof=0)
    assert checks.observed["m1 in SDs, treat=1 minus the control"] == pytest.approx(difference)
    assert checks.observed["correlation of m1 and y1"] == pytest.approx(data.m1.corr(data.y1))


@pytest.mark.parametrize("method", METHODS)
def test_the_default_priors_cover_ordinary_data(method):
    checks = predictive_checks(confounded(method).posterior).query("predictive == 'prior'")
    assert len(checks) >= 3
    assert ((checks.lower < checks.observed) & (checks.observed < checks.upper)).all()


@pytest.mark.parametrize("method", ROBUST)
def test_the_seed_alone_decides_the_draws(method):
    data = simulate(n=300)
    first, shuffled, other = (
        run(method, rows, seed=seed, draws=50).distribution.draws
        for rows, seed in ((data, 1), (data[::-1], 1), (data, 2))
    )
    np.testing.assert_array_equal(first, shuffled)
    assert not np.allclose(first, other)


def test_a_short_run_is_warned_about():
    assert "sampler" in codes(run("bayes_sem", simulate(n=300), draws=20, chains=1))


def test_an_unknown_method_is_refused():
    with pytest.raises(OptionError, match="bayes_sem"):
        run("bayes", simulate(n=100))
