"""Checks on the values of the model's columns."""

import numpy as np

from ..arrays import Array
from ..errors import DataError, DataWarning, RapsemWarning
from .sample import Sample
from .table import Table

LARGEST_VALUE = 1e30
_MISSING_CODES = np.array(
    [-1.0, *(sign * float(digit * width) for sign in (1, -1) for digit in "6789" for width in range(1, 7))]
    + [sign * float("9" * width + last) for sign in (1, -1) for width in range(1, 5) for last in "678"]
)


def check_finite(table: Table, name: str, values: Array) -> None:
    extreme = np.flatnonzero(np.abs(values) > LARGEST_VALUE)
    if len(extreme):
        value = values[extreme[0]]
        shown = "is infinite" if np.isinf(value) else f"{value:g} is too large to compute with"
        raise DataError(
            f"{table.place(name, extreme[0])}: the value {shown}. Correct it or leave the cell empty."
        )


def check_columns(table: Table, columns: dict[str, Array]) -> None:
    """Refuse empty, infinite and constant columns."""
    for name, values in columns.items():
        check_finite(table, name, values)
        present = values[~np.isnan(values)]
        if len(present) == 0:
            raise DataError(f"{table.source}, column '{name}' has no values.")
        if np.ptp(present) <= 1e-13 * np.abs(present).max():
            raise DataError(
                f"{table.source}, column '{name}' is constant ({present[0]:g}). Remove it from the model."
            )


def check_duplicates(table: Table, sample: Sample) -> None:
    """Refuse too few rows, and two columns of which one is a copy, a rescaling or a reversal of the other."""
    if sample.n_rows <= len(sample.columns) + 2:
        raise DataError(
            f"too few rows: {table.source} has {sample.n_rows} for the model's {len(sample.columns)} columns."
        )
    # A thinned sample finds the candidates; all rows then decide.
    thinned = sample.values[:: max(1, sample.n_rows // 5000)]
    for first, second in zip(*np.nonzero(np.triu(_perfectly_correlated(thinned), 1)), strict=True):
        if _perfectly_correlated(sample.values[:, [first, second]])[0, 1]:
            raise DataError(
                f"{table.source}: the columns '{sample.columns[first]}' and '{sample.columns[second]}' are "
                "duplicates (perfectly correlated). Keep one of them in the model."
            )


def _perfectly_correlated(values: Array) -> Array:
    present = (~np.isnan(values)).astype(float)
    centred = np.nan_to_num(values)
    centred = (centred - centred.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present
    counts = present.T @ present
    sums = centred.T @ present
    covariance = counts * (centred.T @ centred) - sums * sums.T
    variance = counts * ((centred**2).T @ present) - sums**2
    return (counts >= 10) & (covariance**2 > (1 - 1e-12) * np.abs(variance * variance.T) + 1e-300)


def far_value_warnings(table: Table, sample: Sample) -> list[RapsemWarning]:
    """Warn of values that stand far outside the rest of their column, as undeclared missing codes do."""
    found: dict[float, list[str]] = {}
    for name, values in zip(sample.columns, sample.values.T, strict=True):
        for code in _far_values(values[~np.isnan(values)]):
            found.setdefault(code, []).append(f"'{name}' ({int((values == code).sum())})")
    return [
        DataWarning(
            f"the value {code:g} stands far outside the rest of {', '.join(places)} in {table.source}. "
            f"If it means 'no answer', declare it with missing={code:g} (--missing={code:g})."
        )
        for code, places in found.items()
    ]


def _far_values(values: Array) -> list[float]:
    """Usual codes beyond a gap as wide as half the range of the rest, and any extreme beyond five ranges."""
    distinct = np.unique(values)
    low, high = 0, len(distinct) - 1
    far = []
    # Codes come in runs (97, 98, 99), so look for the innermost gap that has only codes beyond it.
    for descending in (True, False):
        rest = distinct[low : high + 1]
        ordered = rest[::-1] if descending else rest
        cut = 0
        for count in range(1, min(6, len(ordered) - 1)):
            inner = ordered[count:]
            body = (
                inner[~np.isin(inner, _MISSING_CODES[np.abs(_MISSING_CODES) > 9])]
                if len(inner) < 200
                else inner
            )
            span = np.ptp(body) if len(body) > 1 else np.ptp(inner)
            gap = abs(ordered[count - 1] - inner[0])
            usual = np.isin(ordered[:count], _MISSING_CODES).all() and gap >= max(span / 2, 2)
            if (usual and gap > 2 * abs(inner[0] - inner[1])) or (gap > 5 * span and len(inner) > 2):
                cut = count
        far += ordered[:cut].tolist()
        low, high = (low, high - cut) if descending else (low + cut, high)
    return far
