"""Stage 2, from the atoms' means to the coefficients. NumPy and PyTensor both run this code."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Indices
from ..linalg import Backend, Tensor
from ..options import Options
from .plan import Plan, Regression, System

# From a name, an uncorrected square matrix and its correction to the share of the correction to apply.
Shrink = Callable[[tuple[str, str], Tensor, Tensor], Tensor]


class Moments(NamedTuple):
    """Uncorrected moments, and what the measurement-error correction adds to them."""

    raw: Tensor
    correction: Tensor

    def select(self, rows: Indices, columns: Indices) -> "Moments":
        return Moments(*(each[..., rows[:, None], columns] for each in self))

    def shrunk(self, share: Tensor) -> Tensor:
        return self.raw + share[..., None, None] * self.correction


@dataclass(frozen=True, eq=False)
class Stage:
    """The cross-moments of the plan's basis in the reported metric, and the equations that they give.

    Each equation is returned as [M, m], (..., terms, terms + 1), and solved by inv(M) m.
    `spreads` (..., variables) are SDs without measurement error, in the data's units.
    """

    plan: Plan
    options: Options
    backend: Backend
    shrink: Shrink
    gram: Moments
    corrected: Tensor
    spreads: Tensor
    averages: Tensor

    @classmethod
    def of(cls, plan: Plan, means: Tensor, n: Tensor, options: Options, backend: Backend, shrink: Shrink) -> "Stage":
        xp = backend.xp
        single = plan.positions(plan.model.variables)
        correction = plan.correction.evaluate(means, backend)
        variances = means[..., plan.raw[single, single]] - means[..., plan.raw[0, single]] ** 2
        variances = variances * (n / (n - 1))[..., None]
        spreads = xp.sqrt(xp.maximum(variances + correction[..., single, single], 1e-12 * variances))
        if options.standardize and plan.model.centred:
            means = means / units(plan, spreads, plan.atom_powers, backend)
            correction = plan.correction.evaluate(means, backend)
        gram = Moments(means[..., plan.raw], correction)
        averages = plan.averages.evaluate(means, backend)
        return cls(plan, options, backend, shrink, gram, gram.raw + gram.correction, spreads, averages)

    @property
    def metric(self) -> dict[str, float]:
        """For one NumPy replicate: the size of each variable's reported unit in the data's units."""
        scaled = self.plan.model.centred if self.options.standardize else ()
        spreads = zip(self.plan.model.variables, self.spreads[0], strict=True)
        return {name: float(spread) if name in scaled else 1.0 for name, spread in spreads}

    def solution(self, equations: Tensor) -> Tensor:
        return self.backend.solve(equations[..., :-1], equations[..., -1:])[..., 0]

    def plain_equations(self, regression: Regression) -> Tensor:
        """The predictors as their own weights, with the full correction."""
        return self.corrected[..., regression.columns[:-1, None], regression.columns]

    def modified_equations(self, regression: Regression) -> Tensor:
        """The mediator regression that feeds the weights."""
        moments = self.gram.select(regression.columns, regression.columns)
        return moments.shrunk(self.shrink(("weights", regression.lhs), *moments))[..., :-1, :]

    def treatment_means(self) -> Tensor:
        return self.gram.raw[..., 0, :][..., self.plan.positions(self.plan.model.treatment_columns)]

    def weights(self, system: System, mediator_coefficients: list[Tensor]) -> Tensor:
        unknowns = self.backend.xp.concatenate([*mediator_coefficients, self.treatment_means()], axis=-1)
        return system.weights.evaluate(unknowns, self.backend)

    def g_equations(self, system: System, weights: Tensor) -> tuple[Tensor, Tensor]:
        """[M + ridge I, m], and the weights' moments with the instruments under the same shrink factor."""
        xp = self.backend.xp
        columns = system.regression.columns
        size = len(columns) - 1
        wanted = np.concatenate([columns, system.instruments])
        moments = Moments(*(weights @ each[..., wanted] for each in self.gram))
        bordered = []
        for weighted, whole in zip(moments, self.gram, strict=True):
            corner = whole[..., columns[-1], columns[-1]][..., None]
            border = xp.concatenate([weighted[..., size], corner], axis=-1)
            bordered.append(xp.concatenate([weighted[..., : size + 1], border[..., None, :]], axis=-2))
        shrunk = moments.shrunk(self.shrink(("rapsem", system.regression.lhs), *bordered))
        return shrunk[..., : size + 1] + self.options.ridge * np.eye(size, size + 1), shrunk[..., size + 1 :]

    def reduced_form(self, system: System) -> Tensor:
        """The instruments' coefficients for the outcome and each instrumented term, (..., k, 1 + E)."""
        size = len(system.regressors)
        moments = self.gram.select(system.regressors, np.concatenate([system.regressors, system.targets]))
        share = self.shrink(("reduced", system.regression.lhs), *(each[..., :size] for each in moments))
        shrunk = moments.shrunk(share)
        return self.backend.solve(shrunk[..., :size], shrunk[..., size:])[..., size - len(system.instruments) :, :]


def units(plan: Plan, spreads: Tensor, powers: Tensor, backend: Backend) -> Tensor:
    """The product of the centred variables' SDs for each column of `powers`."""
    centred = np.array([plan.model.variables.index(name) for name in plan.model.centred], dtype=np.intp)
    return backend.xp.exp(backend.xp.log(spreads[..., centred]) @ powers)
