"""Checks on the values of the model's columns."""

import math

import numpy as np

from ..arrays import Array, Mask
from ..errors import DataError
from .sample import NO_ARM, Sample
from .table import Table

LARGEST_VALUE = 1e30
_FEWEST_SHARED_ROWS = 10


def check_finite(table: Table, name: str, values: Array) -> None:
    extreme = np.abs(values) > LARGEST_VALUE
    if extreme.any():
        position = extreme.argmax()
        shown = "is infinite" if np.isinf(values[position]) else f"{values[position]:g} is too large to compute with"
        raise DataError(f"{table.place(name, position)}: the value {shown}. Correct it or leave the cell empty.")


def check_columns(table: Table, sample: Sample) -> None:
    """Refuse too few rows, and empty, infinite and constant columns."""
    if sample.n_rows <= len(sample.columns) + 2:
        raise DataError(
            f"too few rows: {table.source} has {sample.n_rows} for the model's {len(sample.columns)} columns."
        )
    lows, highs = np.fmin.reduce(sample.values), np.fmax.reduce(sample.values)
    for index, (name, low, high) in enumerate(zip(sample.columns, lows.tolist(), highs.tolist(), strict=True)):
        size = max(abs(low), abs(high))
        if math.isnan(size):
            raise DataError(f"{table.source}, column '{name}' has no values.")
        if size > LARGEST_VALUE:
            in_source_order = np.zeros(len(table.row_numbers))
            in_source_order[sample.source_rows] = sample.values[:, index]
            check_finite(table, name, in_source_order)
        if high - low <= 1e-13 * size:
            raise DataError(f"{table.source}, column '{name}' is constant ({low:g}). Remove it from the model.")
        if size < 1 / LARGEST_VALUE:
            raise DataError(f"{table.source}, column '{name}' is too small to compute with. Change its unit.")


def check_duplicates(table: Table, sample: Sample, treatment: str) -> None:
    """Refuse two columns of which one is a copy, a rescaling or a reversal of the other."""
    names = (*sample.columns, treatment)
    arm = np.where(sample.arm == NO_ARM, np.nan, sample.arm)
    # A thinned sample finds the candidates; all rows then decide.
    step = max(1, sample.n_rows // 5000)
    correlation, _ = pairwise_correlation(np.vstack([sample.values[::step].T, arm[::step]]).T)
    candidates = _is_perfect(correlation) | np.isnan(correlation)
    for first, second in zip(*np.nonzero(candidates), strict=True):
        if first < second:
            other = arm if second == len(sample.columns) else sample.values[:, second]
            correlation, counts = pairwise_correlation(np.column_stack([sample.values[:, first], other]))
            if _is_perfect(correlation)[0, 1] and counts[0, 1] >= max(_FEWEST_SHARED_ROWS, counts.diagonal().min() / 2):
                raise DataError(
                    f"{table.source}: the columns '{names[first]}' and '{names[second]}' are duplicates "
                    "(perfectly correlated). Keep one of them in the model."
                )


def pairwise_correlation(values: Array) -> tuple[Array, Array]:
    """Over the rows that each pair shares, and their number. NaN where one of a pair is constant there."""
    absent = np.isnan(values)
    if not absent.any():
        # Less a value of its own, a constant column is exactly zero.
        shifted = values - values[:1]
        centred = shifted - shifted.sum(axis=0) / len(values)
        products = centred.T @ centred
        spread = np.sqrt(products.diagonal())
        spread[spread == 0] = np.nan
        return products / (spread[:, None] * spread), np.full(products.shape, float(len(values)))
    present = (~absent).astype(float)
    centred = np.where(absent, 0.0, values)
    centred = (centred - centred.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present
    counts, sums, squares = present.T @ present, centred.T @ present, (centred**2).T @ present
    variance = counts * squares - sums**2
    spread = np.sqrt(np.where(variance > 1e-10 * counts * squares, variance, np.nan))
    return (counts * (centred.T @ centred) - sums * sums.T) / (spread * spread.T), counts


def _is_perfect(correlation: Array) -> Mask:
    return np.abs(correlation) > 1 - 1e-12
