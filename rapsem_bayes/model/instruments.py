"""Which terms of a model can act as instruments in a likelihood, and which products keep it normal."""

from collections.abc import Iterator

from ..errors import ModelWarning, UnsupportedError, quoted
from .specification import Specification, Term


def excluded_terms(specification: Specification, outcome: str) -> dict[Term, str]:
    """The terms that reach the outcome only through mediators, each with the first mediator that has it."""
    known = {term.monomial for term in specification.equation(outcome).terms}
    upstream = set(specification.mediators_of(outcome))
    for mediator in reversed(specification.mediators):
        if mediator in upstream:
            upstream |= set(specification.mediators_of(mediator))
    found = {}
    for mediator in (name for name in specification.mediators if name in upstream):
        for term in specification.equation(mediator).terms:
            if term.monomial not in known and not specification.holds_mediator(term.variables):
                known.add(term.monomial)
                found[term] = mediator
    return found


def excluded_interactions(specification: Specification, outcome: str) -> list[tuple[str, Term]]:
    """The instruments that randomization supports: excluded products with the treatment, each after its mediator."""
    excluded = excluded_terms(specification, outcome).items()
    return [
        (name, term) for term, name in excluded if specification.holds_treatment(term.variables) and term.variables[1:]
    ]


def unstated_instrument_warnings(specification: Specification) -> Iterator[ModelWarning]:
    """Where a mediator's slopes are all free in each arm, there are more instruments than the model states."""
    for outcome in specification.outcomes:
        unstated = []
        for equation in map(specification.equation, specification.mediators_of(outcome)):
            stated = specification.moderated(equation) | specification.moderated(specification.equation(outcome))
            parts = (specification.without_treatment(term) for term in equation.terms)
            unstated += [
                part for part in parts if part and part not in stated and not specification.holds_mediator(part)
            ]
        if unstated:
            labels = (":".join((specification.treatment, *part)) for part in dict.fromkeys(unstated))
            yield ModelWarning(
                f"{quoted(labels)} is used as a further instrument, because every slope of a mediator is free in each "
                f"arm. It must not act on '{outcome}' directly either.",
                subject=outcome,
            )


def unrandomized_instrument_warnings(specification: Specification) -> Iterator[ModelWarning]:
    """With correlated residuals, any covariate that an outcome's equation lacks identifies the mediator's effect."""
    for outcome in specification.outcomes:
        excluded = excluded_terms(specification, outcome)
        if omitted := [term.label for term in excluded if not specification.holds_treatment(term.variables)]:
            yield ModelWarning(
                f"{quoted(omitted)} acts as an instrument, because the equation of '{outcome}' "
                "leaves it out. Randomization does not support that; add it there unless it is meant.",
                subject=outcome,
            )


def observed_products(specification: Specification, family: str) -> list[tuple[str, ...]]:
    """Products of observed covariates are columns like any other. No other product keeps an arm normal."""
    products = {}
    for equation in specification.equations:
        for term in equation.terms:
            rest = specification.without_treatment(term)
            if len(rest) > 1:
                if specification.holds_mediator(rest) or set(rest) & set(specification.factors):
                    raise UnsupportedError(
                        f"the {family} cannot fit '{equation.lhs} ~ {term.label}': only the treatment may multiply "
                        "a factor or a mediator. Remove the term, or use rapsem or bayes_moments."
                    )
                products[rest] = True
    return list(products)
