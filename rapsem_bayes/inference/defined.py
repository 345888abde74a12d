"""The parameters that a model defines with `:=`, as functions of each method's coefficients."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import ModelWarning, quoted
from ..model.arithmetic import names_in, value_of
from ..model.specification import Definition, Specification, Term
from ..uncertainty.distribution import Distribution, Draws, Pooled, Summary, estimates_only
from .record import Analysis
from .result import Coefficient, MethodResult


@dataclass(frozen=True, eq=False)
class Defined:
    """`summary` has one entry. `problem` says why it lacks a figure that the method's coefficients have."""

    method: str
    definition: Definition
    summary: Summary
    problem: str = ""


class _NoValue(Exception):
    """The message completes 'it has no value, because ...'."""


def defined_parameters(
    model: Specification, results: Sequence[MethodResult], analysis: Analysis | None, level: float
) -> Iterator[Defined]:
    for result, (count, definition) in itertools.product(results, enumerate(model.definitions, 1)):
        try:
            distribution, problem = _distribution(model, _needed(model.definitions[:count]), result, analysis)
        except _NoValue as reason:
            distribution, problem = estimates_only(np.full(1, np.nan)), f"has no value, because {reason}"
        yield Defined(result.method, definition, distribution.summary(level), problem)


def defined_warnings(found: Iterator[Defined]) -> Iterator[ModelWarning]:
    methods: dict[tuple[str, str], list[str]] = {}
    for each in found:
        if each.problem:
            methods.setdefault((each.definition.name, each.problem), []).append(each.method)
    for (name, problem), concerned in methods.items():
        method = concerned[0] if len(concerned) == 1 else ""
        yield ModelWarning(f"under {quoted(concerned)}, '{name}' {problem}.", method=method, subject=name)


def _needed(definitions: Sequence[Definition]) -> list[Definition]:
    """The last definition, after those that it rests on."""
    needed, names = [], {definitions[-1].name}
    for each in reversed(definitions):
        if each.name in names:
            needed.append(each)
            names.update(names_in(each.formula))
    return needed[::-1]


def _distribution(
    model: Specification, chain: list[Definition], result: MethodResult, analysis: Analysis | None
) -> tuple[Distribution, str]:
    labelled = {
        label: _coefficient(model, label, lhs, term) for each in chain for label, lhs, term in each.coefficients
    }
    known = {*labelled, *(each.name for each in chain)}
    if others := [name for each in chain for name in names_in(each.formula) if name not in known]:
        raise _NoValue(
            f"'{others[0]}' labels a loading, a variance or an intercept, and only regression slopes can be used. "
            "See loadings() and reliability(), or standardize=True for effects in SDs"
        )

    def transform(coefficients: Array) -> Array:
        values = dict(zip(labelled, np.moveaxis(coefficients, -1, 0), strict=True))
        for each in chain:
            values[each.name] = value_of(each.formula, values)
        value = np.broadcast_to(values[chain[-1].name], coefficients.shape[:-1])
        return np.where(np.isfinite(value), value, np.nan)[..., None]

    inputs = (
        _coefficients(model, list(labelled.values()), result, analysis) if labelled else estimates_only(np.empty(0))
    )
    problem = ""
    if labelled and isinstance(result.distribution, Summary):
        problem = "has no interval, because the method does not say how its coefficients covary"
    return _mapped(inputs, transform, problem)


def _mapped(inputs: Distribution, transform: Callable[[Array], Array], problem: str) -> tuple[Distribution, str]:
    mapped = inputs.map(transform)
    if np.isnan(mapped.estimate).any():
        raise _NoValue("it is undefined at the estimates, as the root or the log of a negative number is")
    parts = mapped.parts if isinstance(mapped, Pooled) else (mapped,)
    undefined = [np.isnan(each.draws).mean() for each in parts if isinstance(each, Draws)]
    if any(undefined):
        # An interval from the other draws alone would be too narrow.
        problem = f"has no interval, because it is undefined in {100 * np.mean(undefined):.2g}% of the draws"
        return estimates_only(mapped.estimate), problem
    if isinstance(mapped, Draws) and mapped.is_posterior:
        mapped = replace(mapped, estimate=np.median(mapped.draws, axis=0))
    return mapped, problem


def _coefficient(model: Specification, label: str, lhs: str, term: Term) -> Coefficient:
    dummies = dict(model.coding.dummies)
    for name in term.variables:
        if len(dummies.get(name, ())) > 1:
            raise _NoValue(
                f"'{label}' stands for {len(dummies[name])} coefficients, one for each dummy of '{name}'. "
                "See effects() and tidy()"
            )
    return Coefficient(lhs, Term(tuple(dummies.get(name, (name,))[0] for name in term.variables)).label)


def _coefficients(
    model: Specification, wanted: list[Coefficient], result: MethodResult, analysis: Analysis | None
) -> Distribution:
    if result.method == "rapsem" and analysis is not None:
        # RAPSEM's mediator equations are the uncorrected ones of the same analysis, replicate by replicate.
        names = [("uncorrected" if each.lhs in model.mediators else "rapsem", each.lhs, each.rhs) for each in wanted]
        if all(name in analysis.position for name in names):
            return analysis.select(names)
    if absent := [f"{each.lhs} ~ {each.rhs}" for each in wanted if each not in result.quantities]:
        raise _NoValue(f"there is no coefficient {quoted(absent)}")
    positions = np.array([result.quantities.index(each) for each in wanted], dtype=np.intp)
    if isinstance(result.distribution, Summary):
        return estimates_only(result.distribution.estimate[positions])
    return result.distribution.select(positions)
