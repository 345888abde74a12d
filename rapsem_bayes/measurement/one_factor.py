"""Replicates of a CFA with one factor and uncorrelated errors, without a matrix to invert.

The gradient needs only the factor's conditional mean and variance in each row, and the full sample's curvature serves
all replicates. Those that this does not settle are left to the general fit.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..data.sampling import RowWeights
from ..linalg import diagonal, pivots
from .block import Block
from .item_statistics import CompleteItems, ItemStatistics

_MAX_STEPS = 25


class _Means(NamedTuple):
    """Over the rows that have each item, (B, p), of 1, r, r^2, f, r f and s; then of s over all rows, (B,).

    r is the item less its mean, f the factor's conditional mean, and s its conditional second moment.
    """

    present: Array | float
    residual: Array
    square: Array
    factor: Array
    crossed: Array
    second: Array
    overall_second: Array


class OneFactorReplicates:
    """`values` (N, p) are the items, and `estimates` (q + p,) their solution under the `observed` row weights."""

    def __init__(
        self, block: Block, values: Array, observed: RowWeights, statistics: ItemStatistics, estimates: Array
    ) -> None:
        self.block, self.estimates = block, estimates
        self._present, self._values = (~np.isnan(values)).astype(float), np.nan_to_num(values)
        slots = np.r_[block.slots.loadings[:, 0], block.slots.factor_cov[0], block.slots.residual_cov.diagonal()]
        self._to_parameters = (slots[:, None] == np.arange(block.size)).astype(float)
        self._slots = slots
        sds = np.sqrt(diagonal(block.matrices(estimates).implied()))
        sizes = (
            1e-6 * np.r_[np.maximum(np.abs(estimates[: block.size]), 1e-3 * np.abs(estimates[: block.size]).min()), sds]
        )
        same = np.zeros(len(sizes), dtype=np.intp)
        up, down = (self._gradient(statistics, observed, estimates + np.diag(each), same) for each in (sizes, -sizes))
        curvature = (up - down) / (2 * sizes[:, None])
        curvature = (curvature + curvature.T) / 2
        self._bread = np.linalg.inv(curvature) if np.isfinite(pivots(curvature)).all() else None

    @staticmethod
    def suits(block: Block, estimates: Array) -> bool:
        residuals = block.matrices(estimates).residual_cov
        is_diagonal = np.count_nonzero(residuals) == np.count_nonzero(residuals.diagonal() > 0) == len(block.items)
        return len(block.factors) == 1 and is_diagonal and block.size > 0

    def solve(self, statistics: ItemStatistics, row_weights: RowWeights, tolerance: float) -> Array:
        """(B, q + p), NaN for a replicate that did not converge inside the bounds."""
        parameters = np.tile(self.estimates, (len(row_weights), 1))
        solution, replicates = np.full_like(parameters, np.nan), np.arange(len(parameters))
        before = np.full(len(parameters), np.inf)
        if self._bread is None:
            return solution
        for _ in range(_MAX_STEPS):
            gradient = self._gradient(statistics, row_weights, parameters, replicates)
            step = gradient @ self._bread
            parameters, distance = parameters - step, (step * gradient).sum(axis=1)
            is_inside = (parameters[:, self.block.is_bounded] > 0).all(axis=1)
            done = is_inside & (distance < tolerance)
            solution[replicates[done]] = parameters[done]
            going = is_inside & ~done & (distance < 0.7 * before)
            if not going.any():
                break
            replicates, parameters, before = replicates[going], parameters[going], distance[going]
        return solution

    def _gradient(
        self, statistics: ItemStatistics, row_weights: RowWeights, parameters: Array, replicates: Indices
    ) -> Array:
        """Of the deviance per row, by Fisher's identity."""
        block, p = self.block, len(self.block.items)
        entries = np.hstack([parameters, np.tile(block.constants, (len(parameters), 1))])[:, self._slots]
        loadings, variance, errors, means = (
            entries[:, :p],
            entries[:, p : p + 1],
            entries[:, p + 1 :],
            parameters[:, block.size :],
        )
        if isinstance(statistics, CompleteItems):
            found = _of_moments(statistics, replicates, loadings, variance, errors, means)
        else:
            found = self._of_rows(row_weights[replicates], loadings, variance, errors, means)
        unexplained = found.square - 2 * loadings * found.crossed + loadings**2 * found.second
        by_entry = [
            -2 * (found.crossed - loadings * found.second) / errors,
            (1 - found.overall_second[:, None] / variance) / variance,
            (found.present - unexplained / errors) / errors,
        ]
        return np.hstack(
            [np.hstack(by_entry) @ self._to_parameters, -2 * (found.residual - loadings * found.factor) / errors]
        )

    def _of_rows(
        self, row_weights: RowWeights, loadings: Array, variance: Array, errors: Array, means: Array
    ) -> _Means:
        present, values, ratio = self._present, self._values, loadings / errors
        shares = row_weights / row_weights.sum(axis=1, keepdims=True, dtype=float)
        spread = 1 / (1 / variance + (ratio * loadings) @ present.T)
        factor = spread * (ratio @ values.T - (ratio * means) @ present.T)
        weighted, second = shares * factor, shares * (factor * factor + spread)
        count, total, of_factor = shares @ present, shares @ values, weighted @ present
        square = shares @ values**2 - 2 * means * total + means**2 * count
        crossed = weighted @ values - means * of_factor
        return _Means(count, total - means * count, square, of_factor, crossed, second @ present, second.sum(axis=1))


def _of_moments(
    items: CompleteItems, replicates: Indices, loadings: Array, variance: Array, errors: Array, means: Array
) -> _Means:
    covariance = items.covariance if len(replicates) == len(items) > 1 else items.covariance[replicates]
    ratio, gap = loadings / errors, items.mean[replicates] - means
    spread = 1 / (1 / variance + (ratio * loadings).sum(axis=1, keepdims=True))
    factor = (spread * ratio * gap).sum(axis=1, keepdims=True)
    crossed = (covariance @ (spread * ratio)[..., None])[..., 0] + gap * factor
    second = (spread * ratio * crossed).sum(axis=1, keepdims=True) + spread
    return _Means(1.0, gap, diagonal(covariance) + gap**2, factor, crossed, second, second[:, 0])
