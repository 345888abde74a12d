"""One replicate, from its seeds to its rows. This is all that a worker runs."""

import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.pipeline import PreparedData, prepare_data
from ..errors import OptionError, RapsemError, RapsemWarning, quoted
from ..inference.anderson_rubin import available_robust_set
from ..inference.record import Analysis
from ..inference.result import Effect
from ..methods.registry import TWO_STAGE, Entry
from ..methods.run import Estimation, MethodChoice, resolve_methods, run_methods
from ..model.parse import parse_model
from ..model.render import to_lavaan
from ..options import Options
from .columns import FIT_INDICES
from .definition import Definition, Generator, describe
from .faults import stop_at_machine_fault
from .generate import SimulatedTrial, simulate, truth_field

Row = dict[str, Any]
_CELLS_IN_A_GROUP = 1 << 19


class Unit(NamedTuple):
    """One data set and the methods to fit to it. Conditions and replicates count from 1."""

    condition: int
    replicate: int
    methods: tuple[str, ...]


@dataclass(eq=False)
class _Replicate:
    """A unit on its way. After a `failure`, what the later steps would add stays None."""

    unit: Unit
    data_seed: int
    fit_seed: int
    truth: dict[str, float]
    trial: SimulatedTrial | None = None
    inputs: tuple[PreparedData, Options] | None = None
    failure: str = ""

    @contextmanager
    def recording_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.failure = f"no usable data: {type(error).__name__}: {error}"


def seeds(study_seed: int, replicate: int) -> tuple[int, int]:
    """For the data and for the fits. The condition is left out, so that conditions share random numbers."""
    data_seed, fit_seed = np.random.SeedSequence(study_seed, spawn_key=(replicate,)).generate_state(2)
    return int(data_seed), int(fit_seed)


@dataclass(frozen=True, eq=False)
class Job:
    """A definition with the functions that it names."""

    definition: Definition
    generator: Generator
    methods: Sequence[MethodChoice] = ()

    def trial(self, condition: int, replicate: int) -> SimulatedTrial:
        seed = seeds(self.definition.seed, replicate)[0]
        trial = self.generator(seed=seed, **self.definition.parameters(condition))
        if not isinstance(trial, SimulatedTrial):
            raise OptionError(f"the generator must return a SimulatedTrial, not a {type(trial).__name__}.")
        return trial

    def truth(self, trial: SimulatedTrial, condition: int) -> dict[str, float]:
        options = self.definition.option_values(condition)
        ordered, standardize = options["ordered"], options["standardize"]
        truth = trial.truth_for(ordered=ordered, standardize=standardize)
        if absent := [name for name in self.definition.effects if not math.isfinite(truth.get(name, math.nan))]:
            field = truth_field(bool(ordered), standardize)
            raise OptionError(f"the trial's {field} has no value for {quoted(absent)}. Add it, or change effects.")
        return {name: float(truth[name]) for name in self.definition.effects}

    def checksum(self, condition: int) -> float:
        """A number that changes if the generator does. Making it also shows that the condition can be run."""
        try:
            trial = self.trial(condition, 1)
            text = to_lavaan(parse_model(trial.model, trial.treatment)) + trial.treatment
            text += repr(trial.data.select_dtypes(exclude="number").to_numpy().tolist())
            values = trial.data.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
            values = np.r_[values[np.isfinite(values)], list(self.truth(trial, condition).values())]
            # A sum, not a hash, so that it survives rounding; signs and positions count, and so does the model.
            return (
                float((np.abs(values) + values * np.cos(np.arange(len(values)))).sum())
                + zlib.crc32(text.encode()) % 10**5
            )
        except RapsemError as error:
            place = describe(self.definition.conditions[condition - 1])
            raise type(error)(f"condition {condition} {place}: {error}") from error

    def rows(self, units: Iterable[Unit]) -> Iterator[list[Row]]:
        """Of each unit, a row for each method and effect. A failed fit is recorded there, and nothing is drawn again.

        Small data sets go through each step in groups. Its code then stays in the processor's cache, which saves a
        seventh of the time. A user's generator may keep state between calls, so its data are fitted at once.
        """
        group, cells = [], 0
        for unit in units:
            group.append(self._drawn(unit))
            cells += 0 if group[-1].trial is None else np.size(group[-1].trial.data)
            if cells >= _CELLS_IN_A_GROUP or self.generator is not simulate:
                yield from self._fitted(group)
                group, cells = [], 0
        yield from self._fitted(group)

    def _drawn(self, unit: Unit) -> _Replicate:
        data_seed, fit_seed = seeds(self.definition.seed, unit.replicate)
        replicate = _Replicate(unit, data_seed, fit_seed, dict.fromkeys(self.definition.effects, math.nan))
        with replicate.recording_failure():
            trial = self.trial(unit.condition, unit.replicate)
            replicate.truth, replicate.trial = self.truth(trial, unit.condition), trial
        return replicate

    def _fitted(self, group: list[_Replicate]) -> Iterator[list[Row]]:
        for each in group:
            if (trial := each.trial) is not None:
                with each.recording_failure():
                    options, data_options = self.definition.fit_options(each.unit.condition, each.fit_seed)
                    model = parse_model(trial.model, trial.treatment)
                    each.inputs = prepare_data(model, trial.data, data_options, each.fit_seed), options
        return map(self._rows_of, group)

    def _rows_of(self, replicate: _Replicate) -> list[Row]:
        unit, truth, estimation = replicate.unit, replicate.truth, None
        entries = [entry for entry in resolve_methods(self.methods) if entry.name in unit.methods]
        if replicate.inputs is not None:
            prepared, options = replicate.inputs
            with replicate.recording_failure():
                # With RAPSEM among the methods, every check of `fit` runs.
                estimation = run_methods(
                    prepared, options, entries, diagnose="rapsem" in unit.methods, for_sensitivity=False
                )
        if estimation is None:
            found = [{effect: {"failure": replicate.failure} for effect in truth} for _ in entries]
        else:
            found = [_method_rows(estimation, entry, truth, prepared.warnings) for entry in entries]
        for row in (row for rows in found for row in rows.values()):
            stop_at_machine_fault(row.get("failure", ""), f"replicate {unit.replicate} of condition {unit.condition}")
        shared: Row = {"condition": unit.condition, "replicate": unit.replicate}
        shared |= {"data_seed": replicate.data_seed, "fit_seed": replicate.fit_seed, "warnings": "", "failure": ""}
        return [
            {**shared, "method": entry.name, "effect": effect, "truth": truth[effect], **row}
            for entry, rows in zip(entries, found, strict=True)
            for effect, row in rows.items()
        ]


def _method_rows(
    estimation: Estimation, entry: Entry, truth: dict[str, float], data_warnings: Sequence[RapsemWarning]
) -> dict[str, Row]:
    if entry.name in estimation.failures:
        return {effect: {"failure": estimation.failures[entry.name] or "no reason given"} for effect in truth}
    result = estimation.result(entry.name)
    analysis = estimation.analysis if entry.name == "rapsem" else None
    summary = result.distribution.summary(estimation.options.level)
    warnings = [*data_warnings, *result.warnings]
    if analysis:
        warnings += [each for each in estimation.warnings if each.method in ("", *TWO_STAGE)]
    shared: Row = {name: result.fit_indices[name] for name in FIT_INDICES if name in result.fit_indices}
    shared["warnings"] = " ".join(sorted({each.code for each in warnings}))
    rows: dict[str, Row] = {}
    for kind, value in truth.items():
        matches = [
            (position, each)
            for position, each in enumerate(result.quantities)
            if isinstance(each, Effect) and each.kind == kind and not each.at
        ]
        if len(matches) != 1:
            rows[kind] = {"failure": f"the method gives {len(matches)} {kind} effects, and a study needs exactly one."}
            continue
        position, effect = matches[0]
        rows[kind] = shared | {name: float(values[position]) for name, values in vars(summary).items()}
        if not math.isfinite(rows[kind]["estimate"]):
            rows[kind] = {"failure": "the estimate is not a finite number."}
        elif analysis:
            rows[kind] |= _diagnostics(analysis, effect, value)
    return rows


def _diagnostics(analysis: Analysis, effect: Effect, truth: float) -> Row:
    identification = analysis.identification(effect.outcome)
    row: Row = {"inverse_kappa": analysis.value("inverse_kappa", effect.outcome, "given")}
    if len(identification.strength) != 1:
        return row
    row["f"] = identification.strength[0].f
    if effect.kind == "mediator" and identification.instrumented == (effect.mediator,):
        robust = available_robust_set(analysis, effect.outcome, effect.mediator)
        if robust is not None:
            row |= {"robust_covers": float(truth in robust), "robust_rejects": float(0.0 not in robust)}
            row["robust_width"] = robust.length
    return row
