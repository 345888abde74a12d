"""How wrong can the assumptions be before the conclusion changes? One check per question."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import EstimationError
from ..inference.anderson_rubin import anderson_rubin, reduced_form_names
from ..inference.record import Analysis
from ..inference.residual_unit import ResidualUnit
from ..linalg import inverse, quadratic_form, solve
from ..wording import number, p_text
from .exclusion import exclusion_curve, stated_violation
from .sites import leave_one_site_out
from .unmeasured import Answer, has_unmeasured_curve, measured_confounders, unmeasured_curve


@dataclass(frozen=True, eq=False)
class Check:
    """One question about the effect of `term` on `outcome`, answered by a table and a sentence.

    `values` holds the figures that the sentence quotes.
    """

    name: str
    title: str
    outcome: str
    term: str
    table: pd.DataFrame
    sentence: str
    values: Mapping[str, float] = field(default_factory=dict)


def checks_of(analysis: Analysis, outcome: str, term: str, direct_effects: object = None) -> Iterator[Check]:
    """Those that apply. With a weak instrument or none, the ones that need no instrument come first."""
    analysis.require_intervals("a sensitivity analysis")
    found = analysis.identification(outcome)
    checks: list[tuple[str, str, Callable[[Analysis, str, str], Answer]]] = []
    confounding = ("confounding", "RAPSEM against the uncorrected estimate", _confounding)
    if found.sites is not None:
        checks = [
            ("exclusion", "Direct effects that follow the sites' effects on the mediator", exclusion_curve),
            ("leave_one_out", "Leaving out one site", leave_one_site_out),
            confounding,
        ]
    elif analysis.has_instruments:
        checks = [
            ("exclusion", "Direct effects of the interactions", exclusion_curve),
            ("overidentification", "Do the moderators agree?", _overidentification),
            ("leave_one_out", "Leaving out one moderator", _leave_one_out),
            confounding,
            ("robustness", "Robustness index", _robustness),
            ("inverse_moments", "Inverse moment matrix", _inverse_moments),
        ]
    if direct_effects is not None:
        checks.insert(
            1, ("direct_effects", "The direct effects that you stated", partial(stated_violation, sizes=direct_effects))
        )
    if has_unmeasured_curve(analysis, outcome, term):
        place = len(checks) if analysis.has_instruments and not found.strength_of(term).is_weak else 0
        if any(each[0] == term for each in found.benchmarks):
            checks.insert(
                place, ("measured_confounders", "The measured covariates as confounders", measured_confounders)
            )
        checks.insert(place, ("unmeasured", "The uncorrected effect as confounding grows", unmeasured_curve))
    for name, title, check in checks:
        yield Check(name, title, outcome, term, *check(analysis, outcome, term))


def _robustness(analysis: Analysis, outcome: str, term: str) -> Answer:
    scales = ["given", "standardized"]
    found = analysis.select([("inverse_kappa", outcome, scale) for scale in scales]).summary(analysis.options.level)
    lower, upper = np.clip([found.ci_lower, found.ci_upper], 0, 1)
    table = pd.DataFrame({"scale": scales, "inverse_kappa": found.estimate, "ci_lower": lower, "ci_upper": upper})
    index = float(found.estimate[1])
    sentence = (
        f"On the standardized scale 1/kappa is {index:.3g}: the smaller it is, the more an unmeasured effect "
        "modifier is amplified (the paper's simulations gave 0.01 to 0.1 with arms coded -1/+1; 0/1 coding gives "
        "less, so compare it only between fits that are coded alike)."
    )
    return table, sentence, {"inverse_kappa": float(found.estimate[0]), "standardized": index}


def _inverse_moments(analysis: Analysis, outcome: str, term: str) -> Answer:
    labels = [each.label for each in analysis.specification.equation(outcome).terms]
    matrix = inverse(analysis.identification(outcome).moment_matrix)
    own = float(matrix[labels.index(term), labels.index(term)])
    sentence = (
        f"If an omitted effect modifier had a covariance of 0.01 with the weight of '{term}', its coefficient "
        f"would be off by {number(0.01 * own)}; the other entries show how such a bias spreads between terms."
    )
    table = pd.DataFrame(matrix, index=pd.Index(labels, name="coefficient"), columns=labels)
    return table, sentence, {"amplification": own}


def _overidentification(analysis: Analysis, outcome: str, term: str) -> Answer:
    columns = ["statistic", "df", "p_value"]
    try:
        statistic, df, p_value = anderson_rubin(analysis, outcome).overidentification()
    except EstimationError as error:
        return pd.DataFrame(columns=columns), f"There is no test, because {error}", {}
    if df == 0:
        sentence = "There is no spare instrument, so the data cannot test the exclusion restriction at all."
        return pd.DataFrame(columns=columns), sentence, {}
    if p_value < 1 - analysis.options.level:
        finding = (
            "point to different effects",
            "which suggests that one of them acts on the outcome directly, though not which",
        )
    else:
        finding = (
            "do not contradict each other",
            "but this cannot detect direct effects that are proportional to their effects on the mediator",
        )
    sentence = f"The interactions {finding[0]} (J = {statistic:.2f}, df = {df}, {p_text(p_value)}), {finding[1]}."
    values = dict(zip(columns, (statistic, df, p_value), strict=True))
    return pd.DataFrame([values]), sentence, values


def _leave_one_out(analysis: Analysis, outcome: str, term: str) -> Answer:
    """The interaction that is left out gets a direct effect: merely dropping it would keep its bias."""
    identification = analysis.identification(outcome)
    k, position = len(identification.instruments), identification.instrumented.index(term)
    reduced = analysis.select(reduced_form_names(analysis, outcome))
    rows, unit = [], ResidualUnit.of(analysis, outcome, term)
    for moderator in dict.fromkeys(identification.moderators):
        kept = np.flatnonzero([each != moderator for each in identification.moderators])
        if len(kept) < len(identification.instrumented):
            continue
        weight = inverse(inverse(identification.instrument_gram)[np.ix_(kept, kept)])

        def estimate(values: Array, kept: Indices = kept, weight: Array = weight) -> Array:
            table = values.reshape(*values.shape[:-1], k, -1)[..., kept, :]
            moments = table[..., 1:].mT @ weight @ table
            return unit.reported(solve(moments[..., 1:], moments[..., :1])[..., position, :])

        found = reduced.map(estimate).summary(analysis.options.level)
        first_stage = reduced.select(kept * (len(identification.instrumented) + 1) + 1 + position)
        f = float(quadratic_form(first_stage.estimate, first_stage.covariance)) / len(kept)
        rows.append((moderator, found.estimate[0], found.std_error[0], found.ci_lower[0], found.ci_upper[0], f))
    table = pd.DataFrame(rows, columns=["left_out", "estimate", "std_error", "ci_lower", "ci_upper", "remaining_f"])
    if table.empty:
        return table, "No interaction can be left out, because the others would not identify the effect.", {}
    low, high = float(table["estimate"].min()), float(table["estimate"].max())
    sentence = (
        f"Allowing one interaction at a time a direct effect gives estimates from {number(low)} to {number(high)}, "
        f"against {number(analysis.value('rapsem', outcome, term))} with all; this cannot reveal a bias that the "
        "interactions share, and a row with a remaining F below 10 is itself unreliable."
    )
    return table, sentence, {"lowest": low, "highest": high}


def _confounding(analysis: Analysis, outcome: str, term: str) -> Answer:
    model, level = analysis.specification, analysis.options.level
    mediator = next(name for name in analysis.variables_of(outcome, term) if name in model.mediators)
    names = [("rapsem", outcome, term), ("uncorrected", outcome, term), ("residual_correlation", outcome, mediator)]
    contrasts = np.array([[1.0, 0, -1, 0], [0, 1, 1, 0], [0, 0, 0, 1]])
    found = analysis.derive(names, lambda values: values @ contrasts).summary(level)
    table = pd.DataFrame({"quantity": ["rapsem", "uncorrected", "difference", "residual_correlation"], **vars(found)})
    table.loc[3, ["ci_lower", "ci_upper"]] = np.clip([found.ci_lower[3], found.ci_upper[3]], -1, 1)
    difference, p_value, correlation = float(found.estimate[2]), float(found.p_value[2]), float(found.estimate[3])
    verdict = "which is evidence of confounding if the instruments are valid"
    if analysis.identification(outcome).strength_of(term).is_weak:
        verdict = "but with a weak instrument this comparison says little"
    elif not p_value < 1 - level:
        verdict = "which neither shows confounding nor rules it out"
    cause = (
        f", as a correlation of {correlation:.2f} between the residuals of '{mediator}' and '{outcome}' would make it"
    )
    sentence = (
        f"The uncorrected estimate is {number(abs(difference))} {'above' if difference > 0 else 'below'} RAPSEM's "
        f"({p_text(p_value)}){cause * (term == mediator)}, {verdict}."
    )
    return table, sentence, {"difference": difference, "p_value": p_value, "residual_correlation": correlation}
