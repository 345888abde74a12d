"""Binding a specification to a table: the checks on the data, and the numeric sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..errors import DataError, ModelWarning, OptionError, RapsemWarning, quoted, suggestion
from ..model.specification import Coding, Specification
from .checks import check_columns, check_duplicates
from .coding import (
    code_column,
    coding_warnings,
    expand_dummies,
    is_categorical,
    level_text,
    levels_of,
    make_dummies,
    rare_level_warnings,
)
from .far_values import far_value_warnings
from .rows import canonical_order, check_groups, number_clusters
from .sample import Sample
from .table import Table
from .treatment import code_treatment


@dataclass(frozen=True, eq=False)
class Prepared:
    specification: Specification
    sample: Sample
    warnings: tuple[RapsemWarning, ...]


def needed_columns(model: Specification, cluster: str | None) -> tuple[str, ...]:
    """The columns to read for a specification that has not been bound to data yet."""
    extra = () if cluster is None else (cluster,)
    return tuple(dict.fromkeys((model.treatment, *model.items, *model.observed, *extra)))


def prepare(
    model: Specification,
    table: Table,
    control: object = None,
    cluster: str | None = None,
    categorical: Sequence[str] = (),
) -> Prepared:
    """Check the table against the model, and code the treatment and the categorical covariates."""
    _check_names(model, table, cluster, categorical)
    treatment = code_treatment(table, model.treatment, control)
    dummies = {model.treatment: treatment.columns} if len(treatment.arms) > 2 else {}
    warnings = [*table.warnings, *_label_warnings(model, table), *treatment.warnings]
    columns: dict[str, Array] = {}
    for name in (*model.items, *model.observed):
        if name in model.covariates and (name in categorical or is_categorical(table, name)):
            made = make_dummies(table, name)
            dummies[name] = tuple(made)
            columns |= made
            warnings += rare_level_warnings(table, name)
        else:
            columns[name] = code_column(table, name)
        if name in model.covariates and name not in categorical:
            warnings += coding_warnings(table, name, name in dummies)
    labels = None if cluster is None else table.frame[cluster].factorize(sort=True)[0]
    kept, left_out = _rows_to_keep(columns, labels)
    order = canonical_order(columns, treatment.arm, labels, kept)

    structural = {name: values[order] for name, values in columns.items() if name not in model.items}
    structural |= dict(zip(treatment.columns, treatment.codes.T, strict=True))
    two_valued = tuple((name, *pair) for name, values in structural.items() if (pair := _two_values(values)))
    references = tuple((name, level_text(levels_of(table, name)[0])) for name in dummies if name != model.treatment)
    bound = expand_dummies(model, Coding(tuple(dummies.items()), two_valued, references))
    names = (*bound.items, *bound.observed)
    values = np.empty((len(order), len(names)))
    for index, name in enumerate(names):
        values[:, index] = columns[name][order]
    clusters = None if labels is None else number_clusters(labels[order])
    sample = Sample(names, values, treatment.arm[order], treatment.arms, treatment.codes, clusters, order, left_out)
    check_groups(sample)
    check_columns(table, sample)
    check_duplicates(table, sample, model.treatment)
    warnings += far_value_warnings(table, needed_columns(model, cluster), cluster)
    return Prepared(bound, sample, tuple(warnings))


def _label_warnings(model: Specification, table: Table) -> list[RapsemWarning]:
    return [
        ModelWarning(
            f"'{label}*{term}' only labels the coefficient of '{term}', so the column '{label}' is not in the model. "
            f"For the product, write '{label} + {term} + {label}:{term}'."
        )
        for label, term in model.coefficient_labels
        if label in table.all_columns
    ]


def _check_names(model: Specification, table: Table, cluster: str | None, categorical: Sequence[str]) -> None:
    present = table.frame.columns.tolist()
    for name in needed_columns(model, cluster):
        if name not in present:
            role = {model.treatment: "the treatment", cluster: "the cluster variable"}.get(name)
            subject = f"{role} '{name}'" if role else f"{model.place(name)}: '{name}'"
            unused = (each for each in table.all_columns if each not in present)
            candidates = (*unused, *(model.factors if name in model.observed else ()))
            hint = suggestion(name, candidates) or suggestion(name, present)
            if not present:
                start = quoted(each[:30] for each in table.all_columns[:5])
                hint += f" Nor is any other name of the model. The header starts: {start}."
            raise DataError(f"{subject} is not a column of {table.source}.{hint}")
    for name in categorical:
        if name not in model.covariates or name in model.factors:
            observed = quoted(each for each in model.covariates if each in model.observed) or "none"
            raise OptionError(f"categorical names '{name}', but the model's observed covariates are: {observed}.")


def _rows_to_keep(columns: dict[str, Array], labels: Indices | None) -> tuple[Indices, tuple[tuple[str, int], ...]]:
    has_value = np.logical_or.reduce([~np.isnan(values) for values in columns.values()])
    no_cluster = has_value & (labels < 0) if labels is not None else np.zeros_like(has_value)
    counts = (("no value of any model variable", (~has_value).sum()), ("no cluster", no_cluster.sum()))
    return np.flatnonzero(has_value & ~no_cluster), tuple((why, int(count)) for why, count in counts if count)


def _two_values(values: Array) -> tuple[float, float] | None:
    present = values[~np.isnan(values)]
    if len(present) == 0:
        return None
    low, high = float(present.min()), float(present.max())
    return (low, high) if low < high and ((present == low) | (present == high)).all() else None
