"""The units that a replicate draws: rows, clusters or whole strata, within pools if the trial is stratified."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from .sample import Sample

_DRAWS_AT_ONCE = 1 << 15
# Drawing from a smaller pool overstates the variance, so where such strata are many, they are drawn whole.
_SMALL_POOL, _ENOUGH_STRATA = 6, 30


@dataclass(frozen=True, eq=False)
class Units:
    """`of_row` (N,) is None if each row is its own unit. Units are numbered pool by pool, `pool_sizes` in each.

    A pool is one arm of one stratum. One unit shows no variation, so strata with such a pool are themselves the units
    of one further pool; `n_whole_strata` counts them.
    """

    count: int
    of_row: Indices | None
    pool_sizes: Indices | None = None
    n_whole_strata: int = 0

    @classmethod
    def of(cls, sample: Sample, used: Indices, by_stratum: bool) -> "Units":
        if sample.strata is None or not len(used):
            return cls(sample.n_clusters or sample.n_rows, sample.cluster)
        if by_stratum:
            # Strata without a used row only inform the CFA, and ride along with the first that has some.
            present = np.unique(sample.strata[used])
            of_row = np.searchsorted(present, sample.strata) * np.isin(sample.strata, present)
            return cls(len(present), of_row, n_whole_strata=len(present))
        n_strata, n_arms = len(sample.stratum_labels), len(sample.arms)
        unit = np.arange(sample.n_rows) if sample.cluster is None else sample.cluster
        is_one_arm = len(np.unique(unit[used] * n_arms + sample.arm[used])) == len(np.unique(unit[used]))
        whole_pool, unused_pool = n_strata * n_arms + np.arange(2)
        pool = np.full(unit.max() + 1, unused_pool)
        pool[unit[used]] = sample.arm[used] * is_one_arm * n_strata + sample.strata[used]
        sizes = np.bincount(pool, minlength=unused_pool)[:whole_pool].reshape(n_arms, n_strata)
        is_whole = np.asarray(((sizes > 0) & (sizes < _SMALL_POOL)).any(axis=0))
        if is_whole.sum() < _ENOUGH_STRATA:
            is_whole = np.asarray((sizes == 1).any(axis=0))
        if is_whole.sum() == 1:
            is_whole[np.where(is_whole | ~sizes.any(axis=0), np.inf, sizes.sum(axis=0)).argmin()] = True
        in_whole = is_whole[sample.strata]
        row_pool = np.where(in_whole, whole_pool, pool[unit])
        keys, of_row = np.unique(
            row_pool * sample.n_rows + np.where(in_whole, sample.strata % sample.n_rows, unit), return_inverse=True
        )
        is_plain = len(keys) == sample.n_rows and (np.diff(of_row) > 0).all()
        pool_sizes = np.unique(keys // sample.n_rows, return_counts=True)[1]
        return cls(len(keys), None if is_plain else of_row, pool_sizes, int(is_whole.sum()))

    @property
    def df(self) -> int:
        return self.count - (1 if self.pool_sizes is None else len(self.pool_sizes))

    def by_row(self, by_unit: NDArray[Any]) -> NDArray[Any]:
        return by_unit if self.of_row is None else by_unit.take(self.of_row, axis=1)

    def resampled(self, count: int, generator: np.random.Generator) -> NDArray[Any]:
        """How often each unit is drawn. A byte is enough: a count above 255 has odds below 1e-500.

        A pool of n draws n - 1 and scales them up (Rao and Wu, 1988), or small pools would vary too little.
        """
        counts = np.zeros((count, self.count), dtype=np.uint8)
        step = max(1, _DRAWS_AT_ONCE // self.count)
        offsets = np.arange(step)[:, None] * self.count
        if (sizes := self.pool_sizes) is not None:
            draws = np.maximum(sizes - 1, 1)
            lows, widths = np.repeat(np.cumsum(sizes) - sizes, draws), np.repeat(sizes, draws)
        for start in range(0, count, step):
            batch = counts[start : start + step]
            if sizes is None:
                drawn = generator.integers(0, self.count, batch.shape)
            else:
                drawn = (generator.random((len(batch), len(lows))) * widths).astype(np.intp) + lows
            drawn += offsets[: len(batch)]
            np.add.at(batch.ravel(), drawn.ravel(), np.uint8(1))
        return counts if sizes is None else counts * np.repeat(sizes / draws, sizes).astype(np.float32)

    def dirichlet(self, count: int, generator: np.random.Generator) -> NDArray[Any]:
        """Dirichlet weights with mean one (Rubin, 1981). In a pool they have a variance of one, however small it is."""
        if (sizes := self.pool_sizes) is None:
            draws = generator.standard_exponential((count, self.count), dtype=np.float32)
            return draws / draws.mean(axis=1, keepdims=True)
        shapes = np.repeat(np.maximum(1 - 2 / sizes, 0.05), sizes)
        gammas = generator.standard_gamma(shapes, (count, self.count)) + 1e-300
        return (gammas / self._pool_means(gammas, sizes)).astype(np.float32)

    def covariance(self, influence: Array) -> Array:
        """Of the sums of the rows' `influence` (statistics, N)."""
        if self.of_row is not None:
            influence = np.array([np.bincount(self.of_row, row) for row in influence])
        if (sizes := self.pool_sizes) is None:
            return influence @ influence.T * self.count / (self.count - 1)
        centred = (influence - self._pool_means(influence, sizes)) * np.repeat(
            np.sqrt(sizes / np.maximum(sizes - 1, 1)), sizes
        )
        return centred @ centred.T

    @staticmethod
    def _pool_means(values: Array, sizes: Indices) -> Array:
        return np.repeat(np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=1) / sizes, sizes, axis=1)
