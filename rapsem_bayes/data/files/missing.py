"""How missing cells are spelled, and the codes that a user declares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from string import ascii_lowercase
from typing import Any

import numpy as np

from ...errors import OptionError
from .numbers import parse_number
from .raw import clean_text

Codes = float | str | Iterable[float | str]
Missing = Codes | Mapping[str, Codes]

# "None" and "-" are left out: they may as well mean zero, or name a category.
MISSING_SPELLINGS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "null", "#NULL!", "#N/A"}
    | {f".{letter}" for letter in ascii_lowercase}
)

# What lavaan's `missing` takes. Full information is what happens anyway.
LISTWISE = "listwise"
TREATMENTS = (LISTWISE, "fiml", "ml", "direct", "fiml.x", "ml.x", "default")
_OTHER_TREATMENTS = ("pairwise", "available.cases", "two.stage", "robust.two.stage", "doubly.robust")


@dataclass(frozen=True)
class MissingCodes:
    numbers: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()


def checked_missing(missing: Missing | None) -> tuple[float | str, ...] | dict[str, tuple[float | str, ...]]:
    """The option as a tuple of codes, or one such tuple per column."""
    if isinstance(missing, Mapping):
        return {clean_text(name): _checked_codes(codes) for name, codes in missing.items()}
    return _checked_codes(missing)


def missing_codes(codes: Iterable[float | str]) -> MissingCodes:
    """Text that spells a number stands for that number, however a cell writes it."""
    numbers, words = [], []
    for code in codes:
        number = parse_number(code) if isinstance(code, str) else code
        if number is None:
            words.append(str(code))
        else:
            numbers.append(number)
            if abs(number) < 1e6:
                # Stata stores single precision, in which 99.9 is another number.
                numbers.append(float(np.float32(number)))
    return MissingCodes(tuple(numbers), frozenset(words))


def _checked_codes(codes: object) -> tuple[float | str, ...]:
    if codes is None:
        return ()
    listed: list[Any] = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str | bytes) else [codes]
    for code in listed:
        if isinstance(code, bool) or not isinstance(code, Real | str):
            raise OptionError(f"missing takes numbers or text, such as [-99, 'refused'], not {code!r}.")
        if str(code).lower() in _OTHER_TREATMENTS:
            raise OptionError(
                f"missing='{code}' is not available. Leave it out to use every observed item, or use "
                "missing='listwise' or impute=20."
            )
    return tuple(clean_text(code) if isinstance(code, str) else float(code) for code in listed)
