"""The two log-likelihoods with their gradients, as Numba loops.

A model's structure and size are arguments, so one compilation serves every model. Plain loops compile
several times faster than array expressions. The kernels share a file because Numba's cache notices only
changes to the file of the function that it stores.
"""

import numba
import numpy as np

from ..arrays import Array, Indices, Mask

# No flag that assumes finite numbers: minus infinity marks an impossible point.
kernel = numba.njit(cache=True, error_model="numpy", fastmath={"reassoc", "contract"}, no_cfunc_wrapper=True)


@kernel
def _zeros(rows: int, columns: int) -> Array:
    return np.zeros((rows, columns))


@kernel
def _product(left: Array, right: Array) -> Array:
    result = _zeros(left.shape[0], right.shape[1])
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0:
                for j in range(right.shape[1]):
                    result[i, j] += factor * right[k, j]
    return result


@kernel
def _transposed(matrix: Array) -> Array:
    result = _zeros(matrix.shape[1], matrix.shape[0])
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@kernel
def _invert(matrix: Array, size: int) -> float:
    """Invert the leading block in place; return its log-determinant, NaN unless it is positive definite."""
    log_determinant = 0.0
    for k in range(size):
        pivot = matrix[k, k]
        if not pivot > 0:
            return np.nan
        log_determinant += np.log(pivot)
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_determinant


@kernel
def linear_entries(parameters: Array, offsets: Array, links: Indices, weights: Array) -> Array:
    entries = offsets.copy()
    for k in range(len(weights)):
        entries[links[k, 0]] += weights[k] * parameters[links[k, 1]]
    return entries


@kernel
def pull_back(gradient: Array, size: int, links: Indices, weights: Array) -> Array:
    result = np.zeros(size)
    for k in range(len(weights)):
        result[links[k, 1]] += weights[k] * gradient[links[k, 0]]
    return result


@kernel
def _block(entries: Array, start: int, rows: int, columns: int) -> Array:
    return entries[start : start + rows * columns].reshape((rows, columns))


@kernel
def complete_scatter(
    mean: Array, precision: Array, scatters: Array, missing: Indices, first: int, last: int
) -> tuple[Array, float]:
    """The expected scatter of (row - mean, 1) over patterns `first` up to `last`, given what is seen.

    scatters: (K, p + 1, p + 1) sums of products of (row, 1), with zero for a missing value
    missing:  (K, p + 1) the missing columns of each pattern, and their count in the last place
    Also returns what the missing cells add to the deviance. All patterns share one inverse, so each costs
    little more than its few missing columns.
    """
    p = len(mean)
    total, block = _zeros(p + 1, p + 1), _zeros(p, p)
    slopes, cross, precision_residuals = _zeros(p, p + 1), _zeros(p, p + 1), np.zeros(p)
    for i in range(p):
        for j in range(p):
            precision_residuals[i] -= precision[i, j] * mean[j]
    deviance = 0.0
    for k in range(first, last):
        count, size = missing[k, p], scatters[k, p, p]
        for i in range(p + 1):
            for j in range(p + 1):
                total[i, j] += scatters[k, i, j]
        for a in range(count):
            for b in range(count):
                block[a, b] = precision[missing[k, a], missing[k, b]]
        deviance += size * (_invert(block, count) - count * (1 + np.log(2 * np.pi)))
        for a in range(count):
            for j in range(p + 1):
                slopes[a, j] = 0.0
            for b in range(count):
                row, factor = missing[k, b], block[a, b]
                for j in range(p):
                    slopes[a, j] -= factor * precision[row, j]
                slopes[a, p] -= factor * precision_residuals[row]
            row = missing[k, a]
            for i in range(p + 1):
                value = 0.0
                for j in range(p + 1):
                    value += slopes[a, j] * scatters[k, i, j]
                cross[a, i] = value
                total[row, i] += value
                total[i, row] += value
        for a in range(count):
            for b in range(count):
                value = size * block[a, b]
                for j in range(p + 1):
                    value += cross[a, j] * slopes[b, j]
                total[missing[k, a], missing[k, b]] += value
    for i in range(p):
        for j in range(p + 1):
            total[i, j] -= mean[i] * total[p, j]
    for i in range(p + 1):
        for j in range(p):
            total[i, j] -= total[i, p] * mean[j]
    return total, deviance


@kernel
def joint_likelihood(
    parameters: Array,
    offsets: Array,
    links: Indices,
    weights: Array,
    scatters: Array,
    missing: Indices,
    cell_starts: Indices,
    is_ordered: Mask,
) -> tuple[float, Array]:
    """The normal log-likelihood of all arms with the factors integrated out, and its gradient.

    The first four arguments give the matrices' entries, in the order of `JointLayout.entries`. With several sites,
    the parameters end with what each site adds to the intercepts, (A, S, q).
    """
    return normal_likelihood(parameters, offsets, links, weights, scatters, missing, cell_starts, is_ordered)[:2]


@kernel
def normal_likelihood(
    parameters: Array,
    offsets: Array,
    links: Indices,
    weights: Array,
    scatters: Array,
    missing: Indices,
    cell_starts: Indices,
    is_ordered: Mask,
) -> tuple[float, Array, Array, Array]:
    """`joint_likelihood`, and then the columns' means (A * S, p) and inverse covariances (A * p, p)."""
    p, arms, sites = scatters.shape[1] - 1, cell_starts.shape[0], cell_starts.shape[1] - 1
    q, centres, precisions = len(is_ordered), _zeros(arms * sites, p), _zeros(arms * p, p)
    entries = linear_entries(parameters, offsets, links, weights)
    gradient = np.zeros(len(entries))
    loadings, d_loadings = _block(entries, 2 * p, p, q), _block(gradient, 2 * p, p, q)
    item_covariances, d_item_covariances = _block(entries, p * (2 + q), p, p), _block(gradient, p * (2 + q), p, p)
    total, d_shifts = 0.0, np.zeros(arms * sites * q if sites > 1 else 0)
    first_shift = len(parameters) - len(d_shifts)
    for arm in range(arms):
        at = p * (2 + q + p) + arm * 2 * q * (1 + q)
        slopes, d_slopes = _block(entries, at + 2 * q, q, q), _block(gradient, at + 2 * q, q, q)
        tangents, d_tangents = _block(entries, at + q * (2 + q), q, q), _block(gradient, at + q * (2 + q), q, q)

        reach, residual, spread = _zeros(q, q), _zeros(q, q), np.zeros(q)
        for i in range(q):
            reach[i, i] = 1.0
            spread[i] = np.exp(entries[at + q + i])
            for k in range(i):
                spread[i] *= np.sqrt(1 + tangents[i, k] ** 2)
                for j in range(k + 1):
                    reach[i, j] += slopes[i, k] * reach[k, j]
            if is_ordered[i]:
                spread[i] = np.exp(entries[at + q + i])
            residual[i, i] = spread[i] ** 2
            for k in range(i):
                correlation = tangents[i, k] / np.sqrt(1 + tangents[i, k] ** 2)
                residual[i, k] = residual[k, i] = spread[i] * spread[k] * correlation
        paths = _product(loadings, reach)
        paths_t, weighted = _transposed(paths), _product(paths, residual)
        precision, mean = _product(weighted, paths_t), np.zeros(p)
        for i in range(p):
            mean[i] = entries[i]
            for k in range(q):
                mean[i] += paths[i, k] * entries[at + k]
            precision[i, i] += np.exp(2 * entries[p + i])
            for j in range(i):
                precision[i, j] += item_covariances[i, j]
                precision[j, i] = precision[i, j]
        log_determinant = _invert(precision, p)
        if np.isnan(log_determinant + _invert(_transposed(residual), q)):
            return -np.inf, np.zeros(len(parameters)), centres, precisions
        for i in range(p):
            for j in range(p):
                precisions[arm * p + i, j] = precision[i, j]

        scatter, deviance, d_paths_by_site = _zeros(p + 1, p + 1), 0.0, _zeros(p, q)
        shifted = q if sites > 1 else 0
        for site in range(sites):
            cell, limits, centre = (arm * sites + site) * q, cell_starts[arm, site:], centres[arm * sites + site]
            for i in range(p):
                centre[i] = mean[i]
                for k in range(shifted):
                    centre[i] += paths[i, k] * parameters[first_shift + cell + k]
            own, of_missing = complete_scatter(centre, precision, scatters, missing, limits[0], limits[1])
            deviance += of_missing
            for i in range(p + 1):
                for j in range(p + 1):
                    scatter[i, j] += own[i, j]
            for i in range(p):
                pull = 0.0
                for j in range(p):
                    pull += precision[i, j] * own[p, j]
                for k in range(shifted):
                    d_shifts[cell + k] += paths[i, k] * pull
                    d_paths_by_site[i, k] += pull * parameters[first_shift + cell + k]
        n = scatter[p, p]
        deviance += n * (log_determinant + p * np.log(2 * np.pi))
        excess, d_mean = _zeros(p, p), np.zeros(p)
        for i in range(p):
            for k in range(p):
                d_mean[i] += precision[i, k] * scatter[k, p]
                for j in range(p):
                    excess[i, j] += precision[i, k] * scatter[k, j]
            deviance += excess[i, i]
            excess[i, i] -= n
        total -= deviance / 2

        # Twice the derivative by the covariance, and from it those by each matrix in turn.
        score = _product(excess, precision)
        d_paths, d_residual = _product(score, weighted), _product(_product(paths_t, score), paths)
        for i in range(p):
            gradient[i] += d_mean[i]
            gradient[p + i] += score[i, i] * np.exp(2 * entries[p + i])
            for j in range(i):
                d_item_covariances[i, j] += score[i, j]
            for k in range(q):
                d_paths[i, k] += d_mean[i] * entries[at + k]
                gradient[at + k] += paths[i, k] * d_mean[i]
        for i in range(p):
            for k in range(shifted):
                d_paths[i, k] += d_paths_by_site[i, k]
        by_loading = _product(d_paths, _transposed(reach))
        by_slope = _product(paths_t, by_loading)
        for k in range(q):
            for i in range(p):
                d_loadings[i, k] += by_loading[i, k]
            for j in range(q):
                gradient[at + q + k] += d_residual[k, j] * residual[k, j]
            for j in range(k):
                d_slopes[k, j] = by_slope[k, j]
                stretch = 1 + tangents[k, j] ** 2
                direct = d_residual[k, j] * spread[k] * spread[j] / np.sqrt(stretch)
                d_tangents[k, j] = (direct + gradient[at + q + k] * tangents[k, j]) / stretch
            if is_ordered[k]:
                for j in range(k):
                    d_tangents[k, j] -= gradient[at + q + k] * tangents[k, j] / (1 + tangents[k, j] ** 2)
    d_parameters = pull_back(gradient, len(parameters), links, weights)
    for k in range(len(d_shifts)):
        d_parameters[first_shift + k] = d_shifts[k]
    return total, d_parameters, centres, precisions


@kernel
def moment_likelihood(
    parameters: Array,
    offsets: Array,
    links: Indices,
    weights: Array,
    moments: Array,
    covariance: Array,
    condition_of: Indices,
    nuisance: Array,
) -> tuple[float, Array]:
    """The quasi-log-likelihood -g' inv(V) g / 2 + log det(X' inv(V) X) / 2, and its gradient.

    The first four arguments give a multiplier for each of the `moments` (E), whose sampling `covariance` is
    (E, E). Condition g[i] sums the multiplied moments with `condition_of` equal to i, and V is the covariance
    of g at these parameters. X, `nuisance`, is the derivative of g by coefficients that need no instrument.
    """
    multipliers = linear_entries(parameters, offsets, links, weights)
    n_moments, n_conditions = len(moments), nuisance.shape[0]
    conditions, mixed = _zeros(n_conditions, 1), _zeros(n_conditions, n_moments)
    for e in range(n_moments):
        i, multiplier = condition_of[e], multipliers[e]
        conditions[i, 0] += multiplier * moments[e]
        for f in range(n_moments):
            mixed[i, f] += multiplier * covariance[e, f]
    precision = _zeros(n_conditions, n_conditions)
    for i in range(n_conditions):
        for f in range(n_moments):
            precision[i, condition_of[f]] += mixed[i, f] * multipliers[f]
    if np.isnan(_invert(precision, n_conditions)):
        return -np.inf, np.zeros(len(parameters))
    pulled, weighted = _product(precision, conditions), _product(precision, nuisance)
    weighted_t = _transposed(weighted)
    information = _product(weighted_t, nuisance)
    total = _invert(information, len(information)) / 2
    if np.isnan(total):
        return -np.inf, np.zeros(len(parameters))
    projection = _product(_product(weighted, information), weighted_t)
    gradient = np.zeros(n_moments)
    for i in range(n_conditions):
        total -= conditions[i, 0] * pulled[i, 0] / 2
    for e in range(n_moments):
        i = condition_of[e]
        gradient[e] = -pulled[i, 0] * moments[e]
        for j in range(n_conditions):
            gradient[e] += (pulled[i, 0] * pulled[j, 0] - projection[i, j]) * mixed[j, e]
    return total, pull_back(gradient, len(parameters), links, weights)
