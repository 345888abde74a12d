"""Turning a table's columns into numbers, and categorical covariates into dummies."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, DataWarning, ModelError, RapsemWarning, quoted
from ..model.regressions import MAX_TERMS
from ..model.specification import Coding, Equation, Specification, Term
from .checks import check_finite
from .site_codes import looks_like_sites
from .table import Table

MAX_LEVELS = 50
_RARE_BELOW = 3
_QUANTITY = re.compile(r"-?[$€£] ?[-0-9.,]+|[-0-9.,]+ ?([%$€£]|[^\W\d]+)")
_TIME = r"[0-9]{1,3}:[0-9]{2}(:[0-9.]+)?( ?[AP]M)?(Z|[+-][0-9:]+)?"
_DATE = re.compile(
    rf"([0-9]{{4}}([./-])[0-9]{{1,2}}\2[0-9]{{1,2}}|[0-9]{{1,2}}([./-])[0-9]{{1,2}}\3[0-9]{{2,4}}"
    rf"|[0-9]{{1,2}}[ -]?[A-Za-z]{{3,9}}[ -]?[0-9]{{4}}|[0-9]{{1,2}}-[A-Za-z]{{3}}-[0-9]{{2}}"
    rf"|[A-Za-z]{{3,9}} [0-9]{{1,2}}, [0-9]{{4}})([ T]{_TIME})?|(-?[0-9]+ days?,? \+?)?{_TIME}"
)
_DATE_ADVICE = "Turn it into a number, such as the days since the trial began"


def is_text(table: Table, name: str) -> bool:
    return bool(table.columns[name].dtype != np.float64)


def is_categorical(table: Table, name: str) -> bool:
    """Whether a column is declared categorical or holds only words. Words among numbers are a fault."""
    if name in table.level_orders:
        return True
    return is_text(table, name) and not pd.to_numeric(table.frame[name], errors="coerce").notna().any()


def is_dated(table: Table, name: str) -> bool:
    """Whether a column holds dates or times. Every reader hands these over as text."""
    return is_text(table, name) and all(map(_DATE.fullmatch, table.frame[name].dropna().unique()))


def _dates(table: Table, name: str) -> str:
    return f"{table.source}, column '{name}' holds dates or times, such as {table.frame[name].dropna().iloc[0]}"


def code_column(table: Table, name: str) -> Array:
    """A column that must be numeric."""
    if not is_text(table, name):
        return table.columns[name]
    if is_dated(table, name):
        raise DataError(f"{_dates(table, name)}. {_DATE_ADVICE}.")
    column = table.frame[name]
    numbers = pd.to_numeric(column, errors="coerce")
    words = np.flatnonzero(numbers.isna() & column.notna())
    if len(words):
        advice = (
            "Correct the cell, or declare the value with missing=. For a scale with words, use answers=, and for a "
            "covariate with categories, categorical=."
            if numbers.notna().any()
            else "The column holds only text. Export the answers as numbers, or list them in order with answers=."
        )
        raise DataError(f"{table.place(name, words[0])}: {column.iloc[words[0]][:60]!r} is not a number. {advice}")
    return numbers.to_numpy(dtype=float)


def levels_of(table: Table, name: str) -> list[float | str]:
    """The values that occur, in their declared order or else sorted."""
    values = table.columns[name]
    if not is_text(table, name):
        return list(np.unique(values[~np.isnan(values)]).tolist())
    present = set(values[pd.notna(values)])
    rank = {level: index for index, level in enumerate(table.level_orders.get(name, ()))}
    return sorted(present, key=lambda level: (rank.get(level, len(rank)), level))


def level_text(level: float | str) -> str:
    return level if isinstance(level, str) else f"{level + 0.0:.15g}"


def check_spellings(table: Table, name: str, levels: list[float | str]) -> None:
    """Labels that differ only in case are almost surely one category, but merging them would be a guess."""
    spellings: dict[str, str] = {}
    for level in map(level_text, levels):
        other = spellings.setdefault(level.casefold(), level)
        if other != level:
            raise DataError(f"{table.source}, column '{name}' holds both '{other}' and '{level}'. Use one spelling.")


def make_dummies(table: Table, name: str) -> dict[str, Array]:
    """One 0/1 column per level after the first, NaN where the variable is missing."""
    if not is_text(table, name):
        check_finite(table, name, table.columns[name])
    levels = levels_of(table, name)
    if not levels:
        raise DataError(f"{table.source}, column '{name}' has no values.")
    if len(levels) > MAX_LEVELS and is_dated(table, name):
        raise DataError(f"{_dates(table, name)}. {_DATE_ADVICE}.")
    if not 2 <= len(levels) <= MAX_LEVELS:
        too_many = (
            f"the limit is {MAX_LEVELS}. If they are sites or blocks, use strata='{name}' in place of categorical="
        )
        cause = "it is constant" if len(levels) < 2 else too_many
        examples = quoted(map(level_text, levels[:3])) + (", ..." if len(levels) > 3 else "")
        raise DataError(f"{table.source}, column '{name}' has {len(levels)} categories ({examples}); {cause}.")
    check_spellings(table, name, levels)
    column = table.frame[name]
    return {f"{name}[{level_text(level)}]": np.where(column.isna(), np.nan, column == level) for level in levels[1:]}


def coding_warnings(table: Table, name: str, is_dummy_coded: bool) -> list[RapsemWarning]:
    """Warn of a covariate whose codes pass for numbers, or whose numbers pass for categories."""
    are_sites = not is_dummy_coded and looks_like_sites(name, code_column(table, name))
    if not (is_dummy_coded or are_sites or name in table.value_labels):
        return []
    levels = levels_of(table, name)
    if are_sites:
        message = (
            f"the {len(levels)} codes of '{name}' enter the model as one linear number. If they stand for sites or "
            f"blocks, use strata='{name}'; for other categories, up to {MAX_LEVELS}, use categorical='{name}'."
        )
    elif is_dummy_coded and is_dated(table, name):
        message = (
            f"{_dates(table, name)}, and enters the model as {len(levels)} categories. {_DATE_ADVICE}, or confirm "
            f"the categories with categorical='{name}'."
        )
    elif not is_dummy_coded and len(levels) > 2 and set(levels) <= set(table.value_labels[name]):
        message = (
            f"the {len(levels)} codes of '{name}' enter the model as one linear number. If they are "
            f"unordered categories, use categorical='{name}'."
        )
    elif is_dummy_coded and len(levels) > 2 and all(_QUANTITY.fullmatch(str(level)) for level in levels):
        message = (
            f"'{name}' holds text such as '{levels[0]}' and enters the model as {len(levels)} categories. "
            "If it is a quantity, remove the unit."
        )
    else:
        return []
    return [DataWarning(message)]


def rare_level_warnings(table: Table, name: str) -> list[RapsemWarning]:
    """A category of very few rows is often a typing error, and many replicates will lack it."""
    counts = table.frame[name].value_counts().sort_index()
    rare = [f"'{level_text(level)}' ({count})" for level, count in counts.items() if count < _RARE_BELOW]
    message = f"'{name}' has categories with very few rows: {', '.join(rare)}. Correct or merge them."
    return [DataWarning(message)] if rare else []


def expand_dummies(model: Specification, coding: Coding) -> Specification:
    """Replace each term that holds a categorical variable by one term per dummy."""
    dummies = dict(coding.dummies)
    if not dummies:
        return replace(model, coding=coding)
    equations = []
    for equation in model.equations:
        terms: list[Term] = []
        for term in equation.terms:
            for name in term.variables:
                if name in dummies and term.variables.count(name) > 1:
                    raise ModelError(f"{model.place(name)}: '{term.label}' is a power of the categorical '{name}'.")
            choices = itertools.product(*(dummies.get(name, (name,)) for name in term.variables))
            terms.extend(map(Term, itertools.islice(choices, MAX_TERMS + 1)))
        if len(terms) > MAX_TERMS:
            raise ModelError(f"with its dummies, the equation of '{equation.lhs}' has over {MAX_TERMS} terms.")
        equations.append(Equation(equation.lhs, tuple(terms)))
    return replace(model, equations=tuple(equations), coding=coding)
