"""One arm's likelihood and its derivatives. semopy gives the covariances; the means are added here."""

import copy
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..measurement.multigroup_layout import MultigroupLayout
from ..measurement.patterns import Likelihood, Patterns
from .semopy_model import semopy_model


class ArmModel:
    """The model of one arm at the values (L,) of `layout.cells`."""

    def __init__(self, layout: MultigroupLayout, values: Array) -> None:
        template, self._order = semopy_model(layout)
        # Matrices of its own let fits in several threads share one template.
        self._model = copy.copy(template)
        self._model.matrices = [matrix.copy() for matrix in template.matrices]
        self._model.update_matrices(values[self._order])
        self._cells = layout.cells
        self.covariance, (self._on_columns, self._on_nodes) = self._model.calc_sigma()
        # The total effect of each variable's intercept on each variable.
        n_columns = len(layout.columns)
        self._totals = np.eye(len(layout.fixed_paths))
        self._totals[:, n_columns:] = np.vstack([self._on_columns, self._on_nodes])
        (with_intercept,) = layout.cells[2]
        self._means = self._totals[:, with_intercept] @ values[-len(with_intercept) :]
        self.mean = self._means[:n_columns]

    @cached_property
    def _jacobians(self) -> tuple[Array, Array]:
        """Of the mean, (L, p), and of the covariance, (L, p, p)."""
        (rows, columns), (left, _), (with_intercept,) = self._cells
        size = len(self.mean)
        totals = self._totals[:size].T
        of_mean = np.vstack(
            [totals[rows] * self._means[columns, None], np.zeros((len(left), size)), totals[with_intercept]]
        )
        of_covariance = np.zeros((len(of_mean), size, size))
        of_covariance[self._order] = self._model.calc_sigma_grad(self._on_columns, self._on_nodes)
        return of_mean, of_covariance

    def score(self, by_mean: Array, by_covariance: Array) -> Array:
        """The derivatives by the cells, from those by the moments."""
        of_mean, of_covariance = self._jacobians
        return of_mean @ by_mean + np.tensordot(of_covariance, by_covariance)

    def score_towards(self, other: "ArmModel", data: Patterns, likelihood: Likelihood) -> Array:
        """The score that data with the moments of `other` would have, to first order."""
        weighted = data.sizes[:, None, None] * likelihood.precisions
        by_covariance = (weighted @ (other.covariance - self.covariance) @ likelihood.precisions).sum(axis=0)
        return self.score(weighted.sum(axis=0) @ (other.mean - self.mean), by_covariance / 2)

    def expected_information(self, data: Patterns, likelihood: Likelihood) -> Array:
        """With scattered gaps, that of rows which all have the mean precision. It then only guides the steps."""
        if not data.is_scattered:
            return self._quadratic_form(data.sizes, likelihood.precisions, likelihood.precisions / 2)
        mean = np.tensordot(data.sizes, likelihood.precisions, 1)[None] / data.sizes.sum()
        return self._quadratic_form(data.sizes.sum(keepdims=True), mean, mean / 2)

    def observed_information(self, data: Patterns, likelihood: Likelihood) -> Array:
        """Minus the Hessian of the log-likelihood."""
        of_mean, of_covariance = self._jacobians
        precisions = likelihood.precisions
        mixed = np.tensordot(precisions, data.sizes[:, None] * likelihood.residuals, axes=(0, 0))
        cross = of_mean @ mixed.reshape(len(mixed), -1) @ of_covariance.reshape(len(of_mean), -1).T
        through_moments = self._quadratic_form(data.sizes, precisions, likelihood.scatters - precisions / 2)
        return through_moments + cross + cross.T - self._curvature(likelihood)

    def _quadratic_form(self, sizes: Array, precisions: Array, others: Array) -> Array:
        """The sum over rows of `dmean' W dmean + trace(W dcov U dcov)`: W a precision, U of `others`."""
        of_mean, of_covariance = self._jacobians
        count, size = of_mean.shape
        weighted = sizes[:, None, None] * precisions
        flat = of_covariance.reshape(count, -1)
        if len(precisions) < size:
            between = sum(left @ of_covariance @ right for left, right in zip(weighted, others, strict=True))
        else:
            # With many patterns it is cheaper to sum them first: a Kronecker product, a row at a time.
            blocks = (np.tensordot(weighted[:, row], others, axes=(0, 0)) for row in range(size))
            between = np.stack([flat @ block.reshape(-1, size) for block in blocks], axis=1)
        return of_mean @ weighted.sum(axis=0) @ of_mean.T + np.reshape(between, flat.shape) @ flat.T

    def _curvature(self, likelihood: Likelihood) -> Array:
        """The moments' second derivatives, weighted by their scores. Each involves at least one path."""
        (rows, columns), (left, right), (with_intercept,) = self._cells
        totals, size = self._totals, len(self.mean)
        _, _, of_nodes, of_columns = self._model.matrices
        residual = np.zeros_like(totals)
        residual[:size, :size], residual[size:, size:] = of_columns, of_nodes
        covariance = totals @ residual @ totals.T
        by_residual = 2 * totals[:size].T @ likelihood.covariance_score @ totals[:size]
        by_intercept = likelihood.mean_score @ totals[:size]
        by_path = by_residual @ residual @ totals.T + np.outer(by_intercept, self._means)

        by_row, onward = by_residual[rows], totals[columns]
        chained = onward[:, rows] * by_path[rows][:, columns]
        with_paths = chained + chained.T + by_row[:, rows] * covariance[columns][:, columns]
        with_covariances = by_row[:, left] * onward[:, right] + by_row[:, right] * onward[:, left]
        with_covariances[:, left == right] /= 2
        with_intercepts = by_intercept[rows, None] * onward[:, with_intercept]
        block = np.hstack([with_paths, with_covariances, with_intercepts])
        curvature = np.zeros((block.shape[1], block.shape[1]))
        curvature[: len(rows)] = block
        curvature[:, : len(rows)] = block.T
        return curvature
