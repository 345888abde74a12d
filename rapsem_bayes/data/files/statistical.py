"""SPSS, Stata and SAS files, through pyreadstat. It blanks the values that a file declares missing."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import DataError
from .frames import series_cells
from .numbers import parse_number
from .raw import RawTable, Request, check_size, clean_text, library_errors, locate

_PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}
# Python's names, where iconv spells them differently.
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8"}


def read_statistical(path: Path, kind: str, request: Request) -> RawTable:
    import pyreadstat

    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path))
    if request.encoding is not None:
        name = _ICONV_NAMES.get(request.encoding, request.encoding.replace("iso8859", "iso-8859"))
        read = partial(read, encoding=name.replace("_", "-").upper())
    with library_errors(path.name, _PROGRAMS[kind]):
        _, header = read(metadataonly=True)
        check_size(path.name, n_rows=header.number_rows or 0)
        names = tuple(map(clean_text, header.column_names))
        positions = locate(names, request.columns, path.name)
        stored = {name: header.column_names[position] for name, position in positions.items()}
        if not stored:
            return RawTable({}, path.name, names, np.arange(0))
        frame, _ = read(usecols=list(stored.values()))
    # A transport file states no length, but consists of whole 80-byte records.
    if len(frame) < (header.number_rows or 0) or (kind == "xport" and path.stat().st_size % 80):
        raise DataError(f"{path.name} is cut off after {len(frame)} rows. Copy or export it again.")
    columns = {
        name: replace(series_cells(frame[column]), labels=_labels(header.variable_value_labels.get(column, {})))
        for name, column in stored.items()
    }
    return RawTable(columns, path.name, names, np.arange(1, len(frame) + 1))


def _labels(labels: Mapping[float | str, str]) -> dict[float, str]:
    """Only numbers keep their labels; text and tagged missing values have no use for them."""
    codes = (parse_number(str(code).strip()) for code in labels)
    return {code: clean_text(label) for code, label in zip(codes, labels.values(), strict=True) if code is not None}
