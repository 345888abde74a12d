"""Running methods on prepared data. One method's failure never costs the others."""

import platform
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..bayes.settings import Belief, sampler_settings
from ..data.parcels import Groups
from ..data.pipeline import DataOptions, PreparedData
from ..errors import (
    DesignWarning,
    MeasurementWarning,
    MethodWarning,
    ModelWarning,
    OptionError,
    RapsemError,
    RapsemWarning,
    ScaleWarning,
    WeakInstrumentWarning,
    quoted,
    suggestion,
)
from ..inference.record import Analysis
from ..inference.result import MethodResult
from ..model.specification import Specification
from ..options import Options
from ..progress import progress
from ..two_stage.analysis import method_result
from ..version import __version__
from .datasets import Datasets
from .registry import BUILT_IN, TWO_STAGE, Entry, built_in
from .user import Method, user_entry

MethodChoice = str | Method | Callable[..., Any]
_FOR_ALL_METHODS = (WeakInstrumentWarning, ModelWarning, MeasurementWarning, ScaleWarning, DesignWarning)
_LIBRARIES = ("numpy", "scipy", "pandas", "sklearn", "pytensor", "pymc", "nutpie", "semopy")


@dataclass(frozen=True)
class Provenance:
    """What a report needs to say where a result came from. `parcels` and `imputed` are as in `PreparedData`."""

    source: str = ""
    data_options: Mapping[str, Any] = field(default_factory=dict)
    parcels: tuple[Mapping[str, Groups], ...] = ()
    imputed: str = ""
    versions: Mapping[str, str] = field(default_factory=dict)


def provenance_of(prepared: PreparedData, data_options: DataOptions) -> Provenance:
    """Lists the libraries that have been loaded, which are those that can have shaped the result."""
    loaded = {name: str(sys.modules[name].__version__) for name in _LIBRARIES if name in sys.modules}
    versions = {"rapsem_bayes": __version__, "python": platform.python_version(), **loaded}
    control = data_options.control
    control = control if isinstance(control, str | int | float | np.generic | None) else str(control)
    return Provenance(
        prepared.source, vars(data_options) | {"control": control}, prepared.parcels, prepared.imputed, versions
    )


@dataclass(frozen=True, eq=False)
class Estimation:
    """What the methods gave, in the order asked for. `failures` maps a method to its reason.

    `analysis` is the two-stage fit behind the diagnostics; None if it failed or was not wanted. For a model without an
    instrument, `without_instruments` is that of the uncorrected estimator.
    """

    specification: Specification
    options: Options
    arms: tuple[str, ...]
    results: tuple[MethodResult, ...]
    failures: Mapping[str, str]
    assumes_no_confounding: Mapping[str, bool | None]
    analysis: Analysis | None
    warnings: tuple[RapsemWarning, ...]
    provenance: Provenance = field(default_factory=Provenance)
    without_instruments: Analysis | None = None

    @property
    def n_used(self) -> int:
        """RAPSEM's rows if it ran, and else those of the first method with a result."""
        return next((each for each in self.results if each.method in TWO_STAGE), self.results[0]).n_used

    def states_confounding(self, method: str) -> bool:
        """Whether a prior on the residual correlation takes the place of the method's own assumption."""
        return _stated_correlation(method, self.options) is not None

    def rests_on_weak_instrument(self, method: str, outcome: str) -> bool:
        if self.analysis is None or self.assumes_no_confounding[method] is not False or self.states_confounding(method):
            return False
        return any(each.is_weak for each in self.analysis.identification(outcome).strength)

    def result(self, method: str) -> MethodResult:
        for each in self.results:
            if each.method == method:
                return each
        if method in self.failures:
            raise OptionError(f"'{method}' has no result: {self.failures[method]}")
        raise OptionError(f"'{method}' is not among the methods compared: {quoted(self.assumes_no_confounding)}.")


def resolve_methods(methods: MethodChoice | Sequence[MethodChoice]) -> list[Entry]:
    """Names, `Method` objects or plain functions; a string may list several names, or be "all"."""
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",")]
    listed = list(methods) if isinstance(methods, Iterable) else [methods]
    entries: list[Entry] = []
    for each in listed:
        if each == "all":
            entries += BUILT_IN.values()
            continue
        if isinstance(each, str):
            if each not in BUILT_IN:
                raise OptionError(
                    f"'{each}' is not a method; there are {quoted(BUILT_IN)}.{suggestion(each, BUILT_IN)}"
                )
            entries.append(BUILT_IN[each])
            continue
        own = each if isinstance(each, Method) else Method(getattr(each, "__name__", "own_method"), each)
        if own.name in BUILT_IN:
            raise OptionError(f"'{own.name}' is the name of a built-in method. Give yours another.")
        entries.append(user_entry(own))
    names = [entry.name for entry in entries]
    if not names or len(set(names)) < len(names):
        raise OptionError(f"methods must name each method once, and at least one; got [{quoted(names)}].")
    return entries


def run_methods(
    prepared: PreparedData,
    options: Options,
    entries: Sequence[Entry],
    diagnose: bool = True,
    strict: bool = False,
    for_sensitivity: bool = True,
) -> Estimation:
    """With `diagnose`, the two-stage analysis is run for its diagnostics even if no method needs it.

    With `strict`, a failure is raised and not recorded. Without `for_sensitivity`, the analysis lacks what only
    a sensitivity analysis or a summary would read.
    """
    two_stage = any(entry.is_two_stage for entry in entries)
    datasets = Datasets(prepared, options, needs_intervals=two_stage, for_sensitivity=for_sensitivity)
    results, failures = [], {}
    for entry in entries:
        try:
            with progress(None, entry.name):
                results.append(entry.run(entry.name, datasets))
        except Exception as error:
            if strict:
                raise
            failures[entry.name] = _reason(error)
    analysis, warnings = None, list(prepared.warnings)
    if diagnose or two_stage:
        try:
            analysis = datasets.analysis
            warnings += [each for each in analysis.warnings if two_stage or isinstance(each, _FOR_ALL_METHODS)]
        except Exception as error:
            if not two_stage:
                warnings.append(MethodWarning(f"the instruments' strength could not be checked: {_reason(error)}"))
    plain = None
    if analysis is None and any(each.method in TWO_STAGE for each in results):
        plain = datasets.uncorrected_analysis
        warnings += plain.warnings
    # What reading the data has said of a column explains its imbalance too.
    explained = {each.subject for each in prepared.warnings if isinstance(each, DesignWarning) and each.subject}
    warnings = [
        each
        for each in warnings
        if each in prepared.warnings or not (isinstance(each, DesignWarning) and each.subject in explained)
    ]
    warnings += [each.reworded(f"{one.method}: {each}", one.method) for one in results for each in one.warnings]
    warnings += [MethodWarning(f"{name} gave no result: {reason}", method=name) for name, reason in failures.items()]
    assumptions = {entry.name: _assumes_no_confounding(entry, options) for entry in entries}
    model, sample = prepared.datasets[0]
    return Estimation(
        model,
        options,
        sample.arms,
        tuple(results),
        failures,
        assumptions,
        analysis,
        tuple(warnings),
        without_instruments=plain,
    )


def two_stage_estimation(estimation: Estimation) -> Estimation:
    """What `fit` would have given, from a comparison that ran the two-stage analysis."""
    assert estimation.analysis is not None
    return replace(
        estimation,
        results=tuple(method_result(estimation.analysis, name) for name in TWO_STAGE),
        failures={},
        assumes_no_confounding={name: BUILT_IN[name].assumes_no_confounding for name in TWO_STAGE},
        warnings=tuple(each for each in estimation.warnings if each.method in ("", *TWO_STAGE)),
    )


def _stated_correlation(method: str, options: Options) -> Belief | None:
    is_joint = any(each.is_bayesian and each.is_likelihood for each in built_in([method]))
    return sampler_settings(options.sampler).priors.residual_correlation if is_joint else None


def _assumes_no_confounding(entry: Entry, options: Options) -> bool | None:
    stated = _stated_correlation(entry.name, options)
    return entry.assumes_no_confounding if stated is None else stated == 0


def unused_option_warnings(options: Options, entries: Sequence[Entry]) -> Iterator[RapsemWarning]:
    """Options that were set, and that some of the methods might be thought to follow."""
    if not any(entry.is_two_stage for entry in entries):
        names = ("n_boot", "interval", "tau", "ridge", "jackknife")
        if changed := [name for name in names if getattr(options, name) != getattr(Options, name)]:
            yield ModelWarning(f"{quoted(changed)} had no effect: only {' and '.join(TWO_STAGE)} take such options.")
    for name in (entry.name for entry in entries if entry.is_likelihood and options.measurement == "block"):
        yield ModelWarning(f"measurement='block' does not apply to '{name}', where all is fitted at once.", method=name)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, RapsemError) else f"{type(error).__name__}: {error}"
