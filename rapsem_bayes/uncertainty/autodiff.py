"""Each row's influence, by automatic differentiation of the PyTensor graph.

A row's influence on an estimate is the derivative by that row's weight: directly, and through stage 1's
parameters, which move so that their estimating equations stay at zero.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from ..arrays import Array
from ..linalg import Tensor, solve
from ..measurement.interface import Equations
from ..structural.compilation import compile_quickly
from ..structural.estimator import Evaluation
from ..structural.graph import PYTENSOR, GraphData, leaves, placeholders, symbolic_estimator
from ..structural.linearized import Statistic
from ..structural.problem import Problem

_CELLS_AT_ONCE = 1 << 17
_KEPT_GRAPHS = 16
_compiled: dict[tuple[object, ...], tuple[Callable[..., Any] | None, Callable[..., Any]]] = {}


def differentiated(
    problem: Problem, full_sample: Evaluation, stage_one: Equations, statistic: Statistic, size: int
) -> Array:
    """The derivatives of the `size` entries of `statistic` by the row weights."""
    data, observed = GraphData.of(problem, full_sample, stage_one), problem.sampling.observed().astype(float)
    # One copy's largest arrays hold the rows, or the cross-moments of the basis.
    width = problem.plan.correction.slots.size // 2
    first_stage, second_stage = _derivative_functions(problem, stage_one, data, statistic)
    by_parameter, influence = _jacobians(second_stage, size, stage_one.estimates, observed, data, width)
    if first_stage is not None:
        slope, scores = _jacobians(first_stage, len(stage_one.names), stage_one.estimates, observed, data, width)
        free = ~stage_one.held
        influence -= solve(slope[np.ix_(free, free)].T, by_parameter[:, free].T).T @ scores[free]
    return influence


def _derivative_functions(
    problem: Problem, stage_one: Equations, data: GraphData, statistic: Statistic
) -> tuple[Callable[..., Any] | None, Callable[..., Any]]:
    """Compiled once for all data sets of the same form."""
    symbols, options = placeholders(data), problem.options
    key: tuple[object, ...] = (
        problem.plan,
        stage_one.form,
        options.ridge,
        options.standardize,
        problem.leaves_out,
        statistic,
    )
    key += tuple(symbol.type for symbol in leaves(symbols))
    if key not in _compiled:
        parameters, row_weights, seeds = pt.matrices("parameters", "row_weights", "seeds")

        def derivatives(outputs: Tensor) -> Callable[..., Any]:
            total = (outputs * seeds).sum()
            gradients = pytensor.grad(total, [parameters, row_weights], disconnected_inputs="ignore")
            return compile_quickly([parameters, row_weights, seeds, *leaves(symbols)], gradients)

        first = None
        if stage_one.names:
            first = derivatives(stage_one.residuals(symbols.measurement, parameters, row_weights, PYTENSOR))
        if len(_compiled) >= _KEPT_GRAPHS:
            _compiled.clear()
        estimator = symbolic_estimator(problem, stage_one, symbols, parameters, row_weights)
        _compiled[key] = first, derivatives(statistic(estimator))
    return _compiled[key]


def _jacobians(
    derivatives: Callable[..., Any], size: int, parameters: Array, row_weights: Array, data: GraphData, width: int
) -> tuple[Array, Array]:
    """Of `size` outputs by stage 1's parameters and by the row weights. Each copy in a batch gives one row."""
    by_parameter, by_weight = np.empty((size, len(parameters))), np.empty((size, row_weights.size))
    step = max(1, _CELLS_AT_ONCE // max(row_weights.size, width))
    for start in range(0, size, step):
        seeds, batch = np.eye(min(step, size - start), size, start), slice(start, start + step)
        copies = (np.tile(each, (len(seeds), 1)) for each in (parameters, row_weights))
        with np.errstate(all="ignore"):
            by_parameter[batch], by_weight[batch] = derivatives(*copies, seeds, *leaves(data))
    return by_parameter, by_weight
