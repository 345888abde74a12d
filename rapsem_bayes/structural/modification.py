"""The small-sample modification of the two-stage method of moments."""

import numpy as np

from ..arrays import Array
from ..linalg import solve


def shrink_factor(raw: Array, correction: Array, n: Array, tau: float) -> Array:
    """Share of the measurement-error correction to apply, one value per replicate.

    The modified 2SMM of Wall and Amemiya (2000), with `raw` their R1 and `correction` minus their R2: the
    full correction can make the moment matrix indefinite in a small sample.
    """
    if tau == 0:
        return np.ones(len(raw))
    ratio = solve(raw, -correction)
    threshold = n / (n + 1)
    # The norm of a power bounds the eigenvalues, which spares nearly every replicate a decomposition.
    power = ratio @ ratio
    for _ in range(2):
        power = power @ power
    unsure = ~((power**2).sum(axis=(1, 2)) < threshold**16) & np.isfinite(ratio).all(axis=(1, 2))
    largest = np.zeros(len(raw))
    if unsure.any():
        largest[unsure] = np.linalg.eigvals(ratio[unsure]).real.max(axis=1)
    return np.where(largest > threshold, 1 / np.maximum(largest, threshold) - 1 / n, 1.0) - tau / n
