"""Starting values for a CFA, in the items' own units and with the signs of reverse-keyed items."""

import numpy as np

from ..arrays import Array
from ..linalg import pivots, unit_diagonal
from .block import Block, Matrices


def starting_values(block: Block, values: Array) -> Array:
    """One row of parameters, (1, q + p), from each factor's first principal component."""
    present = ~np.isnan(values)
    means = np.nanmean(values, axis=0)
    centred = np.where(present, values - means, 0.0)
    spread = np.sqrt((centred**2).sum(axis=0) / present.sum(axis=0))
    # Filling gaps with the mean shrinks correlations a little, and keeps their matrix positive definite.
    correlation = unit_diagonal(centred.T @ centred)
    fixed = block.matrices(np.full(block.size + len(block.items), np.nan))
    loads = fixed.loadings != 0
    standard = np.zeros(loads.shape)
    for factor in range(len(block.factors)):
        items = np.flatnonzero(loads[:, factor])
        roots, vectors = np.linalg.eigh(correlation[np.ix_(items, items)])
        leading = vectors[:, -1] * np.sqrt(roots[-1])
        size = np.maximum(0.85 * np.abs(leading) / loads[items].sum(axis=1), 0.05)
        standard[items, factor] = np.where(leading * leading[0] < 0, -size, size)
    loadings = standard * spread[:, None]
    deviations = np.array([_factor_spread(fixed, loadings, factor) for factor in range(len(block.factors))])
    between = unit_diagonal(standard.T @ correlation @ standard) * 0.9 + 0.1 * np.eye(len(block.factors))
    residual = np.diag(spread**2 * np.maximum(1 - (standard**2).sum(axis=1), 0.2))
    guess = Matrices(loadings / deviations, between * np.outer(deviations, deviations), residual)
    parameters = block.pack(guess, means)
    # Fixed residual covariances can leave the guess indefinite; larger residual variances cure that.
    for _ in range(20):
        if np.isfinite(pivots(block.matrices(parameters).implied())).all():
            break
        parameters[: block.size][block.is_residual_variance] *= 2
    return parameters[None]


def _factor_spread(fixed: Matrices, loadings: Array, factor: int) -> float:
    """The factor's SD in its metric, negative if it must be reflected to agree with its marker."""
    markers = np.flatnonzero(np.nan_to_num(fixed.loadings[:, factor]))
    if len(markers):
        return float(loadings[markers[0], factor] / fixed.loadings[markers[0], factor])
    return float(np.sqrt(np.nan_to_num(fixed.factor_cov[factor, factor], nan=1.0)))
