"""The estimating equations of both stages as a public PyTensor graph."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import OptionError, UnsupportedError
from ..linalg import Tensor
from ..measurement.interface import Linearization
from ..progress import progress
from ..structural.compilation import compile_quickly
from ..structural.full_sample import solve_full_sample
from ..structural.graph import PYTENSOR, GraphData, map_arrays, symbolic_estimator
from ..structural.problem import Problem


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
        if isinstance(stage_one := full.measured.equations(), Linearization):
            raise UnsupportedError("with ordered=, stage 1 has no PyTensor graph. Leave it out, or use fit.")
        self._problem, self._stage_one = problem, stage_one
        self._data = GraphData.of(problem, full, self._stage_one)
        self._observed = problem.sampling.observed()[0].astype(float)
        regressions = [("g_weights", each) for each in problem.plan.mediators]
        regressions += [("rapsem", each.regression) for each in problem.plan.outcomes]
        keys = [(kind, each.lhs, term.label) for kind, each in regressions for term in each.terms]
        coefficients = [full.estimates.vector[0, full.estimates.names.index(key)] for key in keys]
        self.names = (*self._stage_one.names, *(f"{lhs} ~ {term}" for _, lhs, term in keys))
        self.estimates = np.concatenate([self._stage_one.estimates + self._stage_one.origins, coefficients])

    def equations(self, parameters: Any) -> Any:
        """The equations as a symbolic vector, for a symbolic vector of parameters in the order of `names`."""
        return self._equations(pt.as_tensor_variable(parameters), pt.constant(self._observed))

    def evaluate(self, parameters: ArrayLike) -> Array:
        """The equations' values."""
        return np.asarray(self._value(self._checked(parameters))[0])

    def jacobian(self, parameters: ArrayLike) -> Array:
        """The derivative of each equation (rows) by each parameter (columns)."""
        return self._derivatives(parameters)[0]

    def covariance(self, parameters: ArrayLike) -> Array:
        """The sampling covariance of the equations' values, clustered if the data are."""
        return self._problem.sampling.covariance(self._derivatives(parameters)[1])

    def _equations(self, parameters: Tensor, row_weights: Tensor) -> Tensor:
        problem, stage_one, start = self._problem, self._stage_one, len(self._stage_one.names)
        data = map_arrays(pt.constant, self._data)
        measurement = parameters[:start] - stage_one.origins
        parts = []
        if start:
            # A variance that is held at zero has the equation "variance = 0" in place of its score.
            scores = stage_one.residuals(data.measurement, measurement, row_weights, PYTENSOR)
            parts.append(scores * (1.0 - stage_one.held) + measurement * stage_one.held.astype(float))
        estimator = symbolic_estimator(problem, stage_one, data, measurement, row_weights)

        def add_residuals(equations: Tensor, size: int) -> Tensor:
            nonlocal start
            own = parameters[start : start + size]
            parts.append(equations[:, -1] - equations[:, :-1] @ own)
            start += size
            return own

        gammas = [add_residuals(estimator.mediator_equations(each), len(each.terms)) for each in problem.plan.mediators]
        for outcome in problem.plan.outcomes:
            add_residuals(estimator.g_estimate(outcome, gammas).equations, len(outcome.regression.terms))
        return pt.specify_shape(pt.concatenate(parts), (len(self.names),))

    @cached_property
    def _value(self) -> Callable[..., Any]:
        parameters = pt.vector("parameters")
        return compile_quickly([parameters], [self.equations(parameters)])

    @cached_property
    def _gradients(self) -> Callable[..., Any]:
        parameters, row_weights, seed = pt.vectors("parameters", "row_weights", "seed")
        gradients = pytensor.grad((self._equations(parameters, row_weights) * seed).sum(), [parameters, row_weights])
        return compile_quickly([parameters, row_weights, seed], gradients)

    @progress(None, "differentiating")
    def _derivatives(self, parameters: ArrayLike) -> tuple[Array, Array]:
        point, row_weights = self._checked(parameters), self._observed
        by_parameter, by_weight = zip(
            *(self._gradients(point, row_weights, seed) for seed in np.eye(len(point))), strict=True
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
