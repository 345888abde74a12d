"""Ordered columns in the joint model: their categories, and the thresholds that cut their latent responses."""

from dataclasses import dataclass

import numpy as np
from scipy import special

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
