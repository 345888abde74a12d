"""Factor scores and their error covariance, for each pattern of observed items."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask
from ..linalg import NUMPY, Backend, Tensor
from .block import Block, Matrices
from .layout import Group, generic_matrices
from .patterns import group_by_pattern

_NEXT_TO_NOTHING = 1e-14


class Scoring(NamedTuple):
    """Per pattern: `coefficients` (..., G, k, p) turn centred items into scores; `error_cov` is (..., G, k, k)."""

    coefficients: Tensor
    error_cov: Tensor


def scoring(matrices: Matrices, group: Group, masks: Tensor, backend: Backend = NUMPY) -> Scoring:
    """The scores of Wall and Amemiya (2000), given masks (G, p) that are 1 for an observed item.

    They equal the GLS scores. Written with Sigma in place of Psi, they also exist for a zero residual variance.
    """
    items, factors = group.item_positions, group.factor_positions
    own = matrices
    if not group.fills_block:
        own = Matrices(
            matrices.loadings[..., items[:, None], factors],
            matrices.factor_cov[..., factors[:, None], factors],
            matrices.residual_cov[..., items[:, None], items],
        )
    if len(factors) == 1 and group.has_independent_errors:
        # A variance of zero gives its item all the weight, as one of next to nothing does.
        column, at = own.loadings[..., 0], np.arange(len(items))
        ratio = column / (own.residual_cov[..., at, at] + _NEXT_TO_NOTHING * column**2 * own.factor_cov[..., 0])
        error = 1 / ((ratio * column) @ masks.T)
        return Scoring((error[..., None] * (ratio[..., None, :] * masks))[..., None, :], error[..., None, None])
    loadings = own.loadings[..., None, :, :] * masks[:, :, None]
    implied = observed_part(own.implied(), masks, len(items))
    weighted = backend.solve(implied, loadings).mT
    score_cov = backend.inverse(weighted @ loadings)
    return Scoring(score_cov @ weighted, score_cov - own.factor_cov[..., None, :, :])


def observed_part(covariance: Tensor, masks: Tensor, size: int) -> Tensor:
    """(..., G, p, p): the covariance of each pattern's items, with the identity in place of the others."""
    padding = (1 - masks)[:, :, None] * np.eye(size)
    return covariance[..., None, :, :] * (masks[:, :, None] * masks[:, None, :]) + padding


def can_be_scored(block: Block, group: Group, values: Array) -> Mask:
    """Which rows have enough of the group's items, (N, p), to determine each of its factors."""
    masks, pattern = group_by_pattern(values)
    if masks.all():
        return np.ones(len(values), dtype=bool)
    loadings = generic_matrices(block).loadings[np.ix_(group.item_positions, group.factor_positions)]
    return (np.linalg.matrix_rank(masks[:, :, None] * loadings) == len(group.factors))[pattern]


class MaskedItems(NamedTuple):
    """`values` (N, p) with zeros in the gaps, their patterns (G, p), and each row's pattern unless G is 1."""

    values: Tensor
    masks: Tensor
    pattern: Tensor | None

    @classmethod
    def of(cls, values: Array) -> "MaskedItems":
        masks, pattern = group_by_pattern(values)
        return cls(values if masks.all() else np.nan_to_num(values), masks * 1.0, pattern if len(masks) > 1 else None)

    def transformed(self, matrices: Tensor, means: Tensor) -> Tensor:
        """Each row's items minus `means` (..., p), times its pattern's matrix (..., G, k, p): (..., k, N)."""
        offsets = matrices @ means[..., None, :, None]
        if self.pattern is None:
            return matrices[..., 0, :, :] @ self.values.T - offsets[..., 0, :, :]
        products = (matrices[..., self.pattern, :, :] * self.values[:, None, :]).sum(axis=-1)
        return (products - offsets[..., 0][..., self.pattern, :]).mT

    def by_row(self, values: Tensor) -> Tensor:
        """One value per pattern, (..., G), in a shape that broadcasts against the rows."""
        return values[..., 0][..., None] if self.pattern is None else values[..., self.pattern]
