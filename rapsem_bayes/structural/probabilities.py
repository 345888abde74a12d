"""The treatment's effects on a binary outcome in percentage points."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..arrays import Array
from ..linalg import solve
from ..measurement.interface import ArmMoments
from .g_estimation import GEstimator
from .indexing.plan import OutcomePlan
from .moments import units


def percentage_points(estimator: GEstimator, outcome: OutcomePlan, alpha: Array) -> Iterator[tuple[str, int, Array]]:
    """The kind of effect, the treated arm and the values (B,), if the outcome is binary.

    With P(a, b) the share of ones under arm a with the mediators as under arm b, the direct effect is P(a, 0) - P(0, 0)
    and the indirect P(a, a) - P(a, 0). Arm b shows the mediators and the residual, and the treatment's terms the rest.
    """
    moments, by_arm, arm_codes = estimator.moments, estimator.by_arm, estimator.arm_codes
    model, lhs = moments.plan.model, outcome.regression.lhs
    if by_arm is None or by_arm.binary_outcomes is None or lhs not in by_arm.binary_outcomes.names:
        return
    position, features = model.variables.index(lhs), ((), *by_arm.features)
    if moments.standardize:
        alpha = (
            alpha
            * moments.spreads[:, position, None]
            / units(moments.plan, moments.spreads, outcome.term_powers, moments.backend)
        )
    # The latent response's distance from its threshold, and what each arm adds to it, as combinations of the features.
    response, direct = np.zeros((len(alpha), len(features))), np.zeros((len(arm_codes), len(alpha), len(features)))
    response[:, 0], response[:, 1 + position] = moments.centres[:, position], 1
    for term, coefficient in zip(outcome.regression.terms, alpha.T, strict=True):
        for name, codes in zip(model.treatment_columns, arm_codes.T, strict=True):
            if name in term.variables:
                direct[..., features.index(model.without_treatment(term))] += codes[:, None] * coefficient
    covariates = [at for at, names in enumerate(features) if not names or names[0] in model.covariates]
    observed = [at for at in covariates if not set(features[at]) & set(model.factors)]

    def share_of_ones(arm: int, mediators_as_in: int) -> Array:
        combination = response + direct[arm] - direct[mediators_as_in]
        return _probability(by_arm, mediators_as_in, combination, covariates, observed)

    control = share_of_ones(0, 0)
    for arm in range(1, len(direct)):
        crossed, treated = share_of_ones(arm, 0), share_of_ones(arm, arm)
        for kind, difference in (
            ("direct", crossed - control),
            ("indirect", treated - crossed),
            ("total", treated - control),
        ):
            yield kind, arm, 100 * difference


def _probability(by_arm: ArmMoments, arm: int, combination: Array, covariates: list[int], observed: list[int]) -> Array:
    """That the combination is positive: normal given the covariates in one arm, and averaged over everybody's."""
    assert by_arm.binary_outcomes is not None
    pooled, variance = by_arm.moments.sum(axis=0), 0.0
    for moments, predictors in ((by_arm.moments[arm] / by_arm.moments[arm, :, :1, :1], covariates), (pooled, observed)):
        fitted = np.zeros_like(combination)
        fitted[:, predictors] = solve(
            moments[:, predictors][..., predictors], moments[:, predictors] @ combination[..., None]
        )[..., 0]
        variance += np.einsum("bi,bij,bj->b", combination - fitted, moments, combination - fitted)
        combination = fitted
    rows = by_arm.binary_outcomes.covariate_rows
    index = (combination * pooled[:, 0]).sum(axis=1)[:, None] + combination[:, observed[1:]] @ (
        rows - rows.mean(axis=0)
    ).T
    return special.ndtr(index / np.sqrt(variance)[:, None]).mean(axis=1)
