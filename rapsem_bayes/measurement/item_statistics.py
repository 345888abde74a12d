"""What the CFA needs from the items under each of B sets of row weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices
from ..linalg import inverse, pivots

# (B, N). Bootstrap counts are bytes, so that many replicates of a large sample fit in memory.
RowWeights = NDArray[np.uint8] | NDArray[np.float32] | Array

_BLOCK_CELLS = 1 << 18


def weighted_sums(values: Array, weights: RowWeights) -> Array:
    """Weighted cross-products of [1, values], (B, 1 + C, 1 + C), by one matrix product for all B."""
    width = values.shape[1] + 1
    first, second = np.triu_indices(width)
    sums = np.zeros((len(weights), len(first)))
    step = max(256, _BLOCK_CELLS // max(len(first), len(weights)))
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        columns = np.ones((width, len(values[rows])))
        columns[1:] = values[rows].T
        if len(weights) == 1:
            sums += ((columns * weights[0, rows]) @ columns.T)[first, second]
        else:
            sums += weights[:, rows].astype(float) @ (columns[first] * columns[second]).T
    position = np.empty((width, width), dtype=np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    return sums.take(position, axis=1)


class Expected(NamedTuple):
    """Per row: the mean (B, p) and second moments (B, p, p) of items minus means, given what was observed.

    The deviance is log det Sigma + tr(inv(Sigma) second) + `deviance_offset`.
    """

    first: Array
    second: Array
    deviance_offset: Array | float


@dataclass(frozen=True, eq=False)
class CompleteItems:
    """Means (B, p) and covariances with the divisor N (B, p, p)."""

    mean: Array
    covariance: Array

    @classmethod
    def from_sums(cls, sums: Array) -> "CompleteItems":
        moments = sums / sums[:, :1, :1]
        mean = moments[:, 0, 1:]
        return cls(mean, moments[:, 1:, 1:] - mean[:, :, None] * mean[:, None, :])

    def __len__(self) -> int:
        return len(self.mean)

    def expected(self, mean: Array, precision: Array, replicates: Indices) -> Expected:
        gap = self.mean[replicates] - mean
        return Expected(gap, self.covariance[replicates] + gap[:, :, None] * gap[:, None, :], 0.0)


class _Gaps(NamedTuple):
    """Rows that each miss d items: which ones by pattern (G, d), and each row's pattern."""

    rows: slice
    missing: Indices
    pattern: Indices
    pattern_weights: Array


class IncompleteItems:
    """Items with gaps. Complete rows reduce to their sums; the others are filled by their expectation.

    Working from the precision matrix means inverting only a d by d matrix for a row that misses d items.
    """

    def __init__(self, values: Array, weights: RowWeights) -> None:
        absent = np.isnan(values)
        counts = absent.sum(axis=1)
        self._sums = weighted_sums(values[counts == 0], weights[:, counts == 0])
        partial = np.flatnonzero((counts > 0) & (counts < values.shape[1]))
        partial = partial[np.lexsort([*absent[partial].T, counts[partial]])]
        self._values = np.nan_to_num(values[partial])
        self._present = (~absent[partial]).astype(float)
        self._weights = weights[:, partial].astype(float)
        self._total = self._sums[:, 0, 0] + self._weights.sum(axis=1)
        self._gaps = []
        for count in np.unique(counts[partial]):
            rows = slice(*np.searchsorted(counts[partial], [count, count + 1]))
            masks = absent[partial[rows]]
            is_new = np.r_[True, (masks[1:] != masks[:-1]).any(axis=1)]
            missing = np.nonzero(masks[is_new])[1].reshape(-1, count)
            sizes = np.add.reduceat(self._weights[:, rows], np.flatnonzero(is_new), axis=1)
            self._gaps.append(_Gaps(rows, missing, np.cumsum(is_new) - 1, sizes))

    def __len__(self) -> int:
        return len(self._total)

    def expected(self, mean: Array, precision: Array, replicates: Indices) -> Expected:
        count, width = mean.shape
        residuals = (self._values - mean[:, None, :]) * self._present
        pull = residuals @ precision
        second = np.zeros((count, width, width))
        offset = np.zeros(count)
        for gaps in self._gaps:
            across, down = gaps.missing[:, :, None], gaps.missing[:, None, :]
            hidden = precision[:, across, down]
            spread = inverse(hidden)
            rows, columns = np.arange(gaps.rows.start, gaps.rows.stop)[:, None], gaps.missing[gaps.pattern]
            filled = np.einsum("bnij,bnj->bni", spread[:, gaps.pattern], pull[:, rows, columns])
            residuals[:, rows, columns] = -filled
            sizes = gaps.pattern_weights[replicates]
            offset += (sizes * (np.log(pivots(hidden)).sum(axis=-1) - gaps.missing.shape[1])).sum(axis=1)
            cells = np.arange(count)[:, None, None, None] * width**2 + across * width + down
            added = np.bincount(cells.ravel(), (spread * sizes[:, :, None, None]).ravel(), second.size)
            second += added.reshape(second.shape)
        weights = self._weights[replicates]
        sums = self._sums[replicates]
        size, totals = sums[:, :1, 0], sums[:, 0, 1:]
        shifted = totals - size * mean
        first = shifted + (weights[:, None, :] @ residuals)[:, 0]
        second += sums[:, 1:, 1:] - totals[:, :, None] * mean[:, None] - mean[:, :, None] * shifted[:, None]
        second += (residuals * weights[:, :, None]).mT @ residuals
        total = self._total[replicates]
        return Expected(first / total[:, None], second / total[:, None, None], offset / total)


ItemStatistics = CompleteItems | IncompleteItems


def item_statistics(values: Array, weights: RowWeights) -> ItemStatistics:
    """`values` is (N, p), NaN where missing."""
    absent = np.isnan(values)
    unanswered = absent.all(axis=1)
    if (absent.any(axis=1) & ~unanswered).any():
        return IncompleteItems(values, weights)
    if unanswered.any():
        values, weights = values[~unanswered], weights[:, ~unanswered]
    return CompleteItems.from_sums(weighted_sums(values, weights))
