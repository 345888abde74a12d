"""`fit`, `compare` and `moment_graph`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..bayes.settings import Priors, sampler_settings
from ..checks.cautions import left_out_cautions
from ..data.load import DataSource
from ..data.options import DataOptions, split_options
from ..data.pipeline import PreparedData, prepare_data
from ..errors import DataWarning, EstimationError, OptionError, RapsemWarning, UnsupportedError
from ..inference.defined import defined_warnings
from ..keywords import taking
from ..methods.registry import TWO_STAGE
from ..methods.run import (
    Estimation,
    MethodChoice,
    provenance_of,
    resolve_methods,
    run_methods,
    unused_option_warnings,
)
from ..model.parse import parse_model
from ..options import Options
from ..progress import progress
from ..report.defined import defined_in
from ..structural.problem import Problem
from ..two_stage.analysis import row_counts
from .results import Comparison, Fit

if TYPE_CHECKING:
    from ..uncertainty.moment_graph import MomentGraph

Model = str | os.PathLike[str]
Data = DataSource | Sequence[DataSource]
DEFAULT_METHODS = ("rapsem", "uncorrected", "multigroup", "multigroup_iv")


@taking(Options, DataOptions)
def fit(model: Model, data: Data, treatment: str, **keywords: Any) -> Fit:
    """Estimate a mediator's effect by RAPSEM, which allows for unmeasured mediator-outcome confounding.

    Args:
        model: lavaan syntax, or a `Path` to it. A mediator's equation needs a treatment-by-covariate
            interaction that the outcome's equation leaves out.
        data: a data frame, a file's path, or a list of either, imputed elsewhere.
        treatment: the column with the randomized treatment.
        keywords: as declared.

    Raises:
        RapsemError: for input that cannot be used. Warnings are raised and also kept on the result.

    Example:
        >>> model = "med =~ m1 + m2 + m3; out =~ y1 + y2 + y3; pre =~ a1 + a2 + a3"
        >>> model += "; med ~ treat + pre + treat:pre; out ~ treat + med + pre"
        >>> data = rb.simulate(2000, moderators=1, theta_m=0.4).data
        >>> fit = rb.fit(model, data, treatment="treat")
        >>> 0.0 in fit.robust_set()
        False
    """
    options, data_options = split_options(keywords)
    prepared, inputs = _prepare(model, data, treatment, options, data_options)
    try:
        estimation = run_methods(prepared, options, resolve_methods(TWO_STAGE), strict=True)
    except EstimationError as error:
        raise EstimationError(f"{error}{_data_doubts(prepared)}") from error
    return Fit(_finished(estimation, prepared, data_options), inputs)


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
    log_likelihood: bool = False,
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
        log_likelihood: keep each row's in the posteriors of bayes_sem and bayes_iv, for `az.loo` and `az.compare`.
        keywords: those of `fit`. `n_boot`, `interval`, `tau` and `ridge` concern rapsem and uncorrected.

    A method that fails, or cannot honour the model or an option, is listed in `failures` with its reason.

    Example:
        >>> trial = rb.simulate(1000, theta_m=0.3)
        >>> both = rb.compare(trial.model, trial.data, "treat", methods=["rapsem", "multigroup"])
        >>> both.effects().query("effect == 'mediator'")["method"].tolist()
        ['rapsem', 'multigroup']
    """
    entries = resolve_methods(methods)
    options, data_options = split_options(keywords)
    sampler = {"priors": priors, "draws": draws, "tune": tune, "chains": chains}
    if log_likelihood is not False:
        sampler["log_likelihood"] = log_likelihood
        if not any(entry.is_bayesian and entry.is_likelihood for entry in entries):
            raise OptionError("log_likelihood is for bayes_sem and bayes_iv, but neither is among the methods.")
    if any(entry.is_bayesian for entry in entries):
        options = replace(options, sampler=asdict(sampler_settings(sampler)))
    elif given := [name for name, value in sampler.items() if value is not None]:
        raise OptionError(f"{given[0]} is for the Bayesian methods, but none of them is among the methods.")
    prepared, inputs = _prepare(model, data, treatment, options, data_options)
    if log_likelihood and len(prepared.datasets) > 1:
        raise UnsupportedError(
            "log_likelihood needs one data set, and imputation or repeated parcels make several. Leave those out: "
            "the joint models take incomplete rows as they are."
        )
    estimation = run_methods(prepared, options, entries)
    if not estimation.results:
        reasons = " ".join(f"{name}: {reason}" for name, reason in estimation.failures.items())
        raise EstimationError(f"no method gave a result. {reasons}{_data_doubts(prepared)}")
    estimation = replace(estimation, warnings=(*estimation.warnings, *unused_option_warnings(options, entries)))
    return Comparison(_finished(estimation, prepared, data_options), inputs, prepared.datasets[0][1])


def moment_graph(model: Model, data: Data, treatment: str, **keywords: Any) -> "MomentGraph":
    """The estimating equations of both stages as a PyTensor graph, to differentiate or to use in PyMC.

    It takes the keywords of `fit` that shape the equations, and one data set.

    Example:
        >>> trial = rb.simulate(500)
        >>> graph = rb.moment_graph(trial.model, trial.data, "treat")
        >>> bool(abs(graph.evaluate(graph.estimates)).max() < 1e-6)
        True
    """
    from ..uncertainty.moment_graph import MomentGraph

    if unused := [name for name in ("n_boot", "level", "interval") if name in keywords]:
        raise OptionError(f"{unused[0]} has no bearing on the estimating equations.")
    options, data_options = split_options(keywords)
    prepared, _ = _prepare(model, data, treatment, options, data_options)
    if len(prepared.datasets) > 1:
        raise UnsupportedError("a moment graph is that of one data set, so it cannot be combined with imputation.")
    problem = Problem.of(*prepared.datasets[0], options)
    _emit((*prepared.warnings, *left_out_cautions(row_counts(problem))), stacklevel=3)
    return MomentGraph(problem)


def _prepare(
    model: Model, data: Data, treatment: str, options: Options, data_options: DataOptions
) -> tuple[PreparedData, tuple[Path, ...]]:
    with progress(None, "preparing the data"):
        prepared = prepare_data(parse_model(model, treatment, data_options.encoding), data, data_options, options.seed)
    paths = (*prepared.input_paths, *([Path(model)] if isinstance(model, os.PathLike) else []))
    return prepared, tuple(path.expanduser().resolve() for path in paths)


def _data_doubts(prepared: PreparedData) -> str:
    """A failed fit has no summary to hold its warnings, and a stray code may be why it failed."""
    doubts = " ".join(str(each) for each in prepared.warnings if isinstance(each, DataWarning))
    return doubts and f" But first check the data: {doubts}"


def _finished(estimation: Estimation, prepared: PreparedData, data_options: DataOptions) -> Estimation:
    estimation = replace(estimation, warnings=(*estimation.warnings, *defined_warnings(defined_in(estimation))))
    _emit(estimation.warnings, stacklevel=4)
    return replace(estimation, provenance=provenance_of(prepared, data_options))


def _emit(found: Sequence[RapsemWarning], stacklevel: int) -> None:
    for warning in found:
        warnings.warn(warning, stacklevel=stacklevel)
