"""The G-weights of an outcome's terms, the instruments in them, and whether these identify the effects."""

from dataclasses import dataclass

import numpy as np

from ..errors import IdentificationError
from ..model.advice import instrument_advice
from ..model.specification import Specification, Term
from .indexing.polynomial import (
    Monomial,
    Polynomial,
    PolynomialArray,
    add,
    coefficient_of,
    monomial,
    monomials_of,
    simplify,
    substitute,
    subtract,
)


@dataclass(frozen=True, eq=False)
class Weighting:
    """An outcome's weights, one per term, and its equation seen as an instrumental-variable problem.

    The weights' unknowns are all mediators' coefficients in order, then the means of the treatment columns.
    `instrumented` terms hold a mediator; `instruments` are the products with the treatment that move them and
    that the equation leaves out; `controls` are its other terms and the covariate parts of all these.
    """

    g_weights: tuple[Polynomial, ...]
    instrumented: tuple[Term, ...]
    instruments: tuple[Monomial, ...]
    controls: tuple[Monomial, ...]


def equation_polynomial(terms: tuple[Term, ...], first_unknown: int) -> Polynomial:
    return add(*(monomial(term.variables, (first_unknown + index,)) for index, term in enumerate(terms)))


def mediator_predictions(model: Specification) -> tuple[dict[str, Polynomial], int]:
    """E[m | x, r] of each mediator, and the number of coefficients in them."""
    predictions: dict[str, Polynomial] = {}
    count = 0
    for name in model.mediators:
        terms = model.equation(name).terms
        predictions[name] = substitute(equation_polynomial(terms, count), predictions)
        count += len(terms)
    return predictions, count


def centred_on_treatment(model: Specification, polynomial: Polynomial, first_unknown: int) -> Polynomial:
    """p(x, r) - E[p | x], where the unknowns from `first_unknown` on are the treatment columns' means."""
    means = {name: monomial((), (first_unknown + at,)) for at, name in enumerate(model.treatment_columns)}
    return subtract(polynomial, substitute(polynomial, means))


def weighting(model: Specification, outcome: str, by_moderators: bool = True) -> Weighting:
    """The weight of h is E[h | x, r] - E[h | x] if h holds the treatment or a mediator, and else h itself.

    Unless they are `by_moderators`, the instruments lie elsewhere or there are none.
    """
    predictions, count = mediator_predictions(model)
    terms = model.equation(outcome).terms
    expected = [simplify(substitute(monomial(term.variables), predictions), model.coding) for term in terms]
    g_weights = tuple(
        centred_on_treatment(model, given, count)
        if model.holds_treatment(term.variables) or model.holds_mediator(term.variables)
        else monomial(term.variables)
        for term, given in zip(terms, expected, strict=True)
    )
    included = [term.monomial for term in terms if not model.holds_mediator(term.variables)]
    reached = [names for names in monomials_of([*expected, *g_weights]) if names not in included]
    reached = [names for names in reached if by_moderators and not model.is_absorbed(names)]
    return Weighting(
        g_weights,
        tuple(term for term in terms if model.holds_mediator(term.variables)),
        tuple(names for names in reached if model.holds_treatment(names)),
        (*included, *(names for names in reached if not model.holds_treatment(names))),
    )


def check_identified(model: Specification, outcome: str, found: Weighting) -> None:
    """Refuse an equation in which some term with a mediator has no interaction of its own."""
    if model.coding.by_site:
        _check_site_terms(model, outcome, found)
    elif _unidentified(model, outcome, found) is not None:
        advice = instrument_advice(
            model, outcome, lambda tried: _unidentified(tried, outcome, weighting(tried, outcome))
        )
        raise IdentificationError(advice)


def _unidentified(model: Specification, outcome: str, found: Weighting) -> Term | None:
    terms = model.equation(outcome).terms
    rows = [weight for term, weight in zip(terms, found.g_weights, strict=True) if term in found.instrumented]
    if not rows:
        return None
    entries = [coefficient_of(weight, names) for weight in rows for names in found.instruments]
    # At arbitrary coefficients, only the model's structure can lower the rank.
    unknowns = np.random.default_rng(0).uniform(0.5, 1.5, mediator_predictions(model)[1] + len(model.treatment_columns))
    reach = PolynomialArray.of(entries, (len(rows), len(found.instruments))).evaluate(unknowns)
    interactions = np.array([len(names) > 1 for names in found.instruments], dtype=bool)
    for count, term in enumerate(found.instrumented, start=1):
        if not reach[count - 1, interactions].any() or np.linalg.matrix_rank(reach[:count]) < count:
            return term
    return None


def _check_site_terms(model: Specification, outcome: str, found: Weighting) -> None:
    product = f"'{model.treatment}:{model.coding.strata}'"
    for term in found.instrumented:
        if len(term.variables) > 1:
            raise IdentificationError(
                f"{model.place(outcome)}: with {product} as the instrument, a mediator has one effect for all. Remove "
                f"'{term.label}' from the equation of '{outcome}'."
            )
        if term.label not in model.coding.by_site:
            raise IdentificationError(
                f"{model.place(term.label)}: sites must be the instruments of all mediators or of none. Add {product} "
                f"to the equation of '{term.label}'."
            )
