"""Answers that are stored as words. Their order comes from the user or from the file, and is never guessed."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, OptionError, RapsemWarning, quoted, suggestion
from ..model.specification import Specification
from .coding import is_dated, is_text, level_text, levels_of
from .far_values import NO_ANSWER
from .files.numbers import parse_number
from .options import DataOptions
from .table import Table

_MOST_LISTED = 15
_NUMBER = r"([+\u2212-]?[0-9]{1,3})"
# A mark must part the number from the words: "2 weeks" and "1-2 times" are no anchors.
_ANCHORS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        rf"{_NUMBER}(?:\s*[=:.)]\s*|\s+[\u2013\u2014-]\s*|[\u2013\u2014-](?:\s+|(?=[A-Z]))|\s*\n\s*)([^\W\d].*)",
        rf"[(\[]{_NUMBER}[)\]]\s*([^\W\d].*)",
        rf"{_NUMBER}\s*\(([^\W\d].*)\)",
        rf"(?=[^\W\d].*[(\[]{_NUMBER}[)\]]$)(.*)",
        rf"(?=[^\W\d]\D*(?:=|\n|\s[\u2013-]\s)\s*{_NUMBER}$)(.*)",
    )
]


def code_answers(model: Specification, table: Table, options: DataOptions) -> Table:
    """The table with numbers in place of answers. A covariate's words stay categories unless `answers` has them."""
    stated = _stated_scales(model, table, options)
    coded, unordered, scales = {}, [], {}
    non_answers: dict[str, list[str]] = {}
    for name in (each for each in (*model.items, *model.observed) if is_text(table, each)):
        words = _words(table, name)
        is_bare = all(parse_number(word) is None for word in words)
        if name in stated:
            codes = _ranks(table, name, stated[name])
            scales[stated[name]] = "answers="
        elif name in model.covariates and (is_bare or name in (*options.categorical, *table.level_orders)):
            continue
        elif anchored := _anchored(words):
            codes = anchored
        elif name in table.ranked:
            declared = options.missing_in(name)
            scale = tuple(level for level in table.level_orders[name] if level not in declared)
            codes = _ranks(table, name, scale)
            scales.setdefault(scale, f"the column '{name}'")
        else:
            if is_bare and len(words) <= _MOST_LISTED and not is_dated(table, name):
                unordered.append(name)
            continue
        coded[name] = table.frame[name].map(codes).to_numpy(dtype=float)
        for word in filter(NO_ANSWER.fullmatch, words):
            non_answers.setdefault(word, []).append(name)
    if unordered:
        raise DataError(_request_for_order(table, unordered, stated))
    warnings: list[RapsemWarning] = [
        DataWarning(f"{origin} has the answers in alphabetical order: {quoted(scale)}. Check that the lowest is first.")
        for scale, origin in scales.items()
        if len(scale) > 2 and all(len(word) > 1 and word[0].isalpha() for word in scale) and _is_sorted(scale)
    ]
    warnings += [
        DataWarning(
            f"{word!r} is scored as an answer in {quoted(names)}. If it is none, declare it with missing=[{word!r}]."
        )
        for word, names in non_answers.items()
    ]
    if options.answers and not stated:
        warnings.append(DataWarning("answers= had no effect: none of the model's columns holds these words."))
    if not coded and not warnings:
        return table
    orders = {name: levels for name, levels in table.level_orders.items() if name not in coded}
    return replace(
        table, columns={**table.columns, **coded}, level_orders=orders, warnings=(*table.warnings, *warnings)
    )


def _words(table: Table, name: str) -> list[str]:
    return list(map(level_text, levels_of(table, name)))


def _key(word: str) -> str:
    return " ".join(word.casefold().replace("\u2019", "'").split())


def _is_sorted(scale: Sequence[str]) -> bool:
    return list(scale) == sorted(scale, key=_key)


def _stated_scales(model: Specification, table: Table, options: DataOptions) -> dict[str, tuple[str, ...]]:
    """The text columns that `answers` applies to, each with its words."""
    columns = [name for name in (*model.items, *model.observed) if name not in options.categorical]
    if not isinstance(options.answers, Mapping):
        scale = tuple(options.answers or ())
        known = set(map(_key, scale))
        found = {name: set(map(_key, _words(table, name))) for name in columns if scale and is_text(table, name)}
        return {
            name: scale
            for name, words in found.items()
            if words <= known or (words & known and name not in (*model.covariates, *table.ranked))
        }
    scales: dict[str, tuple[str, ...]] = {}
    # An item's own entry goes before its factor's.
    for name in sorted(options.answers, key=lambda each: each not in model.factors):
        if name not in (*columns, *model.factors):
            hint = suggestion(name, (*columns, *model.factors))
            raise OptionError(
                f"answers names '{name}', which is no item, factor or numeric variable of the model.{hint}"
            )
        scales |= dict.fromkeys(model.items_of(name) or (name,), tuple(options.answers[name]))
    return {name: scale for name, scale in scales.items() if is_text(table, name)}


def _ranks(table: Table, name: str, scale: Sequence[str]) -> dict[str, float]:
    exact = {word: float(rank) for rank, word in enumerate(scale, 1)}
    ranks = {_key(word): rank for word, rank in exact.items()}
    for word in _words(table, name):
        if _key(word) not in ranks:
            place = table.place(name, np.argmax(table.columns[name] == word))
            raise DataError(
                f"{place}: {word[:60]!r} is not among the answers.{suggestion(word, scale)} Add it to answers= or, if "
                "it is no answer, declare it with missing=. For several scales, map each factor or column to its own."
            )
    return {word: exact.get(word, ranks[_key(word)]) for word in _words(table, name)}


def _anchored(words: Iterable[str]) -> dict[str, float]:
    """The numbers in answers such as "5 - Very much". Empty unless each has one, and no number has two wordings."""
    codes: dict[str, float] = {}
    wordings: dict[float, str] = {}
    for word in words:
        match = next(filter(None, (pattern.fullmatch(word) for pattern in _ANCHORS)), None)
        number = parse_number((match[1] if match else word).replace("\u2212", "-"))
        if number is None or (match and wordings.setdefault(number, _key(match[2])) != _key(match[2])):
            return {}
        codes[word] = number
    return codes if wordings else {}


def _request_for_order(table: Table, names: list[str], stated: Mapping[str, tuple[str, ...]]) -> str:
    """Columns that share a word share a scale, so that an answer which one item never got keeps its place."""
    groups: list[tuple[list[str], dict[str, str]]] = []
    for name in names:
        columns, words = [name], {_key(word): word for word in _words(table, name)}
        for other in [each for each in groups if not each[1].keys().isdisjoint(words)]:
            groups.remove(other)
            columns, words = other[0] + columns, words | other[1]
        groups.append((columns, words))
    scales = {name: list(scale) for name, scale in stated.items()}
    scales |= {name: sorted(words.values(), key=_key) for columns, words in groups for name in columns}
    if len(groups) == 1 and not stated:
        keyword, flags = repr(scales[names[0]]), _flag("", scales[names[0]])
    else:
        keyword, flags = repr(scales), " ".join(_flag(f"{name}=", words) for name, words in scales.items())
    place = table.place(names[0], np.argmax(pd.notna(table.columns[names[0]])))
    return (
        f"{place}: the column holds only text, and the order of its answers is not known. Sort the words found, lowest "
        f"first, and pass them: answers={keyword} ({flags}). Declare any that is no answer with missing=."
    )


def _flag(prefix: str, words: Sequence[str]) -> str:
    separator = "|" if any("," in word for word in words) else ","
    return f"--answers {shlex.quote(prefix + separator.join(words))}"
