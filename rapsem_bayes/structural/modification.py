"""The small-sample modification of the two-stage method of moments."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..linalg import Tensor, solve


@dataclass(frozen=True, eq=False)
class Modification:
    """Finds and keeps each set of equations' shrink factor. A graph is given those of the full sample."""

    n: Tensor
    tau: float
    shrink_factors: dict[tuple[str, str], Tensor] = field(default_factory=dict)

    def shrink_factor(self, name: tuple[str, str], r1: Tensor, r2: Tensor) -> Tensor:
        if name not in self.shrink_factors:
            self.shrink_factors[name] = shrink_factor(r1, r2, self.n, self.tau)
        return self.shrink_factors[name]


def shrink_factor(r1: Array, r2: Array, n: Array, tau: float) -> Array:
    """Share of the measurement-error correction to apply, one value per replicate.

    The modified 2SMM of Wall and Amemiya (2000), by the largest eigenvalue of inv(R1) R2: the
    full correction can make the moment matrix indefinite in a small sample.
    """
    if tau == 0:
        return np.ones(len(r1))
    ratio = solve(r1, r2)
    threshold = n / (n + 1)
    # The norm of a power bounds the eigenvalues, which spares nearly every replicate a decomposition.
    power = ratio @ ratio
    for _ in range(2):
        power = power @ power
    unsure = ~((power**2).sum(axis=(1, 2)) < threshold**16) & np.isfinite(ratio).all(axis=(1, 2))
    largest = np.zeros(len(r1))
    if unsure.any():
        largest[unsure] = np.linalg.eigvals(ratio[unsure]).real.max(axis=1)
    return np.where(largest > threshold, 1 / np.maximum(largest, threshold) - 1 / n, 1.0) - tau / n
