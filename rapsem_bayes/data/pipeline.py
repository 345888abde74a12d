"""The one way from the user's data to the data sets that the methods fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import DataError, MissingDataWarning, OptionError, RapsemError, RapsemWarning, quoted
from ..model.specification import Specification
from .bookkeeping import bookkeeping_warnings
from .imputation import imputation_warnings, impute
from .load import DataSource, load_table
from .options import DataOptions
from .outside import Outside
from .parcels import Groups, check_parcels, deal_items, find_keying, make_parcels, unused_answer_warnings
from .prepare import Prepared, needed_columns, prepare
from .repetition import repetition_warnings
from .sample import Sample
from .unnamed_design import unnamed_design_warnings

__all__ = ["DataOptions", "PreparedData", "prepare_data"]


@dataclass(frozen=True, eq=False)
class PreparedData:
    """One data set, or one per imputation. All have the same terms, arms and coding.

    `imputed` is "here" if values were imputed, "elsewhere" for a list of data sets, and otherwise empty.
    `parcels` holds, for each data set, the items in each parcel of each parcelled factor.
    """

    datasets: tuple[tuple[Specification, Sample], ...]
    warnings: tuple[RapsemWarning, ...]
    source: str
    input_paths: tuple[Path, ...]
    imputed: str = ""
    parcels: tuple[Mapping[str, Groups], ...] = ()


def prepare_data(
    model: Specification, data: DataSource | Sequence[DataSource], options: DataOptions, seed: int
) -> PreparedData:
    """Read and check the data, then impute and parcel. A list holds data sets imputed elsewhere."""
    parcels = options.parcels or {}
    check_parcels(model, parcels)
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        sources, source, imputed = data, f"{len(data)} imputed data sets", "elsewhere"
        model, samples, warnings = _prepare_list(model, data, options)
    else:
        sources, imputed = [data], ""
        prepared, source = _prepare_one(model, data, options)
        model, samples, warnings = prepared.specification, [prepared.sample], list(prepared.warnings)
    keying = find_keying(model, samples, parcels)
    if options.impute:
        warnings += imputation_warnings(model, samples[0], options.impute)
        is_random = any(isinstance(plan, int) for plan in parcels.values())
        samples = impute(model, samples[0], options.impute, seed)
        imputed = "" if samples[0] is samples[1] else "here"
        # With nothing to impute and nothing to deal, there is nothing to pool.
        samples = samples if imputed or is_random else samples[:1]
    datasets = [(model, sample) for sample in samples]
    deals = tuple(deal_items(model, parcels, seed, number) for number in range(len(samples))) if parcels else ()
    if parcels:
        warnings += [*keying.warnings, *unused_answer_warnings(samples[0], deals[0])]
        datasets = [make_parcels(model, each, dealt, keying) for each, dealt in zip(samples, deals, strict=True)]
    paths = tuple(Path(each).expanduser() for each in sources if isinstance(each, str | os.PathLike))
    return PreparedData(tuple(datasets), tuple(warnings), source, paths, imputed, deals)


def _prepare_one(model: Specification, data: DataSource, options: DataOptions) -> tuple[Prepared, str]:
    load = partial(load_table, data, encoding=options.encoding, decimal=options.decimal)
    table = load(needed_columns(model, options), missing=options.missing, sheet=options.sheet)
    # Other sheets may have the further columns too.
    outside = Outside(table, partial(load, sheet=table.sheet))
    warnings = bookkeeping_warnings(outside)
    prepared = prepare(model, table, options)
    warnings += repetition_warnings(prepared.specification, prepared.sample, outside)
    warnings += unnamed_design_warnings(prepared.sample, outside)
    return replace(prepared, warnings=(*prepared.warnings, *warnings)), table.source


def _prepare_list(
    model: Specification, sources: Sequence[DataSource], options: DataOptions
) -> tuple[Specification, list[Sample], list[RapsemWarning]]:
    if options.impute:
        raise OptionError(f"impute={options.impute} contradicts a list of data sets, which are imputed already.")
    if len(sources) < 2:
        raise DataError(
            f"pooling needs at least 2 imputed data sets, but the list has {len(sources)}. "
            "Pass a single data set without a list."
        )
    prepared: list[Prepared] = []
    for number, source in enumerate(sources, 1):
        try:
            prepared.append(_prepare_one(model, source, options)[0])
        except RapsemError as error:
            raise type(error)(f"data set {number}: {error}") from error
        first, this = _outline(prepared[0]), _outline(prepared[-1])
        if aspect := next((each for each in first if first[each] != this[each]), None):
            raise DataError(
                f"data sets 1 and {number} differ in {aspect}: {first[aspect]} against {this[aspect]}. "
                "A list must hold imputations of one sample, without the incomplete original."
            )
    samples = [each.sample for each in prepared]
    warnings = list({str(warning): warning for each in prepared for warning in each.warnings}.values())
    if all(np.array_equal(each.values, samples[0].values, equal_nan=True) for each in samples[1:]):
        warnings.append(MissingDataWarning("the data sets in the list agree in all of the model's values."))
    if any(not np.array_equal(each.arm, samples[0].arm) for each in samples[1:]):
        warnings.append(MissingDataWarning("the data sets differ in the sizes of the arms. Are they one sample?"))
    return prepared[0].specification, samples, warnings


def _outline(prepared: Prepared) -> dict[str, object]:
    """What imputations of one sample share."""
    sample, coding = prepared.sample, prepared.specification.coding
    return {
        "the number of rows": sample.n_rows,
        "the arms": quoted(sample.arms),
        "the categories": quoted(column for _, columns in coding.dummies for column in columns) or "none",
        "the two-valued variables": ", ".join(f"'{name}' ({low}, {high})" for name, low, high in coding.two_valued),
        "the number of missing values": int(np.isnan(sample.values).sum()),
        "the ordered columns": quoted(coding.ordered) or "none",
        "the number of clusters": sample.n_clusters,
    }
