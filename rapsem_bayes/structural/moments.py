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


class Strata(NamedTuple):
    """The covariance of the strata's means of the basis, their shares, and the rows' mean share of their stratum."""

    between: Tensor
    shares: Tensor
    leverage: Tensor


@dataclass(frozen=True, eq=False)
class CorrectedMoments:
    """The cross-moments of the plan's basis, (..., K, K), in the reported metric, and within `strata` if any.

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
    strata: Strata | None

    @classmethod
    def of(
        cls,
        plan: Plan,
        means: Tensor,
        centres: Tensor,
        n: Tensor,
        standardize: bool,
        backend: Backend,
        strata: Strata | None,
    ) -> "CorrectedMoments":
        """From the `means` of the plan's products over `n` rows."""
        single = plan.positions(plan.model.variables)
        correction = plan.correction.evaluate(means, backend)
        variances = means[..., plan.raw[single, single]] - means[..., plan.raw[0, single]] ** 2
        variances = variances * (n / (n - 1))[..., None]
        spreads = backend.xp.sqrt(backend.xp.maximum(variances + correction[..., single, single], 1e-12 * variances))
        between = None if strata is None else strata.between
        if standardize and plan.model.centred:
            unit = units(plan, spreads, plan.product_powers, backend)
            means = means / unit
            correction = plan.correction.evaluate(means, backend)
            between = None if between is None else between / unit[..., plan.raw]
        split, averages = SplitMoments(means[..., plan.raw], correction), plan.averages.evaluate(means, backend)
        if strata is not None:
            split = _within_strata(split, between, strata.leverage)
        return cls(plan, backend, standardize, split, split.raw + split.correction, centres, spreads, averages, strata)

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


def _within_strata(split: SplitMoments, between: Tensor, leverage: Tensor) -> SplitMoments:
    """A stratum's mean takes a share of each row's measurement error with it, which then needs no correction."""
    raw, corrected = split.raw[..., 0, :], split.raw[..., 0, :] + split.correction[..., 0, :]
    of_means = corrected[..., :, None] * corrected[..., None, :] - raw[..., :, None] * raw[..., None, :]
    return SplitMoments(
        split.raw - between, split.correction - leverage[..., None, None] * (split.correction - of_means)
    )


def units(plan: Plan, spreads: Tensor, powers: Tensor, backend: Backend) -> Tensor:
    """The product of the centred variables' SDs for each column of `powers`."""
    centred = np.array([plan.model.variables.index(name) for name in plan.model.centred], dtype=np.intp)
    return backend.xp.exp(backend.xp.log(spreads[..., centred]) @ powers)
