"""Maximum-likelihood CFA for a stack of replicates at once, with residual variances held at or above zero."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..linalg import diagonal, inverse, pivots, solve, unit_diagonal
from .block import Block, Matrices
from .item_statistics import CompleteItems, ItemStatistics
from .start import starting_values

# Squared distance to the optimum, in units of one row's information, and the iterations allowed to reach it.
FULL_SAMPLE = (1e-20, 3000)
REPLICATE = (1e-10, 300)
# For each of three items, the other two.
_OPPOSITE = np.array([[1, 0, 0], [2, 2, 1]])


@dataclass(frozen=True, eq=False)
class BlockFit:
    """`parameters` (B, q + p) ends with the items' means, and is NaN where the fit failed, as are its `matrices`."""

    parameters: Array
    matrices: Matrices
    on_boundary: Mask


def fit_full_sample(block: Block, statistics: ItemStatistics, values: Array) -> BlockFit:
    """`values` (N, p) give the starting values."""
    return _fit(block, statistics, lambda: _minimize(block, statistics, starting_values(block, values), *FULL_SAMPLE))


def fit_replicates(
    block: Block,
    statistics: ItemStatistics,
    start: Array,
    quickly: Callable[[float], Array] | None,
    precision: tuple[float, int] = REPLICATE,
) -> BlockFit:
    """`start` (q + p,) is the full sample's solution. `quickly` solves what it can to a tolerance, and leaves NaN."""

    def iterate() -> Array:
        solution = np.full((len(statistics), len(start)), np.nan) if quickly is None else quickly(precision[0])
        if len(left := np.flatnonzero(np.isnan(solution[:, 0]))):
            solution[left] = _minimize(block, statistics, np.tile(start, (len(statistics), 1)), *precision, left)[left]
        return solution

    return _fit(block, statistics, iterate)


def _fit(block: Block, statistics: ItemStatistics, iterate: Callable[[], Array]) -> BlockFit:
    if block.is_plain_triplet and isinstance(statistics, CompleteItems):
        parameters = _solve_triplet(statistics)
    else:
        parameters = iterate()
    matrices = block.matrices(parameters)
    is_proper = (diagonal(matrices.factor_cov) > 0).all(axis=1) & np.isfinite(parameters).all(axis=1)
    if not is_proper.all():
        parameters[~is_proper] = np.nan
        matrices = block.matrices(parameters)
    return BlockFit(parameters, matrices, (parameters[:, block.is_bounded] == 0).any(axis=1))


def _solve_triplet(items: CompleteItems) -> Array:
    """Three items reproduce their covariances exactly; failing that, the factor equals one of them."""
    covariance = items.covariance
    variances = diagonal(covariance)
    opposite = covariance[:, _OPPOSITE[0], _OPPOSITE[1]]
    common = opposite.prod(axis=1, keepdims=True) / opposite**2
    loadings = opposite[:, :1] / opposite
    residual = variances - common
    if not (is_proper := (common > 0) & (residual >= 0)).all():
        improper = np.flatnonzero(~is_proper.all(axis=1))
        unexplained = 1 - unit_diagonal(covariance[improper]) ** 2 * (1 - np.eye(3))
        best = unexplained.prod(axis=2).argmin(axis=1)
        with_best = covariance[improper, best]
        common[improper] = with_best**2 / variances[improper, best][:, None]
        loadings[improper] = with_best / with_best[:, :1]
        residual[improper] = np.maximum(variances[improper] - common[improper], 0)
        residual[improper, best] = 0
    return np.concatenate([loadings[:, 1:], common[:, :1], residual, items.mean], axis=1)


class _Point(NamedTuple):
    deviance: Array
    gradient: Array
    step: Array


def _evaluate(block: Block, statistics: ItemStatistics, parameters: Array, replicates: Indices) -> _Point:
    """The deviance, its gradient and the Fisher-scoring step, which leaves active bounds in place."""
    matrices = Matrices(*map(np.ascontiguousarray, block.matrices(parameters)))
    implied = matrices.implied()
    precision = inverse(implied)
    expected = statistics.expected(parameters[:, block.size :], precision, replicates)
    deviance = np.log(pivots(implied)).sum(axis=1) + (precision * expected.second).sum(axis=(1, 2))
    directions = block.directions(matrices)
    gradient = block.gradient(directions, precision @ expected.second @ precision - precision)
    information = block.information(directions, precision)
    held = block.is_residual_variance & (parameters[:, : block.size] <= 0) & (gradient > 0)
    if held.any():
        gradient[held] = 0
        information = np.where(held[:, :, None] | held[:, None, :], np.eye(block.size), information)
    step = -solve(information, gradient[..., None])[..., 0]
    mean_gradient = -2 * (precision @ expected.first[..., None])[..., 0]
    return _Point(
        deviance + expected.deviance_offset,
        np.hstack([gradient, mean_gradient]),
        np.hstack([step, expected.first]),
    )


def _minimize(
    block: Block,
    statistics: ItemStatistics,
    start: Array,
    tolerance: float,
    limit: int,
    replicates: Indices | None = None,
) -> Array:
    """Fisher scoring. Each replicate has its own step length and leaves the stack once it has converged."""
    if isinstance(statistics, CompleteItems):
        start[:, block.size :] = statistics.mean
    lowest = np.where(block.is_bounded, 0, -np.inf)
    solution = np.full_like(start, np.nan)
    replicates = np.arange(len(start)) if replicates is None else replicates
    parameters = start[replicates]
    point = _evaluate(block, statistics, parameters, replicates)
    length = np.ones(len(replicates))
    for _ in range(limit):
        distance = -(point.gradient * point.step).sum(axis=1)
        done = np.abs(distance) < tolerance
        solution[replicates[done]] = np.maximum(parameters + point.step, lowest)[done]
        going = (distance >= tolerance) & (length > 1e-9) & np.isfinite(point.deviance)
        if not going.any():
            break
        replicates, parameters, length, distance = (x[going] for x in (replicates, parameters, length, distance))
        point = _Point(*(each[going] for each in point))
        proposal = np.maximum(parameters + length[:, None] * point.step, lowest)
        trial = _evaluate(block, statistics, proposal, replicates)
        # Near the optimum a gain is lost in rounding, so a deviance that is equal within it is accepted.
        better = trial.deviance <= point.deviance + 1e-13 * (1 + np.abs(point.deviance))
        # Missing data and misfit make the information a poor curvature; a secant corrects the next length.
        secant = length * distance / ((trial.gradient - point.gradient) * point.step).sum(axis=1)
        length = np.where(better, np.where(secant > 0, np.clip(secant, 0.05, 30), 1.0), length / 2)
        parameters[better] = proposal[better]
        for kept, new in zip(point, trial, strict=True):
            kept[better] = new[better]
    return solution
