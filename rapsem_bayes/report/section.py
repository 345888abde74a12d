"""A titled table with notes, in plain strings. Every output format is rendered from these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from ..inference.confidence_set import ConfidenceSet
from ..wording import decimals_for, number, p_number, percent


@dataclass(frozen=True)
class Section:
    """The first `label_columns` hold labels and the others figures. Any part may be empty."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    label_columns: int = 1


def estimate_cells(estimate: float, lower: float, upper: float, decimals: int | None = None) -> tuple[str, str]:
    """An estimate and its interval, to the same decimals."""
    if decimals is None:
        decimals = _decimals([estimate], [upper - lower])
    interval = "" if pd.isna(lower) else f"[{number(lower, decimals)}, {number(upper, decimals)}]"
    return number(estimate, decimals), interval


def shared_decimals(rows: pd.DataFrame) -> int:
    """For estimates that stand side by side."""
    return _decimals(rows["estimate"].dropna(), rows["ci_upper"] - rows["ci_lower"])


def _decimals(estimates: Iterable[float], widths: Iterable[float]) -> int:
    """Enough for the narrowest interval or, without intervals, for the largest estimate."""
    positive = [width for width in widths if width > 0]
    return decimals_for(min(positive) if positive else max(map(abs, estimates), default=0.0))


def set_text(found: ConfidenceSet) -> str:
    ends = [abs(end) for interval in found.intervals for end in interval if abs(end) < float("inf")]
    size = found.length if found.is_bounded else max(ends, default=0.0)
    return format(found, f"z.{decimals_for(size)}f")


def interval_heading(level: float) -> str:
    return f"{percent(level)} interval"


def frame_section(title: str, frame: pd.DataFrame, notes: Sequence[str] = ()) -> Section:
    """Any table of labels and figures, each column with decimals that suit it."""
    if frame.empty:
        return Section(title, notes=notes)
    if frame.index.name:
        frame = frame.reset_index(allow_duplicates=True)
    columns, labels = [], 0
    for position, (name, values) in enumerate(frame.items()):
        if pd.api.types.is_float_dtype(values):
            decimals = decimals_for(float(values.abs().max()))
            columns.append([p_number(each) if name == "p_value" else number(each, decimals) for each in values])
        else:
            columns.append([str(each) for each in values])
            if labels == position and not pd.api.types.is_numeric_dtype(values):
                labels += 1
    return Section(title, [str(name) for name in frame.columns], list(zip(*columns, strict=True)), notes, labels)
