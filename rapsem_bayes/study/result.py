"""A study's results, as read from its folder."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import OptionError
from ..methods.registry import built_in
from ..methods.run import unused_option_warnings
from ..options import whole_number
from ..report.study.tables import HEADLINE
from .columns import EXPECTED_WARNING, KEY
from .definition import Generator, generator_name
from .folder import Manifest, read_manifest, read_rows
from .generate import SimulatedTrial, simulate
from .measures import summarize
from .replicate import Job

if TYPE_CHECKING:
    from ..report.study.panels import StudyFigure

PRINTED_ROWS = 60


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """What a study found.

    summary:     a row per condition, method and effect, with each measure and its Monte Carlo error
    replicates:  a row per condition, replicate, method and effect
    versions:    of the packages that computed the replicates
    cpu_seconds: the processor time that the replicates took
    """

    folder: Path
    summary: pd.DataFrame
    replicates: pd.DataFrame
    versions: Mapping[str, str]
    cpu_seconds: float
    _manifest: Manifest
    _generator: Generator = simulate

    @property
    def definition(self) -> dict[str, Any]:
        """title, seed, replicates (per method), effects, conditions (expanded), options and generator."""
        return asdict(self._manifest.definition)

    @property
    def is_complete(self) -> bool:
        """False while the study runs, and after it was interrupted."""
        study = self._manifest.definition
        return len(self.replicates) == len(study.conditions) * len(study.effects) * sum(study.replicates.values())

    def trial(self, condition: int, replicate: int, *, generator: Generator | None = None) -> SimulatedTrial:
        """Regenerate one data set. Both numbers count from 1. A loaded study needs your own `generator` again."""
        study, generator = self._manifest.definition, generator or self._generator
        condition = whole_number("condition", condition, 1, len(study.conditions))
        replicate = whole_number("replicate", replicate, 1, max(study.replicates.values()))
        if generator is simulate and study.generator != generator_name(simulate):
            raise OptionError(f"this study's data came from '{study.generator}'. Pass that function as generator=.")
        job = Job(study, generator)
        if not self._manifest.matches(condition, job.checksum(condition)):
            raise OptionError(
                "the generator no longer gives this study's data. Use the function and the package versions "
                "that the study ran with; `versions` lists them."
            )
        return job.trial(condition, replicate)

    def figures(self) -> "dict[str, StudyFigure]":
        """The figures that apply to this study, by name. Each is a matplotlib figure with a `caption`."""
        from ..report.study.figures import study_figures

        return study_figures(self)

    def __repr__(self) -> str:
        study, summary = self._manifest.definition, self.summary
        state = "" if self.is_complete else " The study is not finished; run it again to resume."
        lines = [f"{study.title or 'Study'}: {len(study.conditions)} conditions.{state}"]
        if len(summary):
            varied = [name for name in (*study.conditions[0], "effect") if summary[name].nunique() > 1]
            silent = ["flagged", "silent_miss"] if EXPECTED_WARNING in study.conditions[0] else []
            table = summary[[*varied, "method", *HEADLINE, *silent]]
            lines.append(table.to_string(index=False, max_rows=PRINTED_ROWS, float_format="{:.3f}".format, na_rep="-"))
        failures = self.replicates.loc[self.replicates["failure"] != ""].drop_duplicates(
            ["condition", "replicate", "method"]
        )
        for method, reasons in failures.groupby("method", sort=False)["failure"]:
            lines.append(f"{method} failed on {len(reasons):,} data sets, most often because: {reasons.mode().iloc[0]}")
        for column, lack in (("no_interval", "an interval"), ("no_robust_set", "a robust set")):
            for method, count in summary.groupby("method", sort=False)[column].sum().items():
                if count:
                    lines.append(f"{method} lacks {lack} in {count:,} rows, which its rates leave out.")
        options = (study.fit_options(number + 1)[0] for number in range(len(study.conditions)))
        entries = built_in(study.replicates)
        lines += dict.fromkeys(str(warning) for each in options for warning in unused_option_warnings(each, entries))
        return "\n".join(lines)


def load_study(folder: str | os.PathLike[str]) -> StudyResult:
    """Read a study's folder, whether the study is finished, running or interrupted.

    Example:
        >>> definition = {"replicates": 5, "design": {"n": 300}, "options": {"n_boot": 50}}
        >>> study = rb.run_study(definition, "study", workers=0, figures=False)
        >>> rb.load_study("study").is_complete
        True
    """
    path = Path(folder).expanduser()
    manifest = read_manifest(path)
    study = manifest.definition
    stored = read_rows(path, study)
    rows = stored.frame
    rows = rows.loc[rows["replicate"] <= rows["method"].map(study.replicates).astype(float)]
    orders = {"method": list(study.replicates), "effect": study.effects}
    rows = rows.sort_values(
        list(KEY),
        key=lambda column: column.map(orders[column.name].index) if column.name in orders else column,
    )
    conditions = pd.DataFrame([{"condition": number, **each} for number, each in enumerate(study.conditions, 1)])
    summary, replicates = (conditions.merge(each, on="condition") for each in (summarize(rows, study.conditions), rows))
    versions = {name: ", ".join(found) for name, found in stored.versions.items()}
    return StudyResult(path, summary, replicates, versions, stored.cpu_seconds, manifest)
