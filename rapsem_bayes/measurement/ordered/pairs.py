"""The correlation of two responses by maximum likelihood, with their margins held: polychoric, polyserial or Pearson.

Many pairs are solved at once. A cell is a pair's rows that share both margins' ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Mask
from .normal import bivariate_cdf, density, probability_between

_LARGEST = 0.9995
_PLAIN_STEPS, _MAX_STEPS = 12, 60
_NEARLY_ONE = 0.995
# A pair of answers less likely than this is taken for a slip and passed over, as in lavaan. One such pair could
# otherwise outweigh hundreds of people.
_ABERRANT = float(np.sqrt(np.finfo(float).eps))


class Derivatives(NamedTuple):
    """Of each cell's likelihood L, over L. The coordinates are each margin's two ends, (4, cells).

    For a continuous margin they are its residual and its variance. `probability` is that of two ordered answers.
    """

    by_rho: Array
    by_rho_twice: Array
    by_end: Array
    by_rho_and_end: Array
    probability: Array | float = 1.0


Kernel = Callable[[Array, Array], Derivatives]


def polychoric(rho: Array, ends: Array) -> Derivatives:
    h, k, r = np.broadcast_arrays(ends[:2, None], ends[None, 2:], rho)
    signs, rest = np.array([[1.0, -1], [-1, 1]])[:, :, None], 1 - rho * rho
    probability = (signs * bivariate_cdf(h, k, r)).sum(axis=(0, 1))
    likelihood = np.where(probability > _ABERRANT, probability, np.inf)
    squares = h * h + k * k
    joint = signs * np.exp((2 * rho * h * k - squares) / (2 * rest)) / (2 * np.pi * np.sqrt(rest) * likelihood)
    twice = joint * (rho / rest + (h * k * (1 + rho * rho) - rho * squares) / rest**2)
    by_end, crossed = [], []
    for own, other, axis in ((h, k, 1), (k, h, 0)):
        limits = np.moveaxis((other - rho * own) / np.sqrt(rest), axis, 0)
        by_end.append(density(own.take(0, axis)) * probability_between(*limits) * [[-1], [1]] / likelihood)
        crossed.append((joint * (rho * other - own) / rest).sum(axis=axis))
    return Derivatives(
        joint.sum(axis=(0, 1)), twice.sum(axis=(0, 1)), np.vstack(by_end), np.vstack(crossed), probability
    )


def polyserial(rho: Array, ends: Array) -> Derivatives:
    """The first response is the ordered one."""
    limits, z, sd, root = ends[:2], ends[2], ends[3], np.sqrt(1 - rho * rho)
    given = (limits - rho * z) / root
    ratio = density(given) * [[-1], [1]] / probability_between(*given)
    speed = (rho * limits - z) / root**3
    by_rho = (ratio * speed).sum(axis=0)
    twice = (ratio * (limits / root**3 + 3 * rho * speed / root**2 - given * speed**2)).sum(axis=0)
    by_z = -rho / root * ratio.sum(axis=0) - z
    crossed_z = (ratio * (rho * given * speed / root - 1 / root**3)).sum(axis=0) - z * by_rho
    by_end = [*ratio / root, *_by_residual_and_variance(by_z, 1.0, z, sd)]
    crossed = [*ratio * (rho / root**3 - given * speed / root), *_by_residual_and_variance(crossed_z, by_rho, z, sd)]
    return Derivatives(by_rho, twice, np.array(by_end), np.array(crossed))


def pearson(rho: Array, ends: Array) -> Derivatives:
    first, second, rest = ends[0], ends[2], 1 - rho * rho
    numerator = first * second * (1 + rho * rho) - rho * (first**2 + second**2)
    by_rho = rho / rest + numerator / rest**2
    curvature = (1 + rho * rho + 2 * rho * first * second - first**2 - second**2 + 4 * rho * numerator / rest) / rest**2
    by_end, crossed = [], []
    for z, other, sd in ((first, second, ends[1]), (second, first, ends[3])):
        by_z = (rho * other - z) / rest
        by_end += _by_residual_and_variance(by_z, 1.0, z, sd)
        crossed += _by_residual_and_variance(
            (other * (1 + rho * rho) - 2 * rho * z) / rest**2 + by_rho * by_z, by_rho, z, sd
        )
    return Derivatives(by_rho, curvature + by_rho**2, np.array(by_end), np.array(crossed))


def _by_residual_and_variance(by_z: Array, itself: Array | float, z: Array, sd: Array) -> list[Array]:
    """From the derivative by the standardized residual, of a quantity that also holds the density's 1 / SD."""
    return [by_z / sd, -(z * by_z + itself) / (2 * sd * sd)]


class Correlations(NamedTuple):
    """By pair: the estimate, its information, whether it needed a prior to stay inside (-1, 1), and whether
    answers were passed over.

    By cell: the score, and minus its derivative by each end (4, cells).
    """

    rho: Array
    information: Array
    is_steadied: Mask
    has_aberrant: Mask
    scores: Array
    by_end: Array


def correlations(
    kernel: Kernel, start: Array, pair: Indices, ends: Array, cell_weights: Array, outer_product: bool
) -> Correlations:
    """Newton's method on Fisher's z. With an empty cell the likelihood may rise all the way to one; such a pair gets
    the prior sqrt(1 - rho^2), which weighs about as much as half a person in that cell."""
    rho, count = np.clip(start, -0.9, 0.9), len(start)
    going, (is_steadied, was_nudged) = np.ones(count, dtype=bool), np.zeros((2, count), dtype=bool)

    def totals(cells: Mask | slice) -> tuple[Derivatives, Array, Array, Array]:
        found, own, weights = kernel(rho[pair[cells]], ends[:, cells]), pair[cells], cell_weights[cells]
        sums = (
            np.bincount(own, weights * each, count).astype(float)
            for each in (found.by_rho, found.by_rho**2, found.by_rho_twice)
        )
        score, outer, twice = sums
        outer = outer + is_steadied * (1 + rho * rho) / (1 - rho * rho) ** 2 + 1e-300
        return found, score - is_steadied * rho / (1 - rho * rho), outer, outer - twice

    for number in range(_MAX_STEPS):
        cells = slice(None) if going.all() else going[pair]
        found, score, outer, observed = totals(cells)
        curvature = observed * (1 - rho * rho) + 2 * rho * score
        step = score / np.where(curvature > 0, curvature, outer * (1 - rho * rho))
        # A shrinking limit ends any cycle between two points.
        limit = 0.5 * 0.9 ** max(0, number - 2 * _PLAIN_STEPS)
        step = np.clip(step, -limit, limit) * going
        rho = np.clip(np.tanh(np.arctanh(rho) + step), -_LARGEST, _LARGEST)
        going = np.abs(step) > 1e-4
        is_slow = going & ~was_nudged & (number == _PLAIN_STEPS)
        runs_off = ((np.abs(rho) > _NEARLY_ONE) | (outer < 1e-3)) & (step != 0)
        astray = (is_slow | runs_off) & ~is_steadied & (kernel is not pearson)
        is_steadied |= astray
        # With a nearly aberrant cell, a second maximum may lie just beyond, where that cell no longer counts.
        nudged = (
            _any(pair[cells], found.probability < 100 * _ABERRANT, count) & ~going & ~was_nudged & (np.abs(rho) > 0.8)
        )
        rho = np.where(nudged, np.sign(rho) - 0.7 * (np.sign(rho) - rho), rho)
        was_nudged |= nudged
        going |= astray | nudged
        if not going.any():
            break
    found, _, outer, observed = totals(slice(None))
    by_end = found.by_rho * found.by_end - (0 if outer_product else found.by_rho_and_end)
    information = outer if outer_product else np.where(observed > 0, observed, outer)
    return Correlations(
        rho, information, is_steadied, _any(pair, found.probability <= _ABERRANT, count), found.by_rho, by_end
    )


def _any(pair: Indices, is_met: Mask | bool, count: int) -> Mask:
    return np.bincount(pair[np.broadcast_to(is_met, pair.shape)], minlength=count) > 0
