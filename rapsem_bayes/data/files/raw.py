"""What a reader is asked for, and what it hands back before any text is read as a number."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...arrays import Array, Indices
from ...errors import DataError, RapsemError, RapsemWarning
from ...model.tokens import visible
from ..table import cell_place

MAX_FILE_BYTES = 2_000_000_000
MAX_COLUMNS = 50_000
MAX_ROWS = 10_000_000
FORMATS = "CSV, a workbook, Parquet, or an R, SPSS, Stata or SAS file"
CELL_BREAK = "\0"


@dataclass(frozen=True)
class Request:
    """The wanted columns, and the options that settle what a file leaves open."""

    columns: tuple[str, ...]
    encoding: str | None = None
    sheet: str | int | None = None


@dataclass(frozen=True, eq=False)
class Cells:
    """One column.

    numbers: the cells that the source stores as numbers, NaN elsewhere; None if there are none
    text:    all cells joined by `CELL_BREAK`, blank where `numbers` has one; None if there is no text.
             One string takes a fraction of the memory of a list, and a pattern can search it at once.
    levels:  the declared order of a categorical column's text
    labels:  the labels of coded numbers
    ranked:  whether `levels` run from lowest to highest
    """

    numbers: Array | None = None
    text: str | None = None
    levels: tuple[str, ...] = ()
    labels: Mapping[float, str] = field(default_factory=dict)
    ranked: bool = False


@dataclass(frozen=True, eq=False)
class RawTable:
    """`separator` is that of a text file, which hints at its decimal mark. `sheet` is the chosen table's title."""

    columns: Mapping[str, Cells]
    source: str
    all_columns: tuple[str, ...]
    row_numbers: Indices
    separator: str | None = None
    warnings: tuple[RapsemWarning, ...] = ()
    sheet: str | None = None

    def place(self, column: str, position: int) -> str:
        return cell_place(self.source, column, self.row_numbers[position])


def clean_text(value: object) -> str:
    """A name or a label without the differences that nobody can see."""
    text = str(value)
    return (text if text.isascii() else visible(text)).strip()


def check_size(source: str, n_rows: int = 0, n_columns: int = 0, n_bytes: int = 0) -> None:
    for size, limit, unit in (
        (n_rows, MAX_ROWS, "rows"),
        (n_columns, MAX_COLUMNS, "columns"),
        (n_bytes, MAX_FILE_BYTES, "bytes"),
    ):
        if size > limit:
            raise DataError(f"{source} has more than the limit of {limit:,} {unit}. Save a part of it.")


@contextmanager
def library_errors(source: str, kind: str) -> Iterator[None]:
    """A damaged file makes the format libraries raise errors of almost any type."""
    try:
        yield
    except (RapsemError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # A panic in a library written in Rust is no `Exception`.
    except BaseException as error:
        is_encoding = isinstance(error, UnicodeError) or "encoding" in str(error)
        advice = "Name its encoding with encoding= (--encoding)." if is_encoding else "Copy or export it again."
        raise DataError(f"cannot read {source} as {kind}: {str(error).rstrip('.')}. {advice}") from error


def locate(names: Sequence[str], wanted: Sequence[str], source: str) -> dict[str, int]:
    """The position of each wanted column that exists."""
    check_size(source, n_columns=len(names))
    positions: dict[str, int] = {}
    needed = set(wanted)
    for position, name in enumerate(names):
        if name in needed and positions.setdefault(name, position) != position:
            raise DataError(
                f"{source} has two columns named '{name}' (numbers {positions[name] + 1} and "
                f"{position + 1}). Rename or remove one."
            )
    return positions
