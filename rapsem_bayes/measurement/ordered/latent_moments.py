"""The arms' moments of the structural variables as one vector, with each row's influence on it."""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...data.cells import Cells, between_strata
from ...data.sampling import Sampling
from ...errors import EstimationError, quoted
from ...linalg import Tensor, diagonal, solve, upper_pairs
from ...model.constraints import fixed_variances
from ...model.specification import Specification
from ..interface import ArmMoments, BinaryOutcomes
from ..multigroup_layout import FIXED
from .least_squares import Solution, jacobian

_COVARIATE_ROWS = 500
_LEAST_UNEXPLAINED = 0.01


class LatentMoments:
    """The vector holds each arm's share; its means over the SDs, log SDs and correlations; and then, with strata, the
    covariance between them. In that form a linear step in the row weights stays close to a refit.

    `estimates` is that vector, and `derivatives` (vector, used rows) are by the row weights.
    """

    def __init__(self, model: Specification, sampling: Sampling, solution: Solution) -> None:
        self.model, self.sampling, self.solution = model, sampling, solution
        layout, data = solution.model.layout, solution.model.data
        self.features = (*((name,) for name in model.variables), *(node for node in layout.nodes if len(node) > 1))
        self._nodes = np.array([layout.nodes.index(node) for node in self.features])
        self._upper = np.triu_indices(len(self.features), 1)
        variances = diagonal(solution.model.node_moments(solution.parameters)[1])
        if empty := [":".join(layout.nodes[at]) for at in np.flatnonzero((variances <= 0).any(axis=0))]:
            raise EstimationError(
                f"the ordered model gives {quoted(empty)} no variance in some arm. Check that its items correlate."
            )
        weights, total = data.row_weights, data.row_weights.sum()
        in_arm = np.eye(len(data.arms))[sampling.sample.arm[sampling.used]].T
        self.shares = in_arm @ weights / total
        self.estimates = np.r_[self.shares, self._standardized(solution.parameters)]
        by_row = solution.derivatives(jacobian(self._standardized, solution.parameters))
        self.derivatives = np.vstack([(in_arm - self.shares[:, None]) / total, by_row])
        self._size = len(self.estimates)
        if sampling.cells is not None:
            between, derivatives = self._between(sampling.cells, in_arm)
            self.estimates = np.r_[self.estimates, between]
            self.derivatives = np.vstack([self.derivatives, derivatives])

    def _standardized(self, parameters: Tensor) -> Tensor:
        """An observed ordered outcome's mean is measured from its first threshold."""
        threshold_model, columns = self.solution.model, self.solution.model.data.columns
        means, covariances = threshold_model.node_moments(parameters)
        means, covariances = means[..., self._nodes], covariances[..., self._nodes[:, None], self._nodes]
        for at, _ in self._ordered_outcomes:
            first = np.argmax(threshold_model.threshold_columns == columns.index(self.features[at]))
            means[..., at] -= threshold_model.thresholds(parameters)[..., first, None]
        sds = np.sqrt(diagonal(covariances))
        correlations = covariances[..., *self._upper] / (sds[..., self._upper[0]] * sds[..., self._upper[1]])
        return np.concatenate([means / sds, np.log(sds), correlations], axis=-1).reshape(*parameters.shape[:-1], -1)

    @cached_property
    def _ordered_outcomes(self) -> list[tuple[int, bool]]:
        """Their positions among the features, and whether the thresholds leave their spread in an arm open."""
        layout, found = self.solution.model.layout, []
        for at, name in enumerate(self.model.variables):
            if name in self.model.coding.ordered:
                row = len(layout.columns) + self._nodes[at]
                found.append((at, layout.covariances[1, row, row] == FIXED))
        return found

    def _moments(self, vectors: Array) -> tuple[Array, Array, Array]:
        """The arms' shares (B, A), means (B, A, F) and covariances (B, A, F, F), in the reported units.

        An observed ordered outcome's unit is here its residual SD given all covariates and mediators. One threshold
        cannot show how that differs between arms, so a binary outcome has the same in each, as in any probit.
        """
        n_arms, size = len(self.shares), len(self.features)
        shares, by_arm = vectors[:, :n_arms], vectors[:, n_arms : self._size].reshape(len(vectors), n_arms, -1)
        sds, correlations = np.exp(by_arm[..., size : 2 * size]), np.ones((*by_arm.shape[:2], size, size))
        correlations[..., *self._upper] = correlations[..., *self._upper[::-1]] = by_arm[..., 2 * size :]
        predictors = np.flatnonzero([node[0] not in self.model.outcomes for node in self.features])
        for at, is_binary in self._ordered_outcomes:
            with_outcome = correlations[..., predictors, at, None]
            explained = with_outcome.mT @ solve(correlations[..., predictors[:, None], predictors], with_outcome)
            # A replicate's linear step can overshoot the little that is left to explain.
            residual = sds[..., at] ** 2 * np.maximum(1 - explained[..., 0, 0], _LEAST_UNEXPLAINED)
            sds[..., at] /= np.sqrt(residual if is_binary else (shares * residual).sum(axis=1, keepdims=True))
        means = by_arm[..., :size] * sds
        for name, variance in fixed_variances(self.model).items():
            if (name,) in self.features:
                at = self.features.index((name,))
                stretch = np.sqrt(variance / _pooled_variance(shares, means, sds**2)[:, at, None])
                sds[..., at], means[..., at] = sds[..., at] * stretch, means[..., at] * stretch
        return shares, means, correlations * sds[..., :, None] * sds[..., None, :]

    def arm_moments(self, vectors: Array) -> ArmMoments:
        model, (shares, means, covariances) = self.model, self._moments(vectors)
        # The products were formed about the full sample's means, so their parts keep that centre.
        in_products = {name for node in self.features if len(node) > 1 for name in node}
        is_centred = [
            len(node) == 1 and node[0] in model.centred and node[0] not in in_products for node in self.features
        ]
        centres = (shares[:, None] @ means)[:, 0] * is_centred
        extended = np.concatenate([np.ones((*shares.shape, 1)), means - centres[:, None]], axis=-1)
        moments = extended[..., :, None] * extended[..., None, :]
        moments[..., 1:, 1:] += covariances
        between = None
        if len(self.estimates) > self._size:
            scale = self._between_scale(shares, means, covariances)
            between = vectors[:, self._size :].take(upper_pairs(scale.shape[1])[2], axis=1)
            between *= scale[:, :, None] * scale[:, None, :]
        data = self.solution.model.data
        origins = dict(zip(data.names, data.origins, strict=True))
        reported = centres[:, : len(model.variables)] * [name in model.observed for name in model.variables]
        reported += [origins.get(name, 0.0) for name in model.variables]
        by_arm = (moments * shares[..., None, None]).swapaxes(0, 1)
        return ArmMoments(self.features, by_arm, {}, reported, between, self._binary_outcomes)

    @cached_property
    def _binary_outcomes(self) -> BinaryOutcomes | None:
        data = self.solution.model.data
        names = tuple(
            name
            for name, count in zip(data.names, data.categories, strict=True)
            if count == 2 and name in self.model.outcomes
        )
        if not names:
            return None
        given = [
            data.columns.index(node)
            for node in self.features
            if node[0] in self.model.covariates and node in data.columns
        ]
        order = np.lexsort(data.values[:, given].T) if given else np.arange(len(data.values))
        running = np.cumsum(data.row_weights[order])
        rows = order[np.searchsorted(running, (np.arange(_COVARIATE_ROWS) + 0.5) * running[-1] / _COVARIATE_ROWS)]
        return BinaryOutcomes(names, data.values[np.ix_(rows if given else rows[:1], given)])

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """(F, used rows), centred: an arm's mean plus the row's influence on it. Then the centres."""
        data, estimates, steps = self.solution.model.data, self.estimates[: self._size], 1e-6 * np.eye(self._size)
        by_vector = (self._moments(estimates + steps)[1] - self._moments(estimates - steps)[1]) / 2e-6
        found = self.arm_moments(self.estimates[None])
        parts = []
        for arm, rows in enumerate(data.arms):
            # A factor has no origin, so only a mean's distance from another arm's can move.
            moves = (by_vector[:, arm] - by_vector[:, arm - 1]).T @ self.derivatives[: self._size, rows]
            parts.append(found.moments[arm, 0, 1:, :1] / self.shares[arm] + moves * data.row_weights[rows].sum())
        return np.hstack(parts), found.centres

    def _between(self, cells: Cells, in_arm: Array) -> tuple[Array, Array]:
        """Of each arm's indicator times [1, features], less what the scores' own errors add; and its derivatives."""
        data, (shares, means, covariances) = self.solution.model.data, self._moments(self.estimates[None])
        total, size = data.row_weights.sum(), 1 + len(self.features)
        row_shares, scores = data.row_weights / total, self.scores[0]
        values = (in_arm[:, None] * np.vstack([np.ones(len(row_shares)), scores])).reshape(-1, len(row_shares))
        totals, stratum_shares = cells.sums(values * row_shares).sum(axis=1), cells.sums(row_shares).sum(axis=0)
        raw = between_strata(totals, stratum_shares)
        leverage = row_shares**2 / cells.by_row(np.broadcast_to(stratum_shares, cells.starts.shape))
        between = raw.copy()
        for arm, rows in enumerate(data.arms):
            own = slice(arm * size + 1, (arm + 1) * size)
            error = np.cov(scores[:, rows], aweights=leverage[rows], ddof=0) - covariances[0, arm]
            between[own, own] -= leverage[rows].sum() * error
        overall = totals.sum(axis=1, keepdims=True)
        gaps = cells.by_row(np.repeat((totals / stratum_shares - overall)[:, None], len(data.arms), axis=1))
        within, (first, second, _) = values - overall - gaps, upper_pairs(len(raw))
        derivatives = gaps[first] * (within + gaps)[second] + within[first] * gaps[second] - raw[first, second, None]
        scale = self._between_scale(shares, means, covariances)[0]
        unit = scale[first] * scale[second]
        return between[first, second] / unit, derivatives / (unit * total)[:, None]

    def _between_scale(self, shares: Array, means: Array, covariances: Array) -> Array:
        """In SDs, the covariance between strata follows a replicate's units."""
        sds = np.sqrt(_pooled_variance(shares, means, diagonal(covariances)))
        return np.tile(np.column_stack([np.ones(len(sds)), sds]), len(self.shares))


def _pooled_variance(shares: Array, means: Array, variances: Array) -> Array:
    """(B, F), from the arms' (B, A, F)."""
    return (shares[:, None] @ (variances + means**2))[:, 0] - (shares[:, None] @ means)[:, 0] ** 2
