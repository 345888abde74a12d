"""The analytic variance of the paper's Theorem 3, by automatic differentiation of the PyTensor graph.

A row's influence on an estimate is the derivative by that row's weight: directly, and through the CFA
parameters, which move so that their estimating equations stay at zero.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from ..arrays import Array
from ..data.sample import Sample
from ..errors import EstimationError
from ..linalg import Tensor, solve
from ..structural.compilation import compile_quickly
from ..structural.estimates import estimate
from ..structural.estimator import Evaluation
from ..structural.graph import (
    GraphData,
    leaves,
    measurement_equations,
    measurement_estimates,
    placeholders,
    structural_stage,
)
from ..structural.problem import Problem
from ..structural.solve import Stage

# From the stage and the centres to a vector of statistics, in NumPy or PyTensor.
Statistic = Callable[[Stage, Tensor], Tensor]

_CELLS_AT_ONCE = 1 << 17
_KEPT_GRAPHS = 16
_compiled: dict[tuple[object, ...], tuple[Callable[..., Any] | None, Callable[..., Any]]] = {}


def all_estimates(stage: Stage, centres: Tensor) -> Tensor:
    return estimate(stage, centres).vector


def sandwich_covariance(problem: Problem, full_sample: Evaluation, statistic: Statistic, size: int) -> Array:
    """The covariance of the `size` entries of `statistic`, clustered if the sample is."""
    data = GraphData.of(problem, full_sample)
    first_stage, second_stage = _derivative_functions(problem, data, statistic)
    parameters, held = measurement_estimates(problem, full_sample)
    by_parameter, influence = _jacobians(second_stage, size, parameters, problem.sample.n_rows, data)
    if first_stage is not None:
        slope, scores = _jacobians(first_stage, len(parameters), parameters, problem.sample.n_rows, data)
        free = ~held
        influence -= solve(slope[np.ix_(free, free)].T, by_parameter[:, free].T).T @ scores[free]
    if not np.isfinite(influence).all():
        raise EstimationError("the sandwich variance does not exist at this solution. Use interval='bootstrap'.")
    return covariance_of_influence(influence, problem.sample)


def covariance_of_influence(influence: Array, sample: Sample) -> Array:
    """`influence` is (statistics, N)."""
    if sample.cluster is not None:
        influence = np.array([np.bincount(sample.cluster, row) for row in influence])
    units = influence.shape[1]
    return influence @ influence.T * units / (units - 1)


def _derivative_functions(
    problem: Problem, data: GraphData, statistic: Statistic
) -> tuple[Callable[..., Any] | None, Callable[..., Any]]:
    """Compiled once for all data sets of the same form."""
    symbols = placeholders(data)
    single = [items.pattern is None for items in (*data.block_items, *data.rows.items)]
    options = problem.options
    key = (problem.plan, problem.layout, options.ridge, options.standardize, statistic, *single)
    key += tuple(symbol.type for symbol in leaves(symbols))
    if key not in _compiled:
        parameters, weights, seeds = pt.matrices("parameters", "weights", "seeds")

        def derivatives(outputs: Tensor) -> Callable[..., Any]:
            total = (outputs * seeds).sum()
            gradients = pytensor.grad(total, [parameters, weights], disconnected_inputs="ignore")
            return compile_quickly([parameters, weights, seeds, *leaves(symbols)], gradients)

        layout = problem.layout
        first = derivatives(measurement_equations(layout, symbols, parameters, weights)) if layout.blocks else None
        stage, centres = structural_stage(problem.plan, layout, options, symbols, parameters, weights)
        if len(_compiled) >= _KEPT_GRAPHS:
            _compiled.clear()
        _compiled[key] = first, derivatives(statistic(stage, centres))
    return _compiled[key]


def _jacobians(
    derivatives: Callable[..., Any], size: int, parameters: Array, n_rows: int, data: GraphData
) -> tuple[Array, Array]:
    """Of `size` outputs by the CFA parameters and by the row weights. Each copy in a batch gives one row."""
    by_parameter, by_weight = np.empty((size, len(parameters))), np.empty((size, n_rows))
    step = max(1, _CELLS_AT_ONCE // n_rows)
    for start in range(0, size, step):
        seeds = np.eye(min(step, size - start), size, start)
        copies = np.tile(parameters, (len(seeds), 1)), np.ones((len(seeds), n_rows))
        with np.errstate(all="ignore"):
            by_parameter[start : start + step], by_weight[start : start + step] = derivatives(
                *copies, seeds, *leaves(data)
            )
    return by_parameter, by_weight
