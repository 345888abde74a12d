"""An observed ordered outcome's unit is its structural residual SD, which itself depends on the mediator's effect."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .confidence_set import ConfidenceSet
from .record import Analysis

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 4001)[1:-1]


@dataclass(frozen=True)
class ResidualUnit:
    """At an effect t in stage 1's units, the residual variance is `least` + `curvature` (t - `centre`)^2.

    The reduced form is in those units, since a test must not depend on a weakly identified estimate.
    """

    least: float = 1.0
    curvature: float = 0.0
    centre: float = 0.0

    @classmethod
    def of(cls, analysis: Analysis, outcome: str, term: str) -> "ResidualUnit":
        if ("unit", "rapsem", outcome) not in analysis.position:
            return cls()
        units = {method: analysis.value("unit", method, outcome) for method in ("rapsem", "uncorrected")}
        estimate, centre = (analysis.value(method, outcome, term) * unit for method, unit in units.items())
        curvature = analysis.value("partial_sd", outcome, term) ** 2
        least = max(units["rapsem"] ** 2 - curvature * (estimate - centre) ** 2, 0.1 * units["uncorrected"] ** 2)
        return cls(least, curvature, centre)

    def reported(self, effects: Array) -> Array:
        """Far out on the centre's side the ratio turns back a little; it is held at its peak there."""
        if self.curvature and self.centre:
            peak = self.centre + self.least / (self.centre * self.curvature)
            effects = np.minimum(effects, peak) if self.centre > 0 else np.maximum(effects, peak)
        return effects / np.sqrt(self.least + self.curvature * (effects - self.centre) ** 2)

    def in_stage_one(self, reported: Array) -> Array:
        if not self.curvature:
            return reported
        grid = np.tan(_ANGLES) * np.sqrt(self.least / self.curvature)
        return np.interp(reported, self.reported(grid), grid)

    def reported_set(self, found: ConfidenceSet) -> ConfidenceSet:
        """An infinite end stays so: the bound that this unit sets on any effect says nothing about the data."""
        if not self.curvature:
            return found
        ends = [
            float(self.reported(np.array(end))) if np.isfinite(end) else end for each in found.intervals for end in each
        ]
        return ConfidenceSet(tuple(zip(ends[::2], ends[1::2], strict=True)), found.level)
