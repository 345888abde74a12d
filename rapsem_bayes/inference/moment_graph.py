"""The estimating equations of both stages as a public PyTensor graph."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import OptionError
from ..linalg import Tensor
from ..structural.compilation import compile_quickly
from ..structural.full_sample import solve_full_sample
from ..structural.graph import GraphData, map_arrays, measurement_equations, measurement_estimates, structural_stage
from ..structural.problem import Problem
from .sandwich import covariance_of_influence


class MomentGraph:
    """RAPSEM's estimating equations for one data set: one equation per parameter, all zero at `estimates`.

    `names` labels the parameters in order: the CFA's (`med =~ m2`, `m1 ~~ m1`, and item means as `m1 ~ 1`),
    the mediator regressions that feed the weights, and the outcome equations (`out ~ med`). Centring and the
    arms' shares are functions of the data inside the graph. The small-sample shrink factors are constants.
    """

    names: tuple[str, ...]
    estimates: Array

    def __init__(self, problem: Problem) -> None:
        full = solve_full_sample(problem)
        self._problem, self._data = problem, GraphData.of(problem, full)
        measurement, self._held = measurement_estimates(problem, full)
        names, origins = [], [np.zeros(0)]
        for block, columns in zip(problem.layout.blocks, problem.block_columns, strict=True):
            names += [*block.names, *(f"{item} ~ 1" for item in block.items)]
            origins += [np.zeros(block.size), problem.origins[columns]]
        self._origins = np.concatenate(origins)
        regressions = [("weights", each) for each in problem.plan.mediators]
        regressions += [("rapsem", each.regression) for each in problem.plan.systems]
        keys = [(kind, each.lhs, term.label) for kind, each in regressions for term in each.terms]
        coefficients = [full.estimates.vector[0, full.estimates.names.index(key)] for key in keys]
        self.names = (*names, *(f"{lhs} ~ {term}" for _, lhs, term in keys))
        self.estimates = np.concatenate([measurement + self._origins, coefficients])

    def equations(self, parameters: Any) -> Any:
        """The equations as a symbolic vector, for a symbolic vector of parameters in the order of `names`."""
        return self._equations(pt.as_tensor_variable(parameters), pt.ones(self._problem.sample.n_rows))

    def evaluate(self, parameters: ArrayLike) -> Array:
        """The equations' values."""
        return np.asarray(self._value(self._checked(parameters))[0])

    def jacobian(self, parameters: ArrayLike) -> Array:
        """The derivative of each equation (rows) by each parameter (columns)."""
        return self._derivatives(parameters)[0]

    def covariance(self, parameters: ArrayLike) -> Array:
        """The sampling covariance of the equations' values, clustered if the data are."""
        return covariance_of_influence(self._derivatives(parameters)[1], self._problem.sample)

    def _equations(self, parameters: Tensor, weights: Tensor) -> Tensor:
        problem, start = self._problem, len(self._origins)
        data = map_arrays(pt.constant, self._data)
        measurement = parameters[:start] - self._origins
        parts = []
        if start:
            # A variance that is held at zero has the equation "variance = 0" in place of its score.
            scores = measurement_equations(problem.layout, data, measurement, weights)
            parts.append(scores * (1.0 - self._held) + measurement * self._held.astype(float))
        stage, _ = structural_stage(problem.plan, problem.layout, problem.options, data, measurement, weights)

        def add_residuals(equations: Tensor, size: int) -> Tensor:
            nonlocal start
            own = parameters[start : start + size]
            parts.append(equations[:, -1] - equations[:, :-1] @ own)
            start += size
            return own

        feeding = [add_residuals(stage.modified_equations(each), len(each.terms)) for each in problem.plan.mediators]
        for system in problem.plan.systems:
            add_residuals(stage.g_equations(system, stage.weights(system, feeding))[0], len(system.regression.terms))
        return pt.specify_shape(pt.concatenate(parts), (len(self.names),))

    @cached_property
    def _value(self) -> Callable[..., Any]:
        parameters = pt.vector("parameters")
        return compile_quickly([parameters], [self.equations(parameters)])

    @cached_property
    def _gradients(self) -> Callable[..., Any]:
        parameters, weights, seed = pt.vectors("parameters", "weights", "seed")
        gradients = pytensor.grad((self._equations(parameters, weights) * seed).sum(), [parameters, weights])
        return compile_quickly([parameters, weights, seed], gradients)

    def _derivatives(self, parameters: ArrayLike) -> tuple[Array, Array]:
        point, weights = self._checked(parameters), np.ones(self._problem.sample.n_rows)
        by_parameter, by_weight = zip(
            *(self._gradients(point, weights, seed) for seed in np.eye(len(point))), strict=True
        )
        return np.array(by_parameter), np.array(by_weight)

    def _checked(self, parameters: ArrayLike) -> Array:
        try:
            point = np.asarray(parameters, dtype=float)
        except (TypeError, ValueError) as error:
            raise OptionError(f"the parameters must be numbers: {error}.") from error
        if point.shape != self.estimates.shape:
            raise OptionError(
                f"expected {len(self.names)} parameters in the order of `names`, not shape {point.shape}."
            )
        return point
