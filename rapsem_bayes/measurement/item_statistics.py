"""What the CFA needs from the items under each of B sets of row weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..data.sampling import RowWeights
from ..linalg import inverse, pivots, upper_pairs
from .patterns import group_by_pattern

_BLOCK_CELLS = 1 << 18


def weighted_sums(values: Array, row_weights: RowWeights) -> Array:
    """Weighted cross-products of [1, values], (B, 1 + C, 1 + C), by one matrix product for all B."""
    width = values.shape[1] + 1
    first, second, places = upper_pairs(width)
    sums = np.zeros((len(row_weights), len(first)))
    step = max(256, _BLOCK_CELLS // max(len(first), len(row_weights)))
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        columns = np.ones((width, len(values[rows])))
        columns[1:] = values[rows].T
        if len(row_weights) == 1:
            sums += ((columns * row_weights[0, rows]) @ columns.T)[first, second]
            continue
        products = np.empty((len(first), columns.shape[1]))
        for at, place in enumerate(places.diagonal().tolist()):
            np.multiply(columns[at], columns[at:], out=products[place : place + width - at])
        sums += row_weights[:, rows].astype(float) @ products.T
    return sums.take(places, axis=1)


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

    def __init__(self, values: Array, row_weights: RowWeights) -> None:
        observed, pattern = group_by_pattern(values)
        counts = (~observed).sum(axis=1)[pattern]
        self._sums = weighted_sums(values[counts == 0], row_weights[:, counts == 0])
        partial = np.flatnonzero((counts > 0) & (counts < values.shape[1]))
        partial = partial[np.argsort(pattern[partial], kind="stable")]
        self._values = np.nan_to_num(values[partial])
        self._present = observed[pattern[partial]].astype(float)
        self._row_weights = row_weights[:, partial].astype(float)
        self._total = self._sums[:, 0, 0] + self._row_weights.sum(axis=1)
        self._gaps = []
        for count in np.unique(counts[partial]):
            rows = slice(*np.searchsorted(counts[partial], [count, count + 1]))
            own, firsts, numbers = np.unique(pattern[partial[rows]], return_index=True, return_inverse=True)
            missing = np.nonzero(~observed[own])[1].reshape(-1, count)
            self._gaps.append(
                _Gaps(rows, missing, numbers, np.add.reduceat(self._row_weights[:, rows], firsts, axis=1))
            )

    def __len__(self) -> int:
        return len(self._total)

    def expected(self, mean: Array, precision: Array, replicates: Indices) -> Expected:
        count, width = mean.shape
        residuals = (self._values - mean[:, None, :]) * self._present
        precision_residuals = residuals @ precision
        second = np.zeros((count, width, width))
        offset = np.zeros(count)
        for gaps in self._gaps:
            across, down = gaps.missing[:, :, None], gaps.missing[:, None, :]
            hidden = precision[:, across, down]
            spread = inverse(hidden)
            rows, columns = np.arange(gaps.rows.start, gaps.rows.stop)[:, None], gaps.missing[gaps.pattern]
            filled = np.einsum("bnij,bnj->bni", spread[:, gaps.pattern], precision_residuals[:, rows, columns])
            residuals[:, rows, columns] = -filled
            sizes = gaps.pattern_weights[replicates]
            offset += (sizes * (np.log(pivots(hidden)).sum(axis=-1) - gaps.missing.shape[1])).sum(axis=1)
            cells = np.arange(count)[:, None, None, None] * width**2 + across * width + down
            added = np.bincount(cells.ravel(), (spread * sizes[:, :, None, None]).ravel(), second.size)
            second += added.reshape(second.shape)
        row_weights = self._row_weights[replicates]
        sums = self._sums[replicates]
        size, totals = sums[:, :1, 0], sums[:, 0, 1:]
        shifted = totals - size * mean
        first = shifted + (row_weights[:, None, :] @ residuals)[:, 0]
        second += sums[:, 1:, 1:] - totals[:, :, None] * mean[:, None] - mean[:, :, None] * shifted[:, None]
        second += (residuals * row_weights[:, :, None]).mT @ residuals
        total = self._total[replicates]
        return Expected(first / total[:, None], second / total[:, None, None], offset / total)


ItemStatistics = CompleteItems | IncompleteItems


def item_statistics(values: Array, row_weights: RowWeights) -> ItemStatistics:
    """`values` is (N, p), NaN where missing."""
    absent = np.isnan(values)
    unanswered = absent.all(axis=1)
    if (absent.any(axis=1) & ~unanswered).any():
        return IncompleteItems(values, row_weights)
    if unanswered.any():
        values, row_weights = values[~unanswered], row_weights[:, ~unanswered]
    return CompleteItems.from_sums(weighted_sums(values, row_weights))
