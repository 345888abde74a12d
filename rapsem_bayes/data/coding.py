"""Turning a table's columns into numbers, and categorical covariates into dummies."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import DataError, ModelError
from ..model.regressions import MAX_TERMS
from ..model.specification import Coding, Equation, Specification, Term
from .table import Table

MAX_LEVELS = 50


def is_text(table: Table, name: str) -> bool:
    return bool(table.frame[name].dtype != np.float64)


def is_categorical(table: Table, name: str) -> bool:
    """Whether a column is declared categorical or holds only words. Words among numbers are a fault."""
    if name in table.level_orders:
        return True
    return is_text(table, name) and not pd.to_numeric(table.frame[name], errors="coerce").notna().any()


def code_column(table: Table, name: str) -> Array:
    """A column that must be numeric."""
    column = table.frame[name]
    if not is_text(table, name):
        return column.to_numpy()
    numbers = pd.to_numeric(column, errors="coerce")
    words = np.flatnonzero(numbers.isna() & column.notna())
    if len(words):
        raise DataError(
            f"{table.place(name, words[0])}: {column.iloc[words[0]]!r} is not a number. Correct the cell, "
            "declare the value with missing=, or, if this is a covariate with categories, use categorical=."
        )
    return numbers.to_numpy(dtype=float)


def levels_of(table: Table, name: str) -> list[float | str]:
    """The values that occur, in their declared order or else sorted."""
    present = table.frame[name].dropna().unique().tolist()
    return [level for level in table.level_orders.get(name, ()) if level in present] or sorted(present)


def level_text(level: float | str) -> str:
    return level if isinstance(level, str) else f"{level + 0.0:.15g}"


def check_spellings(table: Table, name: str, levels: list[float | str]) -> None:
    """Labels that differ only in case are almost surely one category, but merging them would be a guess."""
    spellings: dict[str, str] = {}
    for level in map(level_text, levels):
        other = spellings.setdefault(level.casefold(), level)
        if other != level:
            raise DataError(
                f"{table.source}, column '{name}' holds both '{other}' and '{level}'. Use one spelling."
            )


def make_dummies(table: Table, name: str) -> dict[str, Array]:
    """One 0/1 column per level after the first, NaN where the variable is missing."""
    levels = levels_of(table, name)
    if not 2 <= len(levels) <= MAX_LEVELS:
        cause = "it is constant" if len(levels) < 2 else f"the limit is {MAX_LEVELS}"
        raise DataError(f"{table.source}, column '{name}' has {len(levels)} categories; {cause}.")
    check_spellings(table, name, levels)
    column = table.frame[name]
    return {
        f"{name}[{level_text(level)}]": np.where(column.isna(), np.nan, column == level)
        for level in levels[1:]
    }


def expand_dummies(model: Specification, coding: Coding) -> Specification:
    """Replace each term that holds a categorical variable by one term per dummy."""
    dummies = dict(coding.dummies)
    equations = []
    for equation in model.equations:
        terms: list[Term] = []
        for term in equation.terms:
            for name in term.variables:
                if name in dummies and term.variables.count(name) > 1:
                    raise ModelError(
                        f"{model.place(name)}: '{term.label}' is a power of the categorical '{name}'."
                    )
            choices = itertools.product(*(dummies.get(name, (name,)) for name in term.variables))
            terms.extend(map(Term, itertools.islice(choices, MAX_TERMS + 1)))
        if len(terms) > MAX_TERMS:
            raise ModelError(
                f"with its dummies, the equation of '{equation.lhs}' has over {MAX_TERMS} terms."
            )
        equations.append(Equation(equation.lhs, tuple(terms)))
    return replace(model, equations=tuple(equations), coding=coding)
