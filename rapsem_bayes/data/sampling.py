"""Row weights: how much each row counts in the estimate and in a replicate, and which rows vary together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from .sample import Sample

# (B, N). Bootstrap counts are bytes, so that many replicates of a large sample fit in memory.
RowWeights = NDArray[np.uint8] | NDArray[np.float32] | Array

_DRAWS_AT_ONCE = 1 << 15


@dataclass(frozen=True, eq=False)
class Sampling:
    """A unit is what is drawn independently: a cluster, or else a row. `used` rows enter stage 2."""

    sample: Sample
    used: Indices

    @property
    def n_units(self) -> int:
        return self.sample.n_clusters or self.sample.n_rows

    def observed(self) -> RowWeights:
        """The row weights of the estimate itself, (1, N)."""
        return np.ones((1, self.sample.n_rows), dtype=np.uint8)

    def resampled(self, count: int, generator: np.random.Generator) -> RowWeights:
        """How often each row's unit is drawn. A byte is enough: a count above 255 has odds below 1e-500."""
        units = self.n_units
        counts = np.empty((count, units), dtype=np.uint8)
        step = max(1, _DRAWS_AT_ONCE // units)
        offsets = np.arange(step)[:, None] * units
        for start in range(0, count, step):
            batch = counts[start : start + step]
            drawn = generator.integers(0, units, batch.shape)
            drawn += offsets[: len(batch)]
            batch[:] = np.bincount(drawn.ravel(), minlength=batch.size).reshape(batch.shape)
        return self._by_row(counts)

    def dirichlet(self, count: int, generator: np.random.Generator) -> RowWeights:
        """Flat Dirichlet weights with mean one (Rubin, 1981)."""
        draws = generator.standard_exponential((count, self.n_units), dtype=np.float32)
        return self._by_row(draws / draws.mean(axis=1, keepdims=True))

    def sizes(self, row_weights: RowWeights) -> Array:
        """The paper's N in each replicate, (B,): how many rows it has in stage 2."""
        used = row_weights if len(self.used) == self.sample.n_rows else row_weights.take(self.used, axis=1)
        return used.sum(axis=1, dtype=np.uint32 if used.dtype == np.uint8 else float).astype(float)

    def shares(self, row_weights: RowWeights) -> Array:
        """Each used row's share of their total weight, (B, used rows)."""
        used = row_weights.take(self.used, axis=1).astype(float)
        return used / used.sum(axis=1, keepdims=True)

    def covariance(self, derivatives: Array) -> Array:
        """Of statistics with these `derivatives` (statistics, N) by the observed row weights."""
        if self.sample.cluster is not None:
            derivatives = np.array([np.bincount(self.sample.cluster, row) for row in derivatives])
        return derivatives @ derivatives.T * self.n_units / (self.n_units - 1)

    def _by_row(self, by_unit: RowWeights) -> RowWeights:
        return by_unit if self.sample.cluster is None else by_unit[:, self.sample.cluster]
