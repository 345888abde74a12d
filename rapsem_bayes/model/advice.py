"""What to write so that an outcome's equation is identified. Each change is tried before it is advised."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

from ..errors import quoted
from .specification import Equation, Specification, Term

# The first of the outcome's terms that a model leaves without an instrument, or None.
Unidentified = Callable[[Specification], Term | None]
_MOST_TRIED = 12


def instrument_advice(model: Specification, outcome: str, unidentified: Unidentified) -> str:
    term = unidentified(model)
    assert term is not None, "advice is for a model that is not identified"
    earlier = _before(model, outcome, term)
    beside = f" beside {quoted(each.label for each in earlier)}" if earlier else ""
    sentences = [
        f"{model.place(_mediator_in(model, term))}: no interaction is left to act as an instrument for "
        f"'{term.label}'{beside} in the equation of '{outcome}'."
    ]
    for column, product in model.product_columns:
        sentences.append(f"The column '{column}' is a product: write '{product.label}' in its place.")
        model = _with_product(model, column, product)
    while (term := unidentified(model)) is not None:
        mediator = _mediator_in(model, term)
        for name in _candidates(model, outcome):
            extended = _with_moderator(model, mediator, outcome, name)
            if (left := unidentified(extended)) is None or term in _before(extended, outcome, left):
                break
        else:
            return " ".join([*sentences, f"Remove '{term.label}' from the equation of '{outcome}'."])
        sentences.append(_addition(model, mediator, outcome, name))
        model = extended
    return " ".join(sentences)


def _before(model: Specification, outcome: str, term: Term) -> list[Term]:
    """The outcome's earlier terms with a mediator."""
    terms = model.equation(outcome).terms
    return [each for each in terms[: terms.index(term)] if model.holds_mediator(each.variables)]


def _mediator_in(model: Specification, term: Term) -> str:
    return next(name for name in term.variables if name in model.mediators)


def _columns(model: Specification, variable: str) -> tuple[str, ...]:
    return dict(model.coding.dummies).get(variable, (variable,))


def _has(model: Specification, lhs: str, *variables: str) -> bool:
    monomial = tuple(sorted(_columns(model, name)[0] for name in variables))
    return any(term.monomial == monomial for term in model.equation(lhs).terms)


def _candidates(model: Specification, outcome: str) -> Iterator[str]:
    """The covariates whose product with the treatment the outcome's equation leaves out, and then a new one."""
    covariates = dict.fromkeys(map(model.coding.variable_of, model.covariates))
    usable = [name for name in covariates if not _has(model, outcome, model.treatment, name)]
    usable.sort(key=lambda name: any(_has(model, lhs, model.treatment, name) for lhs in model.mediators))
    yield from usable[:_MOST_TRIED]
    taken = {*covariates, *model.variables, *model.items, *model.factors, model.treatment}
    yield next(name for number in itertools.count(1) if (name := f"x{number}" if number > 1 else "x") not in taken)


def _with_terms(model: Specification, terms: Callable[[Equation], list[Term]]) -> Specification:
    equations = (
        Equation(each.lhs, tuple({term.monomial: term for term in terms(each)}.values())) for each in model.equations
    )
    return replace(model, equations=tuple(equations))


def _expanded(model: Specification, *variables: str) -> list[Term]:
    return list(map(Term, itertools.product(*(_columns(model, name) for name in variables))))


def _with_product(model: Specification, column: str, product: Term) -> Specification:
    def terms(term: Term) -> list[Term]:
        names = (part for name in term.variables for part in (product.variables if name == column else (name,)))
        return _expanded(model, *names)

    return _with_terms(model, lambda equation: [new for term in equation.terms for new in terms(term)])


def _with_moderator(model: Specification, mediator: str, outcome: str, name: str) -> Specification:
    alone = _expanded(model, name)
    added = {mediator: alone + _expanded(model, model.treatment, name), outcome: alone}
    return _with_terms(model, lambda equation: [*equation.terms, *added.get(equation.lhs, ())])


def _addition(model: Specification, mediator: str, outcome: str, name: str) -> str:
    product = f"{model.treatment}:{name}"
    lacks = {lhs: not (_has(model, lhs, name) or model.is_absorbed((name,))) for lhs in (mediator, outcome)}
    terms = f"{name} + {product}" if lacks[mediator] else product
    advice = f"Add '{terms}' to the equation of '{mediator}'"
    if lacks[outcome]:
        advice += f" and '{name}' to that of '{outcome}'"
    if _columns(model, name)[0] not in model.covariates:
        advice += f", for a further baseline covariate {name}"
    return f"{advice}, and keep '{product}' out of the equation of '{outcome}'."
