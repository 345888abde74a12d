"""What was found, in sentences. An effect is claimed only where its interval and its robust set both allow it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..checks.unmeasured import has_unmeasured_curve, unmeasured_curve
from ..errors import DataWarning, DesignWarning, MeasurementWarning, ScaleWarning
from ..inference.anderson_rubin import available_robust_set, overidentification_p
from ..inference.confidence_set import ConfidenceSet
from ..inference.record import Analysis
from ..inference.result import Coefficient, Effect, MethodResult, Quantity
from ..methods.run import Estimation
from ..wording import percent
from .assumptions import design_doubts
from .paths import has_one_slope
from .prose import listed
from .section import estimate_cells, set_text

# Warnings that the numbers may not mean what they seem to, such as a stray -99 or a reversed factor.
UNDERMINING = (DataWarning, MeasurementWarning, ScaleWarning, DesignWarning)

# It answers the headline "cannot be told from zero", and goes when that does.
_NO_PROOF_OF_NONE = "That does not show that there is none: any value in that range suits the data."
_NO_SET = "There are too few replicates, clusters or imputations for the robust set."
_DOUBTS = {
    "scale": "the outcome's scale can pass for it",
    "balance": "the arms differ in their covariates",
    "item_shifts": "the treatment shifts some items",
    "slopes": "its slope differs between the arms, or an interaction acts on the outcome directly",
    "clusters": "too few clusters carry the evidence",
}


@dataclass(frozen=True)
class Finding:
    """`is_doubtful` if the data cannot carry a conclusion, or contradict what it rests on."""

    headline: str
    sentences: Sequence[str]
    is_doubtful: bool


def findings(estimation: Estimation) -> Iterator[Finding]:
    analysis = estimation.analysis
    if analysis is None or all(each.method != "rapsem" for each in estimation.results):
        yield _without_rapsem(estimation)
        return
    for outcome, term in analysis.paths():
        disagree = overidentification_p(analysis, outcome) < 1 - analysis.options.level
        if term in analysis.specification.mediators and not has_one_slope(analysis.specification, outcome, term):
            found = _varying_finding(estimation, analysis, outcome, term)
        else:
            found = _finding(estimation, analysis, outcome, term, disagree)
        if any(each.is_weak for each in analysis.identification(outcome).strength):
            found = Finding(found.headline, [*if_confounded(analysis, outcome, term), *found.sentences], True)
        if doubts := listed(_doubts(estimation, analysis, outcome, disagree)):
            headline = f"No conclusion about the effect of '{term}' on '{outcome}' yet: {doubts}."
            first, *rest = (each for each in found.sentences if each != _NO_PROOF_OF_NONE)
            found = Finding(headline, ["First follow the warnings.", f"As the fit stands: {first}", *rest], True)
        elif any(isinstance(each, UNDERMINING) for each in estimation.warnings):
            caveat = "First settle the warnings: they may overturn all of this."
            found = Finding(found.headline, [caveat, *found.sentences], True)
        yield found


def _varying_finding(estimation: Estimation, analysis: Analysis, outcome: str, mediator: str) -> Finding:
    """The mediator's own coefficient is its slope at zero of its partners, which may be nobody's."""
    result, level = estimation.result("rapsem"), analysis.options.level
    sentences = []
    for each in result.quantities:
        if isinstance(each, Effect) and (each.kind, each.outcome, each.mediator) == ("mediator", outcome, mediator):
            where = " and ".join(filter(None, (each.arm and f"in arm {each.arm}", each.at and f"at {each.at}")))
            sentences.append(
                f"RAPSEM's estimate {where or 'on average'} is {_stated(*_figures(result, each, level), level)}."
            )
    is_weak = estimation.rests_on_weak_instrument("rapsem", outcome)
    sentences += (
        ["The instrument is weak, so these are unreliable."] if is_weak else _mediation(estimation, outcome, mediator)
    )
    headline = f"The effect of '{mediator}' on '{outcome}' is allowed to vary, so no single figure describes it."
    return Finding(headline, sentences, is_weak or not analysis.has_intervals)


def _doubts(estimation: Estimation, analysis: Analysis, outcome: str, disagree: bool) -> list[str]:
    names = [each.name for each in analysis.checks if each.warning and each.subject in ("", outcome)]
    # Differing slopes are one way for the interactions to disagree, which the finding says in any case.
    doubts = [_DOUBTS[name] for name in names if not (name == "slopes" and disagree)]
    return list(dict.fromkeys([*doubts, *design_doubts(estimation)]))


def if_confounded(analysis: Analysis, outcome: str, term: str) -> list[str]:
    """Where RAPSEM says little, what confounding it would take to explain the uncorrected estimate away."""
    is_available = analysis.has_intervals and has_unmeasured_curve(analysis, outcome, term)
    return [unmeasured_curve(analysis, outcome, term)[1]] if is_available else []


def _finding(estimation: Estimation, analysis: Analysis, outcome: str, term: str, disagree: bool) -> Finding:
    level = analysis.options.level
    estimate, lower, upper = _figures(estimation.result("rapsem"), Coefficient(outcome, term), level)
    robust = available_robust_set(analysis, outcome, term)
    is_weak = analysis.identification(outcome).strength_of(term).is_weak
    is_plain = has_one_slope(analysis.specification, outcome, term)
    subject = f"effect of '{term}' on '{outcome}'" if is_plain else f"coefficient of '{term}' for '{outcome}'"
    unit = " SD per SD" if analysis.options.standardize and _both_scaled(analysis, outcome, term) else " per unit"
    stated = _stated(estimate, lower, upper, level, unit if is_plain else "")
    sentences, is_doubtful = [f"RAPSEM estimates it at {stated}."], True
    robust_sentence = f"The {percent(level)} robust set is {set_text(robust)}." if robust else ""
    if not analysis.has_intervals:
        headline = f"No conclusion about the {subject}: its uncertainty was not measured."
        sentences.append("With n_boot=0 there is no interval, so that figure may be chance.")
        if is_weak:
            sentences.append("The instrument is also weak, which makes the estimate unreliable.")
    elif robust is not None and robust.is_empty:
        headline = f"No conclusion about the {subject}: the data contradict the model."
        sentences = [
            "The robust set is empty: no effect suits all the interactions, so at least one of them probably acts "
            f"on '{outcome}' directly. RAPSEM's estimate of {stated} rests on their not doing so."
        ]
    elif is_weak or (robust is not None and not robust.is_bounded):
        headline, reading = _weak_reading(subject, robust, disagree)
        cause = "The instrument is weak" if is_weak else "The instrument is too uncertain to bound the effect"
        sentences = [f"{cause}, so RAPSEM's estimate of {stated} is unreliable.", robust_sentence, reading]
    elif disagree:
        headline = f"The {subject} is in doubt: the interactions point to different effects."
        sentences += [robust_sentence, f"Both are biased if an interaction acts on '{outcome}' directly."]
    elif robust is None:
        headline = f"No conclusion about the {subject}: its uncertainty is poorly measured."
        sentences.append(_NO_SET)
    elif (lower <= 0 <= upper) != (0.0 in robust) or (lower > 0) != (robust.intervals[0][0] > 0):
        headline = f"The evidence on the {subject} is borderline."
        sentences += [robust_sentence, "The interval and the set do not agree on whether it could be zero."]
    elif lower <= 0 <= upper:
        headline, is_doubtful = f"The {subject} cannot be told from zero.", False
        sentences += [robust_sentence, _NO_PROOF_OF_NONE]
    else:
        sign = "positive" if lower > 0 else "negative"
        headline, is_doubtful = f"The data point to a {sign} {subject}, if the assumptions hold.", False
        sentences.append(robust_sentence)
    if not is_plain:
        sentences.append("The mediator is part of a product, so its effect varies: see the table of effects.")
    elif not is_doubtful:
        sentences += _mediation(estimation, outcome, term)
    sentences += _uncorrected(estimation, outcome, term)
    return Finding(headline, [each for each in sentences if each], is_doubtful)


def _weak_reading(subject: str, robust: ConfidenceSet | None, disagree: bool) -> tuple[str, str]:
    unknown = f"These data cannot determine the {subject}."
    if robust is None:
        return unknown, _NO_SET
    if disagree:
        return unknown, "The interactions also point to different effects, so not even that set can be relied on."
    if 0.0 in robust and robust.is_bounded:
        return f"The {subject} cannot be told from zero, and the instrument is weak.", "Any value in it suits the data."
    if 0.0 in robust:
        return unknown, "It is unbounded: the data rule out neither zero nor very large effects."
    signs = {end > 0 for interval in robust.intervals for end in interval}
    if len(signs) > 1:
        reading = "It leaves out zero, if the assumptions hold, but has both positive and negative values."
        return f"These data cannot determine the size or the sign of the {subject}.", reading
    headline = f"The data point to a {'positive' if signs.pop() else 'negative'} {subject}, of uncertain size."
    return headline, "It leaves out zero and allows for the weak instrument, but rests on the assumptions."


def _mediation(estimation: Estimation, outcome: str, mediator: str) -> Iterator[str]:
    result, level = estimation.result("rapsem"), estimation.options.level
    for each in result.quantities:
        if isinstance(each, Coefficient) or each.at:
            continue
        if (each.kind, each.outcome, each.mediator) == ("indirect", outcome, mediator):
            estimate, lower, upper = _figures(result, each, level)
            caveat = ", so mediation is not established" if lower <= 0 <= upper else ""
            yield (
                f"The treatment's indirect effect through '{mediator}' (arm {each.arm} minus arm {estimation.arms[0]}) "
                f"is {_stated(estimate, lower, upper, level)}{caveat}."
            )


def _uncorrected(estimation: Estimation, outcome: str, term: str) -> Iterator[str]:
    for result in estimation.results:
        if result.method == "uncorrected":
            level = estimation.options.level
            stated = _stated(*_figures(result, Coefficient(outcome, term), level), level)
            yield (
                f"If nothing unmeasured drove both mediator and outcome, as ordinary SEM assumes, the estimate for "
                f"'{term}' would be {stated}."
            )


def _without_rapsem(estimation: Estimation) -> Finding:
    reason = estimation.failures.get("rapsem")
    sentences = [f"RAPSEM gave no result: {reason}" if reason else "RAPSEM was not among the methods."]
    if (plain := estimation.without_instruments) is not None:
        sentences[:0] = (each for path in plain.paths() for each in if_confounded(plain, *path))
    caveats = {
        True: "Biased if anything unmeasured drives both mediator and outcome",
        False: "Allowing for such confounding, but with intervals that need a strong instrument",
        None: "With assumptions that were not stated",
    }
    groups: dict[str, list[str]] = {}
    for name in (each.method for each in estimation.results):
        caveat = caveats[estimation.assumes_no_confounding[name]]
        groups.setdefault(
            "With as much confounding as the prior states" if estimation.states_confounding(name) else caveat, []
        ).append(name)
    sentences += [f"{caveat}: {listed(names)}." for caveat, names in groups.items()]
    return Finding("Without RAPSEM's robust set, this report draws no conclusion from the estimates.", sentences, True)


def _both_scaled(analysis: Analysis, outcome: str, term: str) -> bool:
    return {outcome, term} <= set(analysis.specification.centred)


def _figures(result: MethodResult, quantity: Quantity, level: float) -> tuple[float, float, float]:
    summary, position = result.distribution.summary(level), result.quantities.index(quantity)
    return float(summary.estimate[position]), float(summary.ci_lower[position]), float(summary.ci_upper[position])


def _stated(estimate: float, lower: float, upper: float, level: float, unit: str = "") -> str:
    figure, interval = estimate_cells(estimate, lower, upper)
    if not interval:
        return figure + unit
    return f"{figure}{unit} ({percent(level)} interval {interval[1:-1].replace(', ', ' to ')})"
