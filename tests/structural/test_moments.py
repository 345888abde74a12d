"""The correction, the modification, and the two routes to the moments."""

import itertools

import numpy as np
import pytest

from rapsem_bayes.structural.correction import corrected
from rapsem_bayes.structural.estimator import evaluate
from rapsem_bayes.structural.full_sample import solve_full_sample
from rapsem_bayes.structural.modification import shrink_factor
from tests.support import case, problem


@pytest.mark.parametrize("product", ["a", "ab", "aa", "aab", "aaaa", "aabb", "abcz", "aabbcc", "aaaaaaaa", "aaabbz"])
def test_expectation_of_the_corrected_product_is_the_true_product(product):
    """Gauss-Hermite quadrature integrates these polynomials exactly. 'z' is observed; 'c' has errors of its own."""
    truth = np.array([0.7, -1.3, 0.4])
    covariance = np.array([[0.5, 0.2, 0], [0.2, 0.8, 0], [0, 0, 0.3]])
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    errors = np.array(list(itertools.product(nodes, repeat=3))) @ np.linalg.cholesky(covariance).T
    mass = np.prod(list(itertools.product(weights / weights.sum(), repeat=3)), axis=1)
    scores = dict(zip("abc", (truth + errors).T, strict=True)) | {"z": np.full(len(mass), 2.0)}
    total = np.zeros(len(mass))
    for term, count in corrected(tuple(product), {"a": 0, "b": 0, "c": 1}).items():
        constant = np.prod([covariance["abc".index(first), "abc".index(second)] for first, second in term.errors])
        total += count * constant * np.prod([scores[name] for name in term.variables], axis=0)
    assert mass @ total == pytest.approx(np.prod([dict(zip("abcz", [*truth, 2], strict=True))[x] for x in product]))


def test_the_bound_for_symmetric_moments_changes_no_shrink_factor():
    generator = np.random.default_rng(0)
    columns = generator.standard_normal((500, 4, 30))
    raw, errors = columns @ columns.mT / 30, generator.uniform(0, 0.8, (500, 1, 4)) * np.eye(4)
    largest = np.linalg.eigvals(np.linalg.inv(raw) @ errors).real.max(axis=1)
    first_branch = 1 / largest >= 1 + 1 / 50
    assert 100 < first_branch.sum() < 400
    expected = np.where(first_branch, 1, 1 / largest - 1 / 50) - 5 / 50
    np.testing.assert_allclose(shrink_factor(raw, errors, np.full(500, 50.0), 5, is_symmetric=True), expected)


def test_shrink_factor_follows_the_papers_two_branches():
    generator = np.random.default_rng(0)
    raw = np.eye(4) + 0.3 * generator.standard_normal((500, 4, 4))
    correction = -generator.uniform(0, 1, (500, 1, 4)) * np.eye(4)
    largest = np.linalg.eigvals(np.linalg.inv(raw) @ -correction).real.max(axis=1)
    first_branch = (largest <= 0) | (1 / largest >= 1 + 1 / 50)
    assert 100 < first_branch.sum() < 400
    expected = np.where(first_branch, 1 - 5 / 50, 1 / largest - 1 / 50 - 5 / 50)
    np.testing.assert_allclose(shrink_factor(raw, -correction, np.full(500, 50.0), 5), expected)
    assert (shrink_factor(raw, -correction, np.full(500, 50.0), 0) == 1).all()


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("name", ["paper", "mixed", "two_mediators"])
def test_second_moments_and_rows_give_the_same_estimates(name, standardize, monkeypatch):
    prepared = problem(*case(name), standardize=standardize)
    weights = np.random.default_rng(0).exponential(size=(3, prepared.sample.n_rows))
    full = solve_full_sample(prepared)
    by_moments = evaluate(prepared, weights, full).estimates.vector
    monkeypatch.setattr("rapsem_bayes.structural.full_sample.needs_only_second_moments", lambda plan: False)
    by_rows = evaluate(prepared, weights, solve_full_sample(prepared))
    assert by_rows.measured.arm_moments is None
    np.testing.assert_allclose(by_rows.estimates.vector, by_moments, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "extra", "options"),
    [
        ("paper", "", {"standardize": True}),
        ("mixed", "", {}),
        ("missing_items", "", {}),
        ("missing_items", "", {"measurement": "joint"}),
        ("paper_joint", "out ~ cov1:cov2 + med:cov1", {}),
    ],
)
def test_a_replicate_is_a_refit_of_the_resampled_rows(name, extra, options):
    model, data = case(name)
    prepared = problem(f"{model}\n{extra}", data, **options)
    drawn = np.random.default_rng(1).integers(0, len(data), len(data))
    counts = np.bincount(drawn, minlength=len(data))[prepared.sample.source_rows]
    replicate = evaluate(prepared, counts[None].astype(np.uint8), solve_full_sample(prepared))
    refit = solve_full_sample(problem(f"{model}\n{extra}", data.iloc[drawn], **options))
    np.testing.assert_allclose(replicate.estimates.vector, refit.estimates.vector, atol=2e-5)
