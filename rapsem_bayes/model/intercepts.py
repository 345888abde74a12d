"""Statements about intercepts and means. Every method sets these itself, so most can be passed over."""

from dataclasses import replace

from ..errors import quoted, suggestion
from .syntax import Statement
from .tokens import model_error


def without_intercepts(
    statements: list[Statement], treatment: str, source: str
) -> tuple[list[Statement], tuple[str, ...]]:
    """The statements less their `~ 1` terms, and a note unless these only restate an equation's free intercept."""
    kept, intercepts = [], []
    for each in statements:
        if each.operator == "~":
            intercepts += [(each.lhs, element) for element in each.elements if not element.variables]
            each = replace(each, elements=tuple(element for element in each.elements if element.variables))
        if each.elements or each.operator != "~":
            kept.append(each)
    known = _names(kept, "=~", "~") | {treatment}
    measured = _names(kept, "=~")
    predicted = {each.lhs for each in kept if each.operator == "~"}
    labels = [element.label for each in statements for element in each.elements if element.label]
    passed_over, constrained = {}, False
    for name, element in intercepts:
        if name not in known:
            message = f"'{name}' has an intercept, but is used nowhere else in the model.{suggestion(name, known)}"
            raise model_error(source, element.line, message)
        is_constrained = element.fixed is not None or (element.label is not None and labels.count(element.label) > 1)
        if is_constrained and name in predicted - measured:
            message = f"constraining the intercept of '{name}' is not supported: it would move the slopes. Remove it."
            raise model_error(source, element.line, message)
        if is_constrained or name not in predicted:
            passed_over[name] = True
            constrained |= is_constrained
    if not passed_over:
        return kept, ()
    how = "freely, without these constraints" if constrained else "freely"
    note = f"what the model says of the intercepts of {quoted(passed_over)} does not change the estimates"
    return kept, (f"{note}: they are estimated {how}.",)


def _names(statements: list[Statement], *operators: str) -> set[str]:
    chosen = [each for each in statements if each.operator in operators]
    return {each.lhs for each in chosen} | {name for each in chosen for one in each.elements for name in one.variables}
