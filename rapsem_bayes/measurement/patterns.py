"""Incomplete normal data as sufficient statistics: one size, mean and covariance per missing-data pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices, Mask
from ..linalg import inverse, pivots

MAX_EM_STEPS = 2000
EM_TOLERANCE = 1e-8
SINGULAR = 1e-10
_WELL_CONDITIONED = 1e-3


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The normal log-likelihood of incomplete data at one mean and covariance.

    value:            with its constant
    mean_score:       (p,) its derivative by the mean
    covariance_score: (p, p) its derivative by each cell of the covariance, the cells taken as distinct
    precisions:       (K, p, p) the inverse of each pattern's block of the covariance, zero elsewhere
    residuals:        (K, p) each precision times the pattern's mean residual
    scatters:         (K, p, p) each pattern's second moments about the mean, between two precisions
    """

    value: float
    mean_score: Array
    covariance_score: Array
    precisions: Array
    residuals: Array
    scatters: Array


@dataclass(frozen=True, eq=False)
class Saturated:
    """The unrestricted maximum-likelihood mean (p,) and covariance (p, p).

    If the likelihood has no maximum, as with fewer rows than columns, `log_likelihood` is NaN and the
    moments are only the last that were tried.
    """

    mean: Array
    covariance: Array
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class Patterns:
    """K patterns of p columns. Means and covariances (divisor n) are zero in a pattern's missing cells.

    observed: (K, p); sizes: (K,); means: (K, p); covariances: (K, p, p)
    """

    observed: Mask
    sizes: Array
    means: Array
    covariances: Array

    @property
    def n_rows(self) -> int:
        return round(self.sizes.sum())

    @property
    def is_complete(self) -> bool:
        return bool(self.observed.all())

    @cached_property
    def pairs(self) -> Mask:
        """(K, p, p), true where both columns are observed."""
        return self.observed[:, :, None] & self.observed[:, None, :]

    @cached_property
    def _varying(self) -> Indices:
        """With scattered gaps, most patterns have one row and so no covariance."""
        return np.flatnonzero(self.covariances.any(axis=(1, 2)))

    @property
    def is_scattered(self) -> bool:
        return len(self.sizes) >= self.observed.shape[1]

    @cached_property
    def margins(self) -> tuple[Array, Array, Array]:
        """Each column's count, mean and variance over the rows that have it."""
        weights = self.sizes[:, None] * self.observed
        counts = weights.sum(axis=0)
        shares = weights / np.maximum(counts, 1)
        mean = (shares * self.means).sum(axis=0)
        within = np.diagonal(self.covariances, axis1=1, axis2=2)
        return counts, mean, (shares * (within + (self.means - mean) ** 2)).sum(axis=0)

    def likelihood(self, mean: Array, covariance: Array) -> Likelihood | None:
        """None if the covariance is not positive definite on some pattern's columns."""
        variances = np.diag(covariance)
        if not ((variances > 0).all() and np.isfinite(covariance).all()):
            return None
        # Inverting correlations keeps the precision whatever the columns' units.
        scale = np.outer(np.sqrt(variances), np.sqrt(variances))
        precisions, log_determinants = self._inverses(covariance / scale)
        if np.isnan(log_determinants).any() or np.isnan(precisions).any():
            return None
        precisions *= self.pairs / scale
        deviations = self.means - mean
        residuals = (precisions @ deviations[:, :, None])[:, :, 0]
        scatters, distances = residuals[:, :, None] * residuals[:, None, :], (residuals * deviations).sum(axis=1)
        weighted = precisions[self._varying] @ self.covariances[self._varying]
        scatters[self._varying] += weighted @ precisions[self._varying]
        distances[self._varying] += np.trace(weighted, axis1=1, axis2=2)
        log_determinants += self.observed @ np.log(2 * np.pi * variances)
        value = -0.5 * self.sizes @ (log_determinants + distances)
        covariance_score = 0.5 * (np.tensordot(self.sizes, scatters, 1) - np.tensordot(self.sizes, precisions, 1))
        return Likelihood(float(value), self.sizes @ residuals, covariance_score, precisions, residuals, scatters)

    def _inverses(self, correlation: Array) -> tuple[Array, Array]:
        """Of each pattern's block, in its cells of (K, p, p), and their log determinants; NaN if not definite.

        With a few gaps a row, it is quicker to take the missing columns out of one inverse, unless that would round.
        """
        width, n_gaps = len(correlation), int((~self.observed).sum(axis=1).max())
        if not (self.is_scattered and n_gaps < width / 2 and np.linalg.eigvalsh(correlation)[0] > _WELL_CONDITIONED):
            padded = np.where(self.pairs, correlation, np.eye(width))
            return inverse(padded), np.log(pivots(padded)).sum(axis=-1)
        gaps = np.argsort(self.observed, axis=1, kind="stable")[:, :n_gaps]
        is_gap = ~np.take_along_axis(self.observed, gaps, axis=1)
        whole = inverse(correlation)
        crossed = whole[gaps] * is_gap[:, :, None]
        hidden = np.where(is_gap[:, :, None] & is_gap[:, None], whole[gaps[:, :, None], gaps[:, None]], np.eye(n_gaps))
        inverses = whole - crossed.mT @ (inverse(hidden) @ crossed)
        return inverses, np.log(pivots(correlation)).sum() + np.log(pivots(hidden)).sum(axis=-1)

    @cached_property
    def saturated(self) -> Saturated:
        """By the EM algorithm (Dempster, Laird and Rubin, 1977) unless the data are complete."""
        if self.is_complete:
            mean, covariance = self.means[0], self.covariances[0]
            value = -0.5 * self.n_rows * (_log_determinant(covariance) + len(mean) * np.log(2 * np.pi * np.e))
            return Saturated(mean, covariance, float(value))
        counts, mean, variances = self.margins
        covariance = np.diag(np.where(counts > 0, variances, 1.0))
        previous = -np.inf
        for _ in range(MAX_EM_STEPS):
            current = self.likelihood(mean, covariance)
            if current is None or np.isnan(_log_determinant(covariance)):
                break
            if current.value - previous < EM_TOLERANCE:
                return Saturated(mean, covariance, current.value)
            previous = current.value
            # Both steps of EM, written with the scores.
            shift = covariance @ current.mean_score / self.n_rows
            change = 2 * covariance @ current.covariance_score @ covariance / self.n_rows
            mean, covariance = mean + shift, covariance + (change + change.T) / 2 - np.outer(shift, shift)
        return Saturated(mean, covariance, np.nan)


def group_by_pattern(values: Array) -> tuple[Mask, Indices]:
    """The patterns of observed cells (G, p), those with the fewest gaps first, and each row's pattern."""
    missing = np.isnan(values)
    if not missing.any():
        return np.ones((1, values.shape[1]), dtype=bool), np.zeros(len(values), dtype=np.intp)
    order = np.lexsort([*missing.T, missing.sum(axis=1)])
    is_new = np.r_[True, (missing[order[1:]] != missing[order[:-1]]).any(axis=1)]
    return ~missing[order[is_new]], (np.cumsum(is_new) - 1)[np.argsort(order)]


def find_patterns(values: Array, row_weights: Array | None = None) -> Patterns:
    """The patterns of an (n, p) matrix with NaN for missing, complete rows first. Empty rows are in none."""
    observed, pattern = group_by_pattern(values)
    blocks = [(values, np.ones(len(values)) if row_weights is None else row_weights)]
    if not observed.all():
        observed = observed[observed.any(axis=1)]
        rows = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern)))[: len(observed)]
        filled, weights = np.nan_to_num(values), blocks[0][1]
        blocks = [(filled[each], weights[each]) for each in rows]
    sizes = np.array([weights.sum() for _, weights in blocks])
    means = np.array([weights @ block for block, weights in blocks]) / sizes[:, None]
    centred = ((block - mean) * np.sqrt(weights)[:, None] for (block, weights), mean in zip(blocks, means, strict=True))
    return Patterns(observed, sizes, means, np.array([block.T @ block for block in centred]) / sizes[:, None, None])


def _log_determinant(covariance: Array) -> float:
    """NaN if the matrix is singular but for rounding."""
    variances = np.diag(covariance)
    if not (variances > 0).all():
        return np.nan
    eigenvalues = np.linalg.eigvalsh(covariance / np.outer(np.sqrt(variances), np.sqrt(variances)))
    return float(np.log(eigenvalues).sum() + np.log(variances).sum()) if eigenvalues[0] > SINGULAR else np.nan
