"""Row weights: how much each row counts in the estimate and in a replicate, and which rows vary together."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from .cells import Cells
from .sample import Sample
from .units import Units

# (B, N). Bootstrap counts are bytes, so that many replicates of a large sample fit in memory.
RowWeights = NDArray[np.uint8] | NDArray[np.float32] | Array


class Sampling:
    """A row's weight is its sampling weight, times its unit's count in a replicate, times a balancing factor.

    Balancing gives each stratum the arms' overall shares. That centres the treatment within strata, and makes
    effects averages over the participants. `used` rows enter stage 2. With `by_stratum`, strata are the units.
    """

    def __init__(self, sample: Sample, used: Indices, by_stratum: bool = False) -> None:
        self.sample, self.used = sample, used
        self.cells = None if sample.strata is None or not len(used) else Cells.of(sample.arm[used], sample.strata[used])
        self.units = Units.of(sample, used, by_stratum)
        self.is_weighted = sample.weights is not None or sample.strata is not None

    @cached_property
    def sampling_weights(self) -> Array:
        """(N,) with a mean of one over the used rows."""
        weights = self.sample.weights
        return np.ones(self.sample.n_rows) if weights is None else weights / weights[self.used].mean()

    @cached_property
    def in_arm(self) -> Array:
        """(A, used rows), one where the row is in the arm."""
        return (self.sample.arm[self.used] == np.arange(len(self.sample.arms))[:, None]).astype(float)

    @cached_property
    def _arm_shares(self) -> Array:
        return np.bincount(self.sample.arm[self.used], self.sampling_weights[self.used]) / len(self.used)

    @cached_property
    def _observed(self) -> RowWeights:
        return self._weighted(np.ones((1, self.sample.n_rows), dtype=float if self.is_weighted else np.uint8))

    def observed(self) -> RowWeights:
        """The row weights of the estimate itself, (1, N)."""
        return self._observed

    @cached_property
    def effective_rows(self) -> float:
        """Kish's effective sample size."""
        return float(1 / (self.shares(self.observed()) ** 2).sum())

    def resampled(self, count: int, generator: np.random.Generator) -> RowWeights:
        return self._weighted(self.units.by_row(self.units.resampled(count, generator)))

    def dirichlet(self, count: int, generator: np.random.Generator) -> RowWeights:
        return self._weighted(self.units.by_row(self.units.dirichlet(count, generator)))

    def of_used(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """(..., N) to (..., used rows)."""
        return by_row if len(self.used) == self.sample.n_rows else by_row.take(self.used, axis=-1)

    def of_all(self, by_used_row: Array) -> Array:
        """(..., used rows) to (..., N), with zeros for the others."""
        if len(self.used) == self.sample.n_rows:
            return by_used_row
        values = np.zeros((*by_used_row.shape[:-1], self.sample.n_rows))
        values[..., self.used] = by_used_row
        return values

    def sizes(self, row_weights: RowWeights) -> Array:
        """The paper's N in each replicate, (B,): how many rows it has in stage 2. Weights do not make rows."""
        if self.is_weighted:
            return np.full(len(row_weights), float(len(self.used)))
        used = self.of_used(row_weights)
        return used.sum(axis=1, dtype=np.uint32 if used.dtype == np.uint8 else float).astype(float)

    def shares(self, row_weights: RowWeights) -> Array:
        """Each used row's share of their total weight, (B, used rows)."""
        used = self.of_used(row_weights).astype(float)
        return used / used.sum(axis=1, keepdims=True)

    @property
    def n_strata(self) -> int:
        return 0 if self.cells is None else self.cells.starts.shape[1]

    def absorbed(self, columns: Array) -> Array:
        """Columns (..., used rows) with each stratum's mean moved to the overall mean."""
        if self.cells is None:
            return columns
        shares = self.shares(self.observed())[0]
        totals = self.cells.sums(columns * shares)
        gaps = totals.sum(axis=-2) / self.cells.sums(shares).sum(axis=0) - totals.sum(axis=(-2, -1))[..., None]
        return columns - self.cells.by_row(np.broadcast_to(gaps[..., None, :], totals.shape))

    def covariance(self, derivatives: Array) -> Array:
        """Of statistics with these `derivatives` (statistics, N) by the observed row weights."""
        if not self.is_weighted:
            return self.units.covariance(derivatives)
        influence, cells, used = derivatives * self.observed(), self.cells, self.used
        if cells is not None:
            # A row also moves its own cell's balancing factor, and its stratum's size.
            means = cells.sums(influence[:, used]) / cells.sums(self.observed()[0, used])
            by_stratum = np.broadcast_to((self._arm_shares @ means)[:, None], means.shape)
            influence[:, used] += cells.by_row(by_stratum) * self.sampling_weights[used]
            influence[:, used] -= cells.by_row(means) * self.observed()[0, used]
        return self.units.covariance(influence)

    def _weighted(self, counts: RowWeights) -> RowWeights:
        if not self.is_weighted:
            return counts
        row_weights = counts if counts.dtype != np.uint8 else counts.astype(np.float32)
        if self.sample.weights is not None:
            row_weights = row_weights * self.sampling_weights.astype(row_weights.dtype)
        if self.cells is not None:
            totals = self.cells.sums(self.of_used(row_weights))
            # A stratum that has lost an arm in a replicate drops out of it.
            wanted = self._arm_shares[:, None] * totals.sum(axis=1, keepdims=True) * totals.all(axis=1, keepdims=True)
            factors = self.cells.by_row((wanted / np.where(totals > 0, totals, 1)).astype(row_weights.dtype))
            row_weights[:, self.used if len(self.used) < self.sample.n_rows else slice(None)] *= factors
        return row_weights
