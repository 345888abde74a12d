"""The sections of a RAPSEM fit's summary."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ..checks.sensitivity import Check
from ..errors import RapsemWarning
from ..inference.anderson_rubin import anderson_rubin, available_robust_set
from ..inference.confidence_set import ConfidenceSet
from ..inference.record import Analysis
from ..inference.strength import WEAK_F
from ..methods.registry import built_in
from ..methods.run import Estimation
from ..uncertainty.distribution import Draws
from ..wording import decimals_for, number, p_number, percent
from .defined import defined_sections
from .frames import EFFECT_KEYS, coefficient_frame, effect_frame, pooling_frame
from .paths import has_one_slope
from .section import Section, estimate_cells, frame_section, interval_heading, shared_decimals

_SET_MEANINGS = {
    "bounded": "",
    "unbounded": "An unbounded set means that the data cannot rule out effects of any size.",
    "two rays": "Two rays mean that the data rule out only the values between them.",
    "empty": "An empty set is no evidence of an effect. It means that no value suits all interactions: one of them "
    "may act on the outcome directly, or this is one of the rare samples in which they disagree by chance.",
}


def fit_sections(estimation: Estimation, analysis: Analysis) -> list[Section]:
    """The effects come first, unless a weak instrument makes the robust set the thing to read."""
    robust, effects = list(robust_sections(analysis)), list(effect_sections(estimation))
    return [
        overview_section("RAPSEM", estimation),
        *((*robust, *effects) if is_weak(analysis) else (*effects, *robust)),
        *defined_sections(estimation),
        strength_section(analysis),
        *measurement_sections(analysis),
        coefficient_section(estimation),
        *warning_sections(estimation.warnings),
    ]


def is_weak(analysis: Analysis) -> bool:
    return any(each.is_weak for own in analysis.identifications for each in own.strength)


def overview_section(name: str, estimation: Estimation) -> Section:
    analysis, model = estimation.analysis, estimation.specification
    title = f"{name}: {model.treatment} -> {', '.join(model.mediators)} -> {', '.join(model.outcomes)}"
    if analysis is None:
        return Section(title, notes=[f"The control arm is {estimation.arms[0]}."])
    rows = analysis.rows
    arms = [f"{arm} (n = {size:,})" for arm, size in zip(rows.arms, rows.arm_sizes, strict=True)]
    used = f"{rows.n_used:,} of {rows.n_read:,} rows" if rows.left_out else f"{rows.n_used:,} rows"
    used += f" in {rows.n_clusters:,} clusters" if rows.n_clusters else ""
    used += f", {rows.n_incomplete:,} of them with missing items" if rows.n_incomplete else ""
    used += f", pooled over {analysis.n_imputations} imputations" if analysis.n_imputations else ""
    notes = [f"{used}. Treated: {', '.join(arms[1:])}. Control: {arms[0]}."]
    if any(each.n_used != rows.n_used for each in estimation.results):
        counts = ", ".join(f"{each.method} {each.n_used:,}" for each in estimation.results)
        notes = [f"Rows used: {counts}.", f"The two-stage fit, which gives the instrument's strength, has {notes[0]}"]
    notes.append(f"{interval_sentence(analysis)} {_metric_sentence(analysis)}")
    return Section(title, notes=[note.strip() for note in notes if note.strip()])


def _metric_sentence(analysis: Analysis) -> str:
    model = analysis.specification
    if analysis.options.standardize:
        as_coded = any(name not in model.centred for name in (*model.mediators, *model.outcomes))
        return "Two-valued variables are as coded, and the others in SDs." if as_coded else "Effects are in SDs."
    if any(each.left in model.factors and each.fixed for each in model.covariances):
        return "A factor's unit is set by its marker item or its fixed variance."
    return "A factor's unit is that of its marker item." if model.factors else ""


def interval_sentence(analysis: Analysis) -> str:
    options, replicates = analysis.options, analysis.replicates
    if not analysis.has_intervals:
        return ""
    if options.interval == "sandwich":
        return "Sandwich intervals."
    kind = "Bayesian bootstrap" if options.interval == "bayesian_bootstrap" else "Bootstrap"
    counts = f"{replicates.failed:,} failed, {replicates.on_boundary:,} with a variance held at zero"
    return f"{kind}: {replicates.requested:,} replicates ({counts}), seed {options.seed}."


def effect_label(row: Any, estimation: Estimation) -> str:
    """For a row of the effect frame."""
    label = {
        "mediator": f"{row.mediator}, per unit",
        "direct": "direct",
        "indirect": f"indirect via {row.mediator}",
        "total": "total",
    }[row.effect]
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
            notes.append(f"From {count:,} replicates, p cannot fall below {2 / (count + 1):.1g}.")
        notes.append("Uncorrected assumes that nothing unmeasured drives both mediator and outcome.")
        yield _side_by_side(f"Effects on {outcome}", own.assign(label=labels), EFFECT_KEYS, estimation, notes)


def additivity_notes(effects: pd.DataFrame) -> list[str]:
    """For rows of the effect frame."""
    slopes = effects[effects["effect"] == "mediator"]
    if (slopes["arm"] == "").all() and not any(each.slopes_by_arm for each in built_in(slopes["method"])):
        return []
    return ["Where the mediator's slope differs between arms, direct and indirect effect do not add up to the total."]


def coefficient_section(estimation: Estimation) -> Section:
    frame = coefficient_frame(estimation.results, estimation.options.level)
    notes = ["Factors, and observed variables with more than two values, are centred."]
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
        decimals = shared_decimals(list(same["estimate"]), list(same["ci_upper"] - same["ci_lower"]))
        cells = {
            row.method: [*estimate_cells(row.estimate, row.ci_lower, row.ci_upper, decimals), p_number(row.p_value)]
            for row in same.itertuples()
        }
        figures = (cells.get(method, [""] * 3)[: 1 + len(extra)] for method in ("rapsem", "uncorrected"))
        rows.append([same["label"].iloc[0], *(cell for each in figures for cell in each)])
    return Section(title, ["", "RAPSEM", *extra, "Uncorrected", *extra], rows, notes)


def set_text(found: ConfidenceSet) -> str:
    ends = [abs(end) for interval in found.intervals for end in interval if abs(end) < float("inf")]
    size = found.length if found.is_bounded else max(ends, default=0.0)
    return format(found, f"z.{decimals_for(size)}f")


def robust_sections(analysis: Analysis) -> Iterator[Section]:
    if not analysis.has_intervals:
        return
    rows, notes = [], ["This Anderson-Rubin set keeps its level however weak the instrument is."]
    for outcome, term in analysis.paths():
        found = available_robust_set(analysis, outcome, term)
        if found is None:
            rows.append([f"{outcome} ~ {term}", "too few replicates or clusters", ""])
            continue
        rows.append([f"{outcome} ~ {term}", set_text(found), "yes" if 0.0 in found else "" if found.is_empty else "no"])
        notes.append(_SET_MEANINGS[found.shape])
        if not found.is_empty and anderson_rubin(analysis, outcome).overidentification()[2] < 1 - found.level:
            notes.append(
                f"The interactions disagree about '{outcome}', which narrows the set: do not read it as precision."
            )
        if term in analysis.specification.mediators and not has_one_slope(analysis.specification, outcome, term):
            notes.append(f"The set for '{term}' is for its slope where its partners in products are zero.")
    title = "Weak instrument: read the robust set" if is_weak(analysis) else "Robust set"
    header = ["", f"{percent(analysis.options.level)} set", "contains zero"]
    yield Section(title, header, rows, [note for note in dict.fromkeys(notes) if note])


def strength_section(analysis: Analysis) -> Section:
    several = any(len(own.strength) > 1 for own in analysis.identifications)
    rows, notes = [], []
    for own in analysis.identifications:
        for joint in own.strength:
            alone = [each for each in own.moderation if each.term == joint.term]
            path = f"{own.outcome} ~ {joint.term}"
            figures = [number(joint.f, 1), str(joint.df), p_number(joint.p_value), number(joint.robust_f, 1)]
            given = [number(joint.weakest_f, 1)] * several
            rows.append([path, "all" if len(alone) > 1 else alone[0].interaction, *figures, *given])
            for each in alone if len(alone) > 1 else ():
                figures = [number(each.f, 1), str(each.df), p_number(each.p_value), number(each.robust_f, 1)]
                rows.append(["", f"{each.interaction} alone", *figures, *[""] * several])
        given_scale, standardized = (
            analysis.value("inverse_kappa", own.outcome, scale) for scale in ("given", "standardized")
        )
        notes.append(
            f"Robustness index for {own.outcome}: 1/kappa = {given_scale:.3g} (kappa = {1 / given_scale:,.1f}); "
            f"standardized, {standardized:.3g}."
        )
    header = ["", "instrument", "F", "df", "p", "cluster-robust F" if analysis.rows.n_clusters else "robust F"]
    return Section(
        f"Instrument strength (weak below F = {WEAK_F:g})", header + ["F given other terms"] * several, rows, notes, 2
    )


def index_cells(indices: Any) -> list[str]:
    """chi-square, df, CFI, TLI, RMSEA and SRMR; a saturated model has only its df."""
    if not indices["df"]:
        return ["", "0", "", "", "", ""]
    return [
        number(indices["chisq"], 1),
        f"{indices['df']:g}",
        *(number(indices[name], 3) for name in ("cfi", "tli", "rmsea", "srmr")),
    ]


INDEX_HEADER = ["chi-square", "df", "CFI", "TLI", "RMSEA", "SRMR"]


def pooled_fit_notes(analysis: Analysis | None) -> list[str]:
    is_pooled = analysis is not None and analysis.n_imputations > 0
    return ["Chi-square is pooled by the D2 rule, so fit is approximate; imputation inflates the SRMR."] * is_pooled


def measurement_sections(analysis: Analysis) -> Iterator[Section]:
    quality = analysis.measurement
    if not quality.factors:
        return
    header, notes = ["factor", "items", "omega"], []
    rows = [[each.factor, str(len(each.items)), number(each.omega, 2)] for each in quality.factors]
    if quality.mode == "joint":
        named = zip(INDEX_HEADER, index_cells(quality.fit_indices["joint"]), strict=True)
        notes.append(f"Fit: {', '.join(f'{name} = {cell}' for name, cell in named if cell)}.")
    elif any(indices["df"] for indices in quality.fit_indices.values()):
        header += INDEX_HEADER
        rows = [row + index_cells(quality.fit_indices[row[0]]) for row in rows]
    else:
        notes.append("Each CFA is saturated, so there is no test of fit.")
    notes += pooled_fit_notes(analysis)
    yield Section(
        f"Measurement ({'one joint CFA' if quality.mode == 'joint' else 'one CFA per factor'})", header, rows, notes
    )


def warning_sections(warnings: Sequence[RapsemWarning]) -> Iterator[Section]:
    if warnings:
        yield Section("Warnings", notes=[f"- {each}" for each in warnings])


def check_sections(checks: Sequence[Check]) -> list[Section]:
    return [
        frame_section(f"{each.title} ({each.outcome} ~ {each.term})", each.table, [each.sentence]) for each in checks
    ]
