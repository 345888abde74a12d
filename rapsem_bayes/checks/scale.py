"""Could the outcome's scale alone pass for an effect of the mediator?

A floor, a ceiling or skewness bends the scale: score = outcome + curvature * outcome^2. Two main effects then multiply
into an interaction, which RAPSEM reads as the mediator's work. The curvature comes from the margins alone, so the
predicted bias has far less noise than the difference between two fits would.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from ..arrays import Array
from ..data.ordered import MOST_CATEGORIES, discrete_columns
from ..errors import ScaleWarning
from ..inference.record import DataCheck, SiteEvidence
from ..linalg import solve
from ..model.specification import Specification
from ..structural.indexing.plan import OutcomePlan
from ..structural.indexing.product_means import product_columns
from ..wording import number, percent
from .evidence import Evidence

# A bias of this many standard errors raises 5% of false positives to 7.4%.
NOTABLE_BIAS = 0.45
# An outcome with many values is bent, and not just skewed, only if its spread also grows with its level.
_CLEAR_Z = 2.0
_MOST_ROWS = 20_000
# The ordered refit is left out beyond these sizes, where it would take over a quarter of a second.
_MOST_COLUMNS, _MOST_CATEGORIES_IN_ALL, _MOST_TABULATED, _MOST_BY_ROW = 32, 160, 1_500_000, 60_000


def scale_checks(evidence: Evidence) -> Iterator[DataCheck]:
    model = evidence.problem.model
    for planned in evidence.problem.plan.outcomes:
        outcome = planned.regression.lhs
        if set(model.items_of(outcome) or (outcome,)) <= set(model.coding.ordered):
            yield DataCheck("scale", outcome, "fine", "ordered categories are modelled")
        elif len(planned.instrumented) and (len(planned.instruments) or _sites(evidence, outcome)):
            yield _check(evidence, planned)


def _check(evidence: Evidence, planned: OutcomePlan) -> DataCheck:
    model, outcome = evidence.problem.model, planned.regression.lhs
    curvature, has_few_values = _curvature(evidence, outcome)
    if sites := _sites(evidence, outcome):
        shifts, grows = _artefact_of_sites(evidence, outcome, sites, curvature)
    else:
        direct_effects, grows = _artefact(evidence, planned, curvature)
        shifts = evidence.full.estimates.solutions[outcome].bias[0, planned.instrumented] @ direct_effects
    ratios = np.abs(shifts) / [evidence.standard_error(planned, at) for at in planned.instrumented]
    worst = int(np.argmax(ratios))
    term, shift = planned.weighting.instrumented[worst].label, float(shifts[worst])
    if not ratios[worst] > NOTABLE_BIAS:
        return DataCheck("scale", outcome, "fine", f"it could move the estimate by {ratios[worst]:.2f} standard errors")
    if not has_few_values and grows * np.sign(curvature) < _CLEAR_Z:
        return DataCheck("scale", outcome, "fine", "skewed, but with an even spread")
    discrete = discrete_columns(model, evidence.problem.sample)
    own = model.items_of(outcome) or (outcome,)
    ordered = tuple(
        name for name in (*model.items, *model.outcomes) if name in (*discrete, *own, *model.coding.ordered)
    )
    advice = _advice(evidence, outcome, discrete)
    survival = _survival(evidence, replace(model, coding=replace(model.coding, ordered=ordered)), outcome, term, shift)
    shape = "a floor or a long upper tail" if curvature > 0 else "a ceiling or a long lower tail"
    message = (
        f"the scale of '{outcome}' has {shape}, which can pass for an effect of the mediator: it alone could move "
        f"'{outcome} ~ {term}' by {number(shift)}, or {ratios[worst]:.1f} standard errors. {survival} {advice}"
    )
    return DataCheck(
        "scale",
        outcome,
        "doubtful",
        f"it could move the estimate by {number(shift)}",
        ScaleWarning(message, subject=outcome),
    )


def _advice(evidence: Evidence, outcome: str, discrete: list[str]) -> str:
    model = evidence.problem.model
    if _sites(evidence, outcome):
        return "Transform it, or use covariates as the moderators with ordered=True, which sites cannot be."
    if outcome in model.coding.parcelled:
        return "Leave out parcels=, and use ordered=True (--ordered all)."
    if set(model.items_of(outcome) or (outcome,)) <= set(discrete):
        return "Use ordered=True (--ordered all)."
    candidates = dict.fromkeys((*model.factors, *model.outcomes))
    named = [name for name in candidates if name == outcome or set(model.items_of(name)) & set(discrete)]
    return f"Use ordered={named} (--ordered {','.join(named)}), or transform it, say by a logarithm."


def _sites(evidence: Evidence, outcome: str) -> SiteEvidence | None:
    return evidence.analysis.identification(outcome).sites


def _curvature(evidence: Evidence, outcome: str) -> tuple[float, bool]:
    """Per SD of the outcome, and whether its measures have few values or a mass at one end."""
    problem, loadings = evidence.problem, {outcome: 1.0}
    for factor in (each for each in evidence.analysis.measurement.factors if each.factor == outcome):
        loadings = {each.item: each.standardized_loading for each in factor.items}
    curvatures, precisions, has_few_values = [], [], False
    answers = problem.sampling.of_used(problem.sample.select(list(loadings)).T)
    normal_cuts = cache(_normal_cuts)
    for (name, loading), values in zip(loadings.items(), np.sort(answers), strict=True):
        values = values[: values.searchsorted(np.nan)]
        if name in problem.model.coding.ordered or not (len(values) and values[0] < values[-1]):
            continue
        (cuts, densities), gaps = normal_cuts(len(values)), values[1:] - values[:-1]
        # The mean slope and bend of the answer as a function of a standard normal response.
        slope, bend = gaps @ densities, (gaps * densities) @ cuts
        curvatures.append(bend / slope * min(max(loading * values.std() / slope, -1), 1) / 2)
        precisions.append(loading**2 / max(1 - loading**2, 0.05))
        end = int(0.05 * len(values))
        is_piled = values[end] == values[0] or values[-1 - end] == values[-1]
        has_few_values |= bool(is_piled or np.count_nonzero(gaps) < MOST_CATEGORIES)
    return float(np.dot(curvatures, precisions) / sum(precisions)) if curvatures else 0.0, has_few_values


def _normal_cuts(count: int) -> tuple[Array, Array]:
    """The points that part a standard normal into so many equal shares, and its density there."""
    cuts = special.ndtri(np.arange(1, count) / count)
    return cuts, np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)


def _artefact(evidence: Evidence, planned: OutcomePlan, curvature: float) -> tuple[Array, float]:
    """The instruments' coefficients that the curvature makes of the main effects; and the z of the spread's growth."""
    problem, count, n = evidence.problem, len(planned.weighting.controls), len(evidence.problem.used)
    columns = product_columns(
        evidence.scores, [problem.plan.basis[at] for at in (*planned.regressors, planned.targets[0])], n
    )
    columns = problem.sampling.absorbed(columns)[:, :: -(-n // _MOST_ROWS)]
    controls, corrected = planned.regressors[:count], evidence.full.moments.corrected[0]
    slopes = np.linalg.solve(corrected[controls[:, None], controls], corrected[controls, planned.targets[0]])
    fitted, by_treatment = (
        each @ columns[:count] for each in (slopes, slopes * (controls[:, None] == planned.site_controls).any(axis=1))
    )
    squares = (columns[-1] - fitted) ** 2
    fitted, by_treatment = fitted - fitted.mean(), by_treatment - by_treatment.mean()
    # The square of the covariates' part is no interaction, and must not pass for one by a chance imbalance.
    bent = curvature * (fitted**2 - (fitted - by_treatment) ** 2) / evidence.analysis.spread(planned.regression.lhs)
    return np.linalg.lstsq(columns[:-1].T, bent)[0][count:], _growth(fitted, squares)


def _artefact_of_sites(evidence: Evidence, outcome: str, sites: SiteEvidence, curvature: float) -> tuple[Array, float]:
    """A bent scale stretches the treatment's effect at sites with a high mean. Their slope on the effects on the
    mediators is the bias; and the z of the spread's growth."""
    values, precision = evidence.scores[outcome], sites.precision
    within = evidence.problem.sampling.absorbed(values[None])[0]
    site = np.unique(np.asarray(evidence.problem.sample.strata)[evidence.problem.used], return_inverse=True)[1]
    levels = np.bincount(site, values - values.mean()) / sites.sizes
    mean_effects = np.einsum("st,sti->ti", precision, sites.effects) / precision.sum(axis=0)[:, None]
    bent = 2 * curvature / evidence.analysis.spread(outcome) * levels[:, None] * mean_effects[:, 0]
    products = np.einsum("st,sti->i", precision * bent, (sites.effects - mean_effects)[..., 1:])
    signal = sites.equations.estimate.reshape(len(products), -1)[:, 1:]
    return solve(signal, products[:, None])[:, 0], _growth(levels[site], within**2)


def _growth(levels: Array, squares: Array) -> float:
    with_level = levels * (squares - squares.mean())
    return float(with_level.sum() / np.sqrt(max((with_level**2).sum(), 1e-300)))


def _survival(evidence: Evidence, ordered: Specification, outcome: str, term: str, shift: float) -> str:
    """Whether the conclusion holds on the ordered scale or, if that is too much work, with the bias taken off."""
    analysis, to_sd = evidence.analysis, evidence.to_standardized(outcome, term)
    before = analysis.select([("rapsem", outcome, term)]).summary(analysis.options.level).scaled(np.array([to_sd]))
    after = evidence.refit(ordered, outcome, term, with_interval=True) if _is_quick(evidence, ordered) else None
    where = "On the ordered scale"
    if after is None:
        where, moved = "With the scale straightened", shift * to_sd
        after = replace(
            before, estimate=before.estimate - moved, ci_lower=before.ci_lower - moved, ci_upper=before.ci_upper - moved
        )
    (lower,), (upper,) = after.ci_lower, after.ci_upper
    interval = ""
    if np.isfinite(lower):
        interval = f" ({percent(analysis.options.level)} interval {number(lower)} to {number(upper)})"
    sentence = (
        f"{where}, the standardized estimate is {number(after.estimate[0])}{interval} in place of "
        f"{number(before.estimate[0])}"
    )
    if not analysis.has_intervals:
        return f"{sentence}."
    is_same = (lower > 0, upper < 0) == (before.ci_lower[0] > 0, before.ci_upper[0] < 0)
    if is_same and lower <= 0 <= upper:
        return f"{sentence}; on neither scale can it be told from zero."
    return f"{sentence}, so the conclusion {'survives' if is_same else 'does not survive'}."


def _is_quick(evidence: Evidence, ordered: Specification) -> bool:
    sample, n = evidence.problem.sample, len(evidence.problem.used)
    given = [name for name in ordered.observed if name in ordered.covariates]
    responses = len(sample.columns) - len(given)
    is_tabulated = responses == len(ordered.coding.ordered) and not set(given) & set(ordered.centred) and len(given) < 3
    n_refits = len(ordered.outcomes)
    work = n * responses * (responses - 1) / 2 * (1 + len(given) / 10) * n_refits
    categories = sum(len(np.unique(values)) for values in sample.select(ordered.coding.ordered).T)
    return (
        not ordered.coding.by_site
        and len(sample.columns) * n_refits**0.5 <= _MOST_COLUMNS
        and categories * n_refits**0.5 <= _MOST_CATEGORIES_IN_ALL
        and len(given) <= 8
        and work <= (_MOST_TABULATED if is_tabulated else _MOST_BY_ROW)
    )
