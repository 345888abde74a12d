"""F statistics and the Anderson-Rubin set, against linearmodels, ivmodels and their own level."""

import numpy as np
import pandas as pd
import pytest
from ivmodels.confidence_set import ConfidenceSet
from ivmodels.tests import anderson_rubin_test, inverse_anderson_rubin_test
from linearmodels.iv import IV2SLS
from scipy import optimize

import rapsem_bayes as rb
from rapsem_bayes.inference.anderson_rubin import AndersonRubin, anderson_rubin
from tests.support import OBSERVED_MODEL, case, fit, observed_trial


def instruments_and_controls(data):
    return data[["x1", "x2"]].to_numpy() * data[["treat"]].to_numpy(), data[["treat", "x1", "x2"]].to_numpy()


def homoskedastic_test(instruments, controls, targets):
    """Our inversion with the classical covariance, which is the one that ivmodels uses."""
    design = np.column_stack([instruments, controls, np.ones(len(targets))])
    coefficients, k = np.linalg.lstsq(design, targets)[0], instruments.shape[1]
    residuals = targets - design @ coefficients
    spread = residuals.T @ residuals / (len(design) - design.shape[1])
    return AndersonRubin.of(coefficients[:k], np.kron(np.linalg.inv(design.T @ design)[:k, :k], spread), np.inf)


def ends(found):
    return np.ravel(
        found.intervals if hasattr(found, "intervals") else sorted(ConfidenceSet.from_quadric(found).boundaries)
    )


def test_f_statistics_equal_linearmodels():
    data = observed_trial().assign(school=np.arange(1500) // 15)
    data["m"] += data["x1"].abs() * np.random.default_rng(1).standard_normal(1500)

    def f(formula, tested, **covariance):
        fitted = IV2SLS.from_formula(formula, data).fit(debiased=True, **covariance)
        slopes, spread = fitted.params[tested], fitted.cov.loc[tested, tested]
        return slopes @ np.linalg.solve(spread, slopes) / len(tested)

    base, both = "m ~ 1 + treat + x1 + x2", ["treat:x1", "treat:x2"]
    full = f"{base} + treat:x1 + treat:x2"
    result = fit(OBSERVED_MODEL, data, n_boot=0)
    assert result.instruments()["f"][0] == pytest.approx(f(full, both, cov_type="unadjusted"))
    assert result.instruments()["robust_f"][0] == pytest.approx(f(full, both, cov_type="robust"))
    clustered = fit(OBSERVED_MODEL, data, n_boot=0, cluster="school").instruments()["robust_f"][0]
    assert clustered == pytest.approx(f(full, both, cov_type="clustered", clusters=data["school"]))
    for each in result.moderation().itertuples():
        assert each.f == pytest.approx(f(f"{base} + {each.interaction}", [each.interaction], cov_type="unadjusted"))
        assert each.f_given_others == pytest.approx(f(full, [each.interaction], cov_type="unadjusted"))


def test_conditional_f_is_that_of_sanderson_and_windmeijer():
    data = observed_trial().assign(n=observed_trial(seed=0, strength=(-0.1, 0.6), confounding=0.1)["m"])
    data["n"] += np.random.default_rng(1).standard_normal(1500)
    model = f"{OBSERVED_MODEL} + n\nn ~ treat + x1 + x2 + treat:x1 + treat:x2"
    data["rest"] = IV2SLS.from_formula("m ~ 1 + treat + x1 + x2 + [n ~ treat:x1 + treat:x2]", data).fit().resids
    fitted = IV2SLS.from_formula("rest ~ 1 + treat + x1 + x2 + treat:x1 + treat:x2", data).fit(
        cov_type="unadjusted", debiased=True
    )
    slopes, spread = fitted.params.iloc[-2:], fitted.cov.iloc[-2:, -2:]
    ours = fit(model, data, n_boot=0).instruments().set_index("term").loc["m", "conditional_f"]
    assert ours == pytest.approx(slopes @ np.linalg.solve(spread, slopes))


def test_every_shape_of_set_equals_ivmodels():
    shapes = set()
    for seed in range(12):
        for options in ({}, {"strength": (0.25, 0)}, {"strength": (0, 0)}, {"violation": (0.6, -0.6)}):
            data = observed_trial(400, seed, confounding=1.2, **options)
            z, controls = instruments_and_controls(data)
            ours = homoskedastic_test(z, controls, data[["y", "m"]].to_numpy()).confidence_set(0, 0.95)
            theirs = inverse_anderson_rubin_test(z, data[["m"]].to_numpy(), data["y"].to_numpy(), C=controls)
            np.testing.assert_allclose(ends(ours), ends(theirs), rtol=1e-6)
            shapes.add(ours.shape)
    assert shapes == {"bounded", "unbounded", "two rays", "empty"}


def test_profiling_out_a_second_term_equals_ivmodels():
    generator = np.random.default_rng(0)
    z, u = generator.standard_normal((500, 4)), generator.standard_normal((500, 1))
    controls = generator.standard_normal((500, 1))
    terms = z @ generator.uniform(-0.3, 0.3, (4, 2)) + u + generator.standard_normal((500, 2))
    y = terms @ [0.5, -0.2] + u[:, 0] + generator.standard_normal(500)
    test = homoskedastic_test(z, controls, np.column_stack([y, terms]))
    arguments = {"Z": z, "X": terms[:, :1], "y": y, "W": terms[:, 1:], "C": controls}
    np.testing.assert_allclose(
        ends(test.confidence_set(0, 0.95)), ends(inverse_anderson_rubin_test(**arguments)), rtol=1e-6
    )
    assert test.p_values(0, np.array([0.2]))[0] == pytest.approx(
        anderson_rubin_test(**arguments, beta=np.array([0.2]))[1]
    )


def test_the_fitted_set_is_near_that_of_ivmodels_when_errors_are_homoskedastic():
    data = observed_trial(20_000, strength=(0.2, 0.1))
    z, controls = instruments_and_controls(data)
    theirs = ends(inverse_anderson_rubin_test(z, data[["m"]].to_numpy(), data["y"].to_numpy(), C=controls))
    ours = fit(OBSERVED_MODEL, data, interval="sandwich").robust_set()
    np.testing.assert_allclose(ends(ours), theirs, atol=0.03 * np.ptp(theirs))


@pytest.mark.parametrize(
    ("name", "outcome", "term"), [("paper", "out", 0), ("mixed", "out", 0), ("two_mediators", "score", 1)]
)
def test_the_set_inverts_its_own_test(name, outcome, term):
    test = anderson_rubin(fit(*case(name), n_boot=300)._analysis, outcome)
    found = test.confidence_set(term, 0.9)
    np.testing.assert_allclose(test.p_values(term, ends(found)), 0.1, atol=1e-6)
    values = np.linspace(-2, 2, 41)
    assert [value in found for value in values] == list(test.p_values(term, values) >= 0.1)


def test_the_profile_is_the_minimum_under_a_general_covariance():
    generator = np.random.default_rng(3)
    root = np.eye(12) + 0.3 * generator.standard_normal((12, 12))
    test = AndersonRubin.of(2 * generator.standard_normal((4, 3)), root @ root.T, np.inf)
    angles = np.linspace(-1.5, 1.5, 7)
    for angle, ours in zip(angles, test._profile(0, angles), strict=True):

        def statistic(other, angle=angle):
            return test._statistic(np.array([[np.cos(angle), -np.sin(angle), np.tan(other)]]))[0]

        assert ours == pytest.approx(
            optimize.brute(lambda x: statistic(x[0]), [(-1.57, 1.57)], Ns=200, full_output=True)[1], rel=1e-3
        )


@pytest.mark.parametrize("gamma", [0.0, 0.232])
def test_coverage_with_latent_variables(gamma):
    # 400 data sets give a Monte Carlo error of 1.1 points; the committed study uses 2,000.
    trials = [rb.simulate(n=250, seed=seed, gamma=gamma, theta_m=0.2, reliability=0.7) for seed in range(400)]
    covered = [each.truth["mediator"] in fit(each.model, each.data, n_boot=100).robust_set() for each in trials]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_several_effects_must_be_told_apart():
    result = fit(*case("two_mediators"), n_boot=100)
    with pytest.raises(rb.OptionError, match="several such effects"):
        result.robust_set()
    with pytest.raises(rb.OptionError, match="no effect matches"):
        result.robust_set("mood")
    estimates = result.tidy().query("method == 'rapsem' and rhs in ('med', 'med2')")
    for each in estimates.itertuples():
        assert each.estimate in result.robust_set(each.rhs, each.lhs)


def test_too_few_clusters_for_the_instruments():
    generator = np.random.default_rng(0)
    names = [f"x{at}" for at in range(3, 8)]
    data = pd.concat([observed_trial(), pd.DataFrame(generator.standard_normal((1500, 5)), columns=names)], axis=1)
    model = f"{OBSERVED_MODEL}\nm ~ {' + '.join(f'{name} + treat:{name}' for name in names)}"
    result = fit(model, data.assign(site=np.arange(1500) % 5), cluster="site", n_boot=100)
    with pytest.raises(rb.EstimationError, match="more replicates, clusters"):
        result.robust_set()
    assert "too few replicates or clusters" in str(result)
    assert "There is no test" in str(result.sensitivity())


def test_a_set_as_text():
    assert f"{rb.ConfidenceSet(((-np.inf, -1), (2.5, np.inf)), 0.95):.1f}" == "(-inf, -1.0] or [2.5, inf)"
    assert str(rb.ConfidenceSet((), 0.95)) == "empty"
