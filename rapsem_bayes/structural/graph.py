"""Both stages as a PyTensor graph. The algebra is the NumPy estimator's own, run on symbolic arrays."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..data.cells import Cells
from ..linalg import Backend, Tensor
from ..measurement.interface import Equations
from .estimator import Evaluation
from .g_estimation import GEstimator
from .indexing.product_means import between_from_rows, means_from_rows
from .leave_out import LeaveOut
from .modification import Modification
from .moments import CorrectedMoments, Strata
from .problem import Problem

PYTENSOR = Backend(
    pt,
    pt.linalg.inv,
    # Unlike PyTensor's solve, its inverse runs on a whole stack in one NumPy call.
    lambda matrix, right: pt.linalg.inv(matrix) @ right,
    lambda matrix: pt.linalg.svd(matrix, compute_uv=False),
    lambda vector, constants: pt.concatenate([vector, pt.zeros_like(vector[..., 0])[..., None] + constants], axis=-1),
)


class GraphData(NamedTuple):
    """All that the graph takes from a data set, so that one compiled graph can serve many.

    Shrink factors are constants: they approach one faster than the estimates approach the truth.
    """

    measurement: Any
    used: Tensor
    n: Tensor
    shrink_factors: dict[tuple[str, str], Tensor]
    cells: Cells | None
    leave_out: dict[str, LeaveOut]

    @classmethod
    def of(cls, problem: Problem, full_sample: Evaluation, stage_one: Equations) -> "GraphData":
        modification = full_sample.estimator.modification
        shrink_factors = {name: np.array(values[0]) for name, values in modification.shrink_factors.items()}
        return cls(
            stage_one.data,
            problem.used,
            np.array(modification.n[0]),
            shrink_factors,
            problem.sampling.cells,
            dict(full_sample.estimator.leave_out),
        )


def map_arrays(function: Callable[[Any], Any], tree: Any) -> Any:
    """Apply `function` to each array in nested tuples and dicts."""
    if isinstance(tree, dict):
        return {key: map_arrays(function, value) for key, value in tree.items()}
    if isinstance(tree, tuple):
        mapped = [map_arrays(function, value) for value in tree]
        return type(tree)(*mapped) if hasattr(tree, "_fields") else tuple(mapped)
    return None if tree is None else function(tree)


def leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, dict | tuple):
        for value in tree.values() if isinstance(tree, dict) else tree:
            yield from leaves(value)
    elif tree is not None:
        yield tree


def placeholders(data: GraphData) -> GraphData:
    """Symbolic inputs in the image of `data`. An axis of length one must be declared, to broadcast."""
    return map_arrays(
        lambda array: pt.tensor(dtype=array.dtype.name, shape=[1 if size == 1 else None for size in array.shape]),
        data,
    )


def symbolic_estimator(
    problem: Problem, stage_one: Equations, data: GraphData, parameters: Tensor, row_weights: Tensor
) -> GEstimator:
    """Stage 2 as a function of stage 1's parameters and the row weights."""
    plan, options, shares = problem.plan, problem.options, row_weights[..., data.used]
    shares = shares / shares.sum(axis=-1, keepdims=True)
    values, centres = stage_one.scores(data.measurement, parameters, shares, PYTENSOR)
    means = means_from_rows(plan, values, shares, PYTENSOR)
    strata = None
    if data.cells is not None:
        between = between_from_rows(plan, values, shares, data.cells, PYTENSOR)
        strata = Strata(between, *data.cells.strata_of(shares, PYTENSOR))
    moments = CorrectedMoments.of(plan, means, centres, data.n, options.standardize, PYTENSOR, strata)
    modification = Modification(data.n, options.tau, data.shrink_factors)
    return GEstimator(moments, modification, options.ridge, data.leave_out, problem.leaves_out)
