"""Both stages in NumPy, for any stack of row weights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Mask
from ..data.sampling import RowWeights
from ..linalg import NUMPY, collinear_columns
from ..measurement.interface import ArmMoments, Measured
from .binary_scale import with_structural_scale
from .estimates import Estimates, estimate
from .g_estimation import GEstimator
from .indexing.product_means import (
    between_from_moments,
    between_from_rows,
    means_from_moments,
    means_from_rows,
    split_products,
)
from .leave_out import LeaveOut
from .modification import Modification
from .moments import CorrectedMoments, Strata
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

    def scores(self, problem: Problem, in_reported_metric: bool = True) -> dict[str, Array]:
        """Of the full sample: the treatment columns and the centred variables, by used row."""
        model, metric = problem.model, self.moments.metric if in_reported_metric else {}
        values = self.measured.scores(slice(1), problem.sampling.shares(problem.sampling.observed())).values
        return {
            name: values[name].ravel() / metric.get(name, 1.0) for name in (*model.variables, *model.treatment_columns)
        }

    @property
    def moments(self) -> CorrectedMoments:
        return self.estimator.moments


def evaluate(problem: Problem, row_weights: RowWeights, full_sample: Evaluation) -> Evaluation:
    """Both stages for replicates."""
    with np.errstate(all="ignore"):
        measured = problem.measurement.refit(full_sample.measured, row_weights)
        return second_stage(problem, measured, row_weights, full_sample.estimator.leave_out)


def estimator_of(
    problem: Problem, measured: Measured, row_weights: RowWeights, leave_out: Mapping[str, LeaveOut]
) -> GEstimator:
    plan, options, sampling, codes = problem.plan, problem.options, problem.sampling, problem.sample.arm_codes
    n, cells = sampling.sizes(row_weights), sampling.cells
    of_strata = None if cells is None else cells.strata_of(sampling.of_used(row_weights))

    def estimator(by_arm: ArmMoments | None, standardize: bool = options.standardize) -> GEstimator:
        if by_arm is None:
            means, centres, between = _means_of_scores(problem, measured, row_weights)
        else:
            means, centres = means_from_moments(plan, by_arm, codes), by_arm.centres
            between = between_from_moments(plan, by_arm, codes)
        strata = None if of_strata is None else Strata(between, *of_strata)
        moments = CorrectedMoments.of(plan, means, centres, n, standardize, NUMPY, strata)
        modification = Modification(n, options.tau)
        return GEstimator(moments, modification, options.ridge, leave_out, problem.leaves_out, by_arm, codes)

    as_measured, by_arm = estimator(measured.arm_moments), measured.arm_moments
    if by_arm is None or by_arm.binary_outcomes is None or not plan.has_instruments:
        return as_measured
    # The leave-out equations are in the reported metric, and have no say in the scale.
    rescaled = with_structural_scale(by_arm, lambda each: replace(estimator(each, False), leave_out={}))
    return replace(estimator(rescaled), if_unconfounded=as_measured)


def second_stage(
    problem: Problem, measured: Measured, row_weights: RowWeights, leave_out: Mapping[str, LeaveOut]
) -> Evaluation:
    estimator = estimator_of(problem, measured, row_weights, leave_out)
    estimates = estimate(estimator)
    singular = ~np.isfinite(estimates.vector).all(axis=1)
    for columns in problem.plan.regressor_sets:
        singular |= collinear_columns(estimator.moments.split.raw[:, columns[:, None], columns]).any(axis=1)
    failures = {
        "the CFA had no solution": measured.failed,
        "the predictors were collinear": singular & ~measured.failed,
    }
    return Evaluation(measured, estimator, estimates, failures)


def batch_size(problem: Problem) -> int:
    """How many replicates to evaluate at once within bounded memory."""
    widest = max(
        problem.plan.correction.slots.size,
        problem.measurement.working_cells,
        problem.sample.n_rows // (4 if problem.sampling.is_weighted else 24),
    )
    return max(1, min(1000, _MEMORY_CELLS // widest))


def _means_of_scores(
    problem: Problem, measured: Measured, row_weights: RowWeights
) -> tuple[Array, Array, Array | None]:
    """The products' means, the centres and the covariance between strata, in pieces that fit the cache."""
    split = split_products(problem.plan)
    rows_at_once = max(1024, _CACHE_CELLS // (len(split.left) + len(split.right)))
    step = max(1, rows_at_once // len(problem.used))
    means = np.zeros((len(row_weights), len(problem.plan.products)))
    centres = np.empty((len(row_weights), len(problem.model.variables)))
    cells, between = problem.sampling.cells, []
    for start in range(0, len(row_weights), step):
        batch = slice(start, start + step)
        shares = problem.sampling.shares(row_weights[batch])
        values, centres[batch] = measured.scores(batch, shares)
        if cells is not None:
            between.append(between_from_rows(problem.plan, values, shares, cells))
        for first in range(0, len(problem.used), rows_at_once):
            rows = slice(first, first + rows_at_once)
            part = {key: each[..., rows] if each.shape[-1] > 1 else each for key, each in values.items()}
            means[batch] += means_from_rows(problem.plan, part, shares[:, rows])
    return means, centres, np.concatenate(between) if between else None
