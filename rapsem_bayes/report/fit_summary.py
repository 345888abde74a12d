"""The sections of a RAPSEM fit's summary."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ..checks.sensitivity import Check
from ..errors import RapsemWarning
from ..inference.record import Analysis
from ..methods.registry import built_in
from ..methods.run import Estimation
from ..uncertainty.distribution import Draws
from ..wording import p_number
from .assumptions import assumption_section
from .defined import defined_sections
from .findings import findings
from .folding import folded_check, folded_coefficients
from .frames import EFFECT_KEYS, coefficient_frame, effect_frame, pooling_frame
from .instrument_summary import is_weak, robust_sections, strength_section
from .measurement_summary import measurement_sections
from .overview import overview_section
from .section import Section, estimate_cells, frame_section, interval_heading, shared_decimals


def fit_sections(estimation: Estimation, analysis: Analysis) -> list[Section]:
    """The verdict opens it. The effects come before the robust set, unless the instrument is weak."""
    robust, effects = list(robust_sections(analysis)), list(effect_sections(estimation))
    overview = overview_section("RAPSEM", estimation)
    return [
        Section(overview.title, notes=list(_verdict(estimation))),
        assumption_section(estimation, analysis),
        Section("Sample", notes=overview.notes),
        *((*robust, *effects) if is_weak(analysis) else (*effects, *robust)),
        *defined_sections(estimation),
        strength_section(analysis),
        *measurement_sections(analysis),
        coefficient_section(estimation),
        *warning_sections(estimation.warnings),
    ]


def _verdict(estimation: Estimation) -> Iterator[str]:
    """Each finding's headline and its first sentences. The report has them all."""
    found = list(findings(estimation))
    for each in found:
        robust = (at for at, sentence in enumerate(each.sentences, 1) if "robust set is" in sentence)
        count = max(3, next(robust, 0)) if len(found) == 1 else 1
        yield " ".join([each.headline, *each.sentences[:count]])


def effect_label(row: Any, estimation: Estimation) -> str:
    """For a row of the effect frame."""
    label = {
        "mediator": f"{row.mediator}, per unit",
        "direct": "direct",
        "indirect": f"indirect via {row.mediator}",
        "total": "total",
    }[row.effect.removesuffix("_points")]
    if row.effect.endswith("_points"):
        label += ", percentage points"
    if row.arm and row.effect == "mediator":
        label += f", in arm {row.arm}"
    elif row.arm and len(estimation.arms) > 2:
        label += f", {row.arm}"
    return label if row.at == "average" else f"{label}, at {row.at}"


def effect_sections(estimation: Estimation) -> Iterator[Section]:
    frame = effect_frame(estimation.results, estimation.options.level)
    for outcome, own in frame.groupby("outcome", sort=False):
        labels = [effect_label(row, estimation) for row in own.itertuples()]
        notes = [f"Direct, indirect and total effects are treated minus control ({estimation.arms[0]})."]
        if (own["at"] != "average").any():
            notes.append(
                "Unless values are stated, effects are averages over the sample, and the direct effect holds the "
                "mediator at its mean."
            )
        notes += additivity_notes(own)
        if isinstance(replicates := estimation.results[0].distribution, Draws):
            count = len(replicates.draws)
            lowest = 2 / (count + 1)
            shown = p_number(lowest) if lowest >= 0.001 else f"{lowest:.1g}"
            notes.append(f"From {count:,} replicates, p cannot fall below {shown}.")
        notes.append("Uncorrected assumes that nothing unmeasured drives both mediator and outcome.")
        yield _side_by_side(f"Effects on {outcome}", own.assign(label=labels), EFFECT_KEYS, estimation, notes)


def additivity_notes(effects: pd.DataFrame) -> list[str]:
    """For rows of the effect frame."""
    slopes = effects[effects["effect"] == "mediator"]
    if (slopes["arm"] == "").all() and not any(each.slopes_by_arm for each in built_in(slopes["method"])):
        return []
    return ["Where the mediator's slope differs between arms, direct and indirect effect do not add up to the total."]


def coefficient_section(estimation: Estimation) -> Section:
    frame, folded = folded_coefficients(
        coefficient_frame(estimation.results, estimation.options.level), estimation.specification
    )
    notes = ["Factors, and observed variables with more than two values, are centred.", *folded]
    if estimation.specification.coding.strata:
        frame = frame[frame["rhs"] != "1"]
        notes.append("Each stratum has an intercept of its own.")
    pooled = pooling_frame(estimation.results)
    if not pooled.empty and pooled["missing_information"].notna().any():
        notes.append(f"The fraction of missing information is at most {pooled['missing_information'].max():.2f}.")
    return _side_by_side(
        "Coefficients", frame.assign(label=frame["lhs"] + " ~ " + frame["rhs"]), ["lhs", "rhs"], estimation, notes
    )


def _side_by_side(
    title: str, frame: pd.DataFrame, keys: list[str], estimation: Estimation, notes: list[str]
) -> Section:
    has_intervals = frame["ci_lower"].notna().any()
    extra = [interval_heading(estimation.options.level), "p"] if has_intervals else []
    rows = []
    for _, same in frame.groupby(keys, sort=False):
        decimals = shared_decimals(same)
        cells = {
            row.method: [*estimate_cells(row.estimate, row.ci_lower, row.ci_upper, decimals), p_number(row.p_value)]
            for row in same.itertuples()
        }
        figures = (cells.get(method, [""] * 3)[: 1 + len(extra)] for method in ("rapsem", "uncorrected"))
        rows.append([same["label"].iloc[0], *(cell for each in figures for cell in each)])
    return Section(title, ["", "RAPSEM", *extra, "Uncorrected", *extra], rows, notes)


def warning_sections(warnings: Sequence[RapsemWarning]) -> Iterator[Section]:
    if warnings:
        yield Section("Warnings", notes=[f"- {each}" for each in warnings])


def check_sections(checks: Sequence[Check]) -> list[Section]:
    shown = zip(checks, map(folded_check, checks), strict=True)
    return [
        frame_section(f"{each.title} ({each.outcome} ~ {each.term})", table, [each.sentence, *notes])
        for each, (table, notes) in shown
    ]
