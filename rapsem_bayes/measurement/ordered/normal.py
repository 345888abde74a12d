"""The standard normal distribution in one and two dimensions."""

import numpy as np
from scipy import special

from ...arrays import Array

# Stands for an infinite threshold: the density underflows to zero there, and products with it stay finite.
FAR = 40.0


def density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def probability_between(lower: Array, upper: Array) -> Array:
    """Taken in the lower tail, where small probabilities keep their digits."""
    side = np.where(lower + upper > 0, -1.0, 1.0)
    return np.maximum(side * (special.ndtr(side * upper) - special.ndtr(side * lower)), 1e-300)


def bivariate_cdf(h: Array, k: Array, rho: Array) -> Array:
    """By Owen's (1956) T function. The arguments have one shape."""
    below_h, below_k = special.ndtr(h), special.ndtr(k)
    result = below_h * below_k
    finite = (np.abs(h) < FAR) & (np.abs(k) < FAR)
    # The formula divides by both, and is continuous at zero.
    h, k = (np.where(each[finite] == 0, 1e-12, each[finite]) for each in (h, k))
    rho = rho[finite]
    root = np.sqrt(1 - rho * rho)
    owen = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    result[finite] = (below_h[finite] + below_k[finite] - (h * k < 0)) / 2 - owen
    return result
