"""The sections of a RAPSEM fit's summary."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..checks.sensitivity import Check
from ..errors import RapsemWarning
from ..inference.anderson_rubin import anderson_rubin, available_robust_set
from ..inference.record import Analysis
from ..inference.strength import WEAK_F
from ..methods.registry import built_in
from ..methods.run import Estimation
from ..uncertainty.distribution import Draws
from ..wording import number, p_number, percent
from .assumptions import assumption_section
from .defined import defined_sections
from .design_summary import design_sentences, site_section
from .findings import findings
from .folding import MOST_ROWS, folded_check, folded_coefficients
from .frames import EFFECT_KEYS, coefficient_frame, effect_frame, pooling_frame
from .paths import has_one_slope
from .section import Section, estimate_cells, frame_section, interval_heading, set_text, shared_decimals

_SET_MEANINGS = {
    "bounded": "",
    "unbounded": "An unbounded set means that the data cannot rule out effects of any size.",
    "two rays": "Two rays mean that the data rule out only the values between them.",
    "empty": "An empty set is no evidence of an effect. It means that no value suits all interactions: one of them "
    "may act on the outcome directly, or this is one of the rare samples in which they disagree by chance.",
}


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


def is_weak(analysis: Analysis) -> bool:
    return any(each.is_weak for own in analysis.identifications for each in own.strength)


def overview_section(name: str, estimation: Estimation) -> Section:
    analysis, model = estimation.analysis or estimation.without_instruments, estimation.specification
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
    notes.append(" ".join(design_sentences(analysis, estimation.provenance.data_options.get("weights"))))
    notes.append(f"{interval_sentence(analysis)} {_metric_sentence(analysis)}")
    return Section(title, notes=[note.strip() for note in notes if note.strip()])


def _metric_sentence(analysis: Analysis) -> str:
    model = analysis.specification
    if analysis.options.standardize:
        as_coded = any(name not in model.centred for name in (*model.mediators, *model.outcomes))
        return "Two-valued variables are as coded, and the others in SDs." if as_coded else "Effects are in SDs."
    sentences = ["A factor's unit is that of its marker item."] * bool(model.factors)
    if any(each.left in model.factors and each.fixed for each in model.covariances):
        sentences = ["A factor's unit is set by its marker item or its fixed variance."]
    if set(model.items) & set(model.coding.ordered):
        sentences.append(
            "For an ordered marker, that is the residual SD of its latent response, not a step of its answers."
        )
    for name in (each for each in model.outcomes if each in model.coding.ordered):
        sentences.append(f"'{name}' is in probits: the unit is the residual SD of its latent response.")
    return " ".join(sentences)


def interval_sentence(analysis: Analysis) -> str:
    options, replicates = analysis.options, analysis.replicates
    if not analysis.has_intervals:
        return ""
    if options.interval == "sandwich":
        return "Sandwich intervals."
    kind = "Bayesian bootstrap" if options.interval == "bayesian_bootstrap" else "Bootstrap"
    counts = f"{replicates.failed:,} failed, {replicates.on_boundary:,} with a variance held at zero"
    counts += f", {replicates.lost_a_category:,} without some rare category" * bool(replicates.lost_a_category)
    if analysis.specification.coding.ordered:
        counts = f"{replicates.failed:,} failed; the measurement model by each row's influence"
    return f"{kind}: {replicates.requested:,} replicates ({counts}), seed {options.seed}."


def effect_label(row: Any, estimation: Estimation) -> str:
    """For a row of the effect frame."""
    label = {
        "mediator": f"{row.mediator}, per unit",
        "direct": "direct",
        "indirect": f"indirect via {row.mediator}",
        "total": "total",
    }[row.effect.removesuffix("_points")] + ", percentage points" * row.effect.endswith("_points")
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
        decimals = shared_decimals(list(same["estimate"]), list(same["ci_upper"] - same["ci_lower"]))
        cells = {
            row.method: [*estimate_cells(row.estimate, row.ci_lower, row.ci_upper, decimals), p_number(row.p_value)]
            for row in same.itertuples()
        }
        figures = (cells.get(method, [""] * 3)[: 1 + len(extra)] for method in ("rapsem", "uncorrected"))
        rows.append([same["label"].iloc[0], *(cell for each in figures for cell in each)])
    return Section(title, ["", "RAPSEM", *extra, "Uncorrected", *extra], rows, notes)


def robust_sections(analysis: Analysis) -> Iterator[Section]:
    if not analysis.has_intervals:
        return
    kind = (
        "This set, from leaving out one site at a time,"
        if analysis.specification.coding.by_site
        else "This Anderson-Rubin set"
    )
    rows, notes = [], [f"{kind} keeps its level however weak the instrument is."]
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
    if any(each.sites is not None for each in analysis.identifications):
        return site_section(analysis)
    several = any(len(own.strength) > 1 for own in analysis.identifications)
    rows, notes = [], []
    for own in analysis.identifications:
        for joint in own.strength:
            alone = [each for each in own.moderation if each.term == joint.term]
            path = f"{own.outcome} ~ {joint.term}"
            figures = [number(joint.f, 1), str(joint.df), p_number(joint.p_value), number(joint.robust_f, 1)]
            given = [number(joint.weakest_f, 1)] * several
            rows.append([path, "all" if len(alone) > 1 else alone[0].interaction, *figures, *given])
            if len(alone) > MOST_ROWS:
                notes.append(f"Of {len(alone)} moderators for {path}, these are the strongest; moderation() has all.")
                alone = sorted(alone, key=lambda each: -each.f)[:3]
            if not np.isnan(joint.many_instrument_f):
                notes.append(f"With own products left out, {path} is judged by the {joint.figure}.")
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
    notes += ["With ordered items, both are the Wald statistic of the latent variables."] * bool(
        analysis.specification.coding.ordered
    )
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
        yield from [Section("Categories", notes=quality.notes)] * bool(quality.notes)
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
    if analysis.specification.coding.ordered:
        notes.append(
            "Omega is for the sum of the answers (Green and Yang), and chi-square is scaled and shifted (WLSMV)."
        )
        yield Section(
            "Measurement (ordered items, one CFA with a group for each arm)", header, rows, [*notes, *quality.notes]
        )
        return
    notes += ["With weights or strata, the test of fit is approximate."] * (
        analysis.rows.effective_rows is not None and any(each["df"] for each in quality.fit_indices.values())
    )
    yield Section(
        f"Measurement ({'one joint CFA' if quality.mode == 'joint' else 'one CFA per factor'})", header, rows, notes
    )


def warning_sections(warnings: Sequence[RapsemWarning]) -> Iterator[Section]:
    if warnings:
        yield Section("Warnings", notes=[f"- {each}" for each in warnings])


def check_sections(checks: Sequence[Check]) -> list[Section]:
    shown = zip(checks, map(folded_check, checks), strict=True)
    return [
        frame_section(f"{each.title} ({each.outcome} ~ {each.term})", table, [each.sentence, *notes])
        for each, (table, notes) in shown
    ]
