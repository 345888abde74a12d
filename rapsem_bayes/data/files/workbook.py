"""xlsx workbooks, through openpyxl."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError, OptionError, quoted, suggestion
from .frames import object_cells
from .grid import HEADER_SEARCH_ROWS, Row, check_last_row, extra_header_rows, find_header, is_blank, names_in
from .raw import FORMATS, RawTable, Request, check_size, library_errors, locate

# A formula that no spreadsheet has calculated, with its cell. A stored empty text has the type "str".
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(path: Path, request: Request) -> RawTable:
    """Rows are known by their number in the sheet."""
    import openpyxl

    with library_errors(path.name, "xlsx"), path.open("rb") as file, zipfile.ZipFile(file) as archive:
        check_size(path.name, n_bytes=sum(member.file_size for member in archive.infolist()))
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise DataError(f"{path.name} is an archive, but no xlsx workbook. Unpack it, or save it as {FORMATS}.")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as workbook:
                sheets = {sheet.title: sheet for sheet in workbook.worksheets}
                title = _choose_sheet(sheets, path.name, request)
                source = path.name if len(sheets) == 1 else f"{path.name} (sheet '{title}')"
                uncalculated = _UNCALCULATED.findall(archive.read(sheets[title]._worksheet_path))
                return _read_sheet(sheets[title], source, request.columns, uncalculated)


def _rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    # Some programs state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return ((number, row) for number, row in enumerate(sheet.values, 1) if not is_blank(row))


def _choose_sheet(sheets: dict[str, Any], source: str, request: Request) -> str:
    if request.sheet is not None:
        by_choice = {str(number): title for number, title in enumerate(sheets, 1)} | {each: each for each in sheets}
        if str(request.sheet) not in by_choice:
            hint = suggestion(str(request.sheet), sheets)
            raise OptionError(f"{source} has no sheet {request.sheet!r}. Its sheets are {quoted(sheets)}.{hint}")
        return by_choice[str(request.sheet)]
    scores = {
        title: find_header([row for _, row in itertools.islice(_rows(sheet), HEADER_SEARCH_ROWS)], request.columns)
        for title, sheet in sheets.items()
    }
    fitting = [title for title, (found, _, _) in scores.items() if found == len(set(request.columns))]
    if len(fitting) > 1:
        raise DataError(
            f"the sheets {quoted(fitting)} of {source} all have the model's columns. Name one with sheet= (--sheet)."
        )
    return max(scores, key=lambda title: scores[title][:2])


def _read_sheet(sheet: Any, source: str, wanted: tuple[str, ...], uncalculated: list[bytes]) -> RawTable:
    from openpyxl.utils import coordinate_to_tuple

    records = _rows(sheet)
    head = list(itertools.islice(records, 2 * HEADER_SEARCH_ROWS))
    if not head:
        raise DataError(f"{source} is empty.")
    rows = [row for _, row in head]
    _, _, header = find_header(rows, wanted)
    first = header + 1 + extra_header_rows(rows[header], rows[header + 1 :])
    names = names_in(rows[header])
    positions = locate(names, wanted, source)
    used = {position + 1 for position in positions.values()}
    for cell in map(bytes.decode, uncalculated):
        row_number, column_number = coordinate_to_tuple(cell)
        if column_number in used and row_number > head[header][0]:
            raise DataError(f"{source}, cell {cell}: the formula has no result. Open the workbook and save it.")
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
