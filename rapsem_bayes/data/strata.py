"""Strata and sampling weights: their columns, and what strata mean for the model's equations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array, Indices
from ..errors import DataError, ModelError, ModelWarning, OptionError, RapsemWarning, quoted
from ..model.specification import Equation, Specification
from .checks import check_finite
from .coding import check_spellings, code_column, is_text, level_text, levels_of
from .sample import Sample
from .table import Table


def without_strata(model: Specification, strata: str | None) -> tuple[Specification, tuple[str, ...]]:
    """The model less its terms with the strata, and the mediators for which the strata are instruments."""
    if strata is None:
        return model, ()
    if strata in (model.treatment, *model.items, *model.factors, *model.mediators, *model.outcomes):
        raise OptionError(f"strata names '{strata}', which has another role in the model. Name a column such as site.")
    instrumented = []
    for equation in model.equations:
        for term in (each for each in equation.terms if strata in each.variables and each.variables[1:]):
            if equation.lhs not in model.mediators or term.monomial != tuple(sorted((strata, model.treatment))):
                raise ModelError(
                    f"{model.place(equation.lhs)}: with strata='{strata}', the only product that may hold it is "
                    f"'{model.treatment}:{strata}' in a mediator's equation. Remove '{equation.lhs} ~ {term.label}': "
                    "effects are averaged over the strata, and may differ between them."
                )
            instrumented.append(equation.lhs)
    equations = (
        Equation(each.lhs, tuple(term for term in each.terms if strata not in term.variables))
        for each in model.equations
    )
    return replace(model, equations=tuple(equations)), tuple(instrumented)


def code_strata(table: Table, name: str) -> tuple[Indices, tuple[str, ...]]:
    """Each row's stratum, -1 where it is missing, and the labels."""
    levels = levels_of(table, name)
    if is_text(table, name):
        check_spellings(table, name, levels)
    codes = table.frame[name].map({level: index for index, level in enumerate(levels)})
    return codes.fillna(-1).to_numpy(dtype=np.intp), tuple(map(level_text, levels))


def code_weights(table: Table, name: str) -> Array:
    weights = code_column(table, name)
    check_finite(table, name, weights)
    if (negative := weights < 0).any():
        raise DataError(
            f"{table.place(name, negative.argmax())}: the weight {weights[negative][0]:g} is negative. If it means "
            "'missing', declare it with missing=."
        )
    return weights


def without_absorbed(
    model: Specification, columns: Mapping[str, Array], strata: Indices
) -> tuple[Specification, list[RapsemWarning]]:
    """The strata's means absorb a covariate that is constant within each. Its product with the treatment stays."""
    absorbed = []
    for name in (each for each in model.covariates if each in columns):
        present = ~np.isnan(columns[name])
        values, own, any_value = columns[name][present], strata[present], np.zeros(strata.max() + 1)
        any_value[own] = values
        if len(values) and np.ptp(values) > 0 and (values == any_value[own]).all():
            absorbed.append(name)
    if not absorbed:
        return model, []
    model = replace(model, coding=replace(model.coding, absorbed=tuple(absorbed)))
    equations = (
        Equation(each.lhs, tuple(term for term in each.terms if not model.is_absorbed(term.variables)))
        for each in model.equations
    )
    names = dict.fromkeys(map(model.coding.variable_of, absorbed))
    message = f"{quoted(names)} is constant within each stratum, so the strata absorb it and it gets no coefficient."
    return replace(model, equations=tuple(equations)), [ModelWarning(message, subject=", ".join(names))]


def check_nesting(sample: Sample, strata: str | None, cluster: str | None) -> None:
    if sample.strata is None or sample.cluster is None:
        return
    pairs = np.unique(sample.cluster * len(sample.stratum_labels) + sample.strata)
    if len(pairs) > sample.cluster.max() + 1:
        raise DataError(
            f"some clusters of '{cluster}' lie in several strata of '{strata}'. Clusters must lie within strata; if "
            "their numbers start again in each stratum, give each cluster a number of its own."
        )
