"""Starting values from each arm's moments, which follow any change in the columns' units."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..linalg import pivots
from ..measurement.multigroup_layout import FIXED, MultigroupLayout, averaged_cells, fill
from ..measurement.patterns import Patterns


def starting_values(layout: MultigroupLayout, groups: Sequence[Patterns], instrumented: bool = False) -> Array:
    """The parameters, with slopes by least squares or, if `instrumented`, by two-stage least squares.

    The columns must be centred near the control arm's means.
    """
    size = len(layout.columns)
    shares = np.array([group.n_rows for group in groups]) / sum(group.n_rows for group in groups)
    means = np.array([group.saturated.mean for group in groups])
    covariances = np.array([group.saturated.covariance for group in groups])
    pooled = np.tensordot(shares, covariances, 1)
    spread = np.sqrt(np.diag(pooled))
    correlations = pooled / np.outer(spread, spread)
    loadings, communalities = _loadings(layout, correlations, spread)

    item_intercepts = np.where(layout.intercepts[0, :size] == FIXED, 0.0, means[0])
    free_errors = np.diag(layout.covariances[0])[:size] != FIXED
    errors = np.diagonal(covariances, axis1=1, axis2=2) * (1 - communalities) * free_errors
    errors = errors[:, :, None] * np.eye(size) + layout.fixed_covariances[:size, :size]
    standardised = loadings / spread[:, None]
    units = np.linalg.norm(standardised, axis=0)
    to_nodes = np.linalg.pinv(standardised / units) / np.outer(units, spread)
    node_means = (means - item_intercepts) @ to_nodes.T
    node_covariances = np.array(
        [
            _without_error(to_nodes @ total @ to_nodes.T, to_nodes @ error @ to_nodes.T)
            for total, error in zip(covariances, errors, strict=True)
        ]
    )
    predicted = _predicted(node_covariances, layout.n_covariates) if instrumented else node_covariances
    slopes = fill(layout.slopes, _regressions(layout, shares, node_means, predicted))
    to_residuals = np.eye(len(layout.nodes)) - slopes
    residuals = to_residuals @ node_covariances @ to_residuals.mT
    residuals *= layout.covariances[:, size:, size:] != FIXED
    for residual in residuals:
        if not _is_positive_definite(residual):
            residual *= np.eye(len(residual))

    cells = (
        (layout.paths[:, :size, size:], loadings),
        (layout.slopes, slopes),
        (layout.covariances[:, :size, :size], errors),
        (layout.covariances[:, size:, size:], residuals),
        (layout.intercepts[:, :size], item_intercepts),
        (layout.node_intercepts, (to_residuals @ node_means[:, :, None])[:, :, 0]),
    )
    return averaged_cells(cells)


def _loadings(layout: MultigroupLayout, correlations: Array, spread: Array) -> tuple[Array, Array]:
    """The loadings (p, q) and communalities (p,), from the leading direction of each factor's items."""
    size = len(spread)
    fixed, free = layout.fixed_paths[:size, size:], layout.paths[0, :size, size:] != FIXED
    loads = free | (fixed != 0)
    factors_per_item = np.maximum(loads.sum(axis=1), 1)
    reduced = correlations - np.eye(size)
    reduced += np.diag(np.abs(reduced).max(axis=1))
    loadings, communalities = fixed.copy(), np.zeros(size)
    for node in range(len(layout.nodes)):
        items = np.flatnonzero(loads[:, node])
        # The items' correlations with all other columns tell two items apart, which their own cannot.
        direction = np.linalg.eigh(reduced[items] @ reduced[items].T)[1][:, -1]
        strength = abs(direction @ reduced[np.ix_(items, items)] @ direction)
        communalities[items] = np.maximum(communalities[items], strength * direction**2)
        direction = np.copysign(np.maximum(np.abs(direction), 1e-3), direction) / factors_per_item[items]
        marker = np.argmax(np.abs(direction) * (fixed[items, node] != 0))
        raw = direction * spread[items]
        scaled = raw * fixed[items[marker], node] / raw[marker]
        loadings[items, node] = np.where(free[items, node], scaled, fixed[items, node])
    return loadings, np.clip(communalities, 0.05, 0.95)


def _is_positive_definite(matrix: Array) -> bool:
    return bool((pivots(matrix) > 0).all())


def _without_error(total: Array, error: Array) -> Array:
    """As much of the error taken out as leaves the covariance clearly positive definite."""
    share = next((share for share in (1, 0.7, 0.4) if _is_positive_definite(total - 1.1 * share * error)), 0)
    return total - share * error


def _least_squares(moments: Array, targets: Array) -> Array:
    """Solve normal equations that may be singular and in any units."""
    scale = np.sqrt(np.abs(np.diag(moments)))
    scale[scale == 0] = 1.0
    return (np.linalg.pinv(moments / np.outer(scale, scale), 1e-10) / np.outer(scale, scale)) @ targets


def _predicted(covariances: Array, count: int) -> Array:
    """Each arm's covariance of the nodes' predictions from the first `count` nodes."""
    return np.array([each[:, :count] @ _least_squares(each[:count, :count], each[:count]) for each in covariances])


def _regressions(layout: MultigroupLayout, shares: Array, means: Array, covariances: Array) -> Array:
    """Parameters whose slopes solve all arms' normal equations under the equality constraints."""
    numbers = np.concatenate([layout.slopes, layout.node_intercepts[:, :, None]], axis=2)
    used = np.unique(numbers[numbers != FIXED])
    moments, targets = np.zeros((len(used), len(used))), np.zeros(len(used))
    for share, mean, covariance, equations in zip(shares, means, covariances, numbers, strict=True):
        extended = np.append(mean, 1.0)
        products = share * (np.pad(covariance, (0, 1)) + np.outer(extended, extended))
        for node, equation in enumerate(equations):
            predictors = np.flatnonzero(equation != FIXED)
            places = np.searchsorted(used, equation[predictors])
            moments[np.ix_(places, places)] += products[np.ix_(predictors, predictors)]
            targets[places] += products[predictors, node]
    parameters = np.zeros(layout.n_parameters)
    parameters[used] = _least_squares(moments, targets)
    return parameters
