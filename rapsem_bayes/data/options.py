"""The options that say how to read and prepare the data, checked once."""

import codecs
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np

from ..errors import OptionError, suggestion
from ..keywords import declared, option
from ..options import Options, one_of, whole_number
from .files.missing import LISTWISE, Missing, checked_missing
from .files.raw import clean_text
from .flags import answer_scales, listed, missing_codes, parcel_plans

MAX_IMPUTATIONS = 1000
Parcels = Mapping[str, int | Sequence[Sequence[str]]]


@dataclass(frozen=True)
class DataOptions:
    """The fields are stored as plain tuples and dicts."""

    control: object = option(
        None, "the control arm's value or label, where the data do not make it plain", metavar="ARM"
    )
    cluster: str | None = option(
        None, "a column whose groups, such as classrooms, are not independent", in_study=True, metavar="NAME"
    )
    strata: str | None = option(
        None, "a column within whose levels, such as sites, the treatment was randomized", in_study=True, metavar="NAME"
    )
    weights: str | None = option(None, "a column of sampling weights, on any scale", in_study=True, metavar="NAME")
    ordered: bool | Sequence[str] = option(
        False,
        "items, factors and observed outcomes that are ordered categories; True or 'all' for any with up to 12 values",
        in_study=True,
        parse=listed,
        metavar="all|A,B",
    )
    categorical: Sequence[str] = option((), "numeric covariates to treat as categories", parse=listed, metavar="A,B")
    missing: Missing = option(
        (),
        "codes that mean missing, as in --missing=-99,-98, for all columns or by column; 'listwise' leaves out "
        "incomplete rows",
        parse=missing_codes,
        metavar="[NAME=]CODES",
    )
    answers: Sequence[str] | Mapping[str, Sequence[str]] | None = option(
        None,
        "answers that are stored as words, lowest first, for all columns or by column or factor",
        parse=answer_scales,
        metavar="[NAME=]A,B,C",
    )
    impute: int = option(0, "the number of multiple imputations; 0 uses each row's observed items")
    parcels: Parcels | None = option(
        None,
        "for a factor, the number of random parcels or the items in each",
        parse=parcel_plans,
        metavar="F=K|F=A+B,C+D",
    )
    encoding: str | None = option(None, "of a text file, such as cp1252, where it cannot be told", metavar="NAME")
    decimal: str | None = option(
        None, "the decimal mark of a text file, '.' or ','", choices=(".", ","), metavar="MARK"
    )
    sheet: str | int | None = option(
        None, "of a workbook, or a data frame in an .RData file, by name or by number from 1", metavar="NAME"
    )

    def __post_init__(self) -> None:
        if not (self.control is None or isinstance(self.control, str | Real | np.bool_)):
            raise OptionError(f"control must be one value of the treatment, not {self.control!r}.")
        checked: dict[str, object] = {
            **{name: _name(name, column) for name, column in self.design_columns.items()},
            "ordered": _ordered(self.ordered),
            "categorical": tuple(dict.fromkeys(_names("categorical", self.categorical))),
            "missing": checked_missing(self.missing),
            "answers": _answers(self.answers),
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
        if self.is_listwise and self.impute:
            raise OptionError("missing='listwise' leaves nothing to impute. Use it or impute=, not both.")

    @property
    def is_listwise(self) -> bool:
        return isinstance(self.missing, tuple) and any(str(code).lower() == LISTWISE for code in self.missing)

    @property
    def design_columns(self) -> dict[str, str]:
        """The columns that describe how the sample was drawn, by keyword."""
        named = {"cluster": self.cluster, "strata": self.strata, "weights": self.weights}
        return {keyword: column for keyword, column in named.items() if column is not None}

    def missing_in(self, column: str) -> tuple[float | str, ...]:
        """The codes declared for a column."""
        codes = self.missing.get(column, ()) if isinstance(self.missing, dict) else self.missing
        return cast(tuple[float | str, ...], codes)


KEYWORDS = declared(Options, DataOptions)


def split_options(keywords: Mapping[str, Any]) -> tuple[Options, DataOptions]:
    for name in keywords:
        if name not in KEYWORDS:
            hint = suggestion(name, {*KEYWORDS, "methods"} - {name})
            raise OptionError(f"there is no keyword '{name}'.{hint}")
    reading = {name: keywords[name] for name in declared(DataOptions) if name in keywords}
    return Options(**{name: keywords[name] for name in keywords.keys() - reading}), DataOptions(**reading)


def _name(keyword: str, value: object) -> str:
    if not isinstance(value, str) or not clean_text(value):
        raise OptionError(f"{keyword} takes the name of a variable, not {value!r}.")
    return clean_text(value)


def _names(keyword: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    names = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(_name(keyword, each) for each in names)


def _ordered(ordered: object) -> bool | tuple[str, ...]:
    if isinstance(ordered, bool | np.bool_):
        return bool(ordered)
    names = tuple(dict.fromkeys(_names("ordered", ordered)))
    return True if names == ("all",) else names or False


def _answers(answers: object) -> tuple[str, ...] | dict[str, tuple[str, ...]] | None:
    if isinstance(answers, Mapping):
        return {_name("answers", name): _scale(words) for name, words in answers.items()}
    return None if answers is None else _scale(answers)


def _scale(words: object) -> tuple[str, ...]:
    is_list = isinstance(words, Iterable) and not isinstance(words, str | bytes | Set)
    scale = tuple(map(clean_text, cast(Iterable[object], words))) if is_list else ()
    if len(scale) < 2 or not all(scale) or len({word.casefold() for word in scale}) < len(scale):
        raise OptionError(
            f"answers takes a list of two or more different words, lowest first, such as ['Never', 'Sometimes', "
            f"'Always'], not {words!r}."
        )
    return scale


def _parcels(parcels: object) -> dict[str, int | tuple[tuple[str, ...], ...]] | None:
    if parcels is None:
        return None
    if not isinstance(parcels, Mapping):
        raise OptionError(f"parcels must map factors to their parcels, as in {{'out': 3}}, not {parcels!r}.")
    checked: dict[str, int | tuple[tuple[str, ...], ...]] = {}
    for factor, plan in parcels.items():
        keyword = f"parcels for '{factor}'"
        if not isinstance(plan, list | tuple):
            checked[_name("parcels", factor)] = whole_number(keyword, plan, 2)
        elif len(plan) >= 2 and all(isinstance(group, list | tuple) and group for group in plan):
            checked[_name("parcels", factor)] = tuple(_names(keyword, group) for group in plan)
        else:
            raise OptionError(
                f"{keyword} must be a number, or two or more lists of items such as "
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
