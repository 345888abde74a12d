"""A simulated outcome that is a single column, and its units."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from ..arrays import Array
from .design import Design
from .population import population, typical_people
from .scales import Scale
from .truth import Units

# What one SD of the outcome adds to the logarithm of a count's rate, and of a skewed outcome, whose skewness is then 3.
LOG_SLOPE = 0.7
SLICES = 1024
NEGLIGIBLE_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class _Latent:
    """The outcome behind the column. `values` are its means in equally likely slices of the population."""

    values: Array
    cut: float
    log_rate: float
    residual_sd: float


def observed_outcome(
    design: Design, outcome: Array, scale: Scale, stream: np.random.Generator
) -> tuple[np.ndarray, Units]:
    """The column that people with this latent `outcome` give. Only a sum score uses the `scale`."""
    latent = _latent(design)
    if design.outcome == "sum":
        return (scale.responses(outcome, stream) - 1).sum(axis=1), _score_units(latent, _sum_exceeds(latent, scale))
    if design.outcome == "count":
        rates = np.exp(latent.log_rate + LOG_SLOPE * latent.values)
        counts = np.arange(10 + math.ceil(min(2 * rates.max(), 1000)))
        column = stream.poisson(np.exp(latent.log_rate + LOG_SLOPE * outcome))
        return column, _score_units(latent, special.pdtrc(counts[:, None], rates))
    if design.outcome == "continuous":
        return outcome, Units(1.0, 1 / latent.residual_sd)
    transform = {
        "binary": lambda values: (values > latent.cut).astype(int),
        "censored": lambda values: np.maximum(values - latent.cut, 0),
        "skewed": lambda values: np.exp(LOG_SLOPE * values),
    }[design.outcome]
    typical = transform(latent.values)
    slope = _slope(latent, typical)
    # A fit that standardizes leaves a two-valued variable as coded.
    spread = 1.0 if design.outcome == "binary" else float(typical.std())
    return transform(outcome), Units(slope, 1 / latent.residual_sd, slope / spread)


@lru_cache(maxsize=256)
def _latent(design: Design) -> _Latent:
    causes = typical_people(design)
    equations = population(design)
    mediator, outcome = equations.factors(causes)
    values = np.sort(outcome).reshape(SLICES, -1).mean(axis=1)
    log_rate = optimize.brentq(
        lambda level: np.exp(-np.exp(level + LOG_SLOPE * values)).mean() - (1 - design.base_rate), -30, 30
    )
    # What the model's equation leaves over, with the true slope of the mediator: the confounder is part of it.
    unexplained = outcome - equations.mediator_slope * mediator - design.site_mean_sd * causes.site.outcome_mean
    controls = np.column_stack([np.ones(len(outcome)), causes.treatment, causes.covariate_sum])
    residual = unexplained - controls @ np.linalg.lstsq(controls, unexplained)[0]
    return _Latent(values, float(np.quantile(outcome, 1 - design.base_rate)), log_rate, float(residual.std()))


def _slope(latent: _Latent, expected: Array) -> float:
    return float(np.mean((latent.values - latent.values.mean()) * expected))


def _sum_exceeds(latent: _Latent, scale: Scale) -> Array:
    """The sum's distribution is the convolution of the items', here as a product of Fourier transforms."""
    scores = len(scale.loadings) * len(scale.thresholds) + 1
    spectrum = np.ones((scores // 2 + 1, SLICES), dtype=complex)
    for item in range(len(scale.loadings)):
        answers = -np.diff(scale.exceeds(item, latent.values), axis=0, prepend=1, append=0)
        spectrum *= np.fft.rfft(answers, scores, axis=0)
    return np.clip(1 - np.fft.irfft(spectrum, scores, axis=0).cumsum(axis=0)[:-1], 0, 1)


def _score_units(latent: _Latent, exceeds: Array) -> Units:
    """Of a whole number with these probabilities of exceeding 0, 1, 2 and so on, (scores, slices).

    No normal response gives such a score exactly. The one that stands in is the outcome plus normal noise, with as
    much noise as the score's polyserial correlation with the outcome implies.
    """
    slope, above = _slope(latent, exceeds.sum(axis=0)), exceeds.mean(axis=1)
    variance = (2 * np.arange(len(above)) + 1) @ above - above.sum() ** 2
    densities = np.exp(-(special.ndtri(above) ** 2) / 2) / math.sqrt(2 * math.pi)
    # Each score stands for the normal's mean in its category, or a count's long tail would dominate the correlation.
    shares = -np.diff(above, prepend=1, append=0)
    normal_scores = -np.diff(densities, prepend=0, append=0) / np.maximum(shares, NEGLIGIBLE_SHARE)
    steps = np.diff(normal_scores)
    polyserial = min(_slope(latent, steps @ exceeds) / float(steps @ densities), 1.0)
    ordered = 1 / math.sqrt(latent.residual_sd**2 + 1 / polyserial**2 - 1)
    return Units(slope, ordered, slope / math.sqrt(variance), polyserial)
