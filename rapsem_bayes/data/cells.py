"""The cells of a stratified trial: one for each arm in each stratum."""

from typing import NamedTuple

import numpy as np

from ..arrays import Indices
from ..linalg import NUMPY, Backend, Tensor


class Cells(NamedTuple):
    """The cells' `starts` and `stops` (A, S) among rows that are sorted by arm and stratum. No cell is empty."""

    starts: Tensor
    stops: Tensor

    @classmethod
    def of(cls, arm: Indices, strata: Indices) -> "Cells":
        edges = np.flatnonzero(np.r_[True, (np.diff(arm) != 0) | (np.diff(strata) != 0), True])
        shape = len(np.unique(arm)), -1
        return cls(edges[:-1].reshape(shape), edges[1:].reshape(shape))

    def sums(self, values: Tensor, backend: Backend = NUMPY) -> Tensor:
        """(..., rows) to (..., A, S)."""
        if backend is NUMPY:
            return np.add.reduceat(values, self.starts.ravel(), axis=-1).reshape(*values.shape[:-1], *self.starts.shape)
        running = backend.xp.cumsum(values, axis=-1)
        return running[..., self.stops - 1] - (running - values)[..., self.starts]

    def strata_of(self, row_weights: Tensor, backend: Backend = NUMPY) -> tuple[Tensor, Tensor]:
        """Each stratum's share (..., S), and the rows' mean share of their own stratum (...,)."""
        totals, squares = (self.sums(each, backend).sum(axis=-2) for each in (row_weights, row_weights * row_weights))
        if backend is NUMPY:
            totals = totals.astype(float)
        whole = totals.sum(axis=-1)
        return totals / whole[..., None], (squares / (totals + 1e-300)).sum(axis=-1) / whole

    def by_row(self, values: Tensor) -> Tensor:
        """(..., A, S) to (..., rows)."""
        return np.repeat(
            values.reshape(*values.shape[:-2], self.starts.size), (self.stops - self.starts).ravel(), axis=-1
        )


def between_strata(totals: Tensor, shares: Tensor) -> Tensor:
    """The covariance (..., D, D) of the strata's means, from their `totals` (..., D, S) under `shares` (..., S)."""
    overall = totals.sum(axis=-1, keepdims=True)
    return (totals / (shares + 1e-300)[..., None, :]) @ totals.mT - overall @ overall.mT


def arm_slices(arm: Indices, n_arms: int) -> tuple[slice, ...]:
    """Of rows that are sorted by arm."""
    edges = np.searchsorted(arm, np.arange(n_arms + 1))
    return tuple(map(slice, edges[:-1], edges[1:]))
