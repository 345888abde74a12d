"""The options that say how to read and prepare the data, checked once."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import cast

import numpy as np

from ..errors import OptionError
from ..options import one_of, whole_number
from .files.missing import Missing, checked_missing
from .files.raw import clean_text

MAX_IMPUTATIONS = 1000
Parcels = Mapping[str, int | Sequence[Sequence[str]]]


@dataclass(frozen=True)
class DataOptions:
    """`sheet` is a name, or a number from 1. The fields are stored as plain tuples and dicts."""

    control: object = None
    cluster: str | None = None
    categorical: Sequence[str] = ()
    missing: Missing = ()
    impute: int = 0
    parcels: Parcels | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if not (self.control is None or isinstance(self.control, str | Real | np.bool_)):
            raise OptionError(f"control must be one value of the treatment, not {self.control!r}.")
        checked = {
            "cluster": None if self.cluster is None else _name("cluster", self.cluster),
            "categorical": tuple(dict.fromkeys(_names("categorical", self.categorical))),
            "missing": checked_missing(self.missing),
            "impute": whole_number("impute", self.impute, 0, MAX_IMPUTATIONS),
            "parcels": _parcels(self.parcels),
            "encoding": _encoding(self.encoding),
            "decimal": None if self.decimal is None else one_of("decimal", self.decimal, (".", ",")),
        }
        if self.sheet is not None and not isinstance(self.sheet, str):
            checked["sheet"] = whole_number("sheet", self.sheet, 1)
        if self.impute == 1:
            raise OptionError("impute=1 would treat imputed values as observed. Use 0 for no imputation, or 20.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def missing_in(self, column: str) -> tuple[float | str, ...]:
        """The codes declared for a column."""
        codes = self.missing.get(column, ()) if isinstance(self.missing, dict) else self.missing
        return cast(tuple[float | str, ...], codes)


def _name(option: str, value: object) -> str:
    if not isinstance(value, str) or not clean_text(value):
        raise OptionError(f"{option} takes the name of a variable, not {value!r}.")
    return clean_text(value)


def _names(option: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    listed = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(_name(option, each) for each in listed)


def _parcels(parcels: object) -> dict[str, int | tuple[tuple[str, ...], ...]] | None:
    if parcels is None:
        return None
    if not isinstance(parcels, Mapping):
        raise OptionError(f"parcels must map factors to their parcels, as in {{'out': 3}}, not {parcels!r}.")
    checked: dict[str, int | tuple[tuple[str, ...], ...]] = {}
    for factor, plan in parcels.items():
        option = f"parcels for '{factor}'"
        if not isinstance(plan, list | tuple):
            checked[_name("parcels", factor)] = whole_number(option, plan, 2)
        elif len(plan) >= 2 and all(isinstance(group, list | tuple) and group for group in plan):
            checked[_name("parcels", factor)] = tuple(_names(option, group) for group in plan)
        else:
            raise OptionError(
                f"{option} must be a number, or two or more lists of items such as "
                f"[['y1', 'y2'], ['y3', 'y4']], not {plan!r}."
            )
    return checked or None


def _encoding(encoding: object) -> str | None:
    if encoding is None:
        return None
    try:
        "".encode(cast(str, encoding))
        return codecs.lookup(cast(str, encoding)).name
    except (LookupError, TypeError, ValueError):
        raise OptionError(f"encoding must name one such as 'utf-8' or 'cp1252', not {encoding!r}.") from None
