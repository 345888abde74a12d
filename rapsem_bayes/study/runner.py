"""Running a study: find what its folder lacks, compute that, and save as it arrives."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Mask
from ..errors import OptionError, StorageError
from ..machine import require_memory
from ..methods.run import MethodChoice, resolve_methods
from ..options import whole_number
from ..progress import notify, progress
from ..version import __version__
from .definition import Definition, DefinitionSource, Generator, read_definition
from .faults import is_machine_fault
from .folder import MANIFEST, Manifest, claimed, merge_parts, read_manifest, read_rows, write_manifest, write_part
from .generate import simulate
from .outputs import check_outputs, write_figures, write_summary
from .replicate import Job, Unit
from .result import StudyResult, load_study
from .workers import Finished, available_cores, run_batches

SAVE_SECONDS = 5.0
# In the units of a method's `cost`: about a second.
BATCH_COST = 100
FEWEST_BATCHES = 16
# At the peak, while the rows are read and summarized.
BYTES_PER_ROW = 1500
# Releases that give the same estimates from the same seeds, so that one may add to a study of another.
SAME_ESTIMATES = frozenset({"0.1.0", "0.2.0"})


def run_study(
    definition: DefinitionSource,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    generator: Generator | None = None,
    methods: MethodChoice | Sequence[MethodChoice] = (),
    figures: bool = True,
) -> StudyResult:
    """Run a simulation study into the folder `out`, or resume or extend the one that is there.

    Args:
        definition: the path of a TOML file, or a mapping with the same keys.
        workers: local processes; by default one per core, and 0 runs everything in this process.
        scheduler: the address of a running Dask scheduler, instead of local processes.
        generator: your own function of `seed` and the design's keywords that returns a `SimulatedTrial`.
        methods: your own methods, fitted beside those that the definition names.
        figures: whether to save the figures beside summary.csv.

    Example:
        >>> definition = {"replicates": 5, "design": {"n": 300}, "options": {"n_boot": 50}}
        >>> study = rb.run_study(definition, "study", workers=0, figures=False)
        >>> study.summary["method"].tolist()
        ['rapsem', 'uncorrected']
    """
    if scheduler is not None and (workers is not None or not isinstance(scheduler, str) or not scheduler):
        raise OptionError("give either a number of local workers or the address of a scheduler, as text.")
    workers = available_cores() if workers is None else whole_number("workers", workers, 0, 1024)
    generator = simulate if generator is None else generator
    own = list(methods) if isinstance(methods, Sequence) and not isinstance(methods, str) else [methods]
    study, choices = read_definition(definition, generator, own)
    job, folder = Job(study, generator, choices), Path(out).expanduser()
    _check_size(study)
    with progress(None, "checking the conditions"):
        manifest = Manifest(study, [job.checksum(number + 1) for number in range(len(study.conditions))])
    if not manifest.matches(1, job.checksum(1)):
        raise OptionError("the generator gave two data sets for one seed. Draw all its random numbers from `seed`.")
    with claimed(folder):
        if (folder / MANIFEST).exists():
            _check_same_study(folder, manifest)
        check_outputs(folder, draw=figures)
        stored = read_rows(folder, study)
        rows = stored.frame
        is_fault = rows["failure"].isin(list(filter(is_machine_fault, rows["failure"].unique())))
        lacking = _lacking(study, rows.loc[~is_fault])
        if lacking.any():
            _check_same_estimates(folder, stored.versions.get("rapsem-bayes", ()))
        write_manifest(folder, manifest)
        if is_fault.any():
            notify(
                f"retrying the fits that a fault of the machine stopped, such as: {rows['failure'][is_fault].iloc[0]}"
            )
            # Out of the parts, which take precedence over the main file.
            merge_parts(folder, study)
        if lacking.any():
            _compute(job, folder, lacking, workers, scheduler)
        with progress(None, "summarizing"):
            merge_parts(folder, study)
            result = replace(load_study(folder), _generator=generator)
        write_summary(result)
        write_figures(result, draw=figures)
    return result


def _check_size(study: Definition) -> None:
    rows = len(study.conditions) * sum(study.replicates.values()) * len(study.effects)
    advice = "Use fewer replicates or conditions, or split the study."
    require_memory(rows * BYTES_PER_ROW, f"the study's {rows:,} rows of results", advice)


def _check_same_estimates(folder: Path, releases: Sequence[str]) -> None:
    if others := set(releases) - (SAME_ESTIMATES if __version__ in SAME_ESTIMATES else {__version__}):
        raise StorageError(
            f"the study in {folder} was begun with rapsem-bayes {min(others)}, and this is {__version__}. "
            "Finish it with that release, or choose another folder."
        )


def _check_same_study(folder: Path, manifest: Manifest) -> None:
    earlier = read_manifest(folder)
    differences = earlier.definition.differences(manifest.definition)
    if not differences and not all(earlier.matches(*each) for each in enumerate(manifest.checksums, 1)):
        differences = ["the data that its generator gives"]
    if differences:
        raise StorageError(
            f"{folder} holds a different study, which differs in: {', '.join(differences)}. Choose another "
            "folder. Only the title and the numbers of replicates can change."
        )


def _lacking(study: Definition, rows: pd.DataFrame) -> Mask:
    """The fits still to do, (replicates, conditions, methods)."""
    counts = np.array(list(study.replicates.values()))
    lacking = np.repeat(np.arange(counts.max())[:, None, None] < counts, len(study.conditions), axis=1)
    rows = rows.loc[rows["replicate"] <= counts.max()]
    methods = pd.Index(list(study.replicates)).get_indexer(rows["method"])
    lacking[rows["replicate"] - 1, rows["condition"] - 1, methods] = False
    return lacking


def _batches(lacking: Mask, costs: Mapping[str, int]) -> Iterator[list[Unit]]:
    """Replicate by replicate, so that an interrupted study has results for every condition."""
    names = list(costs)
    limit = min(BATCH_COST, lacking.sum(axis=(0, 1)) @ list(costs.values()) / FEWEST_BATCHES)
    batch, cost = [], 0
    for replicate, condition in np.argwhere(lacking.any(axis=2)).tolist():
        methods = tuple(names[index] for index in np.flatnonzero(lacking[replicate, condition]))
        batch.append(Unit(condition + 1, replicate + 1, methods))
        cost += sum(costs[name] for name in methods)
        if cost >= limit:
            yield batch
            batch, cost = [], 0
    if batch:
        yield batch


def _compute(job: Job, folder: Path, lacking: Mask, workers: int, scheduler: str | None) -> None:
    study = job.definition
    costs = {entry.name: entry.cost for entry in resolve_methods(job.methods)}
    workers = min(workers, int(lacking.any(axis=2).sum()))
    unsaved: list[Finished] = []
    due = 0.0
    results = run_batches(job, _batches(lacking, costs), workers, scheduler)
    with closing(results), progress(int(lacking.sum()), "fits", logged=True) as advance:
        try:
            for finished in results:
                unsaved.append(finished)
                advance(len(finished.rows) // len(study.effects))
                if time.monotonic() >= due:
                    write_part(folder, study, unsaved)
                    unsaved, due = [], time.monotonic() + SAVE_SECONDS
        finally:
            if unsaved:
                write_part(folder, study, unsaved)
