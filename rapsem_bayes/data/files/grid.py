"""Finding the header and the data among the rows of a text file or a sheet."""

import re
from collections.abc import Mapping, Sequence

from ...errors import DataError, OptionError, quoted, suggestion
from .raw import Request, clean_text

HEADER_SEARCH_ROWS = 100
Row = Sequence[object]

_QUALTRICS_LABELS = {
    ("StartDate", "Start Date"),
    ("ResponseId", "Response ID"),
    ("RecordedDate", "Recorded Date"),
    ("V1", "ResponseID"),
}
_SUMMARY_LABEL = re.compile(
    r"((grand )?totals?|sum|mean|average|median|sd|std\.? ?dev\w*\.?|standard deviation|variance|n|count|m(in|ax)imum"
    r"|summe|gesamt|mittelwert):?",
    re.IGNORECASE,
)


def names_in(row: Row) -> tuple[str, ...]:
    return tuple("" if cell is None else clean_text(cell) for cell in row)


def is_blank(row: Row) -> bool:
    return not any(cell is not None and clean_text(cell) for cell in row)


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int, int, int]:
    """The first row that names most wanted columns, as (names found, cells filled, index).

    If no row names any, it is the first of the fullest, so that a message can suggest its names.
    """
    names = [names_in(row) for row in rows[:HEADER_SEARCH_ROWS]]
    found = [len(set(wanted).intersection(row)) for row in names]
    filled = [sum(map(bool, row)) for row in names]
    if not names:
        return 0, 0, 0
    index = found.index(max(found)) if any(found) else filled.index(max(filled))
    return found[index], filled[index], index


def choose_table(heads: Mapping[str, Sequence[Row]], source: str, request: Request, kind: str = "sheet") -> str:
    """Among a file's tables, known by their first rows, the one that was asked for or that has the wanted columns."""
    if request.sheet is not None:
        by_choice = {str(number): title for number, title in enumerate(heads, 1)} | {each: each for each in heads}
        if str(request.sheet) not in by_choice:
            hint = suggestion(str(request.sheet), heads)
            raise OptionError(f"{source} has no {kind} {request.sheet!r}. Its {kind}s are {quoted(heads)}.{hint}")
        return by_choice[str(request.sheet)]
    scores = {title: find_header(rows, request.columns) for title, rows in heads.items()}
    fitting = [title for title, (found, _, _) in scores.items() if found == len(set(request.columns))]
    if len(fitting) > 1:
        raise DataError(
            f"the {kind}s {quoted(fitting)} of {source} all have the model's columns. Name one with sheet= (--sheet)."
        )
    return max(scores, key=lambda title: scores[title][:2])


def extra_header_rows(header: Row, following: Sequence[Row]) -> int:
    """How many of the rows below the names Qualtrics filled with questions and import ids."""
    below = [names_in(row) for row in following[:2]]
    for count, row in enumerate(below, 1):
        if any(re.match(r"""\{["']ImportId["']:""", cell) for cell in row):
            return count
    return int(bool(below) and not _QUALTRICS_LABELS.isdisjoint(zip(names_in(header), below[0], strict=False)))


def check_last_row(row: Row, number: int, above: Sequence[Row], source: str) -> None:
    """A row of totals would pass for a participant. A label that the rows above use too is a category."""
    position, label = next(((index, name) for index, name in enumerate(names_in(row)) if name), (0, ""))
    if _SUMMARY_LABEL.fullmatch(label) and not any(
        each is not row and names_in(each[position : position + 1]) == (label,) for each in above
    ):
        raise DataError(f"{source}, row {number} is labelled '{label}' and seems to be a summary. Remove it.")
