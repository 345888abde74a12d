"""The moments of the scores, with the factor score correction. NumPy and PyTensor both run this code."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Indices
from ..linalg import Backend, Tensor
from .indexing.plan import Plan


class SplitMoments(NamedTuple):
    """The uncorrected moments, (M1, m1) in the paper, and what the correction adds to them, (M2, m2)."""

    raw: Tensor
    correction: Tensor

    def select(self, rows: Indices, columns: Indices) -> "SplitMoments":
        return SplitMoments(*(each[..., rows[:, None], columns] for each in self))

    def modified(self, shrink_factor: Tensor) -> Tensor:
        return self.raw + shrink_factor[..., None, None] * self.correction


@dataclass(frozen=True, eq=False)
class CorrectedMoments:
    """The cross-moments of the plan's basis, (..., K, K), in the reported metric.

    `spreads` (..., variables) are SDs without measurement error. Like the `centres`, they are in the data's units.
    """

    plan: Plan
    backend: Backend
    standardize: bool
    split: SplitMoments
    corrected: Tensor
    centres: Tensor
    spreads: Tensor
    averages: Tensor

    @classmethod
    def of(
        cls, plan: Plan, means: Tensor, centres: Tensor, n: Tensor, standardize: bool, backend: Backend
    ) -> "CorrectedMoments":
        """From the `means` of the plan's products over `n` rows."""
        single = plan.positions(plan.model.variables)
        correction = plan.correction.evaluate(means, backend)
        variances = means[..., plan.raw[single, single]] - means[..., plan.raw[0, single]] ** 2
        variances = variances * (n / (n - 1))[..., None]
        spreads = backend.xp.sqrt(backend.xp.maximum(variances + correction[..., single, single], 1e-12 * variances))
        if standardize and plan.model.centred:
            means = means / units(plan, spreads, plan.product_powers, backend)
            correction = plan.correction.evaluate(means, backend)
        split, averages = SplitMoments(means[..., plan.raw], correction), plan.averages.evaluate(means, backend)
        return cls(plan, backend, standardize, split, split.raw + correction, centres, spreads, averages)

    @property
    def metric(self) -> dict[str, float]:
        """For one NumPy replicate: the size of each variable's reported unit in the data's units."""
        scaled = self.plan.model.centred if self.standardize else ()
        spreads = zip(self.plan.model.variables, self.spreads[0], strict=True)
        return {name: float(spread) if name in scaled else 1.0 for name, spread in spreads}

    @property
    def treatment_means(self) -> Tensor:
        """The paper's E[r] for each treatment column. Nothing else says how likely the treatment is."""
        return self.split.raw[..., 0, :][..., self.plan.positions(self.plan.model.treatment_columns)]


def units(plan: Plan, spreads: Tensor, powers: Tensor, backend: Backend) -> Tensor:
    """The product of the centred variables' SDs for each column of `powers`."""
    centred = np.array([plan.model.variables.index(name) for name in plan.model.centred], dtype=np.intp)
    return backend.xp.exp(backend.xp.log(spreads[..., centred]) @ powers)
