"""Workbooks: xlsx through openpyxl, and xls, xlsb and ods through calamine."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from .frames import object_cells
from .grid import (
    HEADER_SEARCH_ROWS,
    Row,
    check_last_row,
    choose_table,
    extra_header_rows,
    find_header,
    is_blank,
    names_in,
)
from .raw import FORMATS, RawTable, Request, check_size, library_errors, locate

Sheets = Mapping[str, Callable[[], Iterable[Row]]]
# A cell with a formula: its column, its row, its other attributes and the stored result.
_FORMULA = re.compile(rb'<c r="([A-Z]+)([0-9]+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>')
_RECALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_workbook(path: Path, request: Request) -> RawTable:
    """A workbook that is a zip archive. Rows are known by their number in the sheet."""
    import openpyxl

    with library_errors(path.name, "xlsx"), path.open("rb") as file, zipfile.ZipFile(file) as archive:
        check_size(path.name, n_bytes=sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
        if "content.xml" in members or "xl/workbook.bin" in members:
            return read_other_workbook(path, request)
        book = next((name for name in members if name.endswith("workbook.xml")), None)
        if book is None:
            raise DataError(f"{path.name} is an archive, but no xlsx workbook. Unpack it, or save it as {FORMATS}.")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as workbook:
                sheets = {sheet.title: partial(_values, sheet) for sheet in workbook.worksheets}
                title, source = _choose_sheet(sheets, path.name, request)
                is_stale = bool(_RECALCULATE_ON_LOAD.search(archive.read(book)))
                uncalculated = _uncalculated(archive.read(workbook[title]._worksheet_path), is_stale)
                return replace(_read_sheet(sheets[title](), source, request.columns, uncalculated), sheet=title)


def read_other_workbook(path: Path, request: Request) -> RawTable:
    from python_calamine import CalamineWorkbook, PasswordError

    with library_errors(path.name, "a workbook (.xls or .ods)"), path.open("rb") as file:
        try:
            workbook = CalamineWorkbook.from_filelike(file)
        except PasswordError:
            raise DataError(f"{path.name} is protected by a password. Save a copy without one.") from None
        rows = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in workbook.sheet_names
        }
        sheets = {name: partial(iter, each) for name, each in rows.items()}
        title, source = _choose_sheet(sheets, path.name, request)
        return replace(_read_sheet(rows[title], source, request.columns, []), sheet=title)


def _values(sheet: Any) -> Iterable[Row]:
    # Some programs state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return iter(sheet.values)


def _filled(rows: Iterable[Row]) -> Iterator[tuple[int, Row]]:
    return ((number, row) for number, row in enumerate(rows, 1) if not is_blank(row))


def _choose_sheet(sheets: Sheets, source: str, request: Request) -> tuple[str, str]:
    """Its title, and its name in messages."""
    heads = {
        title: [row for _, row in itertools.islice(_filled(rows()), HEADER_SEARCH_ROWS)]
        for title, rows in sheets.items()
    }
    title = choose_table(heads, source, request)
    return title, source if len(sheets) == 1 else f"{source} (sheet '{title}')"


def _uncalculated(sheet: bytes, is_stale: bool) -> list[str]:
    """The cells whose formula no spreadsheet has calculated.

    Programs that write formulas store no result, or store 0 for all and ask for a calculation on loading.
    A stored empty text has the type "str".
    """
    formulas = _FORMULA.findall(sheet)
    calculated = {column for column, _, _, result in formulas if result not in (b"", b"0")}
    return [
        (column + row).decode()
        for column, row, attributes, result in formulas
        if (not result and b't="str"' not in attributes) or (result and is_stale and column not in calculated)
    ]


def _read_sheet(sheet: Iterable[Row], source: str, wanted: tuple[str, ...], uncalculated: list[str]) -> RawTable:
    from openpyxl.utils import coordinate_to_tuple

    records = _filled(sheet)
    head = list(itertools.islice(records, 2 * HEADER_SEARCH_ROWS))
    if not head:
        raise DataError(f"{source} is empty.")
    rows = [row for _, row in head]
    _, _, header = find_header(rows, wanted)
    first = header + 1 + extra_header_rows(rows[header], rows[header + 1 :])
    names = names_in(rows[header])
    positions = locate(names, wanted, source)
    used = {position + 1 for position in positions.values()}
    for cell in uncalculated:
        row_number, column_number = coordinate_to_tuple(cell)
        if column_number in used and row_number > head[header][0]:
            raise DataError(
                f"{source}, cell {cell}: the formula has no result, as it was never calculated. Open the workbook, "
                "recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it."
            )
    numbers: list[int] = []
    values: dict[str, list[object]] = {name: [] for name in positions}
    for number, row in itertools.chain(head[first:], records):
        numbers.append(number)
        for name, position in positions.items():
            values[name].append(row[position] if position < len(row) else None)
    if numbers:
        check_last_row(row, number, rows, source)
    columns = {name: object_cells(cells) for name, cells in values.items()}
    return RawTable(columns, source, names, np.array(numbers, dtype=np.intp))
