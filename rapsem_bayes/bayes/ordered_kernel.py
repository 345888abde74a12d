"""The log-likelihood of the joint model with ordered columns and its gradient, as Numba loops.

PyTensor would compile the plain form anew for each model and sample size, which takes longer than sampling it.
"""

import math

import numba
import numpy as np

from ..arrays import Array, Indices, Mask
from .kernels import linear_entries, normal_likelihood, pull_back

# Numba's cache would miss a change to the other kernels. PyTensor's, which holds this code, does not.
kernel = numba.njit(error_model="numpy", no_cfunc_wrapper=True)
# A logistic distribution of this scale is close to the standard normal.
LOGISTIC_SCALE = 0.6
NO_ANSWER = -1


@kernel
def _probit(lower: float, upper: float) -> tuple[float, float, float]:
    """The log probability that a standard normal lies between the limits, and its derivatives by them."""
    # Taken from the nearer tail, the difference keeps its precision.
    side = math.sqrt(0.5) if lower + upper > 0 else -math.sqrt(0.5)
    probability = abs(math.erfc(side * lower) - math.erfc(side * upper)) / 2
    scale = 1 / (math.sqrt(2 * math.pi) * probability)
    at_lower, at_upper = math.exp(-min(lower**2 / 2, 700)), math.exp(-min(upper**2 / 2, 700))
    return np.log(probability), -scale * at_lower, scale * at_upper


@kernel
def _logistic(value: float) -> tuple[float, float]:
    return 1 / (1 + np.exp(-value)), 1 / (1 + np.exp(value))


@kernel
def _between(free: float, lower: float, upper: float, pull: float) -> tuple[float, float, float, float, float]:
    """A response between two thresholds, at the logistic quantile `free` of that interval.

    Also the log Jacobian, and the derivatives of (log Jacobian + pull * response) by the first three arguments.
    """
    (low, not_low), (high, not_high) = _logistic(lower / LOGISTIC_SCALE), _logistic(upper / LOGISTIC_SCALE)
    (share, rest), width = _logistic(free), high - low
    below, above = low * rest + high * share, not_low * rest + not_high * share
    by_level = (pull * LOGISTIC_SCALE + below - above) / (below * above)
    return (
        LOGISTIC_SCALE * np.log(below / above),
        np.log(LOGISTIC_SCALE * width * share * rest / (below * above)),
        by_level * width * share * rest + rest - share,
        (by_level * rest - 1 / width) * low * not_low / LOGISTIC_SCALE,
        (by_level * share + 1 / width) * high * not_high / LOGISTIC_SCALE,
    )


@kernel
def _pattern_precisions(precisions: Array, missing: Indices, cell_starts: Indices) -> Array:
    """The inverse covariance of the columns that each pattern has, (K, p, p), and zero for the others."""
    p = precisions.shape[1]
    result = np.zeros((len(missing), p, p))
    for arm in range(len(cell_starts)):
        for k in range(cell_starts[arm, 0], cell_starts[arm, -1]):
            for i in range(p):
                for j in range(p):
                    result[k, i, j] = precisions[arm * p + i, j]
            for gone in missing[k, : missing[k, p]]:
                swept = result[k, gone].copy()
                for i in range(p):
                    for j in range(p):
                        result[k, i, j] -= swept[i] * swept[j] / swept[gone]
    return result


@kernel
def ordered_likelihood(
    point: Array,
    offsets: Array,
    links: Indices,
    weights: Array,
    missing: Indices,
    cell_starts: Indices,
    is_ordered: Mask,
    values: Array,
    groups: Indices,
    answers: Indices,
    item_offsets: Array,
    item_links: Indices,
    item_weights: Array,
    cut_offsets: Array,
    cut_links: Indices,
    cut_weights: Array,
    sizes: Indices,
) -> tuple[float, Array]:
    """`point` holds P parameters, each person's f factors and e responses, and any shifts of the sites.

    The f + e latent values and the continuous columns are jointly normal; the first arguments describe them as for
    `joint_likelihood`. The other ordered items are probits given the factors.

    values:  (N, p + 1) that normal row with zero for what is latent or missing, and a one
    groups:  (N, 2) each row's cell and pattern
    answers: (N, J) the place of the lower threshold among the cuts, for the e responses and then the probits
    item_*:  each probit's mean and f loadings
    cut_*:   the thresholds, from the parameters' exponentials
    sizes:   P, f and e
    """
    start, f, e = sizes[0], sizes[1], sizes[2]
    n, p = len(values), values.shape[1] - 1
    widths = np.zeros(start)
    for k in range(start):
        widths[k] = np.exp(min(point[k], 700))
    items = linear_entries(point, item_offsets, item_links, item_weights)
    cuts = linear_entries(widths, cut_offsets, cut_links, cut_weights)
    rows, scatters = values.copy(), np.zeros((len(missing), p + 1, p + 1))
    for person in range(n):
        row, at = rows[person], start + person * (f + e)
        for k in range(f):
            row[k] = point[at + k]
        for k in range(e):
            cut = answers[person, k]
            row[f + k] = _between(point[at + f + k], cuts[cut], cuts[cut + 1], 0.0)[0]
        for i in range(p + 1):
            for j in range(p + 1):
                scatters[groups[person, 1], i, j] += row[i] * row[j]
    total, gradient, centres, by_arm = normal_likelihood(
        point, offsets, links, weights, scatters, missing, cell_starts, is_ordered
    )
    if not np.isfinite(total):
        return -np.inf, gradient

    precisions = _pattern_precisions(by_arm, missing, cell_starts)
    d_items, d_cuts = np.zeros(len(items)), np.zeros(len(cuts))
    for person in range(n):
        row, at = rows[person], start + person * (f + e)
        for k in range(f + e):
            pull = 0.0
            for j in range(p):
                pull -= precisions[groups[person, 1], k, j] * (row[j] - centres[groups[person, 0], j])
            if k >= f:
                cut = answers[person, k - f]
                _, log_jacobian, pull, d_lower, d_upper = _between(point[at + k], cuts[cut], cuts[cut + 1], pull)
                total += log_jacobian
                d_cuts[cut] += d_lower
                d_cuts[cut + 1] += d_upper
            gradient[at + k] = pull
        for item in range(answers.shape[1] - e):
            cut, first = answers[person, e + item], item * (f + 1)
            if cut != NO_ANSWER:
                response = items[first]
                for k in range(f):
                    response += items[first + 1 + k] * row[k]
                log_probability, d_lower, d_upper = _probit(cuts[cut] - response, cuts[cut + 1] - response)
                total += log_probability
                d_cuts[cut] += d_lower
                d_cuts[cut + 1] += d_upper
                d_items[first] -= d_lower + d_upper
                for k in range(f):
                    d_items[first + 1 + k] -= (d_lower + d_upper) * row[k]
                    gradient[at + k] -= (d_lower + d_upper) * items[first + 1 + k]
    by_items = pull_back(d_items, start, item_links, item_weights)
    by_widths = pull_back(d_cuts, start, cut_links, cut_weights)
    for k in range(start):
        gradient[k] += by_items[k] + by_widths[k] * widths[k]
    return (total if np.isfinite(total) else -np.inf), gradient
