"""Binding a specification to a table: the checks on the data, and the numeric sample."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import DataError, ModelWarning, OptionError, RapsemWarning, quoted, suggestion
from ..model.specification import Coding, Specification
from .answers import code_answers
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
from .files.missing import MISSING_SPELLINGS
from .files.numbers import parse_number
from .options import DataOptions
from .ordered import ordered_columns
from .products import check_products
from .rows import canonical_order, check_groups, number_clusters, rows_without
from .sample import Sample
from .strata import check_nesting, code_strata, code_weights, without_absorbed, without_strata
from .table import Table
from .treatment import code_treatment


@dataclass(frozen=True, eq=False)
class Prepared:
    specification: Specification
    sample: Sample
    warnings: tuple[RapsemWarning, ...]


def needed_columns(model: Specification, options: DataOptions) -> tuple[str, ...]:
    """The columns to read for a specification that has not been bound to data yet."""
    return tuple(dict.fromkeys((model.treatment, *model.items, *model.observed, *options.design_columns.values())))


def prepare(model: Specification, table: Table, options: DataOptions) -> Prepared:
    """Check the table against the model, and code the treatment, the categorical covariates and the design."""
    _check_names(model, table, options)
    model, by_site = without_strata(model, options.strata)
    options = replace(options, categorical=(*options.categorical, *model.categorical)) if model.categorical else options
    cluster, categorical = options.cluster, options.categorical
    table, incomplete = _without_incomplete(code_answers(model, table, options), options)
    treatment = code_treatment(table, model.treatment, options.control)
    dummies = {model.treatment: treatment.columns} if len(treatment.arms) > 2 else {}
    warnings = [*table.warnings, *map(ModelWarning, model.notes), *_label_warnings(model, table), *treatment.warnings]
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
    strata, stratum_labels = (None, ()) if options.strata is None else code_strata(table, options.strata)
    weights = None if options.weights is None else code_weights(table, options.weights)
    kept, left_out = _rows_to_keep(columns, labels, strata, weights, incomplete)
    order = canonical_order(
        columns, treatment.arm, strata, [each for each in (weights, labels) if each is not None], kept
    )

    structural = {name: values[order] for name, values in columns.items() if name not in model.items}
    structural |= dict(zip(treatment.columns, treatment.codes.T, strict=True))
    two_valued = tuple((name, *pair) for name, values in structural.items() if (pair := _two_values(values)))
    references = tuple((name, level_text(levels_of(table, name)[0])) for name in dummies if name != model.treatment)
    coding = Coding(tuple(dummies.items()), two_valued, references, strata=options.strata or "", by_site=by_site)
    bound = expand_dummies(model, coding)
    if strata is not None and len(order):
        bound, absorbed = without_absorbed(bound, structural, strata[order])
        warnings += absorbed
    names = (*bound.items, *bound.observed)
    # Column-major, since the checks and stage 1 work column by column.
    values = np.empty((len(order), len(names)), order="F")
    for index, name in enumerate(names):
        values[:, index] = columns[name][order]
    sample = Sample(
        names,
        values,
        treatment.arm[order],
        treatment.arms,
        treatment.codes,
        cluster=None if labels is None else number_clusters(labels[order]),
        source_rows=order,
        left_out=left_out,
        strata=None if strata is None else strata[order],
        stratum_labels=stratum_labels,
        weights=None if weights is None else weights[order],
    )
    check_groups(sample)
    check_nesting(sample, options.strata, cluster)
    check_columns(table, sample)
    check_duplicates(table, sample, model.treatment)
    bound, products = check_products(bound, sample)
    warnings += products
    # The number of a stratum, and a weight, may be any size.
    measured = (name for name in needed_columns(model, options) if name not in (options.strata, options.weights))
    warnings += far_value_warnings(table, measured, cluster)
    ordered, unordered = ordered_columns(bound, sample, options.ordered, options.parcels or ())
    return Prepared(replace(bound, coding=replace(bound.coding, ordered=ordered)), sample, (*warnings, *unordered))


def _label_warnings(model: Specification, table: Table) -> list[RapsemWarning]:
    return [
        ModelWarning(
            f"'{label}*{term}' only labels the coefficient of '{term}', so the column '{label}' is not in the model. "
            f"For the product, write '{label} + {term} + {label}:{term}'."
        )
        for label, term in model.coefficient_labels
        if label in table.all_columns
    ]


def _check_names(model: Specification, table: Table, options: DataOptions) -> None:
    if not table.all_columns:
        raise DataError(f"{table.source} has no columns.")
    present = list(table.columns)
    if not present and _are_values(table.all_columns):
        raise DataError(
            f"{table.source} has no column names: it starts with values, as a file for Mplus does. Add a first line "
            "with the names, in the order of the columns (Mplus lists them after NAMES ARE) and separated as the "
            "values are. Declare its code for missing values with missing=."
        )
    for name in needed_columns(model, options):
        if name not in present:
            roles = {column: f"the {keyword} variable" for keyword, column in options.design_columns.items()}
            role = (roles | {model.treatment: "the treatment"}).get(name)
            subject = f"{role} '{name}'" if role else f"{model.place(name)}: '{name}'"
            unused = (each for each in table.all_columns if each not in present)
            candidates = (*unused, *(model.factors if name in model.observed else ()))
            hint = suggestion(name, candidates) or suggestion(name, present)
            if not present:
                start = quoted(each[:30] for each in table.all_columns[:5])
                hint += f" Nor is any other name of the model. The header starts: {start}."
            raise DataError(f"{subject} is not a column of {table.source}.{hint}")
    for name in options.categorical:
        if name != options.strata and (name not in model.covariates or name in model.factors):
            observed = quoted(each for each in model.covariates if each in model.observed) or "none"
            raise OptionError(f"categorical names '{name}', but the model's observed covariates are: {observed}.")


def _are_values(header: tuple[str, ...]) -> bool:
    cells = [cell for name in header for cell in name.split() if cell not in (*MISSING_SPELLINGS, "*")]
    return sum(parse_number(cell.replace(",", ".")) is not None for cell in cells) > len(cells) / 2


def _without_incomplete(table: Table, options: DataOptions) -> tuple[Table, Mask]:
    """Under listwise deletion the incomplete rows are blanked first, so that a category of theirs gets no dummy."""
    if not options.is_listwise:
        return table, np.zeros(len(table.row_numbers), dtype=bool)
    incomplete = table.frame.isna().to_numpy().any(axis=1)
    if incomplete.all():
        raise DataError(f"no row of {table.source} is complete, so missing='listwise' leaves none. Leave it out.")
    columns = {name: np.where(incomplete, np.nan, each) for name, each in table.columns.items()}
    return replace(table, columns=columns), np.asarray(incomplete)


def _rows_to_keep(
    columns: dict[str, Array], clusters: Indices | None, strata: Indices | None, weights: Array | None, incomplete: Mask
) -> tuple[Indices, tuple[tuple[str, int], ...]]:
    faults: dict[str, Mask] = {
        "a missing value, under missing='listwise'": incomplete,
        "no value of any model variable": np.logical_and.reduce([*map(np.isnan, columns.values())]),
    }
    faults |= {
        f"no {name}": codes < 0 for name, codes in (("cluster", clusters), ("stratum", strata)) if codes is not None
    }
    if weights is not None:
        faults |= {"no weight": np.isnan(weights), "a weight of zero": weights == 0}
    return rows_without(faults.items())


def _two_values(values: Array) -> tuple[float, float] | None:
    present = values[~np.isnan(values)]
    if len(present) == 0:
        return None
    low, high = float(present.min()), float(present.max())
    return (low, high) if low < high and ((present == low) | (present == high)).all() else None
