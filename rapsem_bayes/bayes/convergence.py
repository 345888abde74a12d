"""Rank-normalized split R-hat and effective sample sizes, after Vehtari et al. (2021).

ArviZ takes one variable at a time, which would add a fifth to a default fit's time. These take all at once.
Arrays are (variables, chains, draws).
"""

import numpy as np
from scipy import fft, special

from ..arrays import Array
from ..errors import SamplerWarning

MAX_R_HAT = 1.01
MIN_ESS = 400


def r_hat(draws: Array) -> Array:
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.maximum(_r_hat(_normal_scores(halves)), _r_hat(_normal_scores(folded)))


def bulk_ess(draws: Array) -> Array:
    return _ess(_normal_scores(_split(draws)))


def tail_ess(draws: Array) -> Array:
    limits = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.minimum(*(_ess(_split(draws <= limit).astype(float)) for limit in limits))


def check_convergence(draws: Array, statistics: dict[str, np.ndarray]) -> tuple[dict[str, float], list[SamplerWarning]]:
    """The worst figures over all variables that vary, and a warning for each that casts doubt."""
    varying = draws[np.ptp(draws, axis=(1, 2)) > 1e-12 * np.abs(draws).max(axis=(1, 2))]
    found = {"r_hat": np.inf, "ess": 0.0, "ess_tail": 0.0}
    if len(varying):
        found["r_hat"] = float(r_hat(varying).max())
        found["ess"], found["ess_tail"] = float(bulk_ess(varying).min()), float(tail_ess(varying).min())
    found["divergences"] = float(statistics["diverging"].sum())
    least, problems = min(found["ess"], found["ess_tail"]), []
    if not found["r_hat"] <= MAX_R_HAT:
        problems.append(f"the chains disagree (R-hat = {found['r_hat']:.3f}, above {MAX_R_HAT}). Raise tune and draws.")
    if not least >= MIN_ESS:
        problems.append(
            f"the effective sample size is only {least:.0f}, below {MIN_ESS}, so the intervals are rough. Raise draws."
        )
    if found["divergences"]:
        problems.append(
            f"{found['divergences']:.0f} of {draws[0].size} draws diverged, so the sampler may have missed "
            "part of the posterior. Look for a poorly measured factor or a weak instrument, or tighten "
            "the priors."
        )
    return found, list(map(SamplerWarning, problems))


def _split(draws: Array) -> Array:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """A repeated draw gets neighbouring ranks, which differ too little to matter."""
    flat = draws.reshape(len(draws), -1)
    count, scores = flat.shape[1], np.empty(flat.shape)
    ordered = special.ndtri((np.arange(1, count + 1) - 3 / 8) / (count + 1 / 4))
    np.put_along_axis(scores, np.argsort(flat, axis=1), ordered, axis=1)
    return scores.reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Array) -> Array:
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within)


def _ess(draws: Array) -> Array:
    """Sums pairs of autocorrelations while they are positive and falling (Geyer, 1992)."""
    _, chains, length = draws.shape
    padded = fft.next_fast_len(2 * length)
    spectrum = np.abs(fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)) ** 2
    autocovariance = fft.irfft(spectrum.mean(axis=1), padded)[:, :length] / length
    within, pooled = _variances(draws)
    correlation = 1 - (within[:, None] - autocovariance) / np.maximum(pooled, 1e-300)[:, None]
    correlation[:, 0] = 1
    even = correlation[:, : length - 1 : 2]
    pairs = np.maximum(np.minimum.accumulate(even + correlation[:, 1::2], axis=1), 0)
    # The first autocorrelation past the cut steadies the estimate for antithetic chains.
    last = np.where(pairs[:, -1] > 0, 0, even[np.arange(len(even)), np.argmin(pairs > 0, axis=1)])
    time = 2 * pairs.sum(axis=1) - 1 + np.maximum(last, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
