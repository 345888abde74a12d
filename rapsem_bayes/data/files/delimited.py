"""CSV, TSV and their relatives. The csv module, unlike pandas, tells a short row from empty cells."""

import csv
import io
import itertools
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...errors import DataError, DataWarning
from .encoding import PROVISIONAL, check_decoding, detect_encoding
from .grid import HEADER_SEARCH_ROWS, check_last_row, extra_header_rows, find_header, is_blank, names_in
from .numbers import parse_number
from .raw import CELL_BREAK, FORMATS, MAX_FILE_BYTES, Cells, RawTable, Request, check_size, locate

if TYPE_CHECKING:
    from _csv import Reader

SEPARATORS = (",", ";", "\t", "|", " ")
_HEAD_CHARACTERS = 4_000_000
_BATCH_CELLS = 100_000
Record = tuple[int, list[str]]


@dataclass(frozen=True)
class _Layout:
    """Every data row has `width` cells, of which the first `offset` are R's row names."""

    names: tuple[str, ...]
    width: int
    offset: int


def read_delimited(content: bytes, source: str, request: Request) -> RawTable:
    """Rows are known by the line on which they start."""
    encoding = detect_encoding(content, request.encoding)
    with _long_cells_allowed():
        head = _lines(content, encoding).read(_HEAD_CHARACTERS)
        scores = {each: _separator_score(head, each, request.columns) for each in SEPARATORS}
        separator = max(scores, key=scores.__getitem__)
        if head[:4000].count(CELL_BREAK) > (10 if scores[separator][0] else 0):
            raise DataError(f"{source} is not in a format that we read. Save it as {FORMATS}.")
        records = _records(_with_doubled_quotes(content, encoding, separator), separator, source)
        table = _read_records(records, separator, source, request.columns)
    check_decoding(table, request.columns, encoding)
    return table


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    limit = csv.field_size_limit(MAX_FILE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _lines(content: bytes, encoding: str | None) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding or PROVISIONAL, errors="replace", newline="")


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> "Reader":
    lines = map(str.strip, lines) if separator == " " else lines
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _with_doubled_quotes(content: bytes, encoding: str | None, separator: str) -> Iterable[str]:
    """R's write.table puts a backslash before a quotation mark in a cell. Elsewhere, a cell may end with one."""

    def doubled() -> Iterator[str]:
        return (line.replace('\\"', '""') for line in _lines(content, encoding))

    def is_well_formed(lines: Iterable[str]) -> bool:
        try:
            deque(_reader(lines, separator, strict=True), maxlen=0)
        except csv.Error:
            return False
        return True

    # The zero is that of UTF-16.
    has_escape = b'\\"' in content or b'\\\0"' in content
    if has_escape and not is_well_formed(_lines(content, encoding)) and is_well_formed(doubled()):
        return doubled()
    return _lines(content, encoding)


def _separator_score(head: str, separator: str, wanted: tuple[str, ...]) -> tuple[int, int]:
    rows = list(itertools.islice(_reader(io.StringIO(head, newline=""), separator), HEADER_SEARCH_ROWS))
    found, filled, _ = find_header(rows, wanted)
    return found, filled if separator != " " else 0


def _records(lines: Iterable[str], separator: str, source: str) -> Iterator[Record]:
    """The rows that hold anything, each with its first line's number."""
    reader = _reader(lines, separator)
    start = 1
    for row in reader:
        if reader.line_num > start:
            _check_quotes(row, separator, f"{source}, row {start}")
        # DOS programs end a file with Ctrl-Z.
        if row and (row[0].isalnum() or not is_blank(row)) and row != ["\x1a"]:
            yield start, row
        start = reader.line_num + 1


def _check_quotes(row: list[str], separator: str, place: str) -> None:
    """A stray quotation mark makes one cell of all the rows up to the next."""
    for cell in row:
        if "\n" in cell or "\r" in cell:
            pieces = re.split(rf"[{separator}\r\n]", cell)
            numbers = sum(parse_number(piece.strip().replace(",", ".")) is not None for piece in pieces)
            if len(pieces) >= len(row) and numbers >= max(4, len(pieces) / 4):
                raise DataError(f"{place}: a quotation mark is not closed, and hides the rows below it. Close it.")


def _read_records(records: Iterator[Record], separator: str, source: str, wanted: tuple[str, ...]) -> RawTable:
    head = list(itertools.islice(records, 2 * HEADER_SEARCH_ROWS))
    if not head:
        raise DataError(f"{source} is empty.")
    rows = [row for _, row in head]
    found, _, header = find_header(rows, wanted)
    if not found:
        return RawTable({}, source, names_in(rows[header]), np.arange(0), separator)
    first = header + 1 + extra_header_rows(rows[header], rows[header + 1 :])
    layout = _layout(names_in(rows[header]), rows[first:])
    positions = locate(layout.names, wanted, source)
    pieces: dict[str, list[str]] = {name: [] for name in positions}
    numbers = array("q")
    remaining = itertools.chain(head[first:], records)
    last: list[list[str]] = []
    while batch := list(itertools.islice(remaining, _BATCH_CELLS // layout.width + 1)):
        _check_widths(batch, layout, source)
        numbers.extend([number for number, _ in batch])
        check_size(source, n_rows=len(numbers))
        last = [row for _, row in batch]
        for name, position in positions.items():
            index = position + layout.offset
            pieces[name].append(CELL_BREAK.join([row[index] for row in last]))
            if pieces[name][-1].count(CELL_BREAK) >= len(batch):
                raise DataError(f"{source}, column '{name}' holds zero bytes. The file is damaged.")
    if last:
        check_last_row(last[-1], numbers[-1], rows + last, source)
    columns = {name: Cells(text=CELL_BREAK.join(pieces.pop(name))) for name in positions}
    message = f"{source} has one name fewer than it has columns. Took the first column for R's row names."
    warnings = (DataWarning(message),) if layout.offset else ()
    return RawTable(columns, source, layout.names, np.array(numbers, dtype=np.intp), separator, warnings)


def _layout(names: tuple[str, ...], rows: list[list[str]]) -> _Layout:
    named = max(index for index, name in enumerate(names, 1) if name)
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(names)
    if width >= named and all(is_blank(row[len(names) :]) for row in rows if len(row) == width):
        return _Layout(names, width, 0)
    if width == len(names) + 1 and len({row[0] for row in rows}) == len(rows):
        return _Layout(names, width, 1)
    return _Layout(names, len(names), 0)


def _check_widths(batch: list[Record], layout: _Layout, source: str) -> None:
    end = len(layout.names) + layout.offset
    for number, row in batch:
        if len(row) != layout.width or (len(row) > end and not is_blank(row[end:])):
            expected = layout.width if len(row) != layout.width else end
            cause = (
                "Complete the row, or remove it if it is a note or was cut off."
                if len(row) < expected
                else "A cell that holds the separator needs quotation marks."
            )
            raise DataError(f"{source}, row {number} has {len(row)} cells where {expected} are expected. {cause}")
