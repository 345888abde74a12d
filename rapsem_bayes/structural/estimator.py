"""Both stages in NumPy, for any stack of row weights."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..data.sampling import RowWeights
from ..linalg import NUMPY, collinear_columns
from ..measurement.interface import Measured
from .estimates import Estimates, estimate
from .g_estimation import GEstimator
from .indexing.product_means import means_from_moments, means_from_rows, split_products
from .modification import Modification
from .moments import CorrectedMoments
from .problem import Problem

# Sizes of working arrays: the first stays in the processor's cache, the second bounds memory.
_CACHE_CELLS = 1 << 19
_MEMORY_CELLS = 1 << 23


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The estimates for B sets of row weights. `failures` maps each cause of failure to its replicates."""

    measured: Measured
    estimator: GEstimator
    estimates: Estimates
    failures: dict[str, Mask]

    @property
    def moments(self) -> CorrectedMoments:
        return self.estimator.moments


def evaluate(problem: Problem, row_weights: RowWeights, full_sample: Evaluation) -> Evaluation:
    """Both stages for replicates."""
    with np.errstate(all="ignore"):
        return second_stage(problem, problem.measurement.refit(full_sample.measured, row_weights), row_weights)


def second_stage(problem: Problem, measured: Measured, row_weights: RowWeights) -> Evaluation:
    plan, options, n = problem.plan, problem.options, problem.sampling.sizes(row_weights)
    if (by_arm := measured.arm_moments) is None:
        means, centres = _means_of_scores(problem, measured, row_weights)
    else:
        means, centres = means_from_moments(plan, by_arm, problem.sample.arm_codes), by_arm.centres
    moments = CorrectedMoments.of(plan, means, centres, n, options.standardize, NUMPY)
    estimator = GEstimator(moments, Modification(n, options.tau), options.ridge)
    estimates = estimate(estimator)
    singular = ~np.isfinite(estimates.vector).all(axis=1)
    for columns in plan.regressor_sets:
        singular |= collinear_columns(moments.split.raw[:, columns[:, None], columns]).any(axis=1)
    failures = {
        "the CFA had no solution": measured.failed,
        "the predictors were collinear": singular & ~measured.failed,
    }
    return Evaluation(measured, estimator, estimates, failures)


def batch_size(problem: Problem) -> int:
    """How many replicates to evaluate at once within bounded memory."""
    widest = max(problem.plan.correction.slots.size, problem.measurement.working_cells, problem.sample.n_rows // 24)
    return max(1, min(1000, _MEMORY_CELLS // widest))


def _means_of_scores(problem: Problem, measured: Measured, row_weights: RowWeights) -> tuple[Array, Array]:
    """The products' means and the centres, in pieces that fit the cache."""
    split = split_products(problem.plan)
    rows_at_once = max(1024, _CACHE_CELLS // (len(split.left) + len(split.right)))
    step = max(1, rows_at_once // len(problem.used))
    means = np.zeros((len(row_weights), len(problem.plan.products)))
    centres = np.empty((len(row_weights), len(problem.model.variables)))
    for start in range(0, len(row_weights), step):
        batch = slice(start, start + step)
        shares = problem.sampling.shares(row_weights[batch])
        values, centres[batch] = measured.scores(batch, shares)
        for first in range(0, len(problem.used), rows_at_once):
            rows = slice(first, first + rows_at_once)
            part = {key: each[..., rows] if each.shape[-1] > 1 else each for key, each in values.items()}
            means[batch] += means_from_rows(problem.plan, part, shares[:, rows])
    return means, centres
