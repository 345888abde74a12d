"""The `=~` and `~~` statements: loadings, variances and covariances."""

from dataclasses import replace
from typing import TypeVar

from ..errors import suggestion
from .specification import Covariance, Loading, Specification
from .syntax import Element, Statement
from .tokens import model_error

Parameter = TypeVar("Parameter", Loading, Covariance)


def loadings_of(statements: list[Statement], source: str) -> tuple[Loading, ...]:
    """The loadings. A factor's first item is its marker unless it is freed or fixed otherwise."""
    entries: dict[tuple[str, str], Element] = {}
    definitions = [statement for statement in statements if statement.operator == "=~"]
    factors = {statement.lhs for statement in definitions}
    for statement in definitions:
        for element in statement.elements:
            item = _single_name(element, "=~", source)
            if item in factors:
                message = (
                    f"'{item}' is a factor and an indicator; higher-order factors are not supported. Let "
                    f"'{statement.lhs}' load on the items themselves, with one parcel for each lower factor (parcels=)."
                )
                raise model_error(source, element.line, message)
            key = statement.lhs, item
            entries[key] = _merged(entries.get(key), element, f"{statement.lhs} =~ {item}", source)
    loadings = []
    seen = set()
    for (factor, item), element in entries.items():
        is_marker = factor not in seen and element.fixed is None and not element.freed
        seen.add(factor)
        loading = Loading(factor, item, 1.0 if is_marker else element.fixed, element.label)
        loadings.append((loading, element.line))
    return _spread_fixed_values(loadings, source)


def covariances_of(statements: list[Statement], model: Specification, source: str) -> tuple[Covariance, ...]:
    """The `~~` entries that change the CFA. Those that only restate what is always free are checked."""
    entries: dict[tuple[str, str], Element] = {}
    for statement in (each for each in statements if each.operator == "~~"):
        for element in statement.elements:
            left, right = sorted((statement.lhs, _single_name(element, "~~", source)))
            entries[left, right] = _merged(entries.get((left, right)), element, f"{left} ~~ {right}", source)
    labels = [element.label for element in entries.values()]
    covariances = []
    for (left, right), element in entries.items():
        constrained = element.fixed is not None or (element.label and labels.count(element.label) > 1)
        if problem := _problem(left, right, element, bool(constrained), model):
            raise model_error(source, element.line, problem)
        if left in model.items or constrained:
            covariances.append((Covariance(left, right, element.fixed, element.label), element.line))
    for factor in model.factors:
        items = model.items_of(factor)
        # As in lavaan, a lone indicator has no error unless the model gives it a variance.
        if len(items) == 1 and (items[0], items[0]) not in entries:
            entries[items[0], items[0]] = Element(items, 0)
            covariances.append((Covariance(items[0], items[0], 0.0), 0))
    return _spread_fixed_values(covariances, source)


def _problem(left: str, right: str, element: Element, constrained: bool, model: Specification) -> str | None:
    shown = f"'{left} ~~ {right}'"
    known = (*model.items, *model.factors, *model.variables, model.treatment)
    for name in (left, right):
        if name not in known:
            return f"'{name}' in {shown} is used nowhere else in the model.{suggestion(name, known)}"
    if element.label and element.label in {loading.label for loading in model.loadings}:
        return f"the label '{element.label}' is also on a loading; a loading cannot equal a covariance."
    if left == right and element.fixed is not None and element.fixed < 0:
        return f"{shown} is fixed at a negative variance."
    if left in model.items and right in model.items:
        return None
    if left in model.items or right in model.items:
        return f"{shown} is not supported: an item's residual can only covary with another item's. Remove it."
    if constrained and (left != right or left not in model.factors or not element.fixed):
        return (
            f"constraining {shown} is not supported. Structural variances and covariances are free, "
            "except that a factor's variance may be fixed at a positive value. Remove it."
        )
    roles = (model.mediators, model.outcomes, (*model.covariates, model.treatment))
    if left == right or any(left in role and right in role for role in roles):
        return None
    if {left, right} <= {*model.mediators, *model.outcomes}:
        return (
            f"{shown} is not supported, because the method decides it: rapsem, multigroup_iv, bayes_iv and "
            "bayes_moments always let these residuals correlate, and the others never do. Remove it."
        )
    later, earlier = (left, right) if left in (*model.mediators, *model.outcomes) else (right, left)
    return f"{shown} is not supported. Remove it, and let the regression '{later} ~ {earlier}' relate the two."


def _single_name(element: Element, operator: str, source: str) -> str:
    if len(element.variables) != 1 or element.categorical:
        shown = f"factor({element.categorical[0]})" if element.categorical else ":".join(element.variables) or "1"
        raise model_error(source, element.line, f"'{shown}' is not supported after '{operator}'.")
    return element.variables[0]


def _merged(first: Element | None, second: Element, shown: str, source: str) -> Element:
    """lavaan's idiom `NA*x + a*x` gives one parameter two modifiers; any other repeat is a slip."""
    if first is None:
        return second
    for valued, labelled in ((first, second), (second, first)):
        has_value = valued.freed or valued.fixed is not None
        if has_value and not valued.label and labelled.label and not labelled.freed and labelled.fixed is None:
            return replace(valued, label=labelled.label)
    raise model_error(source, second.line, f"'{shown}' is stated twice.")


def _spread_fixed_values(entries: list[tuple[Parameter, int]], source: str) -> tuple[Parameter, ...]:
    """Parameters that share a label with a fixed one are fixed at its value."""
    values: dict[str | None, float] = {}
    for entry, line in entries:
        if entry.label and entry.fixed is not None and values.setdefault(entry.label, entry.fixed) != entry.fixed:
            raise model_error(source, line, f"the label '{entry.label}' is fixed at two different values.")
    return tuple(replace(entry, fixed=values.get(entry.label, entry.fixed)) for entry, _ in entries)
