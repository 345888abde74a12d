"""A binary outcome's scale in each arm, which one threshold leaves open.

Stage 1 gives the outcome the same variance in each arm given the covariates and mediators. Under confounding that is
wrong where a mediator's variance differs between the arms: it is the structural residual, y - theta m, that they share.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..linalg import solve
from ..measurement.interface import ArmMoments
from .g_estimation import GEstimator
from .indexing.plan import OutcomePlan

_STEPS = 5
# The part of the residual's variance that the mediators may explain, over the rest. It bounds a weak estimate's pull.
_MOST_CONFOUNDING = 2.25


def with_structural_scale(by_arm: ArmMoments, estimator_at: Callable[[ArmMoments], GEstimator]) -> ArmMoments:
    """The estimate and the scales depend on each other, but so little that a few rounds settle both."""
    assert by_arm.binary_outcomes is not None
    rescaled, log_scales = by_arm, dict.fromkeys(by_arm.binary_outcomes.names, np.zeros(by_arm.moments.shape[:2]))
    for _ in range(_STEPS):
        estimator = estimator_at(rescaled)
        plan, shares = estimator.moments.plan, by_arm.moments[..., 0, 0]
        gammas = estimator.gammas()
        for outcome in (each for each in plan.outcomes if each.regression.lhs in log_scales):
            logs = np.log(_residual_variances(estimator, outcome, estimator.g_estimate(outcome, gammas).alpha))
            name = outcome.regression.lhs
            log_scales[name] = log_scales[name] - (logs - (shares * logs).sum(axis=0)) / 2
        rescaled = _rescaled(by_arm, {plan.model.variables.index(name): np.exp(at) for name, at in log_scales.items()})
    return rescaled


def _residual_variances(estimator: GEstimator, outcome: OutcomePlan, alpha: Array) -> Array:
    """(A, B), given the covariates."""
    model, by_arm = estimator.moments.plan.model, estimator.by_arm
    assert by_arm is not None
    features, mediators = ((), *by_arm.features), model.mediators_of(outcome.regression.lhs)
    own = np.array([features.index((name,)) for name in (*mediators, outcome.regression.lhs)])
    given = np.array([at for at, names in enumerate(features) if not names or names[0] in model.covariates])
    moments = by_arm.moments / by_arm.moments[..., :1, :1]
    crossed = moments[..., given[:, None], own]
    partial = moments[..., own[:, None], own] - crossed.mT @ solve(moments[..., given[:, None], given], crossed)
    slopes = np.zeros((*moments.shape[:2], len(mediators), 1))
    for term, coefficient in zip(outcome.regression.terms, alpha.T, strict=True):
        if (rest := model.without_treatment(term)) and rest[0] in mediators:
            codes = estimator.arm_codes[:, [name in term.variables for name in model.treatment_columns]].prod(axis=1)
            slopes[..., mediators.index(rest[0]), 0] += codes[:, None] * coefficient
    uncorrected = solve(partial[..., :-1, :-1], partial[..., :-1, -1:])
    unexplained = partial[..., -1, -1] - (partial[..., -1:, :-1] @ uncorrected)[..., 0, 0]
    explained = ((slopes - uncorrected).mT @ partial[..., :-1, :-1] @ (slopes - uncorrected))[..., 0, 0]
    return unexplained + explained / np.maximum(
        explained.mean(axis=0) / unexplained.mean(axis=0) / _MOST_CONFOUNDING, 1
    )


def _rescaled(by_arm: ArmMoments, scales: dict[int, Array]) -> ArmMoments:
    """Each variable's distance from its threshold times its `scales` (A, B), centred anew."""
    moments, centres = by_arm.moments, by_arm.centres.copy()
    transform = np.zeros_like(moments) + np.eye(moments.shape[-1])
    for position, scale in scales.items():
        row, centre = 1 + position, by_arm.centres[:, position]
        centres[:, position] = (scale * (moments[..., 0, row] + centre * moments[..., 0, 0])).sum(axis=0)
        transform[..., row, row], transform[..., row, 0] = scale, scale * centre - centres[:, position]
    between = by_arm.between
    if between is not None:
        stacked = np.einsum("abij,ac->baicj", transform, np.eye(len(transform))).reshape(between.shape)
        between = stacked @ between @ stacked.mT
    return by_arm._replace(moments=transform @ moments @ transform.mT, centres=centres, between=between)
