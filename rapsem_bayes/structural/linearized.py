"""Derivatives by the row weights, where stage 1 is linear in them."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..linalg import Tensor
from ..measurement.interface import Linearization
from .estimator import Evaluation, estimator_of
from .g_estimation import GEstimator
from .problem import Problem

# From stage 2 to a vector of statistics, in NumPy or PyTensor.
Statistic = Callable[[GEstimator], Tensor]

_STEP = 1e-5
_CELLS_AT_ONCE = 1 << 22


def linearized_derivatives(
    problem: Problem, full_sample: Evaluation, stage_one: Linearization, statistic: Statistic
) -> Array:
    """(statistics, N), with stage 2 differentiated by central differences."""

    def estimator_at(vectors: Array, row_weights: Tensor) -> GEstimator:
        """As in the graph, the shrink factors stay the full sample's."""
        moved = estimator_of(problem, stage_one.at(vectors), row_weights, full_sample.estimator.leave_out)
        return replace(moved, modification=deepcopy(full_sample.estimator.modification))

    steps, slopes = _STEP * np.eye(len(stage_one.estimates)), []
    size = max(1, _CELLS_AT_ONCE // problem.plan.correction.slots.size)
    for batch in (steps[start : start + size] for start in range(0, len(steps), size)):
        row_weights: Tensor = np.broadcast_to(problem.sampling.observed(), (len(batch), problem.sample.n_rows))
        up, down = (statistic(estimator_at(stage_one.estimates + each, row_weights)) for each in (batch, -batch))
        slopes.append((up - down) / (2 * _STEP))
    return np.vstack(slopes).T @ stage_one.derivatives
