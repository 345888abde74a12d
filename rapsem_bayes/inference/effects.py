"""Causal effects in the user's terms, as polynomials in the estimates."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.specification import Specification
from ..structural.estimates import Name
from ..structural.indexing.polynomial import (
    Polynomial,
    PolynomialArray,
    add,
    monomial,
    multiply,
    simplify,
    substitute,
    subtract,
)
from .record import Analysis, RowCounts
from .result import Effect

# Variables held at stated values, as (column, value) in the units in which the user states them.
Setting = tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class EffectFormulas:
    """Evaluates `effects` from a vector with the entries `names`, (..., len(names))."""

    effects: tuple[Effect, ...]
    names: tuple[Name, ...]
    formulas: PolynomialArray
    reciprocal: Array

    def __call__(self, values: Array) -> Array:
        return self.formulas.evaluate(values ** np.where(self.reciprocal, -1, 1) if self.reciprocal.any() else values)


@dataclass(frozen=True)
class Request:
    """The effects of `kinds` (all if empty) on `outcome` (all if empty), at `setting`, labelled `at`."""

    setting: Setting = ()
    at: str = ""
    kinds: tuple[str, ...] = ()
    outcome: str = ""


def effect_formulas(
    model: Specification, rows: RowCounts, method: str, standardize: bool, requests: tuple[Request, ...]
) -> EffectFormulas:
    """`method` names the outcome equations' coefficients; the mediators' are always the uncorrected ones."""
    arms = tuple(zip(rows.arms, map(tuple, rows.arm_codes.tolist()), strict=True))
    return _formulas(model, arms, method, standardize, requests)


@lru_cache(maxsize=128)
def _formulas(
    model: Specification,
    arms: tuple[tuple[str, tuple[float, ...]], ...],
    method: str,
    standardize: bool,
    requests: tuple[Request, ...],
) -> EffectFormulas:
    numbers: dict[Name, int] = {}

    def unknown(*name: str) -> Polynomial:
        return monomial((), (numbers.setdefault(name, len(numbers)),))

    def equation(kind: str, lhs: str) -> Polynomial:
        terms = model.equation(lhs).terms
        return add(*(multiply(unknown(kind, lhs, term.label), monomial(term.variables)) for term in terms))

    def stated(name: str, value: float) -> Polynomial:
        """An observed variable is stated in the data's units, a factor in the reported metric."""
        if name in model.factors or name not in model.centred:
            return monomial(factor=value)
        centred = subtract(monomial(factor=value), unknown("centre", name))
        return multiply(centred, unknown("spread", name)) if standardize else centred

    predictions: dict[str, Polynomial] = {}
    for name in model.mediators:
        predictions[name] = substitute(equation("uncorrected", name), predictions)
    in_arm = {
        label: {column: monomial(factor=code) for column, code in zip(model.treatment_columns, codes, strict=True)}
        for label, codes in arms
    }
    effects, entries = [], []
    for request in requests:
        values = {name: stated(name, value) for name, value in request.setting}
        held = {name: values.get(name, unknown("average", name)) for name in model.mediators}
        for outcome in [request.outcome] if request.outcome else model.outcomes:
            for effect, formula in _contrasts(model, outcome, equation(method, outcome), predictions, in_arm, held):
                # An effect that the model fixes at zero is an assumption, and must not read as an estimate.
                if formula and (not request.kinds or effect.kind in request.kinds):
                    remaining = substitute(simplify(formula, model.coding), values).items()
                    averaged = (
                        multiply(
                            monomial((), unknowns, factor),
                            unknown("average", *names) if names else monomial(),
                        )
                        for (names, unknowns), factor in remaining
                    )
                    entries.append(add(*averaged))
                    effects.append(Effect(effect.kind, outcome, effect.mediator, effect.arm, request.at))
    reciprocal = np.array([name[0] == "spread" for name in numbers])
    return EffectFormulas(tuple(effects), tuple(numbers), PolynomialArray.of(entries, (len(entries),)), reciprocal)


def _contrasts(
    model: Specification,
    outcome: str,
    response: Polynomial,
    predictions: Mapping[str, Polynomial],
    in_arm: Mapping[str, Mapping[str, Polynomial]],
    held: Mapping[str, Polynomial],
) -> Iterator[tuple[Effect, Polynomial]]:
    """Each effect as a polynomial in the covariates."""
    arms = list(in_arm.values())

    def by_arm(polynomial: Polynomial, baseline: bool = True) -> list[Polynomial]:
        values = [substitute(polynomial, codes) for codes in arms]
        return [subtract(each, values[0]) for each in values] if baseline else values

    slopes = {
        name: by_arm(subtract(substitute(response, {name: monomial()}), substitute(response, {name: {}})), False)
        for name in model.mediators_of(outcome)
    }
    moved = {name: by_arm(predictions[name]) for name in slopes} | {outcome: by_arm(substitute(response, predictions))}
    return decomposition(model, list(in_arm), outcome, slopes, moved, by_arm(substitute(response, held)), multiply)


def decomposition(
    model: Specification,
    arms: Sequence[str],
    outcome: str,
    slopes: Mapping[str, Any],
    moved: Mapping[str, Any],
    direct: Any,
    times: Callable[[Any, Any], Any] = operator.mul,
) -> Iterator[tuple[Effect, Any]]:
    """The effects that every method reports on an outcome, from values that are indexed by arm.

    `slopes` are the outcome's on each mediator. `moved` is how far an arm moves each mediator and the outcome from the
    control, and `direct` how far it moves the outcome with the mediators held fixed.
    """
    for name, slope in slopes.items():
        is_moderated = any(name in part for part in model.moderated(model.equation(outcome)))
        for arm, label in enumerate(arms) if is_moderated else [(1, "")]:
            yield Effect("mediator", outcome, name, label), slope[arm]
    for arm, label in enumerate(arms[1:], 1):
        yield Effect("direct", outcome, arm=label), direct[arm]
        for name, slope in slopes.items():
            yield Effect("indirect", outcome, name, label), times(slope[arm], moved[name][arm])
        yield Effect("total", outcome, arm=label), moved[outcome][arm]


def effects_of(analysis: Analysis, method: str, requests: tuple[Request, ...]) -> EffectFormulas:
    return effect_formulas(analysis.specification, analysis.rows, method, analysis.options.standardize, requests)
