"""The values of covariates and mediators at which effects are reported."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import OptionError, quoted, suggestion
from ..model.specification import Specification
from ..options import real_number
from ..wording import decimals_for, number
from .effects import Request, Setting
from .record import Analysis


def default_requests(analysis: Analysis) -> tuple[Request, ...]:
    """The average effects, and those at low and high values of whatever an outcome equation lets them vary with."""
    model = analysis.specification
    requests = [Request()]
    for outcome in model.outcomes:
        varying: dict[str, set[str]] = {}
        for term in model.equation(outcome).terms:
            for name in term.variables:
                variable = model.coding.variable_of(name)
                if model.holds_treatment(term.variables) and name not in model.treatment_columns:
                    varying.setdefault(variable, set()).add("direct")
                if model.holds_mediator(term.variables) and name in model.covariates:
                    varying.setdefault(variable, set()).add("mediator")
        for variable, kinds in varying.items():
            for setting, label in _typical_values(analysis, variable):
                requests.append(Request(setting, f"{variable} = {label}", tuple(sorted(kinds)), outcome))
    return tuple(requests)


def _typical_values(analysis: Analysis, variable: str) -> Iterator[tuple[Setting, str]]:
    model = analysis.specification
    two_valued = {name: pair for name, *pair in model.coding.two_valued}
    if variable in dict(model.coding.dummies):
        yield from ((setting, level) for level, setting in _categories(model, variable).items())
    elif variable in two_valued:
        yield from ((((variable, value),), f"{value:g}") for value in two_valued[variable])
    else:
        spread = analysis.spread(variable) if variable in model.factors else analysis.value("spread", variable)
        for sign in (-1, 1):
            value = analysis.value("centre", variable) + sign * spread
            yield ((variable, value),), f"{number(value, decimals_for(10 * spread))} ({sign:+d} SD)"


def _categories(model: Specification, variable: str) -> dict[str, Setting]:
    columns = dict(model.coding.dummies)[variable]
    levels = zip(model.coding.levels_of(variable), (None, *columns), strict=True)
    return {level: tuple((name, float(name == own)) for name in columns) for level, own in levels}


def stated_request(model: Specification, at: Mapping[str, object]) -> Request:
    """The user's values: observed variables in the data's units, factors as distances from their mean."""
    if not isinstance(at, Mapping) or not at:
        raise OptionError(f"at must map variables to values, as in at={{'age': 40}}, not {at!r}.")
    known = list(dict.fromkeys(map(model.coding.variable_of, (*model.covariates, *model.mediators))))
    setting: list[tuple[str, float]] = []
    labels = []
    for name, value in at.items():
        if name not in known:
            raise OptionError(f"at names '{name}', which is no covariate or mediator.{suggestion(str(name), known)}")
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        if name in dict(model.coding.dummies):
            categories = _categories(model, name)
            if text not in categories:
                raise OptionError(f"'{text}' is not a category of '{name}', which has {quoted(categories)}.")
            setting += categories[text]
        else:
            stated = real_number(f"at['{name}']", float(value) if isinstance(value, bool | np.bool_) else value)
            for column, low, high in model.coding.two_valued:
                if column == name and not low <= stated <= high:
                    raise OptionError(f"at sets '{name}' to {stated:g}, but it is coded {low:g}/{high:g}.")
            setting.append((name, stated))
        labels.append(f"{name} = {text}")
    # Only the direct effect holds a mediator fixed.
    return Request(tuple(setting), ", ".join(labels), ("direct",) if set(at) & set(model.mediators) else ())
