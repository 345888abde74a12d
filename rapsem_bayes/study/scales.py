"""The items that measure a simulated factor."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array
from .design import Design
from .population import SkewedError
from .shapes import answer_shares
from .truth import Units

RELIABILITY_RANGE = (0.01, 0.99)
# The categories of `likert` are equally wide and together span this many item SDs.
LIKERT_SPAN = 5.0


@dataclass(frozen=True, eq=False)
class Scale:
    """The items of one factor, each with unit variance before it is cut at the `thresholds`, if there are any."""

    error: SkewedError
    loadings: Array
    intercepts: Array
    thresholds: Array

    @classmethod
    def draw(cls, design: Design, role: str, factor_mean: float, stream: np.random.Generator) -> "Scale":
        offsets, intercepts = stream.uniform(-1, 1, (design.items, 2)).T
        loadings = np.sqrt(np.clip(design.reliability + design.reliability_spread * offsets, *RELIABILITY_RANGE))
        thresholds = np.empty(0)
        if shares := answer_shares(design.shape_of(role)):
            thresholds = special.ndtri(np.cumsum(shares)[:-1])
            intercepts = design.difficulty_spread * np.linspace(1, -1, design.items) - loadings * factor_mean
        elif design.cuts(role):
            thresholds = LIKERT_SPAN * (np.arange(1, design.likert) / design.likert - 0.5)
        return cls(SkewedError(design.skew), loadings, intercepts, thresholds)

    def responses(self, factor: Array, stream: np.random.Generator, shifts: Array | float = 0.0) -> np.ndarray:
        """(rows, items). Categories count from 1."""
        errors = self.error.from_normal(stream.standard_normal((len(factor), len(self.loadings))))
        values = self.intercepts + np.outer(factor, self.loadings) + np.sqrt(1 - self.loadings**2) * errors + shifts
        return 1 + np.searchsorted(self.thresholds, values) if len(self.thresholds) else values

    def exceeds(self, item: int, factor: Array) -> Array:
        """The probability of an answer above each threshold, (thresholds, values of the factor)."""
        distance = self.thresholds[:, None] - self.intercepts[item] - self.loadings[item] * factor
        return self.error.exceeds(distance / math.sqrt(1 - self.loadings[item] ** 2))

    def units(self, factor: Array, weights: Array) -> Units:
        """Those of the first item, which is cut. As coded, that is its slope on the factor's weighted points."""
        loading = float(self.loadings[0])
        slope = float(weights @ ((factor - weights @ factor) * self.exceeds(0, factor).sum(axis=0)))
        return Units(slope, loading / math.sqrt(1 - loading**2))
