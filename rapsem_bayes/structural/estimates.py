"""Every number that stage 2 yields for one replicate, as a vector with a name for each entry.

The names, which saved results keep:
  ("rapsem" | "uncorrected" | "g_weights", lhs, term)  coefficients; the last are the gammas in the G-weights
  ("reduced", outcome, instrument, target)             the reduced form
  ("bias", outcome, instrument, term)                  a term's bias per unit of the instrument's direct effect
  ("inverse_kappa", outcome, "given" | "standardized")
  ("residual_correlation", outcome, mediator)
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

Name = tuple[str, ...]
_Part = tuple[list[Name], Tensor]


class Estimates(NamedTuple):
    """`vector` is (..., len(names)); `solutions` are by outcome."""

    names: tuple[Name, ...]
    vector: Tensor
    solutions: dict[str, GSolution]


def estimate(estimator: GEstimator) -> Estimates:
    moments, plan = estimator.moments, estimator.moments.plan
    uncorrected = {each.lhs: estimator.solution(estimator.uncorrected_equations(each)) for each in plan.regressions}
    gammas = [estimator.solution(estimator.mediator_equations(each)) for each in plan.mediators]
    solutions = {each.regression.lhs: estimator.g_estimate(each, gammas) for each in plan.outcomes}
    parts = [_coefficients("uncorrected", each, uncorrected[each.lhs]) for each in plan.regressions]
    parts += [_coefficients("g_weights", *pair) for pair in zip(plan.mediators, gammas, strict=True)]
    for outcome in plan.outcomes:
        parts += _outcome_parts(estimator, outcome, solutions[outcome.regression.lhs], uncorrected)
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
    plan, lhs = estimator.moments.plan, outcome.regression.lhs
    yield _coefficients("rapsem", outcome.regression, solution.alpha)
    names: list[Name] = [("inverse_kappa", lhs, "given"), ("inverse_kappa", lhs, "standardized")]
    yield names, _inverse_kappas(estimator, outcome, solution.equations[..., :-1])
    if not len(outcome.instrumented):
        return
    instruments = [plan.model.spelled(names).label for names in outcome.weighting.instruments]
    terms = [term.label for term in outcome.weighting.instrumented]
    for kind, table, labels in (
        ("reduced", estimator.reduced_form(outcome), [lhs, *terms]),
        ("bias", solution.bias[..., outcome.instrumented, :].mT, terms),
    ):
        rows, columns = np.indices((len(instruments), len(labels))).reshape(2, -1)
        yield [(kind, lhs, each, label) for each in instruments for label in labels], table[..., rows, columns]
    for mediator in plan.mediators:
        if mediator.lhs in plan.model.mediators_of(lhs):
            residuals = (outcome.regression, solution.alpha), (mediator, uncorrected[mediator.lhs])
            correlation = _residual_correlation(estimator.moments, *residuals)
            yield [("residual_correlation", lhs, mediator.lhs)], correlation[..., None]


def _inverse_kappas(estimator: GEstimator, outcome: OutcomePlan, matrix: Tensor) -> Tensor:
    """1/kappa as the paper defines it, and as `standardize=True` would give it."""
    moments, matrices = estimator.moments, [matrix]
    if not moments.standardize and moments.plan.model.centred:
        unit = units(moments.plan, moments.spreads, outcome.term_powers, moments.backend)
        ridge = estimator.ridge * np.eye(len(outcome.regression.terms))
        matrices.append((matrix - ridge) / (unit[..., :, None] * unit[..., None, :]) + ridge)
    indices = [each[..., -1] / each[..., 0] for each in map(moments.backend.singular_values, matrices)]
    return moments.backend.xp.stack([indices[0], indices[-1]], axis=-1)


def _residual_correlation(moments: CorrectedMoments, *fitted: tuple[Regression, Tensor]) -> Tensor:
    xp, identity = moments.backend.xp, np.eye(len(moments.plan.basis))
    residuals = xp.stack(
        [identity[each.columns[-1]] - values @ identity[each.columns[:-1]] for each, values in fitted], axis=-2
    )
    products = residuals @ moments.corrected @ residuals.mT
    covariance, variances = products[..., 0, 1], products[..., 0, 0] * products[..., 1, 1]
    # The correction can overshoot a small residual variance; the correlation then stops at one.
    return covariance / xp.sqrt(xp.maximum(variances, covariance**2 + 1e-300))
