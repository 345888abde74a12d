"""Columns of a data frame, whatever their types."""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from .raw import CELL_BREAK, Cells, RawTable, check_size, clean_text, locate

LARGEST_EXACT_INTEGER = 2**53


def read_frame(frame: pd.DataFrame, wanted: Sequence[str]) -> RawTable:
    """Rows are known by their index if that holds integers, and otherwise by their position."""
    source = "the data"
    check_size(source, n_rows=len(frame))
    names = tuple(map(clean_text, frame.columns.tolist()))
    positions = locate(names, wanted, source)
    used = frame if len(positions) == len(names) else frame.take(list(positions.values()), axis=1)
    # Taking plain numbers all at once is several times as quick as making a Series of each column.
    is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in used.dtypes.tolist())
    matrix = used.to_numpy(dtype=float) if is_plain else None
    if matrix is not None and not (np.abs(matrix) >= LARGEST_EXACT_INTEGER).any():
        cells = map(Cells, matrix.T)
    else:
        cells = map(series_cells, (series for _, series in used.items()))
    columns = dict(zip(positions, cells, strict=True))
    index = frame.index.to_numpy()
    return RawTable(columns, source, names, index if index.dtype.kind == "i" else np.arange(len(frame)))


def series_cells(series: pd.Series) -> Cells:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categorical_cells(series)
    if series.dtype.kind in "biuf":
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
        if series.dtype.kind == "f" or not (np.abs(numbers) >= LARGEST_EXACT_INTEGER).any():
            return Cells(numbers)
    return object_cells(series.astype(object).where(series.notna(), None).tolist())


def object_cells(values: Sequence[object]) -> Cells:
    """Numbers stay numbers, None is missing, and everything else is its text."""
    numbers = np.full(len(values), np.nan)
    words = [""] * len(values)
    for position, value in enumerate(values):
        if isinstance(value, str):
            words[position] = value.replace(CELL_BREAK, "")
        elif isinstance(value, int) and abs(value) >= LARGEST_EXACT_INTEGER:
            words[position] = str(value)
        elif isinstance(value, float | int | np.bool_ | Decimal | Real) and type(value) is not np.timedelta64:
            numbers[position] = float(value)
        elif value is not None:
            text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
            words[position] = text.replace(CELL_BREAK, "")
    return Cells(numbers, CELL_BREAK.join(words) if any(words) else None)


def _categorical_cells(series: pd.Series) -> Cells:
    categories = series.cat.categories.tolist()
    levels = object_cells(categories)
    cells = object_cells([categories[code] if code >= 0 else None for code in series.cat.codes.tolist()])
    if levels.text is not None:
        return Cells(
            cells.numbers, cells.text, levels=tuple(map(clean_text, categories)), ranked=bool(series.cat.ordered)
        )
    # Unordered numbers are codes, as labelled numbers are, though they have no words.
    return Cells(cells.numbers, labels={} if series.cat.ordered else dict.fromkeys(map(float, categories), ""))
