"""Methods that users bring: a function of the model and the data that returns a table."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.sample import NO_ARM, Sample
from ..errors import EstimationError, OptionError, UnsupportedError, quoted
from ..inference.result import Coefficient, Effect, MethodResult, Quantity
from ..model.render import to_lavaan
from ..model.specification import Specification
from ..options import Options
from ..uncertainty.distribution import Normal, Summary
from .datasets import Datasets
from .registry import Entry
from .standardize import standardized

_DATA_STATES = {
    "cluster": "are clustered",
    "strata": "are stratified",
    "weights": "are weighted",
    "ordered": "have ordered items",
}


@dataclass(frozen=True)
class Method:
    """A method of your own, for `compare` and for studies.

    `function(model, data, treatment)` gets lavaan text, the checked data and the treatment's name, and
    `level`, `seed`, `cluster`, `strata`, `weights` and `ordered` if it has such parameters. It returns a data frame,
    or anything that `pandas.DataFrame` accepts, with the columns lhs, rhs and estimate in the markers' metric, and
    optionally std_error, ci_lower, ci_upper and p_value.
    """

    name: str
    function: Callable[..., Any]
    assumes_no_confounding: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not callable(self.function):
            raise OptionError("a Method takes a name and a function of (model, data, treatment).")


def user_entry(method: Method) -> Entry:
    def run(name: str, datasets: Datasets) -> MethodResult:
        return standardized(datasets.pooled(name, partial(_run, method)), datasets)

    return Entry(method.name, run, method.assumes_no_confounding)


def as_frame(model: Specification, sample: Sample) -> pd.DataFrame:
    """The sample in its original row order. Categories come back as such, with the reference first."""
    columns: dict[str, Any] = dict(zip(sample.columns, sample.values.T, strict=True))
    for variable, dummies in model.coding.dummies:
        if variable != model.treatment:
            levels = model.coding.levels_of(variable)
            codes = np.column_stack([columns.pop(name) for name in dummies]) @ np.arange(1, len(levels))
            columns[variable] = pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(int), levels)
    if len(sample.arms) > 2:
        columns[model.treatment] = pd.Categorical.from_codes(sample.arm, list(sample.arms))
    else:
        columns[model.treatment] = np.where(sample.arm == NO_ARM, np.nan, sample.arm_codes[sample.arm, 0])
    return pd.DataFrame(columns, index=sample.source_rows).sort_index()


def _run(method: Method, model: Specification, sample: Sample, options: Options) -> MethodResult:
    frame = as_frame(model, sample)
    accepted = inspect.signature(method.function).parameters
    keywords: dict[str, object] = {name: getattr(options, name) for name in ("level", "seed") if name in accepted}
    for keyword in sample.design:
        name = model.coding.strata if keyword == "strata" else keyword
        while name in frame:
            name += "_"
        frame[name], keywords[keyword] = pd.Series(getattr(sample, keyword), index=sample.source_rows), name
    if model.coding.ordered:
        keywords["ordered"] = list(model.coding.ordered)
    for keyword in keywords:
        if keyword not in accepted:
            raise UnsupportedError(
                f"the data {_DATA_STATES[keyword]}, but '{method.name}' has no parameter `{keyword}`."
            )
    table = _checked(method.name, model, method.function(to_lavaan(model), frame, model.treatment, **keywords))
    coefficients = [Coefficient(lhs, rhs) for lhs, rhs in zip(table["lhs"], table["rhs"], strict=True)]
    quantities, rows, factors = _with_effects(model, sample, coefficients)
    summary = _summary(table.iloc[rows], options.level).scaled(np.array(factors))
    return MethodResult(method.name, tuple(quantities), summary, sample.n_rows)


def _checked(name: str, model: Specification, returned: Any) -> pd.DataFrame:
    table = pd.DataFrame(
        [returned] if isinstance(returned, dict) and isinstance(returned.get("lhs"), str) else returned
    )
    if absent := [column for column in ("lhs", "rhs", "estimate") if column not in table]:
        raise EstimationError(f"the table that '{name}' returned lacks the column {quoted(absent)}.")
    known = {(equation.lhs, term.label) for equation in model.equations for term in equation.terms}
    for lhs, rhs in zip(table["lhs"], table["rhs"], strict=True):
        if (lhs, rhs) not in known:
            raise EstimationError(f"'{name}' returned '{lhs} ~ {rhs}', which is not a term of the model.")
    if table.empty or table.duplicated(["lhs", "rhs"]).any():
        raise EstimationError(f"'{name}' must return one row per coefficient, and at least one.")
    if not np.isfinite(table["estimate"].to_numpy(dtype=float)).all():
        raise EstimationError(f"'{name}' returned an estimate that is not a finite number.")
    return table


def _with_effects(
    model: Specification, sample: Sample, coefficients: list[Coefficient]
) -> tuple[list[Quantity], list[int], list[float]]:
    """The coefficients, and the effects that are a multiple of one of them: each one's row and multiplier."""
    quantities: list[Quantity] = list(coefficients)
    rows, factors = list(range(len(coefficients))), [1.0] * len(coefficients)
    for row, each in enumerate(coefficients):
        in_products = any(
            each.rhs in term.variables and len(term.variables) > 1 for term in model.equation(each.lhs).terms
        )
        if each.lhs not in model.outcomes or in_products:
            continue
        if each.rhs in model.mediators:
            quantities.append(Effect("mediator", each.lhs, each.rhs))
            factors.append(1.0)
        elif each.rhs in model.treatment_columns:
            column = model.treatment_columns.index(each.rhs)
            quantities.append(Effect("direct", each.lhs, arm=sample.arms[1 + column]))
            factors.append(sample.arm_codes[1 + column, column] - sample.arm_codes[0, column])
        rows += [row] * (len(quantities) - len(rows))
    return quantities, rows, factors


def _summary(table: pd.DataFrame, level: float) -> Summary:
    """The user's own figures, with normal intervals and p-values where only a standard error is given."""
    estimate, std_error = table.reindex(columns=["estimate", "std_error"]).to_numpy(dtype=float).T
    normal = Normal(estimate, np.diag(std_error**2)).summary(level)
    own_interval = "ci_lower" in table and "ci_upper" in table
    lower, upper = (
        table[["ci_lower", "ci_upper"]].to_numpy(dtype=float).T if own_interval else (normal.ci_lower, normal.ci_upper)
    )
    # A normal p-value beside an interval of another kind could contradict it.
    p_value = np.full(len(table), np.nan) if own_interval else normal.p_value
    return Summary(
        estimate,
        std_error,
        lower,
        upper,
        table["p_value"].to_numpy(dtype=float) if "p_value" in table else p_value,
    )
