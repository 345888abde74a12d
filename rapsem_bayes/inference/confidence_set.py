"""A confidence set as a value: a union of intervals that may be empty or unbounded."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ConfidenceSet:
    """`intervals` are closed, disjoint and ascending; an end may be infinite. Test a value with `in`."""

    intervals: tuple[tuple[float, float], ...]
    level: float

    def __contains__(self, value: float) -> bool:
        return any(lower <= value <= upper for lower, upper in self.intervals)

    @property
    def is_empty(self) -> bool:
        return not self.intervals

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.length)

    @property
    def length(self) -> float:
        return float(sum(upper - lower for lower, upper in self.intervals))

    @property
    def shape(self) -> str:
        """One of "empty", "bounded", "two rays" and "unbounded"."""
        if self.is_bounded:
            return "empty" if self.is_empty else "bounded"
        has_both_tails = self.intervals[0][0] == -math.inf and self.intervals[-1][1] == math.inf
        return "two rays" if len(self.intervals) == 2 and has_both_tails else "unbounded"

    def __format__(self, number_format: str) -> str:
        def interval(lower: float, upper: float) -> str:
            start = "(-inf" if lower == -math.inf else f"[{lower:{number_format or '.3g'}}"
            return f"{start}, inf)" if upper == math.inf else f"{start}, {upper:{number_format or '.3g'}}]"

        return " or ".join(interval(*each) for each in self.intervals) or "empty"

    def __str__(self) -> str:
        return format(self)
