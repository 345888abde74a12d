"""Each arm's thresholds, slopes and covariances, and how each row moves them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array, Indices, Mask
from ...linalg import upper_pairs
from .margins import Margin, continuous_margin, ordered_margin
from .pairs import Kernel, correlations, pearson, polychoric, polyserial
from .responses import Responses

FEWEST_SHARED_ROWS = 5
_CELLS_AT_ONCE = 1 << 19


@dataclass(frozen=True, eq=False)
class ArmStatistics:
    """The `values` (P,), in this order: the cuts, each response's slopes, the continuous responses' variances, the
    pairs' covariances, and the given columns' means and covariances. An ordered response has a variance of one.

    A cut is a threshold, or minus a continuous response's intercept, with the given columns at `reference`.

    derivatives: (P, rows) by the row weights
    variances:   (P,) whose inverses weigh the statistics
    responses:   the columns that are not given and vary in this arm
    cut_columns: (cuts,) and `cut_spans` (2, cuts), the categories on either side. They need not be neighbours
    pairs:       (2, pairs) of columns; `is_steadied` marks those whose likelihood has no maximum short of one,
                 and `has_aberrant` those in which an all but impossible pair of answers was passed over
    """

    values: Array
    derivatives: NDArray[np.float32]
    variances: Array
    reference: Array
    responses: Indices
    cut_columns: Indices
    cut_spans: Indices
    pairs: Indices
    is_steadied: Mask
    has_aberrant: Mask

    @property
    def covariances(self) -> slice:
        """Where the pairs' covariances are among the values."""
        end = len(self.values) - len(self.reference) * (len(self.reference) + 3) // 2
        return slice(end - self.pairs.shape[1], end)


def arm_statistics(data: Responses, arm: slice, reference: Array, outer_product: bool) -> ArmStatistics:
    """With `outer_product`, that of the scores stands for the information, as in Muthén (1984) and lavaan. It is
    right only if the continuous responses are normal."""
    row_weights, given = data.row_weights[arm], data.values[arm][:, data.is_given]
    responses = np.flatnonzero(~data.is_given & data.varies(arm))
    values, is_ordered = data.values[arm][:, responses].T, data.categories[responses] > 0
    present, shifted = ~np.isnan(values), given - reference
    margins, spans, category = [], [], np.zeros(values.shape, dtype=np.intp)
    for row, own in enumerate(values):
        if is_ordered[row]:
            levels, category[row, present[row]] = np.unique(own[present[row]].astype(np.intp), return_inverse=True)
            margins.append(ordered_margin(category[row], shifted, row_weights * present[row], outer_product))
            spans.append(np.array([levels[:-1], levels[1:]]))
        else:
            margins.append(continuous_margin(np.nan_to_num(own), shifted, row_weights * present[row], outer_product))
            spans.append(np.array([[0], [1]]))
    solver = _PairSolver(margins, is_ordered, present, category, shifted, row_weights, outer_product)
    first, second = np.nonzero(np.triu(present.astype(np.float32) @ present.T >= FEWEST_SHARED_ROWS, 1))
    pairs = np.where(is_ordered[second] & ~is_ordered[first], [second, first], [first, second])
    cuts = [each.shape[1] for each in spans]
    kinds = np.concatenate(
        [np.repeat([0, 1, 2], [count, given.shape[1], not flag]) for count, flag in zip(cuts, is_ordered, strict=True)]
    )
    order = np.argsort(kinds, kind="stable")
    of_pairs = slice(len(order), len(order) + pairs.shape[1])
    moments, moment_derivatives, moment_floor = _given_moments(given, row_weights)
    derivatives = np.empty((of_pairs.stop + len(moments), len(row_weights)), dtype=np.float32)
    derivatives[: of_pairs.start], derivatives[of_pairs.stop :] = solver.derivatives[order], moment_derivatives
    covariances, pair_floor, (is_steadied, has_aberrant) = solver.solve(pairs, derivatives[of_pairs])
    floor = np.r_[np.concatenate([each.floor for each in margins])[order], pair_floor, moment_floor]
    sandwich = np.einsum("pn,pn,n->p", derivatives, derivatives, (row_weights**2).astype(np.float32), dtype=float)
    return ArmStatistics(
        values=np.r_[np.concatenate([each.estimates for each in margins])[order], covariances, moments],
        derivatives=derivatives,
        # Where a likelihood has no maximum the scores vanish, and the sandwich would promise great precision.
        variances=np.maximum(sandwich, floor / 4),
        reference=reference,
        responses=responses,
        cut_columns=np.repeat(responses, cuts),
        cut_spans=np.hstack(spans),
        pairs=responses[pairs],
        is_steadied=is_steadied,
        has_aberrant=has_aberrant,
    )


def _given_moments(given: Array, row_weights: Array) -> tuple[Array, Array, Array]:
    """The means and covariances, their derivatives, and their variances under normality, roughly."""
    total, (first, second, _) = row_weights.sum(), upper_pairs(given.shape[1])
    centred = (given - row_weights @ given / total).T
    by_row = np.vstack([given.T, centred[first] * centred[second]])
    values, variances = by_row @ row_weights / total, centred**2 @ row_weights / total
    return values, (by_row - values[:, None]) / total, np.r_[variances, variances[first] * variances[second]] / total


class _PairSolver:
    """The responses' covariances in one arm. Their derivatives include those through the margins."""

    def __init__(
        self,
        margins: list[Margin],
        is_ordered: Mask,
        present: Mask,
        category: Indices,
        given: Array,
        row_weights: Array,
        outer_product: bool,
    ) -> None:
        self.is_ordered, self.present, self.category = is_ordered, present, category
        self.given, self.row_weights, self.outer_product = given, row_weights, outer_product
        self.stops = np.cumsum([len(each.estimates) for each in margins])
        self.ends = np.array([each.ends for each in margins])
        self.positions = np.array([each.positions for each in margins]) + np.r_[0, self.stops[:-1]][:, None, None]
        self.derivatives = np.vstack([each.derivatives for each in margins])
        self.sds = np.where(is_ordered, 1.0, self.ends[:, 1, 0])
        # To first order, the expected residuals correlate at rho times both their variances.
        expected = np.array([each.expected for each in margins])
        products = (expected * row_weights) @ expected.T / np.maximum((present * row_weights) @ present.T, 1e-300)
        self.start = products / np.outer(products.diagonal(), products.diagonal()) ** 0.85
        self.pattern = (
            np.unique(given, axis=0, return_inverse=True)[1].ravel() if given.size else np.zeros(len(given), np.intp)
        )

    def solve(self, pairs: Indices, derivatives: NDArray[np.float32]) -> tuple[Array, Array, Mask]:
        """Fills `derivatives`, and returns the covariances, their inverse information, and the two marks."""
        values, floor = np.empty((2, pairs.shape[1]))
        marks = np.zeros((2, pairs.shape[1]), dtype=bool)
        step = max(1, _CELLS_AT_ONCE // len(self.row_weights))
        for count, kernel in enumerate((pearson, polyserial, polychoric)):
            alike = np.flatnonzero(self.is_ordered[pairs].sum(axis=0) == count)
            for at in (alike[start : start + step] for start in range(0, len(alike), step)):
                values[at], floor[at], marks[:, at], derivatives[at] = self._solve_alike(kernel, pairs[:, at])
        return values, floor, marks

    def _cells(self, kernel: Kernel, pairs: Indices) -> tuple[Indices, Indices, Array, Indices]:
        """Each cell's pair, one of its rows and its weight, and each row's cell by pair; -1 if it lacks an answer."""
        both, width = self.present[pairs[0]] & self.present[pairs[1]], int(self.category.max()) + 1
        count, n = both.shape
        size, keys = (int(self.pattern.max()) + 1) * width**2, np.arange(n)
        if kernel is polychoric and size < 4 * n:
            keys = (self.pattern * width + self.category[pairs[0]]) * width + self.category[pairs[1]]
        else:
            size = n
        keys = np.where(both, keys + size * np.arange(count)[:, None], count * size)
        weights = np.bincount(keys.ravel(), np.tile(self.row_weights, count), count * size + 1)[:-1]
        filled = np.flatnonzero(weights)
        row, number = np.empty(count * size + 1, np.intp), np.full(count * size + 1, -1)
        row[keys], number[filled] = np.arange(n), np.arange(len(filled))
        return filled // size, row[filled], weights[filled].astype(float), number[keys]

    def _solve_alike(self, kernel: Kernel, pairs: Indices) -> tuple[Array, Array, Mask, Array]:
        pair, row, cell_weights, cell_of = self._cells(kernel, pairs)
        ends, positions = (
            np.vstack([each[side[pair], :, row].T for side in pairs]) for each in (self.ends, self.positions)
        )
        found = correlations(kernel, self.start[*pairs], pair, ends, cell_weights, self.outer_product)
        count, size, by_end = pairs.shape[1], len(self.derivatives), found.by_end * cell_weights
        by_margin = np.bincount((pair * size + positions).ravel(), by_end.ravel(), count * size).reshape(count, size)
        every = np.arange(count)
        for side, (low, high) in zip(pairs, by_end.reshape(2, 2, -1), strict=True):
            by_location = low + high * self.is_ordered[side][pair]
            first_slope = self.stops[side] - ~self.is_ordered[side] - self.given.shape[1]
            for offset, column in enumerate(self.given.T):
                by_margin[every, first_slope + offset] -= np.bincount(pair, by_location * column[row], count)
        unit = self.sds[pairs].prod(axis=0)
        by_margin *= -(unit / found.information)[:, None]
        for side in pairs:
            by_margin[every, self.stops[side] - 1] += (
                ~self.is_ordered[side] * found.rho * unit / (2 * self.sds[side] ** 2)
            )
        own = np.append(found.scores * (unit / found.information)[pair], 0.0)[cell_of]
        return (
            found.rho * unit,
            unit**2 / found.information,
            np.array([found.is_steadied, found.has_aberrant]),
            own + by_margin @ self.derivatives,
        )
