"""The three kinds of interval, against each other and against linearmodels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import rapsem_bayes as rb
from rapsem_bayes.uncertainty.distribution import Draws
from tests.support import OBSERVED_MODEL, case, codes, effect, fit, observed_trial, row

PLAIN = {"tau": 0, "ridge": 0}


def two_stage_least_squares(data, **covariance):
    data = data.assign(**{name: data[name] - data[name].mean() for name in ("x1", "x2", "m", "y")})
    return IV2SLS.from_formula("y ~ 1 + treat + x1 + x2 + [m ~ treat:x1 + treat:x2]", data).fit(**covariance)


def clustered_trial():
    data = observed_trial(2000, seed=3).assign(school=np.arange(2000) // 20)
    generator = np.random.default_rng(4)
    data["treat"] = generator.integers(0, 2, 100)[data["school"]]
    data["m"] += data["treat"] * data["x1"]
    data["y"] += generator.standard_normal(100)[data["school"]]
    return data


def test_estimates_equal_two_stage_least_squares():
    data = observed_trial()
    theirs = two_stage_least_squares(data).params.rename({"Intercept": "1"})
    ours = fit(OBSERVED_MODEL, data, n_boot=0, **PLAIN).tidy().query("method == 'rapsem'").set_index("rhs")
    np.testing.assert_allclose(ours["estimate"], theirs[ours.index], atol=1e-10)


@pytest.mark.parametrize("cluster", [None, "school"])
def test_sandwich_equals_linearmodels_when_just_identified(cluster):
    data = clustered_trial()
    covariance = {"cov_type": "clustered", "clusters": data["school"]} if cluster else {"cov_type": "robust"}
    theirs = IV2SLS.from_formula("y ~ 1 + treat + x1 + [m ~ treat:x1]", data).fit(**covariance)
    model = "m ~ treat + x1 + treat:x1; y ~ treat + m + x1"
    ours = row(fit(model, data, interval="sandwich", cluster=cluster, **PLAIN), "y", "m")
    units = 100 if cluster else 2000
    assert ours.std_error == pytest.approx(theirs.std_errors["m"] * (units / (units - 1)) ** 0.5, rel=1e-8)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_sandwich_is_within_five_percent_of_the_bootstrap(missing):
    trial = rb.simulate(n=4000, seed=1, theta_m=0.3, reliability=0.6)
    data = trial.data.copy()
    data[["m2", "a1", "y3"]] = data[["m2", "a1", "y3"]].mask(np.random.default_rng(0).random((4000, 3)) < missing)
    sandwich, bootstrap = fit(trial.model, data, interval="sandwich"), fit(trial.model, data, n_boot=4000)
    np.testing.assert_allclose(sandwich.tidy()["std_error"], bootstrap.tidy()["std_error"], rtol=0.05)
    np.testing.assert_allclose(sandwich.effects()["std_error"], bootstrap.effects()["std_error"], rtol=0.05)


def test_clusters_widen_all_three_intervals_alike():
    data = clustered_trial()
    expected = two_stage_least_squares(data, cov_type="clustered", clusters=data["school"]).std_errors["treat"]
    for interval in ("bootstrap", "sandwich", "bayesian_bootstrap"):
        clustered = fit(OBSERVED_MODEL, data, interval=interval, cluster="school", n_boot=2000)
        assert effect(clustered, "direct").std_error == pytest.approx(expected, rel=0.08)
        assert effect(fit(OBSERVED_MODEL, data, interval=interval), "direct").std_error < expected / 1.5


def test_few_clusters_draw_a_warning():
    data = observed_trial().assign(school=np.arange(1500) % 12)
    assert "only 12 clusters" in str(fit(OBSERVED_MODEL, data, cluster="school", n_boot=100).warnings[0])


def test_clusters_that_pass_narrowly_are_given_a_wider_level():
    data = observed_trial(14000).assign(school=np.arange(14000) % 28)
    found = fit(OBSERVED_MODEL, data, cluster="school", n_boot=100)
    (warning,) = found.warnings
    assert "only 28 clusters" in str(warning)
    assert "level=0.965" in str(warning)


@pytest.mark.parametrize("count", [1, 2, 19, 39, 100, 999])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_percentile_intervals_and_covariances_are_numpys(count, level):
    draws = np.random.default_rng(count).exponential(size=(count, 3))
    draws[0, 2] = np.nan
    distribution = Draws(np.zeros(3), draws)
    found = distribution.summary(level)
    expected = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    np.testing.assert_allclose([found.ci_lower, found.ci_upper], expected, rtol=1e-10)
    if count > 1:
        np.testing.assert_allclose(distribution.covariance, np.cov(draws, rowvar=False), rtol=1e-10)


def test_the_seed_decides_the_replicates_but_not_the_estimate():
    first, again, other = (fit(*case("small_noisy"), seed=seed, n_boot=100).tidy() for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert first["estimate"].equals(other["estimate"])
    assert (first["ci_lower"] != other["ci_lower"]).all()


def test_a_replicate_without_a_rare_category_still_counts():
    data = observed_trial(300).assign(rare=np.arange(300) < 1)
    result = fit(OBSERVED_MODEL + " + rare", data, n_boot=1000)
    replicates = result.to_dict()["replicates"]
    assert replicates["failed"] == 0
    assert replicates["lost_a_category"] == pytest.approx(1000 * np.exp(-1), abs=45)
    without = fit(OBSERVED_MODEL, data.iloc[1:], n_boot=1000)
    assert row(result, "y", "m").std_error == pytest.approx(row(without, "y", "m").std_error, rel=0.1)


def test_failed_replicates_are_counted():
    data = observed_trial(300).assign(rare=np.r_[1, 2, np.zeros(298)])
    result = fit(OBSERVED_MODEL + " + rare", data, n_boot=1000)
    failed = result.to_dict()["replicates"]["failed"]
    # A replicate fails exactly if it draws neither of the two rows.
    assert failed == pytest.approx(1000 * np.exp(-2), abs=35)
    assert len(result.draws()) == 1000 - failed
    assert "replicates" in codes(result)


def test_mostly_failed_replicates_are_an_error():
    data = observed_trial(300).assign(**{f"r{at}": np.roll(np.r_[1, 2, np.zeros(298)], 2 * at) for at in range(7)})
    with pytest.raises(rb.EstimationError, match="of 200 bootstrap replicates failed"):
        fit(OBSERVED_MODEL + "".join(f" + r{at}" for at in range(7)), data, n_boot=200)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_p_values_agree_with_percentile_intervals(level):
    generator = np.random.default_rng(0)
    draws = generator.standard_normal((199, 500)) + np.linspace(-3, 3, 500)
    summary = Draws(draws.mean(axis=0), draws).summary(level)
    np.testing.assert_array_equal(summary.p_value < 1 - level, (summary.ci_lower > 0) | (summary.ci_upper < 0))


def test_estimates_only():
    result = fit(*case("paper"), n_boot=0)
    assert result.tidy()[["std_error", "ci_lower", "ci_upper", "p_value"]].isna().all(axis=None)
    for needs_uncertainty in (result.robust_set, result.sensitivity, result.draws):
        with pytest.raises(rb.OptionError, match="n_boot=0"):
            needs_uncertainty()


def test_arviz_reads_the_bayesian_bootstrap():
    import arviz

    result = fit(*case("paper"), interval="bayesian_bootstrap", n_boot=500)
    summary = arviz.summary(result.to_arviz(), kind="stats", round_to=6)
    assert float(summary.loc["coefficient[out ~ med]", "sd"]) == pytest.approx(
        row(result, "out", "med").std_error, rel=1e-2
    )
    assert row(result, "out", "med").std_error == pytest.approx(0.0725, rel=0.12)
