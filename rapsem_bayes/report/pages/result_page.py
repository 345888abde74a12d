"""The report of a fit or a comparison."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import PureWindowsPath

from matplotlib import style
from matplotlib.figure import Figure

from ...errors import RapsemError
from ...inference.record import Analysis
from ...inference.sensitivity import Check, checks_of
from ...methods.run import TWO_STAGE, Outcomes, two_stage_outcomes
from ...model.render import to_lavaan
from .. import comparison_summary, fit_summary, frames
from ..paths import chosen_effects
from ..plots import drawings
from ..plots.canvas import WIDTH
from ..plots.distributions import twin_pairs
from ..plots.moderation import moderators_of
from ..section import Section, frame_section
from .findings import findings
from .methods_text import REFERENCE, methods_paragraph
from .page import Block, Chapter, Listing, Picture, Points, render_page, settings_points
from .prose import listed, named
from .trust import trust_points

_MODERATORS_PER_PICTURE = 4


def result_page(outcomes: Outcomes) -> str:
    model, analysis = outcomes.specification, outcomes.analysis
    # A comparison without RAPSEM still runs its analysis, but only for the diagnostics.
    rapsem = analysis if any(each.method == "rapsem" for each in outcomes.results) else None
    paths = rapsem.paths() if rapsem and rapsem.has_intervals else []
    checks = [check for path in paths if rapsem for check in checks_of(rapsem, *path)]
    warnings = Points([("", str(each)) for each in outcomes.warnings])
    # The page is white whatever style the user's own plots have.
    with style.context("default"):
        chapters = [
            Chapter("finding", "Finding", list(findings(outcomes, checks))),
            Chapter("trust", "How far to trust it", [trust_points(outcomes, checks)]),
            Chapter("effects", "Effects", list(_effects(outcomes, rapsem))),
            Chapter("instrument", "Instrument strength", list(_instrument(outcomes, analysis)) if analysis else []),
            Chapter("measurement", "Measurement quality", list(_measurement(analysis)) if analysis else []),
            Chapter("sensitivity", "Sensitivity", list(_sensitivity(outcomes, checks))),
            Chapter("methods", "The methods side by side", list(_side_by_side(outcomes))),
            Chapter("rows", "Arms and rows", list(_rows(outcomes))),
            Chapter("warnings", "Warnings", [warnings if outcomes.warnings else "The analysis raised no warning."]),
            Chapter("paragraph", "A methods paragraph to adapt", [methods_paragraph(outcomes), REFERENCE]),
            Chapter("versions", "Model, versions and seed", list(_provenance(outcomes))),
        ]
    title = f"Does {model.treatment} act on {listed(model.outcomes)} through {listed(model.mediators)}?"
    # The folders of a path say more about its owner than about the data.
    source = PureWindowsPath(outcomes.provenance.source).name
    return render_page(title, f"A causal mediation analysis of {source or 'a trial'}", chapters, opening=2)


def _picture(drawing: drawings.Drawing, subject: str, caption: str) -> Picture:
    figure = Figure(figsize=(WIDTH, drawing.height), layout="constrained")
    drawing.draw(figure.subplots())
    return Picture.of(figure, subject, caption)


def _effects(outcomes: Outcomes, rapsem: Analysis | None) -> Iterator[Block]:
    if rapsem is None:
        return
    alone = two_stage_outcomes(outcomes)
    effects: list[Block] = list(fit_summary.effect_sections(alone))
    robust: list[Block] = list(fit_summary.robust_sections(rapsem))
    for outcome, term in rapsem.paths() if robust else ():
        try:
            drawing = drawings.robust_set(outcomes, term, outcome)
        except RapsemError:
            continue  # The table above it gives the reason.
        caption = (
            f"How well each possible effect of '{term}' on '{outcome}' suits the data. The robust set is where the "
            "curve is above the dashed line."
        )
        robust.append(_picture(drawing, "The p-value curve of the robust set", caption))
    yield from fit_summary.overview_section("", alone).notes
    yield from (*robust, *effects) if fit_summary.is_weak(rapsem) else (*effects, *robust)
    caption = (
        "Ellipses are latent variables. The mediators' equations come from regression, the outcomes' from G-estimation."
    )
    yield _picture(drawings.path_diagram(outcomes, "rapsem"), "A path diagram", caption)
    yield fit_summary.coefficient_section(alone)


def _instrument(outcomes: Outcomes, analysis: Analysis) -> Iterator[Block]:
    model = outcomes.specification
    yield fit_summary.strength_section(analysis)
    rows = f"{len(analysis.scores):,} of the rows" if len(analysis.scores) < analysis.rows.n_used else "all rows used"
    rows += " of the first imputation" * bool(analysis.n_imputations)
    for mediator in model.mediators:
        moderators = moderators_of(model, mediator)
        for start in range(0, len(moderators), _MODERATORS_PER_PICTURE):
            shown = moderators[start : start + _MODERATORS_PER_PICTURE]
            caption = (
                f"Means of '{mediator}' along {named(shown)}, by arm, from {rows} and without adjustment. The "
                "instrument is the difference between the slopes, and F says how far it exceeds chance."
            )
            yield _picture(drawings.moderation(outcomes, shown, mediator), "The mediator by moderator and arm", caption)


def _measurement(analysis: Analysis) -> Iterator[Block]:
    if not analysis.measurement.factors:
        yield "The model has no latent variable. Every variable is taken to be measured without error."
        return
    yield from fit_summary.measurement_sections(analysis)
    yield frame_section("Loadings", frames.loading_frame(analysis))


def _sensitivity(outcomes: Outcomes, checks: Sequence[Check]) -> Iterator[Block]:
    if not checks:
        yield "There is no sensitivity analysis, because it needs RAPSEM's estimates with their uncertainty."
    for check, section in zip(checks, fit_summary.check_sections(checks), strict=True):
        yield section
        if check.name == "exclusion":
            caption = (
                f"The effect of '{check.term}' that would remain if the interactions also acted on '{check.outcome}' "
                "directly. RAPSEM assumes that the truth is at zero on the horizontal axis."
            )
            yield _picture(drawings.sensitivity(outcomes, check.term, check.outcome), "The sensitivity curve", caption)


def _side_by_side(outcomes: Outcomes) -> Iterator[Block]:
    model = outcomes.specification
    try:
        paths = dict.fromkeys(
            (each.mediator, each.outcome) for each in chosen_effects(outcomes, "mediator", None, None)
        )
    except RapsemError:
        # Only a user's own method can leave out the mediator's effect.
        yield frame_section("Coefficients", frames.coefficient_frame(outcomes.results, outcomes.options.level))
        return
    for outcome in (name for name in model.outcomes if any(name == each for _, each in paths)):
        caption = "Each method's estimate of the mediator's effect. An arrowhead marks an interval that goes on."
        yield _picture(drawings.forest(outcomes, "mediator", None, outcome), "A forest plot of the methods", caption)
    if tuple(outcomes.assumes_no_confounding) != TWO_STAGE:
        yield from comparison_summary.method_sections(outcomes)
    yield from comparison_summary.fit_index_sections(outcomes)
    yield from comparison_summary.agreement_sections(outcomes)
    for mediator, outcome in paths:
        for pair in twin_pairs(outcomes):
            caption = f"The distribution of the effect of '{mediator}' on '{outcome}' under {named(pair)}."
            yield _picture(
                drawings.distributions(outcomes, pair, mediator, outcome), "A posterior and its twin", caption
            )


def _rows(outcomes: Outcomes) -> Iterator[Block]:
    if outcomes.analysis is None:
        yield f"The arms are {named(outcomes.arms)}; the first is the control."
    else:
        rows = outcomes.analysis.rows
        roles = ["control", *["treated"] * (len(rows.arms) - 1)]
        arms = [[arm, role, f"{size:,}"] for arm, role, size in zip(rows.arms, roles, rows.arm_sizes, strict=True)]
        yield Section("Arms", [outcomes.specification.treatment, "role", "rows used"], arms, label_columns=2)
        counts = [
            ("read", rows.n_read),
            *((f"left out, with {reason}", count) for reason, count in rows.left_out),
            ("used in the regressions", rows.n_used),
            ("used, though some items are missing", rows.n_incomplete),
        ]
        clusters = (
            [f"They form {rows.n_clusters:,} clusters of '{outcomes.provenance.cluster}'."] if rows.n_clusters else []
        )
        yield Section("Rows", ["", "rows"], [[label, f"{count:,}"] for label, count in counts if count], clusters)
    if outcomes.analysis is None or {each.n_used for each in outcomes.results} != {outcomes.analysis.rows.n_used}:
        yield Section(
            "Rows by method", ["method", "rows"], [[each.method, f"{each.n_used:,}"] for each in outcomes.results]
        )


def _provenance(outcomes: Outcomes) -> Iterator[Block]:
    yield Listing(to_lavaan(outcomes.specification))
    options = asdict(outcomes.options)
    sampler = dict(options.pop("sampler"))
    priors = {f"prior {name}": value for name, value in sampler.pop("priors", {}).items()}
    yield settings_points({"Options": options, "Sampler": sampler | priors, "Versions": outcomes.provenance.versions})
