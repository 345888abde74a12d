"""Every number that stage 2 yields for one replicate, as a vector with a name for each entry.

The names, which saved results keep:
  ("rapsem" | "uncorrected" | "g_weights", lhs, term)  coefficients; the last are the gammas in the G-weights
  ("reduced", outcome, instrument, target)             the reduced form
  ("bias", outcome, instrument, term)                  a term's bias per unit of the instrument's direct effect
  ("inverse_kappa", outcome, "given" | "standardized")
  ("residual_correlation", outcome, mediator)
  ("residual_sd", lhs), ("partial_sd", outcome, term)
                                                       of the uncorrected residual; of a term given the others
  ("unit", method, outcome)                            an observed ordered outcome's residual SD in stage 1's units
  ("points", method, outcome, kind, arm number)        an effect on a binary outcome in percentage points
  ("centre" | "spread", variable)                      in the data's units
  ("average", variable, ...)                           the mean of a product, in the reported metric
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg import Tensor
from .g_estimation import GEstimator, GSolution
from .indexing.plan import OutcomePlan, Regression
from .moments import CorrectedMoments, units
from .probabilities import percentage_points

Name = tuple[str, ...]
_Part = tuple[list[Name], Tensor]
# Of an ordered outcome's residual, which is near one unless a replicate's step overshoots.
_LEAST_VARIANCE = 0.01


class Estimates(NamedTuple):
    """`vector` is (..., len(names)); `solutions` are by outcome."""

    names: tuple[Name, ...]
    vector: Tensor
    solutions: dict[str, GSolution]


def estimate(estimator: GEstimator) -> Estimates:
    moments, plan = estimator.moments, estimator.moments.plan
    plain = estimator.if_unconfounded or estimator
    uncorrected = {each.lhs: plain.solution(plain.uncorrected_equations(each)) for each in plan.regressions}
    gammas = estimator.gammas()
    solutions = {each.regression.lhs: estimator.g_estimate(each, gammas) for each in plan.outcomes}
    parts = [_coefficients("uncorrected", each, uncorrected[each.lhs]) for each in plan.mediators]
    parts += [_coefficients("g_weights", *pair) for pair in zip(plan.mediators, gammas, strict=True)]
    for outcome in plan.outcomes:
        parts += _outcome_parts(estimator, outcome, solutions[outcome.regression.lhs], uncorrected)
    if plan.for_sensitivity:
        parts += _mediator_residuals(estimator, solutions, uncorrected)
    parts += [
        ([("centre", name) for name in plan.model.variables], moments.centres),
        ([("spread", name) for name in plan.model.variables], moments.spreads),
        ([("average", *names) for names in plan.averaged], moments.averages),
    ]
    vector = moments.backend.xp.concatenate([values for _, values in parts], axis=-1)
    return Estimates(tuple(name for names, _ in parts for name in names), vector, solutions)


def _coefficients(kind: str, regression: Regression, values: Tensor) -> _Part:
    return [(kind, regression.lhs, term.label) for term in regression.terms], values


def _outcome_parts(
    estimator: GEstimator, outcome: OutcomePlan, solution: GSolution, uncorrected: dict[str, Tensor]
) -> Iterator[_Part]:
    moments, plan, lhs = estimator.moments, estimator.moments.plan, outcome.regression.lhs
    bias = solution.bias[..., outcome.instrumented, :].mT
    plain = estimator.if_unconfounded or estimator
    methods = ("uncorrected", plain, uncorrected[lhs]), ("rapsem", estimator, solution.alpha)
    for method, own, alpha in methods[: 1 + plan.has_instruments]:
        for kind, arm, points in percentage_points(own, outcome, alpha):
            yield [("points", method, lhs, kind, str(arm))], points[..., None]
        if lhs in plan.model.coding.ordered and not moments.standardize:
            unit = np.sqrt(np.maximum(_residual_products(own.moments, (outcome.regression, alpha)), _LEAST_VARIANCE))
            alpha, bias = alpha / unit[..., 0], bias / unit if method == "rapsem" else bias
            yield [("unit", method, lhs)], unit[..., 0]
        yield _coefficients(method, outcome.regression, alpha)
    yield from _inverse_kappas(estimator, outcome, solution.equations[..., :-1])
    if not len(outcome.instrumented):
        return
    instruments = [plan.model.spelled(names).label for names in outcome.weighting.instruments]
    terms = [term.label for term in outcome.weighting.instrumented]
    # An ordered outcome's unit rests on these too.
    if plan.for_sensitivity or lhs in plan.model.coding.ordered:
        yield (
            [("residual_sd", lhs), *(("partial_sd", lhs, term) for term in terms)],
            _partial_sds(plain.moments, outcome, uncorrected[lhs]),
        )
    if instruments:
        yield (
            [("reduced", lhs, each, label) for each in instruments for label in (lhs, *terms)],
            estimator.flat_reduced_form(outcome),
        )
    if instruments and plan.for_sensitivity:
        rows, columns = np.indices((len(instruments), len(terms))).reshape(2, -1)
        yield [("bias", lhs, each, term) for each in instruments for term in terms], bias[..., rows, columns]


def _mediator_residuals(
    estimator: GEstimator, solutions: dict[str, GSolution], uncorrected: dict[str, Tensor]
) -> Iterator[_Part]:
    """Their SDs, and their correlations with RAPSEM's residual of each outcome."""
    moments, plan, xp = estimator.moments, estimator.moments.plan, estimator.moments.backend.xp
    for mediator in plan.mediators:
        own = mediator, uncorrected[mediator.lhs]
        yield [("residual_sd", mediator.lhs)], xp.sqrt(xp.maximum(_residual_products(moments, own)[..., 0], 1e-300))
        for outcome in (each.regression for each in plan.outcomes):
            if mediator.lhs in plan.model.mediators_of(outcome.lhs):
                correlation = _residual_correlation(moments, (outcome, solutions[outcome.lhs].alpha), own)
                yield [("residual_correlation", outcome.lhs, mediator.lhs)], correlation[..., None]


def _inverse_kappas(estimator: GEstimator, outcome: OutcomePlan, matrix: Tensor) -> Iterator[_Part]:
    """1/kappa as the paper defines it, and as `standardize=True` would give it."""
    moments, lhs = estimator.moments, outcome.regression.lhs
    values = moments.backend.singular_values(matrix)
    yield [("inverse_kappa", lhs, "given")], (values[..., -1] / values[..., 0])[..., None]
    if not moments.plan.for_sensitivity:
        return
    if not moments.standardize and moments.plan.model.centred:
        unit = units(moments.plan, moments.spreads, outcome.term_powers, moments.backend)
        ridge = estimator.ridge * np.eye(len(outcome.regression.terms))
        values = moments.backend.singular_values((matrix - ridge) / (unit[..., :, None] * unit[..., None, :]) + ridge)
    yield [("inverse_kappa", lhs, "standardized")], (values[..., -1] / values[..., 0])[..., None]


def _partial_sds(moments: CorrectedMoments, outcome: OutcomePlan, uncorrected: Tensor) -> Tensor:
    xp, columns, own = moments.backend.xp, outcome.regression.columns, outcome.instrumented
    precision = moments.backend.solve(
        moments.corrected[..., columns[:-1, None], columns[:-1]], np.eye(len(columns) - 1)[:, own]
    )
    residual = _residual_products(moments, (outcome.regression, uncorrected))[..., 0]
    return xp.sqrt(
        xp.maximum(xp.concatenate([residual, 1 / precision[..., own, np.arange(len(own))]], axis=-1), 1e-300)
    )


def _residual_products(moments: CorrectedMoments, *fitted: tuple[Regression, Tensor]) -> Tensor:
    identity = np.eye(len(moments.plan.basis))
    rows = [identity[each.columns[-1]] - values @ identity[each.columns[:-1]] for each, values in fitted]
    residuals = moments.backend.xp.concatenate([row[..., None, :] for row in rows], axis=-2)
    return residuals @ moments.corrected @ residuals.mT


def _residual_correlation(moments: CorrectedMoments, *fitted: tuple[Regression, Tensor]) -> Tensor:
    xp, products = moments.backend.xp, _residual_products(moments, *fitted)
    covariance, variances = products[..., 0, 1], products[..., 0, 0] * products[..., 1, 1]
    # The correction can overshoot a small residual variance; the correlation then stops at one.
    return covariance / xp.sqrt(xp.maximum(variances, covariance**2 + 1e-300))
