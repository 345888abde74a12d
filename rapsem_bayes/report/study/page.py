"""The report of a simulation study."""

from collections.abc import Iterator

import pandas as pd
from matplotlib import style

from ...wording import percent
from ..findings import Finding
from ..pages.methods_text import REFERENCE
from ..pages.page import Block, Chapter, Picture, Points, render_page, settings_points
from ..prose import counted, listed, named
from ..section import Section, frame_section
from .figures import study_figures
from .tables import HEADLINE, StudyTables

_MEASURES = [*HEADLINE, "median_width"]


def study_page(study: StudyTables) -> str:
    definition, summary = study.definition, study.summary
    with style.context("default"):
        figures = study_figures(study) if len(summary) else {}
        pictures = [Picture.of(each, name.replace("_", " "), each.caption) for name, each in figures.items()]
    settings = {
        "Study": {name: definition[name] for name in ("seed", "generator")},
        "Options": definition["options"],
        "Versions": study.versions,
    }
    chapters = [
        Chapter("finding", "Finding", list(_findings(study))),
        Chapter("trust", "How far to trust it", [Points(list(_trust(study)))]),
        Chapter("figures", "Figures", pictures),
        Chapter("methods", "The methods side by side", list(_tables(study))),
        Chapter("warnings", "Failures and warnings", list(_problems(study.replicates))),
        Chapter("paragraph", "A methods paragraph to adapt", [_paragraph(study), REFERENCE]),
        Chapter("versions", "Design, versions and seed", [*_design(study), settings_points(settings)]),
    ]
    subtitle = f"A simulation study of {counted(len(definition['conditions']), 'condition')}"
    return render_page(definition["title"] or "Simulation study", subtitle, chapters, opening=2)


def _span(values: pd.Series, number_format: str) -> str:
    low, high = (format(each, number_format) for each in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _findings(study: StudyTables) -> Iterator[Block]:
    if not study.is_complete:
        sentence = "Its figures rest on the replicates so far. Run it again to resume."
        yield Finding("This study is not finished.", [sentence], True)
    level = study.definition["options"]["level"]
    for effect, cells in study.summary.groupby("effect", sort=False):
        judged = cells.dropna(subset="coverage")
        short = judged[judged["coverage_upper"] < level]
        counts = [
            f"{method} in {(short['method'] == method).sum()} of {counted(len(own), 'condition')}"
            for method, own in judged.groupby("method", sort=False)
            if method in set(short["method"])
        ]
        headline = f"No method's intervals for the {effect} effect fell clearly short of {percent(level)} coverage."
        if counts:
            headline = f"Intervals for the {effect} effect fell short of {percent(level)} coverage: {listed(counts)}."
        elif judged.empty:
            headline = f"No method gave intervals for the {effect} effect."
        rule = (
            "Short means that the whole 95% Monte Carlo interval of the coverage lies below that level. Chance alone "
            "does this in about one condition of forty, and with few replicates a real shortfall can go unseen."
        )
        yield Finding(headline, [] if judged.empty else [rule], judged.empty)
        yield Points([(f"{method}:", _performance(own)) for method, own in cells.groupby("method", sort=False)])


def _performance(cells: pd.DataFrame) -> str:
    """Ranges over the conditions."""
    is_null = cells["truth"].abs() < 1e-12
    parts = [
        f"{label} {_span(values, number_format)}"
        for label, values, number_format in (
            ("median bias", cells["median_bias"], "z.3f"),
            ("coverage", cells["coverage"], ".0%"),
            ("false positives", cells.loc[is_null, "rejection"], ".0%"),
            ("power", cells.loc[~is_null, "rejection"], ".0%"),
        )
        if values.notna().any()
    ]
    return f"{'; '.join(parts) or 'no estimate'}."


def _trust(study: StudyTables) -> Iterator[tuple[str, str]]:
    summary = study.summary
    if len(summary):
        fitted = summary["replicates"] - summary["failed"]
        error = f"up to {50 / fitted[fitted > 0].min() ** 0.5:.1f} percentage points" if fitted.any() else "unknown"
        yield (
            f"Each figure rests on {_span(fitted, ',')} data sets.",
            f"The Monte Carlo standard error of a rate is {error}. The study's summary.csv gives that of every figure.",
        )
    fits = _fits(study.replicates)
    if failed := int((fits["failure"] != "").sum()):
        yield f"{failed:,} of {len(fits):,} fits failed.", "They enter no figure, which can flatter their method."
    if warned := int((fits["warnings"] != "").sum()):
        yield f"{warned:,} of {len(fits):,} fits raised a warning.", "They enter every figure."
    yield (
        "The findings hold for the simulated conditions.",
        "Real data may break assumptions that these conditions meet.",
    )


def _fits(replicates: pd.DataFrame) -> pd.DataFrame:
    """A row for each fit, which counts as failed if any of its effects did."""
    return replicates.sort_values("failure", kind="stable").drop_duplicates(
        ["condition", "replicate", "method"], keep="last"
    )


def _varied(study: StudyTables) -> list[str]:
    conditions = study.definition["conditions"]
    return [name for name in conditions[0] if any(each[name] != conditions[0][name] for each in conditions)]


def _tables(study: StudyTables) -> Iterator[Block]:
    varied = _varied(study)
    note = "Rejection is the share of intervals that leave out zero. The robust SD is the errors' IQR over 1.35."
    for effect, cells in study.summary.groupby("effect", sort=False):
        table = cells[[*varied, "method", "truth", *_MEASURES]].astype(dict.fromkeys(varied, str))
        yield frame_section(f"The {effect} effect", table, [note])


def _problems(replicates: pd.DataFrame) -> Iterator[Block]:
    fits = _fits(replicates)
    failures = fits[fits["failure"] != ""].groupby(["method", "failure"]).size()
    codes = (
        fits.assign(warning=fits["warnings"].map(str.split)).explode("warning").groupby(["method", "warning"]).size()
    )
    for title, counts in (("Failures", failures), ("Warnings", codes)):
        if len(counts):
            yield frame_section(title, counts.reset_index(name="fits"))
    if failures.empty and codes.empty:
        yield "No fit failed or raised a warning."


def _design(study: StudyTables) -> Iterator[Block]:
    conditions, varied = study.definition["conditions"], _varied(study)
    rows = [[str(number), *(str(each[name]) for name in varied)] for number, each in enumerate(conditions, 1)]
    if varied:
        yield Section("Conditions", ["condition", *varied], rows)
    yield settings_points({"Held fixed": {name: value for name, value in conditions[0].items() if name not in varied}})


def _paragraph(study: StudyTables) -> str:
    definition, varied = study.definition, _varied(study)
    version, level = study.versions.get("rapsem-bayes", ""), percent(definition["options"]["level"])
    planned = listed([f"'{method}' ({count:,})" for method, count in definition["replicates"].items()])
    return (
        f"We simulated trials in {counted(len(definition['conditions']), 'condition')}"
        f"{f', varying {named(varied)}' if varied else ''}. The methods, with the number of data sets "
        f"{'' if study.is_complete else 'planned '}per condition, were {planned}; they were fitted to the same data "
        f"sets. We report the median bias and the coverage and rejection rate of {level} intervals, "
        "with Monte Carlo errors after Morris, White and Crowther (2019). Failed fits were counted and left out. We "
        f"used the Python package rapsem_bayes {version} with seed {definition['seed']}, "
        "which implements the RAPSEM estimator of Morelli, Faleh and Brandt (arXiv:2509.23935)."
    )
