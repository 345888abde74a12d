"""The report of a fit or a comparison."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import PureWindowsPath

from matplotlib import style
from matplotlib.figure import Figure

from ...checks.sensitivity import Check, checks_of
from ...data.options import DataOptions
from ...errors import RapsemError
from ...inference.record import Analysis
from ...methods.registry import TWO_STAGE
from ...methods.run import Estimation, two_stage_estimation
from ...model.render import to_lavaan
from .. import comparison_summary, fit_summary, frames
from ..assumptions import assumption_section
from ..defined import defined_sections
from ..findings import findings
from ..instrument_summary import is_weak, robust_sections, strength_section
from ..measurement_summary import fit_index_sections, measurement_sections
from ..overview import overview_section
from ..paths import chosen_effects
from ..plots import drawings
from ..plots.canvas import WIDTH
from ..plots.distributions import twin_pairs
from ..plots.moderation import moderators_of
from ..prose import listed, named
from ..section import Section, frame_section
from .methods_text import REFERENCE, methods_paragraph
from .page import Block, Chapter, Listing, Picture, Points, render_page, settings_points
from .trust import trust_points

_MODERATORS_PER_PICTURE = 4


def result_page(estimation: Estimation) -> str:
    model, analysis = estimation.specification, estimation.analysis
    # A comparison without RAPSEM still runs its analysis, but only for the diagnostics.
    rapsem = analysis if any(each.method == "rapsem" for each in estimation.results) else None
    checked = rapsem or estimation.without_instruments
    checks: list[Check] = []
    if checked and checked.has_intervals:
        checks = [check for path in checked.paths() for check in checks_of(checked, *path)]
    warnings = Points([("", str(each)) for each in estimation.warnings])
    # The page is white whatever style the user's own plots have.
    with style.context("default"):
        chapters = [
            Chapter("finding", "Finding", list(findings(estimation))),
            Chapter(
                "trust",
                "How far to trust it",
                [*([assumption_section(estimation, rapsem)] if rapsem else []), trust_points(estimation, checks)],
            ),
            Chapter("effects", "Effects", [*_effects(estimation, rapsem), *defined_sections(estimation)]),
            Chapter("instrument", "Instrument strength", list(_instrument(estimation, analysis)) if analysis else []),
            Chapter("measurement", "Measurement quality", list(_measurement(analysis)) if analysis else []),
            Chapter("sensitivity", "Sensitivity", list(_sensitivity(estimation, checks))),
            Chapter("methods", "The methods side by side", list(_side_by_side(estimation))),
            Chapter("rows", "Arms and rows", list(_rows(estimation))),
            Chapter("warnings", "Warnings", [warnings if estimation.warnings else "The analysis raised no warning."]),
            Chapter("paragraph", "A methods paragraph to adapt", [methods_paragraph(estimation), REFERENCE]),
            Chapter("versions", "Model, versions and seed", list(_provenance(estimation))),
        ]
    if checks and checks[0].name == "unmeasured":
        # With a weak instrument or none, that check is what the data can still say.
        chapters.insert(2, chapters.pop([each.anchor for each in chapters].index("sensitivity")))
    title = f"Does {model.treatment} act on {listed(model.outcomes)} through {listed(model.mediators)}?"
    # The folders of a path say more about its owner than about the data.
    source = PureWindowsPath(estimation.provenance.source).name
    return render_page(title, f"A causal mediation analysis of {source or 'a trial'}", chapters, opening=2)


def _picture(drawing: drawings.Drawing, subject: str, caption: str) -> Picture:
    figure = Figure(figsize=(WIDTH, drawing.height), layout="constrained")
    drawing.draw(figure.subplots())
    return Picture.of(figure, subject, caption)


def _effects(estimation: Estimation, rapsem: Analysis | None) -> Iterator[Block]:
    if rapsem is None:
        return
    alone = two_stage_estimation(estimation)
    effects: list[Block] = list(fit_summary.effect_sections(alone))
    robust: list[Block] = list(robust_sections(rapsem))
    for outcome, term in rapsem.paths():
        try:
            drawing = drawings.robust_set(estimation, term, outcome)
        except RapsemError:
            continue  # Without intervals there is no set, and otherwise the table above gives the reason.
        caption = (
            f"How well each possible effect of '{term}' on '{outcome}' suits the data. The robust set is where the "
            "curve is above the dashed line."
        )
        robust.append(_picture(drawing, "The p-value curve of the robust set", caption))
    yield from overview_section("", alone).notes
    yield from (*robust, *effects) if is_weak(rapsem) else (*effects, *robust)
    caption = (
        "Ellipses are latent variables. The mediators' equations come from regression, the outcomes' from G-estimation."
    )
    yield _picture(drawings.path_diagram(estimation, "rapsem"), "A path diagram", caption)
    yield fit_summary.coefficient_section(alone)


def _instrument(estimation: Estimation, analysis: Analysis) -> Iterator[Block]:
    model = estimation.specification
    yield strength_section(analysis)
    if model.coding.by_site:
        yield from (_sites_picture(estimation, *path) for path in analysis.paths())
    rows = f"{len(analysis.scores):,} of the rows" if len(analysis.scores) < analysis.rows.n_used else "all rows used"
    rows += " of the first imputation" if analysis.n_imputations else ""
    for mediator in model.mediators:
        moderators = moderators_of(model, mediator)
        for start in range(0, len(moderators), _MODERATORS_PER_PICTURE):
            shown = moderators[start : start + _MODERATORS_PER_PICTURE]
            caption = (
                f"Means of '{mediator}' along {named(shown)}, by arm, from {rows} and without adjustment. The "
                "instrument is the difference between the slopes, and F says how far it exceeds chance."
            )
            yield _picture(
                drawings.moderation(estimation, shown, mediator), "The mediator by moderator and arm", caption
            )


def _sites_picture(estimation: Estimation, outcome: str, term: str) -> Picture:
    caption = (
        f"Each site's effect on '{outcome}' against its effect on '{term}'; a point's area is its weight. The line is "
        "RAPSEM's slope, from which the sites' sampling noise is taken out. The sites that matter most are named."
    )
    return _picture(drawings.sites(estimation, term, outcome), "The sites' effects", caption)


def _measurement(analysis: Analysis) -> Iterator[Block]:
    if not analysis.measurement.factors:
        yield "The model has no latent variable. Every variable is taken to be measured without error."
    yield from measurement_sections(analysis)
    if analysis.measurement.factors:
        yield frame_section("Loadings", frames.loading_frame(analysis))


def _sensitivity(estimation: Estimation, checks: Sequence[Check]) -> Iterator[Block]:
    if not checks:
        yield "There is no sensitivity analysis, because it needs RAPSEM's estimates with their uncertainty."
    for check, section in zip(checks, fit_summary.check_sections(checks), strict=True):
        yield section
        if check.name == "unmeasured":
            caption = (
                f"The effect of '{check.term}' if something unmeasured drove both it and '{check.outcome}'. Ordinary "
                "SEM assumes that the truth is at zero on the horizontal axis."
            )
            yield _picture(
                drawings.unmeasured(estimation, check.term, check.outcome), "The curve of confounding", caption
            )
        if check.name == "exclusion":
            caption = (
                f"The effect of '{check.term}' that would remain if the instruments also acted on '{check.outcome}' "
                "directly. RAPSEM assumes that the truth is at zero on the horizontal axis."
            )
            yield _picture(
                drawings.sensitivity(estimation, check.term, check.outcome), "The sensitivity curve", caption
            )


def _side_by_side(estimation: Estimation) -> Iterator[Block]:
    model = estimation.specification
    try:
        paths = dict.fromkeys(
            (each.mediator, each.outcome) for each in chosen_effects(estimation, "mediator", None, None)
        )
    except RapsemError:
        # Only a user's own method can leave out the mediator's effect.
        yield frame_section("Coefficients", frames.coefficient_frame(estimation.results, estimation.options.level))
        return
    for outcome in (name for name in model.outcomes if any(name == each for _, each in paths)):
        caption = "Each method's estimate of the mediator's effect. An arrowhead marks an interval that goes on."
        yield _picture(drawings.forest(estimation, "mediator", None, outcome), "A forest plot of the methods", caption)
    if tuple(estimation.assumes_no_confounding) != TWO_STAGE:
        yield from comparison_summary.method_sections(estimation)
    yield from fit_index_sections(estimation)
    yield from comparison_summary.agreement_sections(estimation)
    for mediator, outcome in paths:
        for pair in twin_pairs(estimation):
            caption = f"The distribution of the effect of '{mediator}' on '{outcome}' under {named(pair)}."
            yield _picture(
                drawings.distributions(estimation, pair, mediator, outcome), "A posterior and its twin", caption
            )


def _rows(estimation: Estimation) -> Iterator[Block]:
    if estimation.analysis is None:
        yield f"The arms are {named(estimation.arms)}; the first is the control."
    else:
        rows = estimation.analysis.rows
        roles = ["control", *["treated"] * (len(rows.arms) - 1)]
        arms = [[arm, role, f"{size:,}"] for arm, role, size in zip(rows.arms, roles, rows.arm_sizes, strict=True)]
        yield Section("Arms", [estimation.specification.treatment, "role", "rows used"], arms, label_columns=2)
        counts = [
            ("read", rows.n_read),
            *((f"left out, with {reason}", count) for reason, count in rows.left_out),
            ("used in the regressions", rows.n_used),
            ("used, though some items are missing", rows.n_incomplete),
        ]
        cluster = estimation.provenance.data_options.get("cluster")
        clusters = [f"The rows used form {rows.n_clusters:,} clusters of '{cluster}'."] if rows.n_clusters else []
        yield Section("Rows", ["", "rows"], [[label, f"{count:,}"] for label, count in counts if count], clusters)
    if estimation.analysis is None or {each.n_used for each in estimation.results} != {estimation.analysis.rows.n_used}:
        yield Section(
            "Rows by method", ["method", "rows"], [[each.method, f"{each.n_used:,}"] for each in estimation.results]
        )


def _provenance(estimation: Estimation) -> Iterator[Block]:
    yield Listing(to_lavaan(estimation.specification))
    options = asdict(estimation.options)
    sampler = dict(options.pop("sampler"))
    priors = {f"prior {name}": value for name, value in sampler.pop("priors", {}).items()}
    provenance, defaults = estimation.provenance, vars(DataOptions())
    data = {name: value for name, value in provenance.data_options.items() if value != defaults.get(name)}
    yield settings_points(
        {"Options": options, "Data": data, "Sampler": sampler | priors, "Versions": provenance.versions}
    )
