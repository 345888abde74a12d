"""Numbers as people and programs write them, and which decimal mark a table uses."""

import math
import re
from dataclasses import dataclass

from ...errors import DataError, DataWarning, RapsemWarning
from .raw import CELL_BREAK, RawTable

MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u2019\u00a0\u202f\u2009"
_MINUS = "\u2212"


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{_OTHER_MARK[mark]}{_SPACERS}][0-9]{{3}})+(?:[{mark}][0-9]*)?"
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return rf"[+{_MINUS}-]?(?:{plain}|{grouped})"


def _whole_cell(pattern: str) -> str:
    return rf"(?<![^\0])\s*(?:{pattern})\s*(?![^\0])"


_NUMBER = {mark: re.compile(_number_pattern(mark)) for mark in MARK_NAMES}
_TO_PLAIN = {
    mark: str.maketrans({mark: ".", _MINUS: "-"} | dict.fromkeys(_OTHER_MARK[mark] + _SPACERS, ""))
    for mark in MARK_NAMES
}
# A cell that is a number under this mark, and none under the other.
_PROOF = {
    mark: re.compile(rf"(?<![^\0])(?!{_whole_cell(_number_pattern(other))}){_whole_cell(_number_pattern(mark))}")
    for mark, other in _OTHER_MARK.items()
}
# A cell such as 1,234, in which the mark may as well group thousands.
_DOUBTFUL = {mark: re.compile(_whole_cell(rf"[+{_MINUS}-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}")) for mark in MARK_NAMES}


@dataclass(frozen=True)
class _Example:
    place: str
    cell: str


def parse_number(cell: str, mark: str = ".") -> float | None:
    """The number that a trimmed cell spells, or None."""
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[mark]))
    return {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}.get(cell.lower().removesuffix("inity"))


def decimal_mark(table: RawTable, declared: str | None) -> tuple[str, list[RapsemWarning]]:
    """The declared mark, or the one that the used cells prove. Refuses where they leave it open."""
    if declared is not None:
        if clash := _find(table, _PROOF, _OTHER_MARK[declared]):
            raise DataError(
                f"{clash.place}: '{clash.cell}' is not a number with decimal='{declared}'. "
                "Correct the cell or the option."
            )
        return declared, []
    comma = _find(table, _PROOF, ",")
    doubtful_comma = _find(table, _DOUBTFUL, ",")
    point_is_usual = table.separator in (None, ",")
    if point_is_usual and not comma and not doubtful_comma:
        return ".", []
    point = _find(table, _PROOF, ".")
    if comma and point:
        raise DataError(
            f"{comma.place}: '{comma.cell}' has a decimal comma, but {point.place} has '{point.cell}'. "
            "Use one decimal mark throughout."
        )
    if point:
        return ".", _grouping_warnings(doubtful_comma, ".")
    doubtful_point = _find(table, _DOUBTFUL, ".")
    if comma:
        # Qualtrics writes several ticked boxes as "1,5".
        message = f"{comma.place}: read '{comma.cell}' with a decimal comma. Confirm it with decimal=','."
        return ",", _grouping_warnings(doubtful_point, ",") + ([DataWarning(message)] if point_is_usual else [])
    if doubtful := doubtful_comma or doubtful_point:
        readings = " or ".join(f"{parse_number(doubtful.cell, mark):g}" for mark in MARK_NAMES)
        raise DataError(
            f"{doubtful.place}: '{doubtful.cell}' may mean {readings}. "
            "Name the decimal mark with decimal='.' or decimal=',' (--decimal)."
        )
    return ".", []


def _find(table: RawTable, patterns: dict[str, re.Pattern[str]], mark: str) -> _Example | None:
    """The first cell of the table that matches the pattern for `mark`."""
    for name, cells in table.columns.items():
        if not (text := cells.text):
            continue
        # 1.234.567 proves a decimal comma without holding one.
        worth_searching = mark in text or re.search(rf"[{_OTHER_MARK[mark]}][0-9]{{3}}[{_OTHER_MARK[mark]}]", text)
        if worth_searching and (match := patterns[mark].search(text)):
            return _Example(table.place(name, text.count(CELL_BREAK, 0, match.start())), match[0].strip())
    return None


def _grouping_warnings(doubtful: _Example | None, mark: str) -> list[RapsemWarning]:
    if doubtful is None:
        return []
    return [
        DataWarning(
            f"{doubtful.place}: read '{doubtful.cell}' as {parse_number(doubtful.cell, mark):g}, because "
            f"other cells have a decimal {MARK_NAMES[mark]}. Confirm it with decimal='{mark}'."
        )
    ]
