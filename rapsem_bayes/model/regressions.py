"""The `~` statements: structural equations and the roles that they give to variables."""

from graphlib import CycleError, TopologicalSorter

from ..errors import ModelError, suggestion
from .specification import Equation, Loading, Term
from .syntax import Element, Statement
from .tokens import model_error

MAX_ORDER = 4
MAX_TERMS = 100


def equations_of(
    statements: list[Statement], loadings: tuple[Loading, ...], treatment: str, source: str
) -> tuple[Equation, ...]:
    """The equations, mediators first and in causal order."""
    elements: dict[str, list[Element]] = {}
    lines: dict[str, int] = {}
    for statement in statements:
        if statement.operator == "~":
            elements.setdefault(statement.lhs, []).extend(statement.elements)
            lines.setdefault(statement.lhs, statement.line)
    parents = {lhs: [name for each in rhs for name in each.variables] for lhs, rhs in elements.items()}
    predictors = {name for names in parents.values() for name in names}
    mediators = [lhs for lhs in _causal_order(parents, lines, source) if lhs in predictors]
    items = {loading.item for loading in loadings}
    for lhs, line in lines.items():
        if lhs == treatment:
            raise model_error(source, line, f"the treatment '{lhs}' is randomized, so it cannot be left of '~'.")
    for lhs, rhs in elements.items():
        for element in rhs:
            if problem := _problem(lhs, element, items, predictors, mediators, treatment):
                raise model_error(source, element.line, problem)
    if treatment in {loading.factor for loading in loadings}:
        raise ModelError(f"{source}: the treatment '{treatment}' is defined as a factor; it must be a column.")
    if not mediators:
        raise ModelError(
            f"{source} has no mediator: no variable is both predicted and a predictor. Write, for example, "
            f"'med ~ {treatment} + x + {treatment}:x' and 'out ~ {treatment} + med + x'."
        )
    if treatment not in predictors:
        hint = suggestion(treatment, predictors)
        raise ModelError(f"the treatment '{treatment}' is in no equation of {source}.{hint}")
    order = [*mediators, *(lhs for lhs in elements if lhs not in predictors)]
    return tuple(Equation(lhs, _terms(lhs, elements[lhs], source)) for lhs in order)


def _causal_order(parents: dict[str, list[str]], lines: dict[str, int], source: str) -> list[str]:
    graph = {lhs: [name for name in names if name in parents] for lhs, names in parents.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1]
        message = f"the regressions form a cycle: {' -> '.join(cycle)}. Remove one of these paths."
        raise model_error(source, max(lines[name] for name in cycle), message) from None


def _problem(
    lhs: str, element: Element, items: set[str], predictors: set[str], mediators: list[str], treatment: str
) -> str | None:
    term = Term(element.variables)
    for name in (lhs, *term.variables):
        if name in items:
            return (
                f"'{name}' is an item of a factor; using it in a regression as well is not supported. Use the factor "
                "there, or take the item out of it."
            )
    for name in element.categorical:
        if name in mediators:
            return f"the mediator '{name}' cannot be categorical. Write it without factor(), as a number."
    if element.fixed is not None:
        return (
            f"fixing the regression coefficient of '{term.label}' at {element.fixed:g} is not supported. "
            "To fix it at zero, leave the term out."
        )
    if element.label in (*items, *predictors, treatment):
        return (
            f"'{element.label}*{term.label}' labels a coefficient in lavaan syntax. "
            f"For the product, write '{element.label}:{term.label}'."
        )
    if term.variables.count(treatment) > 1:
        return f"'{term.label}' holds the treatment twice."
    if sum(name in mediators for name in term.variables) > 1:
        return f"'{term.label}' is not supported: a term may hold only one mediator, once. Remove it."
    if lhs in mediators and len(term.variables) > 1 and (inner := set(term.variables) & set(mediators)):
        return (
            f"'{term.label}' is not supported: '{inner.pop()}' has an equation of its own, which makes it a "
            "mediator, and a mediator may predict another only linearly."
        )
    if sum(name != treatment for name in term.variables) > MAX_ORDER:
        return f"'{term.label}' multiplies more than {MAX_ORDER} variables besides the treatment."
    return None


def _terms(lhs: str, elements: list[Element], source: str) -> tuple[Term, ...]:
    terms: dict[tuple[str, ...], Term] = {(): Term(())}
    for element in elements:
        term = Term(element.variables)
        if term.monomial in terms:
            raise model_error(source, element.line, f"'{term.label}' is in the equation of '{lhs}' twice.")
        terms[term.monomial] = term
        if len(terms) > MAX_TERMS:
            raise model_error(source, element.line, f"the equation of '{lhs}' has over {MAX_TERMS} terms.")
    return tuple(terms.values())
