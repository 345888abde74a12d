"""The statistics that a multigroup model with thresholds implies."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...linalg import Tensor, diagonal, upper_pairs
from ..multigroup_layout import FIXED, MultigroupLayout, fill
from .responses import Responses
from .statistics import ArmStatistics

# A latent response's variance, over its residual's, is held below this: a standardized loading of 0.99.
MOST_VARIANCE = 50.0


class ThresholdModel:
    """The parameters are the layout's and then the thresholds. They may be a complex batch, (..., P).

    `implied` gives all arms' statistics, and then for each arm and ordered item how far it is beyond `MOST_VARIANCE`.
    """

    def __init__(self, layout: MultigroupLayout, data: Responses, arms: Sequence[ArmStatistics]) -> None:
        self.layout, self.data, self.arms = layout, data, arms
        counts = np.maximum(data.categories - 1, 0)
        starts, spans = np.cumsum(counts) - counts, []
        for arm in arms:
            low, high = starts[arm.cut_columns] + arm.cut_spans
            every = np.arange(counts.sum())
            inside = (low[:, None] <= every) & (every < high[:, None]) & (counts[arm.cut_columns] > 0)[:, None]
            # Where an arm lacks a category, its one cut stands for the thresholds on both sides.
            spans.append(inside / np.maximum(inside.sum(axis=1, keepdims=True), 1))
        is_seen = np.vstack(spans).any(axis=0)
        self.cut_maps = [each[:, is_seen] for each in spans]
        self.threshold_columns = np.repeat(np.arange(len(counts)), counts)[is_seen]
        self.labels = (*layout.labels, *(f"a threshold of {data.names[each]}" for each in self.threshold_columns))
        residual_variances = layout.fixed_covariances.diagonal()[: len(counts)]
        self.bounded = np.flatnonzero((counts > 0) & (residual_variances > 0))
        self._limits = MOST_VARIANCE * residual_variances[self.bounded]

    def thresholds(self, parameters: Tensor) -> Tensor:
        return parameters[..., self.layout.n_parameters :]

    def measurement(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The columns' loadings on the nodes (..., C, q), and their residual covariances (..., A, C, C)."""
        layout, size = self.layout, len(self.layout.columns)
        loadings = fill(layout.paths[0, :size, size:], parameters) + layout.fixed_paths[:size, size:]
        return loadings, self._covariances(parameters, slice(size))

    def node_moments(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Means (..., A, q) and covariances (..., A, q, q)."""
        layout = self.layout
        means = fill(layout.node_intercepts, parameters)
        covariances = self._covariances(parameters, slice(len(layout.columns), None))
        if (layout.slopes == FIXED).all():
            return means, covariances
        reach = np.linalg.inv(np.eye(len(layout.nodes)) - fill(layout.slopes, parameters))
        return (reach @ means[..., None])[..., 0], reach @ covariances @ reach.mT

    def column_moments(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Means (..., A, C) and covariances (..., A, C, C), with the latent response for an ordered column."""
        (loadings, residuals), (means, covariances) = self.measurement(parameters), self.node_moments(parameters)
        intercepts = fill(self.layout.intercepts[:, : len(self.layout.columns)], parameters)
        by_arm = loadings[..., None, :, :]
        return intercepts + means @ loadings.mT, by_arm @ covariances @ by_arm.mT + residuals

    def implied(self, parameters: Tensor) -> Tensor:
        all_means, all_covariances = self.column_moments(parameters)
        given, is_ordered, parts = np.flatnonzero(self.data.is_given), self.data.categories > 0, []
        first, second = given[np.array(upper_pairs(len(given))[:2])]
        for index, (arm, cut_map) in enumerate(zip(self.arms, self.cut_maps, strict=True)):
            means, covariances = all_means[..., index, :], all_covariances[..., index, :, :]
            of_given = [means[..., given], covariances[..., first, second]]
            slopes = with_given = covariances[..., given]
            if len(given):
                slopes = with_given @ np.linalg.inv(with_given[..., given, :])
                means = means - (slopes @ (means[..., given] - arm.reference)[..., None])[..., 0]
                covariances = covariances - slopes @ with_given.mT
            variances = diagonal(covariances)
            # A variance below zero must fail a step, and a complex root would hide it.
            scale = 1 / np.sqrt(np.where(is_ordered, np.where(variances.real > 0, variances, np.nan), 1.0))
            parts += [
                (self.thresholds(parameters) @ cut_map.T - means[..., arm.cut_columns]) * scale[..., arm.cut_columns],
                (slopes * scale[..., None])[..., arm.responses, :].reshape(*means.shape[:-1], -1),
                variances[..., arm.responses[~is_ordered[arm.responses]]],
                covariances[..., *arm.pairs] * scale[..., arm.pairs[0]] * scale[..., arm.pairs[1]],
                *of_given,
            ]
        excess = np.log(diagonal(all_covariances)[..., self.bounded] / self._limits)
        parts.append((excess * (excess.real > 0)).reshape(*parameters.shape[:-1], -1))
        return np.concatenate(parts, axis=-1)

    def _covariances(self, parameters: Tensor, part: slice) -> Array:
        numbers = self.layout.covariances[:, part, part]
        return np.where(numbers == FIXED, self.layout.fixed_covariances[part, part], parameters[..., numbers])
