"""`fit`, `compare` and `moment_graph`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..bayes.settings import Priors, sampler_settings
from ..data.load import DataSource
from ..data.options import DataOptions, Parcels
from ..data.pipeline import PreparedData, prepare_data
from ..errors import EstimationError, OptionError, RapsemWarning, UnsupportedError, suggestion
from ..inference.cautions import left_out_cautions
from ..inference.rapsem import row_counts
from ..methods.run import (
    TWO_STAGE,
    MethodChoice,
    Outcomes,
    provenance_of,
    resolve_methods,
    run_methods,
    unused_option_warnings,
)
from ..model.parse import parse_model
from ..options import Options
from ..structural.problem import Problem
from .results import Comparison, Fit

if TYPE_CHECKING:
    from ..inference.moment_graph import MomentGraph

Model = str | os.PathLike[str]
Data = DataSource | Sequence[DataSource]
DEFAULT_METHODS = ("rapsem", "uncorrected", "multigroup", "multigroup_iv")


def fit(
    model: Model,
    data: Data,
    treatment: str,
    *,
    n_boot: int = 1000,
    seed: int = 0,
    level: float = 0.95,
    tau: float = 5,
    ridge: float = 1e-4,
    standardize: bool = False,
    measurement: str = "auto",
    interval: str = "bootstrap",
    control: object = None,
    cluster: str | None = None,
    categorical: str | Sequence[str] = (),
    missing: Any = (),
    impute: int = 0,
    parcels: Parcels | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Fit:
    """Estimate a mediator's effect by RAPSEM, which allows for unmeasured mediator-outcome confounding.

    Args:
        model: lavaan syntax, or a `Path` to it. A mediator's equation needs a treatment-by-covariate
            interaction that the outcome's equation leaves out.
        data: a data frame, a file's path, or a list of either, imputed elsewhere.
        treatment: the column with the randomized treatment.
        n_boot: bootstrap replicates; 0 gives estimates only.
        seed: of the bootstrap, the imputations and the parcels.
        level: of all intervals.
        tau: strength of the small-sample modification; 0 switches it off.
        ridge: added to the diagonal of the G-estimating equations.
        standardize: report in SDs of the factors and of observed variables with more than two values.
        measurement: "block" for one CFA per factor, "joint" for one in all, "auto" for block where possible.
        interval: "bootstrap", "sandwich" or "bayesian_bootstrap".
        control: the control arm's value or label, where the data do not make it plain.
        cluster: a column whose groups, such as classrooms, are not independent.
        categorical: numeric covariates to treat as categories. Text covariates always are.
        missing: codes such as -99 that mean missing, or a mapping from columns to their codes.
        impute: the number of multiple imputations; 0 uses each row's observed items.
        parcels: for a factor, the number of random parcels or the lists of items in each.
        encoding: of a text file, where it cannot be told.
        decimal: the decimal mark of a text file, where it cannot be told.
        sheet: of a workbook, by name or by number from 1.

    Raises:
        RapsemError: for input that cannot be used. Warnings are raised and also kept on the result.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("model", "data", "treatment")}
    options, data_options = _split(keywords)
    prepared, inputs = _prepare(model, data, treatment, options, data_options)
    outcomes = run_methods(prepared, options, resolve_methods(TWO_STAGE), strict=True)
    return Fit(_finished(outcomes, prepared, data_options), inputs)


def compare(
    model: Model,
    data: Data,
    treatment: str,
    *,
    methods: MethodChoice | Sequence[MethodChoice] = DEFAULT_METHODS,
    priors: Priors | Mapping[str, Any] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    **keywords: Any,
) -> Comparison:
    """Fit several methods from one model, and report them in one metric.

    Args:
        methods: "all", or any of rapsem, uncorrected, multigroup_free, multigroup, multigroup_iv, bayes_sem,
            bayes_iv and bayes_moments, and `Method` objects of your own.
        priors: for the Bayesian methods.
        draws: posterior draws per chain.
        tune: warm-up steps per chain.
        chains: the number of chains.
        keywords: those of `fit`. `n_boot`, `interval`, `tau` and `ridge` concern rapsem and uncorrected.

    A method that fails, or cannot honour the model or an option, is listed in `failures` with its reason.
    """
    entries = resolve_methods(methods)
    options, data_options = _split(keywords)
    sampler = {"priors": priors, "draws": draws, "tune": tune, "chains": chains}
    if any(entry.family == "bayes" for entry in entries):
        options = replace(options, sampler=asdict(sampler_settings(sampler)))
    elif given := [name for name, value in sampler.items() if value is not None]:
        raise OptionError(f"{given[0]} is for the Bayesian methods, but none of them is among the methods.")
    prepared, inputs = _prepare(model, data, treatment, options, data_options)
    outcomes = run_methods(prepared, options, entries)
    if not outcomes.results:
        reasons = " ".join(f"{name}: {reason}" for name, reason in outcomes.failures.items())
        raise EstimationError(f"no method gave a result. {reasons}")
    outcomes = replace(outcomes, warnings=(*outcomes.warnings, *unused_option_warnings(options, entries)))
    return Comparison(_finished(outcomes, prepared, data_options), inputs, prepared.datasets[0][1])


def moment_graph(model: Model, data: Data, treatment: str, **keywords: Any) -> "MomentGraph":
    """The estimating equations of both stages as a PyTensor graph, to differentiate or to use in PyMC.

    It takes the keywords of `fit` that shape the equations, and one data set.
    """
    from ..inference.moment_graph import MomentGraph

    if unused := [name for name in ("n_boot", "level", "interval") if name in keywords]:
        raise OptionError(f"{unused[0]} has no bearing on the estimating equations.")
    options, data_options = _split(keywords)
    prepared, _ = _prepare(model, data, treatment, options, data_options)
    if len(prepared.datasets) > 1:
        raise UnsupportedError("a moment graph is that of one data set, so it cannot be combined with imputation.")
    problem = Problem.of(*prepared.datasets[0], options)
    _emit((*prepared.warnings, *left_out_cautions(row_counts(problem))), stacklevel=3)
    return MomentGraph(problem)


def _split(keywords: Mapping[str, Any]) -> tuple[Options, DataOptions]:
    estimation = [each.name for each in fields(Options) if each.name != "sampler"]
    reading = [each.name for each in fields(DataOptions)]
    for name in keywords:
        if name not in (*estimation, *reading):
            raise OptionError(f"there is no keyword '{name}'.{suggestion(name, (*estimation, *reading, 'methods'))}")
    return (
        Options(**{name: value for name, value in keywords.items() if name in estimation}),
        DataOptions(**{name: value for name, value in keywords.items() if name in reading}),
    )


def _prepare(
    model: Model, data: Data, treatment: str, options: Options, data_options: DataOptions
) -> tuple[PreparedData, tuple[Path, ...]]:
    prepared = prepare_data(parse_model(model, treatment), data, data_options, options.seed)
    paths = (*prepared.input_paths, *([Path(model)] if isinstance(model, os.PathLike) else []))
    return prepared, tuple(path.expanduser().resolve() for path in paths)


def _finished(outcomes: Outcomes, prepared: PreparedData, data_options: DataOptions) -> Outcomes:
    _emit(outcomes.warnings, stacklevel=4)
    return replace(outcomes, provenance=provenance_of(prepared, data_options))


def _emit(found: Sequence[RapsemWarning], stacklevel: int) -> None:
    for warning in found:
        warnings.warn(warning, stacklevel=stacklevel)
