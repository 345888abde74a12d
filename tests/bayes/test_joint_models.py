"""What the model language allows, fitted by the joint Bayesian SEM."""

import numpy as np
import pytest

from rapsem_bayes.bayes.fit import fit_bayes
from rapsem_bayes.errors import DataError, EstimationError, IdentificationError, UnsupportedError
from rapsem_bayes.inference.result import Coefficient, Effect
from tests.bayes.trials import (
    DIRECT,
    MEASUREMENT,
    MEDIATOR,
    MODEL,
    TRUTH,
    assert_recovers,
    assert_same_posterior,
    bind,
    codes,
    draws_of,
    observed,
    run,
    short,
    simulate,
)


def median_of(result, variable):
    values = result.posterior.posterior[variable].median(("chain", "draw"))
    return values.to_series().to_dict()


def test_measurement_parameters_are_recovered_in_the_items_units():
    data = simulate(n=20_000)
    shared = np.random.default_rng(1).standard_normal(len(data))
    data = data.assign(m2=data.m2 + 0.4 * shared, y2=data.y2 + 0.4 * shared)
    data = data.assign(y3=-10 * (data.y3 + 0.5 * data.true_base))
    result = run("bayes_sem", data, MODEL + "base =~ y3\nm2 ~~ y2")
    loadings = median_of(result, "loading")
    assert [loadings[name] for name in ("med =~ m2", "out =~ y3", "base =~ y3")] == pytest.approx(
        [0.8, -12, -5], rel=0.05
    )
    assert median_of(result, "item_residual_sd")["y3"] == pytest.approx(5, rel=0.05)
    assert median_of(result, "item_residual_covariance")["m2 ~~ y2"] == pytest.approx(0.16, rel=0.1)
    assert_recovers(result, TRUTH)


def test_fixed_and_equal_parameters_hold_in_the_data_units():
    model = MODEL.replace("m1 + m2 + m3", "2*m1 + p*m2 + m3").replace("y1 + y2 + y3", "0.5*y1 + y2 + p*y3")
    data = simulate()
    data["y3"] *= 1.6 / 0.6
    result = run("bayes_iv", data, model + "a1 ~~ v*a1\nm1 ~~ v*m1\na2 ~~ 0.25*a2")
    loadings, sds = median_of(result, "loading"), median_of(result, "item_residual_sd")
    assert loadings["med =~ m2"] == pytest.approx(loadings["out =~ y3"], rel=1e-12)
    assert sds["a1"] == pytest.approx(sds["m1"], rel=1e-12)
    assert "a2" not in sds
    assert_recovers(result, {MEDIATOR: 0.3 * 4, DIRECT: 0.2 * 2})


def test_a_fixed_variance_sets_the_metric():
    data = simulate(n=5000)
    result = run("bayes_iv", data, MODEL.replace("med =~ m1", "med =~ NA*m1") + "med ~~ 4*med")
    unit = data.true_med.std() / 2
    assert_recovers(result, TRUTH | {MEDIATOR: 0.3 * unit, Coefficient("med", "treat"): 0.5 / unit})
    assert median_of(result, "loading")["med =~ m1"] == pytest.approx(unit, rel=0.03)


def test_a_lone_indicator_is_the_variable_itself():
    data = simulate()
    latent = run("bayes_sem", data, MODEL.replace("m1 + m2 + m3", "true_med"))
    observed = run("bayes_sem", data.rename(columns={"true_med": "med"}), MODEL.replace("med =~ m1 + m2 + m3", ""))
    assert_same_posterior(draws_of(latent, MEDIATOR), draws_of(observed, MEDIATOR))


@pytest.mark.parametrize("interaction", ["treat + sex + treat:sex", "sex + treat:sex", "treat + treat:sex"])
def test_without_factors_the_coefficients_are_those_of_least_squares(interaction):
    data = observed(n=3000)
    data["sex"] = np.random.default_rng(2).integers(1, 3, len(data))
    data["med"] += data.treat * data.sex * 0.2
    model = f"med ~ {interaction} + base + age + base:age + treat:base + treat:age\n"
    model += "out ~ treat + med + base + age + sex"
    result = run("bayes_sem", data, model)
    values = data.assign(**{name: data[name] - data[name].mean() for name in ("base", "age", "med")})
    for equation in bind(data, model)[0].equations:
        design = np.column_stack([values[list(term.variables)].prod(axis=1) for term in equation.terms])
        solution = np.linalg.lstsq(design, values[equation.lhs])[0]
        for term, expected in zip(equation.terms[1:], solution[1:], strict=True):
            draws = draws_of(result, Coefficient(equation.lhs, term.label))
            # The arms have their own residual variances, so the two agree only to a part of an SD.
            assert abs(np.median(draws) - expected) < 0.6 * draws.std(), (equation.lhs, term.label)


def test_values_missing_at_random_bias_nothing():
    data = simulate(n=6000, correlation=0.5)
    data.loc[data.m1 + data.treat > 1, ["y1", "y2", "y3"]] = np.nan
    data.loc[data.a1 > 0.5, ["age", "m2"]] = np.nan
    data.loc[:9, "treat"] = np.nan
    result = run("bayes_iv", data)
    assert_recovers(result, TRUTH)
    assert result.n_used == 5990
    assert any("left out 10 rows" in str(warning) for warning in result.warnings)
    assert "model" not in codes(result)


def test_serial_mediators_add_up_to_the_total():
    data = simulate(n=4000)
    noise = np.random.default_rng(3).standard_normal(len(data))
    data["second"] = 0.5 * data.true_med + 0.3 * data.treat + noise
    data[["y1", "y2", "y3"]] += np.outer(0.4 * data.second, [1, 0.8, 1.2])
    result = run("bayes_sem", data, MODEL + "second ~ treat + med\nout ~ second")
    through = Effect("indirect", "out", "second", "1")
    assert_recovers(result, {MEDIATOR: 0.3, through: 0.4 * 0.55, Effect("total", "out", arm="1"): 0.35 + 0.22})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MODEL + "med ~ base:age", "'med ~ base:age'"),
        (MODEL + "out ~ med:age", "'out ~ med:age'"),
        (MODEL + "base ~~ 1*base", "variance of 'base'"),
    ],
)
def test_what_the_model_cannot_honour_is_named(model, message):
    with pytest.raises(UnsupportedError, match=message):
        run("bayes_sem", simulate(n=200), model)


@pytest.mark.parametrize("keyword", ["cluster", "weights"])
def test_clusters_and_weights_are_refused(keyword):
    bound = bind(simulate(n=200).assign(school=1 + np.arange(200) % 20), **{keyword: "school"})
    with pytest.raises(UnsupportedError, match=keyword):
        fit_bayes(*bound, short(), "bayes_iv")


def test_a_marker_that_barely_follows_the_other_items_still_sets_the_direction():
    data = simulate(n=3000)
    first, second, shared = np.random.default_rng(1).standard_normal((3, len(data)))
    # Shared noise makes the marker's correlations with both other items point the wrong way.
    data = data.assign(
        m1=data.m1 + shared, m2=0.3 * data.true_med - shared + first, m3=0.3 * data.true_med - shared + second
    )
    result = run("bayes_sem", data, MODEL + "m1 ~~ m2\nm1 ~~ m3\nm2 ~~ m3")
    assert data[["m2", "m3"]].corrwith(data.m1).max() < 0
    assert_recovers(result, TRUTH)


def test_without_an_instrument_the_correlation_needs_a_prior_of_the_users():
    data, model = (
        simulate(strength=0),
        MEASUREMENT + "med ~ treat + base + age\nout ~ treat + med + base + age",
    )
    with pytest.raises(IdentificationError, match="treat:x"):
        run("bayes_iv", data, model)
    result = run("bayes_iv", data, model, priors={"residual_correlation": (0, 0.1)})
    assert draws_of(result, MEDIATOR).std() == pytest.approx(0.1, rel=0.25)


def test_an_impossible_fixed_covariance_is_explained():
    with pytest.raises(EstimationError, match="fixed values"):
        run("bayes_sem", simulate(n=200), MODEL + "m1 ~~ 50*m2")


def test_a_covariate_that_follows_from_another_is_named():
    data = simulate(n=200).assign(months=lambda frame: 12 * frame.age + frame.true_base)
    with pytest.raises(DataError, match=r"'age'.*'months'"):
        run("bayes_sem", data, MODEL + "out ~ months + true_base")


@pytest.mark.parametrize("method", ["bayes_sem", "bayes_moments"])
def test_an_oversized_model_is_refused(method):
    extra = {f"x{k}": values for k, values in enumerate(np.random.default_rng(0).standard_normal((60, 200)))}
    with pytest.raises(UnsupportedError, match="takes up to"):
        run(method, simulate(n=200).assign(**extra), MODEL + "out ~ " + " + ".join(extra))
