"""From a data frame or a file to a table of the wanted columns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Array, Mask
from ..errors import DataError, DataWarning, OptionError, RapsemWarning, quoted, suggestion
from .files.cells import as_text, read_cells
from .files.formats import read_file
from .files.frames import read_frame
from .files.missing import MISSING_SPELLINGS, TREATMENTS, Missing, missing_codes
from .files.numbers import decimal_mark
from .files.raw import CELL_BREAK, RawTable, Request, clean_text
from .options import DataOptions
from .table import Table

DataSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def load_table(
    data: DataSource,
    columns: Sequence[str],
    *,
    missing: Missing = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read those of `columns` that exist. The others are never interpreted, and `data` is not changed."""
    options = DataOptions(missing=missing, encoding=encoding, decimal=decimal, sheet=sheet)
    raw = _read(data, Request(tuple(columns), options.encoding, options.sheet))
    if raw.columns and len(raw.row_numbers) == 0:
        raise DataError(f"{raw.source} has column names but no rows.")
    by_column = options.missing if isinstance(options.missing, dict) else {}
    if absent := [name for name in by_column if name not in raw.all_columns]:
        hint = suggestion(absent[0], raw.all_columns)
        raise OptionError(f"missing names '{absent[0]}', which is not a column of {raw.source}.{hint}")
    mark, warnings = decimal_mark(raw, options.decimal)
    values: dict[str, NDArray[Any]] = {}
    level_orders = {}
    for name, cells in raw.columns.items():
        codes = missing_codes(options.missing_in(name))
        numbers, words = read_cells(cells, mark, codes)
        if codes.numbers or codes.words:
            labelled = [code for code, label in cells.labels.items() if label and label in codes.words]
            coded = np.isin(numbers, [*codes.numbers, *labelled])
            if name not in by_column:
                warnings += _ordinary_value_warnings(raw, name, numbers, coded)
            numbers = np.where(coded, np.nan, numbers)
        values[name] = numbers if words is None else as_text(numbers, words)
        if words is not None and cells.levels:
            level_orders[name] = cells.levels
    value_labels = {name: cells.labels for name, cells in raw.columns.items() if cells.labels}
    return Table(
        values,
        raw.source,
        raw.all_columns,
        raw.row_numbers,
        value_labels,
        level_orders,
        (*raw.warnings, *warnings, *_absent_word_warnings(raw, options)),
        tuple(name for name in level_orders if raw.columns[name].ranked),
        raw.sheet,
    )


def _read(data: object, request: Request) -> RawTable:
    if isinstance(data, pd.DataFrame):
        for name in ("encoding", "sheet"):
            if getattr(request, name) is not None:
                raise OptionError(f"{name} applies to a file, but the data are a data frame. Leave it out.")
        return read_frame(data, request.columns)
    if isinstance(data, str | os.PathLike):
        return read_file(Path(data).expanduser(), request)
    raise DataError(f"the data must be a pandas DataFrame or the path of a file, not {type(data).__name__}.")


def _absent_word_warnings(raw: RawTable, options: DataOptions) -> list[RapsemWarning]:
    """A word that blanks nothing is misspelled, or was meant as a way of treating missing values."""
    declared: set[str] = set()
    found: set[str] = set()
    for name, cells in raw.columns.items():
        if words := missing_codes(options.missing_in(name)).words:
            declared |= words
            found.update(map(clean_text, set((cells.text or "").split(CELL_BREAK))), cells.labels.values())
    treatments = () if isinstance(options.missing, dict) else TREATMENTS
    absent = sorted(word for word in declared - found - MISSING_SPELLINGS if word.lower() not in treatments)
    if not absent:
        return []
    hint = suggestion(absent[0], (*(word for word in found if word[:1].isalpha()), "listwise"))
    return [DataWarning(f"missing declares {quoted(absent)}, which no used column of {raw.source} holds.{hint}")]


def _ordinary_value_warnings(raw: RawTable, name: str, numbers: Array, coded: Mask) -> list[RapsemWarning]:
    """A code that was meant for the items also blanks an age of 9 or the classroom 99."""
    rest = numbers[~coded & ~np.isnan(numbers)]
    return [
        DataWarning(
            f"{raw.source}, column '{name}': the missing code {code:g} lies among the other values, and "
            f"blanked {int((numbers == code).sum())} of the cells. If it is a real value there, declare "
            "codes per column: missing={'column': code}."
        )
        for code in np.unique(numbers[coded])
        if len(rest) and rest.min() < code < rest.max()
    ]
