"""The small-sample modification of the two-stage method of moments."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Mask
from ..linalg import Tensor, pivots, solve


@dataclass(frozen=True, eq=False)
class Modification:
    """Finds and keeps each set of equations' shrink factor. A graph is given those of the full sample."""

    n: Tensor
    tau: float
    shrink_factors: dict[tuple[str, str], Tensor] = field(default_factory=dict)

    def shrink_factor(self, name: tuple[str, str], r1: Tensor, r2: Tensor, is_symmetric: bool = False) -> Tensor:
        if name not in self.shrink_factors:
            self.shrink_factors[name] = shrink_factor(r1, r2, self.n, self.tau, is_symmetric)
        return self.shrink_factors[name]


def shrink_factor(r1: Array, r2: Array, n: Array, tau: float, is_symmetric: bool = False) -> Array:
    """Share of the measurement-error correction to apply, one value per replicate.

    The modified 2SMM of Wall and Amemiya (2000), by the largest eigenvalue of inv(R1) R2: the
    full correction can make the moment matrix indefinite in a small sample.
    """
    if tau == 0:
        return np.ones(len(r1))
    threshold = n / (n + 1)
    unsure = ~_is_surely_below(r1, r2, threshold, is_symmetric)
    if not unsure.any():
        return np.ones(len(r1)) - tau / n
    largest, ratio = np.zeros(len(r1)), solve(r1[unsure], r2[unsure])
    # A replicate without a solution fails elsewhere.
    ratio[~np.isfinite(ratio).all(axis=(1, 2))] = 0
    largest[unsure] = np.linalg.eigvals(ratio).real.max(axis=1)
    return np.where(largest > threshold, 1 / np.maximum(largest, threshold) - 1 / n, 1.0) - tau / n


def _is_surely_below(r1: Array, r2: Array, threshold: Array, is_symmetric: bool) -> Mask:
    """Quick bounds on the eigenvalues, which spare nearly every replicate a decomposition."""
    if is_symmetric:
        return np.isfinite(pivots(threshold[:, None, None] * r1 - r2)[:, -1])
    power = solve(r1, r2)
    for _ in range(3):
        power = power @ power
    return np.einsum("bij,bij->b", power, power) < threshold**16
