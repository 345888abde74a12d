"""Values that stand far outside the rest of their column, as undeclared missing codes do."""

import math
import re
from collections.abc import Iterable

import numpy as np

from ..arrays import Array, Indices
from ..errors import DataWarning, RapsemWarning
from .coding import is_text, level_text
from .table import Table

_UNSIGNED_CODES = {
    *(float(digit * width) for digit in "6789" for width in range(2, 10)),
    *(float("9" * width + end) for width in range(1, 9) for end in ("5", "6", "7", "8")),
    *(float("9" * width + end) for width in range(2, 6) for end in (".9", ".99")),
}
USUAL_CODES = frozenset({7.0, 8.0, 9.0, *range(-9, 0), *_UNSIGNED_CODES, *(-code for code in _UNSIGNED_CODES)})
_LONGEST_RUN = 12
# Empty steps of the scale, times the cells on both sides of them.
_CLEAR_GAP = 12
NO_ANSWER = re.compile(
    r".*\b(missing|refus\w+|do(n['\u2019]?t| not) know|no (answer|response)|not (answered|applicable|asked)"
    r"|prefer not to \w+|keine angabe|wei(ß|ss) nicht|fehlend)\b.*|n/?a|dk",
    re.IGNORECASE,
)


def far_value_warnings(table: Table, names: Iterable[str], cluster: str | None) -> list[RapsemWarning]:
    """One warning per suspect value, with the columns and counts. A cluster's number may be any size."""
    found: dict[tuple[float, str], list[str]] = {}
    for name in names:
        if is_text(table, name):
            continue
        values = table.columns[name]
        causes = dict.fromkeys(far_values(values, codes_only=name == cluster), "stands far outside the rest of")
        for code, label in table.value_labels.get(name, {}).items():
            if NO_ANSWER.fullmatch(label) and code in values:
                causes[code] = f"is labelled '{label}' but counts as a number in"
        for code, cause in causes.items():
            found.setdefault((code, cause), []).append(f"'{name}' ({int((values == code).sum())})")
    return [
        DataWarning(
            f"the value {level_text(code)} {cause} {', '.join(places)} in {table.source}. If it means "
            f"'no answer', declare it with missing={level_text(code)} (--missing={level_text(code)})."
        )
        for (code, cause), places in found.items()
    ]


def far_values(values: Array, codes_only: bool = False) -> list[float]:
    """Usual codes beyond a clear gap, and any value beyond five ranges of a column that is not skewed."""
    ordered = np.sort(values)
    if len(ordered) and math.isnan(ordered[-1]):
        ordered = ordered[: ordered.searchsorted(np.nan)]
    far: list[float] = []
    while len(ordered) > 2 and _may_have_far_end(ordered):
        distinct, counts = np.unique(ordered, return_counts=True)
        found = [
            value
            for side in (1, -1)
            for value in _far_codes(distinct[::side], counts[::side])
            or ([] if codes_only else _far_extremes(distinct[::side], counts[::side]))
        ]
        if not found or len(far) > 2 * _LONGEST_RUN:
            break
        far += found
        ordered = ordered[~np.isin(ordered, found)]
    return sorted(set(far))


def _may_have_far_end(ordered: Array) -> bool:
    """A quick screen: an end is a usual code, or lies far beyond the middle half of the values."""
    low, high = ordered.item(0), ordered.item(-1)
    if low in USUAL_CODES or high in USUAL_CODES:
        return True
    lower, upper = ordered.item(len(ordered) // 4), ordered.item(-1 - len(ordered) // 4)
    return bool(max(high - upper, lower - low) > 5 * (upper - lower))


def _far_codes(distinct: Array, counts: Indices) -> list[float]:
    """`distinct` runs from one end of the column inward. Codes come in runs, such as 97, 98, 99."""
    if len(distinct) == 3 and distinct.tolist() == [-1, 0, 1] and counts[0] < counts[1:].min() / 4:
        return [-1.0]
    # A scale such as -2, -1, 1, 2 has a gap by design.
    if abs(distinct[0]) < 9 and distinct[0] == -distinct[-1]:
        return []
    for size in range(1, min(_LONGEST_RUN + 1, len(distinct))):
        codes, rest = distinct[:size].tolist(), distinct[size:]
        if codes[-1] not in USUAL_CODES or (len(rest) == 1 and (size > 1 or abs(codes[0]) < 9)):
            break
        is_lone_negative = codes[-1] <= -7 and rest.min() >= 0
        if is_lone_negative or _is_clear_gap(codes[-1], int(counts[:size].max()), rest, int(counts[size])):
            return list(codes)
    return []


def _is_clear_gap(code: float, code_count: int, rest: Array, edge_count: int) -> bool:
    """A scale ends abruptly, with many cells beside the gap. The tail of a count thins out instead."""
    steps = np.sort(np.abs(np.diff(rest[:4])))
    step = steps[(len(steps) - 1) // 2] if len(steps) else 1.0
    gap = abs(code - rest[0])
    is_wide = gap >= abs(rest[0] - rest[-1]) / 4 or code_count >= 5 * edge_count
    may_be_a_count = abs(code) <= 9 and rest.min() <= 0 and len(rest) > 4
    evidence = (gap / step - 1) * edge_count * code_count
    return bool(is_wide and gap > 1.99 * step and evidence >= _CLEAR_GAP * (3 if may_be_a_count else 1))


def _far_extremes(distinct: Array, counts: Indices) -> list[float]:
    for size in range(1, min(_LONGEST_RUN + 1, len(distinct) - 1)):
        rest = distinct[size:]
        span = abs(rest[0] - rest[-1])
        ranges = abs(distinct[size - 1] - rest[0]) / span
        is_skewed = abs(rest[0] - (rest[len(rest) // 2] + rest[(len(rest) - 1) // 2]) / 2) > 0.7 * span
        is_rare = counts[:size].sum() <= 0.05 * counts.sum()
        if counts[:size].sum() < counts.sum() / 4 and ranges > (5 if is_rare and not is_skewed else 500):
            return list(distinct[:size].tolist())
    return []
