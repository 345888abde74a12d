"""The matrices of the joint model, each entry a linear function of the free parameters.

In arm a, the p standardized columns and the q standardized structural variables v follow

    columns = means + loadings @ v + item residuals
    v       = intercepts[a] + slopes[a] @ v + residuals

with `slopes` lower triangular. The residuals of v have correlations t / sqrt(1 + t**2) for the `tangents` t,
and SDs exp(log_sds) times the product of sqrt(1 + t**2) along their row. With one mediator, exp(log_sds) is
then the outcome's residual SD given the mediator's residual, and the mediator's effect trades off against t
along a straight line, which a sampler follows easily even if the instruments are weak.

An ordered column is here its latent response. If it is an outcome, exp(log_sds) is its residual SD as it stands.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from .parameters import CONSTANT, Linear, LinearMap


@dataclass(frozen=True, eq=False)
class JointLayout:
    """Object arrays of `Linear`. Only the lower triangles of the square matrices are read.

    `is_ordered` (q,) marks the ordered outcomes.
    """

    means: np.ndarray
    log_item_sds: np.ndarray
    loadings: np.ndarray
    item_covariances: np.ndarray
    intercepts: np.ndarray
    log_sds: np.ndarray
    slopes: np.ndarray
    tangents: np.ndarray
    is_ordered: Mask

    @classmethod
    def empty(cls, p: int, q: int, arms: int) -> "JointLayout":
        shapes = (p,), (p,), (p, q), (p, p), (arms, q), (arms, q), (arms, q, q), (arms, q, q)
        matrices: list[Any] = [np.full(shape, Linear(), dtype=object) for shape in shapes]
        return cls(*[*matrices, np.zeros(q, dtype=bool)])

    def entries(self) -> LinearMap:
        """In the order that `kernels.joint_likelihood` reads."""
        parts = [self.means, self.log_item_sds, self.loadings, self.item_covariances]
        for arm in zip(self.intercepts, self.log_sds, self.slopes, self.tangents, strict=True):
            parts += arm
        return LinearMap.of(entry for part in parts for entry in part.flat)

    def signed_by(self, variable: int) -> list[int]:
        """The parameters whose sign depends on the direction of a structural variable."""
        parts = [self.loadings[:, variable], self.intercepts[:, variable]]
        parts += [
            part for square in (self.slopes, self.tangents) for part in (square[:, variable], square[..., variable])
        ]
        return sorted({index for part in parts for entry in part.flat for index, _ in entry.pairs} - {CONSTANT})

    def last(self, count: int) -> "JointLayout":
        """The last `count` structural variables, as if the others were held at zero."""
        kept = slice(-count, None)
        return replace(
            self,
            loadings=self.loadings[:, kept],
            intercepts=self.intercepts[:, kept],
            log_sds=self.log_sds[:, kept],
            slopes=self.slopes[:, kept, kept],
            tangents=self.tangents[:, kept, kept],
            is_ordered=self.is_ordered[kept],
        )

    def residuals(self, draws: Array) -> tuple[Array, Array]:
        """The structural residuals' SDs (D, A, q) and correlations (D, A, q, q)."""
        tangents = evaluate(self.tangents, draws)
        stretch = np.sqrt(1 + tangents**2)
        lower = tangents / stretch
        sds = np.exp(evaluate(self.log_sds, draws)) * np.where(self.is_ordered, 1, stretch.prod(axis=-1))
        return sds, lower + lower.mT + np.eye(lower.shape[-1])

    def structural_means(self, draws: Array) -> Array:
        """(D, A, q)"""
        means, slopes = evaluate(self.intercepts, draws), evaluate(self.slopes, draws)
        for row in range(1, means.shape[-1]):
            means[..., row] += (slopes[..., row, :] * means).sum(axis=-1)
        return means

    def reach(self, draws: Array) -> np.ndarray:
        """(D, A, q, q) how far a unit added to one equation moves each structural variable."""
        return np.linalg.inv(np.eye(len(self.is_ordered)) - evaluate(self.slopes, draws))

    def structural_covariances(self, draws: Array) -> Array:
        """(D, A, q, q)"""
        sds, correlations = self.residuals(draws)
        reach = self.reach(draws) * sds[..., None, :]
        return reach @ correlations @ reach.mT

    def pooled_sds(self, draws: Array, shares: Array) -> Array:
        """Of the structural variables over all arms, (D, q)."""
        means = self.structural_means(draws)
        within = np.diagonal(self.structural_covariances(draws), axis1=-2, axis2=-1)
        return np.sqrt(shares @ (within + means**2) - (shares @ means) ** 2)

    def implied_moments(self, draws: Array) -> tuple[Array, Array]:
        """The columns' means (D, A, p) and covariances (D, A, p, p)."""
        loadings, lower = evaluate(self.loadings, draws), evaluate(self.item_covariances, draws)
        variances = np.exp(2 * evaluate(self.log_item_sds, draws))
        errors = lower + lower.mT + variances[:, None] * np.eye(len(self.means))
        means = evaluate(self.means, draws)[:, None] + self.structural_means(draws) @ loadings.mT
        loadings = loadings[:, None]
        return means, loadings @ self.structural_covariances(draws) @ loadings.mT + errors[:, None]


def evaluate(entries: np.ndarray, draws: Array) -> Array:
    """The values of an array of `Linear` at (D, P) draws: (D, *entries.shape)."""
    used = [index for index, entry in enumerate(entries.flat) if entry.pairs]
    values = np.zeros((len(draws), entries.size))
    values[:, used] = LinearMap.of(entries.flat[used])(draws)
    return values.reshape(len(draws), *entries.shape)
