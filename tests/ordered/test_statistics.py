"""Stage 1's statistics against general-purpose numerics, and its linear replicates against true refits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.measurement.ordered.normal import FAR, bivariate_cdf
from rapsem_bayes.measurement.ordered.responses import Responses
from rapsem_bayes.measurement.ordered.statistics import arm_statistics
from rapsem_bayes.model.parse import parse_model
from rapsem_bayes.options import Options
from rapsem_bayes.structural.estimator import evaluate
from rapsem_bayes.structural.full_sample import solve_full_sample
from rapsem_bayes.structural.problem import Problem
from tests.ordered.trials import MODEL, trial


def responses(values, categories, n_given=0):
    count = len(categories)
    columns = tuple((f"v{at}",) for at in range(count))
    is_given = np.arange(count) >= count - n_given
    return Responses(
        columns, values, np.zeros(count), np.array(categories), is_given, np.ones(len(values)), (slice(None),), ()
    )


def test_bivariate_probabilities_equal_scipys():
    generator = np.random.default_rng(0)
    h, k = generator.choice([-FAR, -2.5, -0.7, 0, 0.4, 3, FAR], (2, 60))
    rho = generator.uniform(-0.995, 0.995, 60)
    expected = [
        stats.multivariate_normal(cov=[[1, r], [r, 1]], abseps=1e-9).cdf([a, b])
        for a, b, r in zip(h, k, rho, strict=True)
    ]
    np.testing.assert_allclose(bivariate_cdf(h, k, rho), expected, atol=1e-7)


@pytest.mark.parametrize("rho", [-0.6, 0.1, 0.85])
def test_a_polychoric_correlation_maximises_the_tables_likelihood(rho):
    latent = np.random.default_rng(1).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 800)
    values = np.column_stack([np.digitize(latent[:, 0], [-0.2, 0.7]), np.digitize(latent[:, 1], [-1, 0, 1.2])])
    table = stats.contingency.crosstab(*values.T).count
    cuts = [np.r_[-9, special.ndtri(np.cumsum(table.sum(axis=1 - side))[:-1] / 800), 9] for side in (0, 1)]

    def deviance(value):
        below = stats.multivariate_normal(cov=[[1, value], [value, 1]]).cdf(
            np.stack(np.meshgrid(*cuts, indexing="ij"), -1)
        )
        return -(table * np.log(np.maximum(np.diff(np.diff(below, axis=0), axis=1), 1e-300))).sum()

    found = arm_statistics(responses(values * 1.0, [3, 4]), slice(None), np.zeros(0), False)
    assert found.values[-1] == pytest.approx(optimize.minimize_scalar(deviance, bounds=(-0.99, 0.99)).x, abs=1e-4)


def test_derivatives_by_the_row_weights_equal_finite_differences():
    """Ordered and skewed continuous responses, with gaps, given a covariate."""
    generator = np.random.default_rng(2)
    given, common = generator.standard_normal((2, 300))
    values = 0.5 * given[:, None] + common[:, None] + generator.exponential(size=(300, 4))
    values[:, 0], values[:, 2] = np.digitize(values[:, 0], [0, 1, 2]), values[:, 2] > 1
    values[generator.random(values.shape) < 0.05] = np.nan
    data = responses(np.column_stack([values, given]), [4, 0, 2, 0, 0], n_given=1)
    direction = generator.standard_normal(300)
    up, down = (
        arm_statistics(replace(data, row_weights=1 + step * direction), slice(None), np.ones(1), False).values
        for step in (1e-2, -1e-2)
    )
    derivatives = arm_statistics(data, slice(None), np.ones(1), False).derivatives
    np.testing.assert_allclose(derivatives @ direction, (up - down) / 2e-2, atol=2e-4)


def test_replicates_stay_close_to_true_refits():
    def problem_of(data):
        prepared = prepare_data(parse_model(MODEL, "treat"), data, DataOptions(ordered=True), 0)
        return Problem.of(*prepared.datasets[0], Options())

    data, generator = trial(2000, effect=0.3), np.random.default_rng(3)
    problem = problem_of(data)
    full, drawn = solve_full_sample(problem), generator.integers(0, 2000, (40, 2000))
    counts = np.array([np.bincount(each, minlength=2000)[problem.sample.source_rows] for each in drawn], dtype=np.uint8)
    position = full.estimates.names.index(("rapsem", "out", "med"))
    linear = evaluate(problem, counts, full).estimates.vector[:, position]
    refits = np.array([solve_full_sample(problem_of(data.iloc[each])).estimates.vector[0, position] for each in drawn])
    assert np.corrcoef(linear, refits)[0, 1] > 0.98
    assert linear.std() == pytest.approx(refits.std(), rel=0.1)
