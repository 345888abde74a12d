import numpy as np
import pytest
from scipy import stats

from rapsem_bayes.study.columns import COLUMNS
from rapsem_bayes.study.measures import measures, wilson


def cell(estimate, **columns):
    count = len(estimate)
    empty = {name: np.full(count, "" if kind == "string" else np.nan) for name, kind in COLUMNS.items()}
    given = {"estimate": estimate, "truth": np.zeros(count), **columns}
    return empty | {name: np.asarray(values) for name, values in given.items()}


@pytest.mark.parametrize(("hits", "count"), [(0, 10), (5, 100), (1900, 2000), (7, 7)])
def test_wilson_intervals_agree_with_scipy(hits, count):
    assert wilson(hits / count, count) == pytest.approx(stats.binomtest(hits, count).proportion_ci(method="wilson"))


def test_a_small_cell_by_hand():
    found = measures(
        cell(
            [1.0, 3.0, 8.0, np.nan],
            truth=[2.0, 2.0, 5.0, 2.0],
            std_error=[1.0, 1.0, 5.0, np.nan],
            ci_lower=[-1.0, 2.5, 4.0, np.nan],
            ci_upper=[3.0, 3.5, 14.0, np.nan],
            robust_width=[np.inf, np.inf, 0.0, np.nan],
            warnings=["", "prior sampler", "ridge", ""],
            failure=["", "", "", "singular"],
        )
    )
    expected = {"replicates": 4, "failed": 1, "not_converged": 1, "warned": 2, "truth": 3, "bias": 1}
    expected |= {"median_bias": 1, "empirical_se": 2, "model_se": 3, "mse": 11 / 3, "coverage": 2 / 3}
    expected |= {"rejection": 2 / 3, "width": 5, "median_width": 4, "robust_median_width": np.inf}
    expected |= {"robust_unbounded": 2 / 3, "robust_empty": 1 / 3}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("expected", "flagged", "silent"), [((), 3 / 5, 1 / 4), (("scale", "design"), 2 / 5, 2 / 4)])
def test_a_miss_is_silent_without_the_matching_warning(expected, flagged, silent):
    rows = cell(
        [1.0, 1.0, 1.0, 0.0, 1.0, np.nan],
        ci_lower=[0.5, 0.5, 0.5, -1.0, np.nan, np.nan],
        ci_upper=[2.0, 2.0, 2.0, 1.0, np.nan, np.nan],
        warnings=["", "ridge", "ridge scale", "", "design", ""],
        failure=["", "", "", "", "", "singular"],
    )
    found = measures(rows, expected)
    assert [found["flagged"], found["silent_miss"]] == pytest.approx([flagged, silent])
    assert [found[f"warned_{code}"] for code in ("ridge", "scale", "prior")] == pytest.approx([2 / 5, 1 / 5, 0])


def test_a_method_without_intervals_has_no_coverage_rather_than_zero():
    found = measures(cell([0.1, 0.2]))
    assert np.isnan([found[name] for name in ("coverage", "rejection", "robust_coverage", "robust_unbounded")]).all()


def test_monte_carlo_errors_match_the_spread_over_repeated_studies():
    generator = np.random.default_rng(0)
    studies = []
    for _ in range(500):
        estimate, std_error = generator.laplace(size=400), generator.lognormal(0, 0.3, 400)
        ends = {"ci_lower": estimate - 2 * std_error, "ci_upper": estimate + 2 * std_error}
        studies.append(measures(cell(estimate, std_error=std_error, **ends)))
    for name in ("bias", "median_bias", "robust_sd", "empirical_se", "model_se", "mse", "coverage", "median_width"):
        reported = np.mean([each[f"{name}_mcse"] for each in studies])
        assert reported == pytest.approx(np.std([each[name] for each in studies]), rel=0.15), name


def test_the_robust_spread_is_a_normal_sd_and_ignores_outliers():
    values = 2 * stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))
    values[-1] = 1e6
    assert measures(cell(values))["robust_sd"] == pytest.approx(2, abs=0.01)
