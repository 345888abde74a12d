import numpy as np
import pytest
from scipy import stats

from rapsem_bayes.measurement.fit_indices import fit_indices
from rapsem_bayes.measurement.patterns import find_patterns


def correlated(n, p, missing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + np.arange(p)
    return np.where(rng.random((n, p)) < missing, np.nan, values)


def test_likelihood_equals_the_sum_over_rows():
    values = correlated(80, 4, missing=0.4)
    mean, covariance = np.arange(4.0), np.eye(4) + 0.7
    rows = [(row, seen) for row in values if (seen := ~np.isnan(row)).any()]
    expected = sum(
        stats.multivariate_normal.logpdf(row[seen], mean[seen], covariance[np.ix_(seen, seen)]) for row, seen in rows
    )
    patterns = find_patterns(values)
    assert patterns.n_rows == len(rows) < 80
    assert patterns.likelihood(mean, covariance).value == pytest.approx(expected, abs=1e-9)
    assert patterns.likelihood(mean, 2 - np.eye(4)) is None


def test_em_equals_the_closed_form_for_monotone_missingness():
    values = correlated(300, 2)
    values[values[:, 0] > 0.5, 1] = np.nan
    first, second = values[~np.isnan(values[:, 1])].T
    slope, intercept = np.polyfit(first, second, 1)
    mean, variance = values[:, 0].mean(), values[:, 0].var()
    second_variance = np.var(second - slope * first) + slope**2 * variance
    saturated = find_patterns(values).saturated
    np.testing.assert_allclose(saturated.mean, [mean, intercept + slope * mean], atol=1e-4)
    np.testing.assert_allclose(saturated.covariance[1], [slope * variance, second_variance], atol=1e-4)


@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_the_saturated_model_fits_perfectly_and_the_baseline_not_at_all(missing):
    values = correlated(200, 3, missing)
    saturated = find_patterns(values).saturated
    perfect = fit_indices([find_patterns(values)], [saturated.mean], [saturated.covariance], 9)
    assert perfect == pytest.approx({"chisq": 0, "df": 0, "cfi": 1, "tli": 1, "rmsea": 0, "srmr": 0}, abs=1e-9)
    baseline = fit_indices(
        [find_patterns(values)], [np.nanmean(values, axis=0)], [np.diag(np.nanvar(values, axis=0))], 6
    )
    assert [baseline[name] for name in ("df", "cfi", "tli")] == pytest.approx([3, 0, 0], abs=1e-9)


def test_srmr_counts_mean_residuals_only_with_a_mean_structure():
    values = correlated(100, 3)
    moments = [values.mean(axis=0) + values.std(axis=0)], [np.cov(values.T, bias=True)]
    assert fit_indices([find_patterns(values)], *moments, 6)["srmr"] == pytest.approx(np.sqrt(3 / 9))
    assert fit_indices([find_patterns(values)], *moments, 6, mean_structure=False)["srmr"] == pytest.approx(
        0, abs=1e-12
    )


def test_a_pair_never_seen_together_costs_a_degree_of_freedom():
    values = correlated(200, 3)
    values[:100, 0] = values[100:, 1] = np.nan
    assert fit_indices([find_patterns(values)], [np.arange(3.0)], [np.eye(3) + 1], 0)["df"] == 8


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_too_few_rows_give_no_indices(missing):
    indices = fit_indices([find_patterns(correlated(5, 6, missing))], [np.arange(6.0)], [np.eye(6) + 1], 18)
    assert indices.pop("df") == 9
    assert np.isnan(list(indices.values())).all()


@pytest.mark.parametrize(("share_missing", "least_variance"), [(0.08, 0.5), (0.08, 1e-5), (0.45, 0.5)])
def test_wide_rows_with_few_or_many_gaps_have_scipys_likelihood(share_missing, least_variance):
    generator = np.random.default_rng(0)
    loadings, mean = generator.normal(size=(14, 3)), generator.normal(size=14)
    covariance = loadings @ loadings.T + least_variance * np.eye(14)
    values = generator.multivariate_normal(mean, covariance, 80)
    values[generator.random(values.shape) < share_missing] = np.nan
    value, score = 0.0, np.zeros(14)
    for row, present in zip(values, ~np.isnan(values), strict=True):
        block = covariance[np.ix_(present, present)]
        value += stats.multivariate_normal.logpdf(row[present], mean[present], block)
        score[present] += np.linalg.solve(block, (row - mean)[present])
    found = find_patterns(values).likelihood(mean, covariance)
    assert found.value == pytest.approx(value, rel=1e-8)
    np.testing.assert_allclose(found.mean_score, score, rtol=1e-6)
