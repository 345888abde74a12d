"""One response in one arm, given the covariates: an ordered probit, or a linear regression."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array, Indices
from .normal import FAR, density, probability_between

# The precision of a prior on standardized probit slopes. It matters only where a covariate separates the answers.
_SLOPE_PRECISION = 0.01
_MAX_STEPS = 60


class Margin(NamedTuple):
    """`estimates` are the thresholds and then the slopes; or minus the intercept, the slopes and the variance.

    derivatives: (estimates, N) by each row's weight
    floor:       the inverse information, below which a sampling variance is not to be believed by much
    ends:        (2, N) the standardized limits of each row's category; or its standardized residual, and the SD
    positions:   (2, N) the estimate that each end moves with
    expected:    (N,) the expected standardized residual, zero where missing
    """

    estimates: Array
    derivatives: Array
    floor: Array
    ends: Array
    positions: Indices
    expected: Array


def ordered_margin(category: Indices, given: Array, row_weights: Array, outer_product: bool) -> Margin:
    """`category` counts from 0 without gaps. A missing answer has any category, and a row weight of zero."""
    count, rows = int(category.max()), np.arange(len(category))
    positions = np.clip([category - 1, category], 0, count - 1)
    is_end = np.array([category == 0, category == count])
    designs = np.zeros((2, len(category), count + given.shape[1]))
    designs[[[0], [1]], rows, positions] = 1
    designs[:, :, count:] = -given
    prior = np.diag(np.r_[np.zeros(count), _SLOPE_PRECISION * given.var(axis=0)])
    shares = np.cumsum(np.bincount(category, row_weights)) / row_weights.sum()
    estimates = np.r_[special.ndtri(shares[:-1]), np.zeros(given.shape[1])]
    for _ in range(_MAX_STEPS):
        ends = np.where(is_end, [[-FAR], [FAR]], designs @ estimates)
        ratios = density(ends) / probability_between(*ends) * [[-1], [1]]
        scores = ratios[0, :, None] * designs[0] + ratios[1, :, None] * designs[1]
        outer = (scores.T * row_weights) @ scores + prior
        information = outer + ((designs.mT * (row_weights * ratios * ends)[:, None]) @ designs).sum(axis=0)
        gradient = row_weights @ scores - prior @ estimates
        step = np.linalg.solve(information, gradient)
        if step @ gradient < 1e-12:
            break
        while (np.diff((estimates + step)[:count]) <= 0).any():
            step /= 2
        estimates = estimates + step
    bread = np.linalg.inv(outer if outer_product else information)
    answered = row_weights > 0
    return Margin(estimates, bread @ scores.T * answered, bread.diagonal(), ends, positions, -ratios.sum(0) * answered)


def continuous_margin(values: Array, given: Array, row_weights: Array, outer_product: bool) -> Margin:
    """A missing value is any number, with a row weight of zero."""
    design, answered = np.column_stack([-np.ones(len(values)), given]), row_weights > 0
    gram = (design.T * row_weights) @ design
    coefficients = np.linalg.solve(gram, (row_weights * values) @ design)
    residuals = (values - design @ coefficients) * answered
    variance = row_weights @ residuals**2 / row_weights.sum()
    scores = np.vstack([design.T * residuals / variance, (residuals**2 / variance - 1) / (2 * variance) * answered])
    information = np.pad(gram / variance, (0, 1))
    information[-1, -1] = row_weights.sum() / (2 * variance**2)
    # With two values, the squared residual follows from the residual, and the outer product is singular.
    is_outer = outer_product and len(np.unique(values[answered])) > 2
    bread = np.linalg.inv((scores * row_weights) @ scores.T if is_outer else information)
    ends = np.array([residuals / np.sqrt(variance), np.full(len(values), np.sqrt(variance))])
    positions = np.broadcast_to([[0], [len(gram)]], ends.shape)
    return Margin(np.r_[coefficients, variance], bread @ scores, bread.diagonal(), ends, positions, ends[0])
