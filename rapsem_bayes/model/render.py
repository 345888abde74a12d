"""A specification written back as lavaan syntax."""

import re

from .specification import Covariance, Loading, Specification


def to_lavaan(model: Specification) -> str:
    """The model as it is fitted: with parcels in place of their items, and categorical variables by name."""
    lines = []
    for factor in model.factors:
        own = [each for each in model.loadings if each.factor == factor]
        parts = [_with_modifier(each, each.item) for each in own]
        if own[0].fixed is None:
            parts[0] = f"NA*{parts[0]}"
        elif own[0].fixed == 1:
            parts[0] = _name(own[0].item)
        lines.append(f"{_name(factor)} =~ {' + '.join(parts)}")
    lines += [f"{_name(each.left)} ~~ {_with_modifier(each, each.right)}" for each in model.covariances]
    for equation in model.equations:
        products = [term.variables for term in equation.terms[1:]]
        # A prepared model holds no term with the strata, but would have no instrument if it were shown so.
        if equation.lhs in model.coding.by_site:
            products.append((model.treatment, model.coding.strata))
        terms = (":".join(_name(model.coding.variable_of(name)) for name in names) for names in products)
        lines.append(f"{_name(equation.lhs)} ~ {' + '.join(dict.fromkeys(terms))}")
    return "\n".join(lines) + "\n"


def _with_modifier(entry: Loading | Covariance, name: str) -> str:
    if entry.fixed is not None:
        return f"{entry.fixed:.15g}*{_name(name)}"
    return f"{_name(entry.label)}*{_name(name)}" if entry.label else _name(name)


def _name(name: str) -> str:
    if re.fullmatch(r"[^\W\d][\w.]*", name) and name != "NA":
        return name
    quote = next(mark for mark in "\"`'" if mark not in name)
    return f"{quote}{name}{quote}"
