"""From a column's cells to numbers, or to text where some cell is no number."""

import contextlib
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Array
from .frames import LARGEST_EXACT_INTEGER
from .missing import MISSING_SPELLINGS, MissingCodes
from .numbers import parse_number
from .raw import CELL_BREAK, Cells, clean_text

_BOOLEANS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_NOT_PLAIN = {mark: re.compile(rf"[^0-9eE+{mark}\0 NA-]") for mark in ".,"}


def read_cells(cells: Cells, mark: str, codes: MissingCodes) -> tuple[Array, NDArray[np.object_] | None]:
    """The numbers (NaN elsewhere) and the words (None elsewhere, or None if there are none)."""
    if cells.text is None:
        return np.asarray(cells.numbers), None
    numbers, words = _plain_numbers(cells.text, mark), None
    if numbers is None:
        numbers, words = _numbers_and_words(cells.text, mark, codes)
    if cells.numbers is not None:
        numbers = np.where(np.isnan(cells.numbers), numbers, cells.numbers)
    return numbers, words


def as_text(numbers: Array, words: NDArray[np.object_]) -> NDArray[np.object_]:
    """A column that holds words, with its numbers written out and NaN where it is missing."""
    column = np.where(pd.isna(words), np.nan, words)
    present = ~np.isnan(numbers)
    column[present] = [repr(number).removesuffix(".0") for number in numbers[present].tolist()]
    return column


def _plain_numbers(text: str, mark: str) -> Array | None:
    """The quick way, for a column of nothing but plain numbers, blanks and NA."""
    if not _NOT_PLAIN[mark].search(text):
        cells = text.replace(mark, ".").split(CELL_BREAK)
        with contextlib.suppress(ValueError):
            numbers = np.array([np.nan if cell in MISSING_SPELLINGS else float(cell) for cell in cells])
            if not (np.abs(numbers) >= LARGEST_EXACT_INTEGER).any():
                return numbers
    return None


def _numbers_and_words(text: str, mark: str, codes: MissingCodes) -> tuple[Array, NDArray[np.object_] | None]:
    positions, distinct = pd.factorize(np.array(text.split(CELL_BREAK), dtype=object))
    numbers = np.full(len(distinct), np.nan)
    words = np.full(len(distinct), None, dtype=object)
    for index, cell in enumerate(map(clean_text, distinct)):
        if cell in MISSING_SPELLINGS or cell in codes.words:
            continue
        number = parse_number(cell, mark)
        # Rounding long identifiers would merge clusters.
        if number is None or (cell.removeprefix("-").isdigit() and abs(number) >= LARGEST_EXACT_INTEGER):
            words[index] = cell
        else:
            numbers[index] = number
    is_word = pd.notna(words)
    if all(word.lower() in _BOOLEANS for word in words[is_word]):
        others = numbers[~np.isnan(numbers)]
        if not is_word.any() or np.isin(others, (0, 1, *codes.numbers)).all():
            numbers[is_word] = [_BOOLEANS[word.lower()] for word in words[is_word]]
            return numbers[positions], None
    return numbers[positions], words[positions]
