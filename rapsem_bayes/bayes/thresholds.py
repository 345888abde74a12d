"""Ordered columns in the joint model: their categories, and the thresholds that cut their latent responses."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..arrays import Array
from ..model.specification import Specification
from .columns import Columns
from .layout import JointLayout, evaluate
from .parameters import Linear, Parameters
from .posterior import Variable

# Stands for an infinite threshold, whose gradient would be undefined.
FAR = 1e3
# The categories' widths are expected to add up to this many SDs of the response.
TYPICAL_RANGE = 3.5
LOG_WIDTH_SD = 1.0
# The series for a covariance converges as the responses' correlation to this power.
SERIES_TERMS = 40


def quantile_thresholds(values: Array) -> tuple[Array, Array]:
    """A column's distinct values, and where a standard normal response would have to be cut to give their shares."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return levels, special.ndtri(counts.cumsum()[:-1] / counts.sum())


@dataclass(frozen=True, eq=False)
class Thresholds:
    """J ordered columns, at the `places` among all columns, with up to K categories that have the values `levels`.

    `entries` (J, K + 1) are standardized, linear in the parameters' exponentials, and begin and end with `FAR`.
    The threshold nearest the median is zero, and the column's mean is free in its place.
    """

    layout: JointLayout
    columns: Columns
    places: list[int]
    levels: list[Array]
    entries: np.ndarray

    def categories(self, values: Array) -> Array:
        """From rows of all columns to (N, J) category numbers from 0, NaN where missing."""
        own = values[:, self.places]
        numbers = [np.searchsorted(levels, column) for levels, column in zip(self.levels, own.T, strict=True)]
        return np.where(np.isnan(own), np.nan, np.column_stack(numbers))

    def cut(self, responses: Array, draw: Array) -> Array:
        """Rows of all columns, with each latent response replaced by its category's value."""
        values, thresholds = responses.copy(), evaluate(self.entries, np.exp(draw[None]))[0]
        for place, levels, own in zip(self.places, self.levels, thresholds, strict=True):
            values[:, place] = levels[np.searchsorted(own[1 : len(levels)], responses[:, place])]
        return values

    def moments(self, draws: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
        """From the moments of the responses, (D, A, S, p) and (D, A, p, p), to those of the categories' values.

        Covariances are within sites. Each is a power series in the responses' correlation (Mehler's formula).
        """
        sds = np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))
        correlations = covariances / (sds[..., None] * sds[..., None, :])
        # Each column's coefficients on the normalized Hermite polynomials of its response.
        series, means = np.zeros((SERIES_TERMS, *means.shape)), means.copy()
        series[0], variances = sds[:, :, None], np.zeros(means.shape) + sds[:, :, None] ** 2
        for place, levels, own in zip(self.places, self.levels, self.entries, strict=True):
            cuts = evaluate(own[1 : len(levels)], np.exp(draws))[:, None, None] - means[..., place, None]
            cuts /= sds[:, :, None, place, None]
            means[..., place] = levels[0] + special.ndtr(-cuts) @ np.diff(levels)
            variances[..., place] = levels[0] ** 2 + special.ndtr(-cuts) @ np.diff(levels**2) - means[..., place] ** 2
            earlier, term = 0 * cuts, stats.norm.pdf(cuts)
            for order in range(1, SERIES_TERMS + 1):
                series[order - 1, ..., place] = term @ np.diff(levels) / np.sqrt(order)
                earlier, term = term, (cuts * term - np.sqrt(order - 1) * earlier) / np.sqrt(order)
        shares, rows = np.zeros(means.shape[1:3]), self.columns.rows
        np.add.at(shares, (rows.arm, rows.site), 1 / self.columns.arm_sizes[rows.arm])
        pooled = sum(
            correlations**order * (each.mT @ (shares[..., None] * each)) for order, each in enumerate(series, 1)
        )
        return means, np.where(np.eye(sds.shape[-1], dtype=bool), (shares[:, None] @ variances), pooled)

    def variable(self, draws: Array) -> Variable:
        """In the metric of the latent response, and measured from its mean."""
        means = evaluate(self.layout.means[self.places], draws)
        values = (evaluate(self.entries, np.exp(draws)) - means[..., None]) * self.columns.sds[self.places, None]
        labelled = {
            f"{self.columns.labels[place]} | t{number}": values[:, row, number]
            for row, (place, levels) in enumerate(zip(self.places, self.levels, strict=True))
            for number in range(1, len(levels))
        }
        return Variable("cut", labelled)


def add_thresholds(
    layout: JointLayout, parameters: Parameters, specification: Specification, columns: Columns
) -> Thresholds | None:
    places = [columns.index(name) for name in specification.coding.ordered]
    if not places:
        return None
    levels, starts = zip(*(quantile_thresholds(columns.rows.values[:, place]) for place in places), strict=True)
    entries = np.full((len(places), max(map(len, levels)) + 1), Linear.constant(FAR), dtype=object)
    entries[:, 0] = Linear.constant(-FAR)
    for row, (place, start) in enumerate(zip(places, starts, strict=True)):
        middle, prior = np.abs(start).argmin(), (np.log(TYPICAL_RANGE / (len(start) + 1)), LOG_WIDTH_SD)
        parameters.starts[parameters.of_kind("z_mean")[place]] = -start[middle]
        widths = [
            parameters.add("z_log_category_width", f"{columns.labels[place]} | {number}", prior, np.log(width))
            for number, width in enumerate(np.diff(start), 1)
        ]
        for number in range(len(start)):
            above, below = sum(widths[middle:number], Linear()), sum(widths[number:middle], Linear())
            entries[row, number + 1] = above + below * -1
    return Thresholds(layout, columns, places, list(levels), entries)
