"""Simulated trials with known effects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..keywords import taking
from ..options import whole_number
from .design import COVARIATE_PREFIXES, Design
from .population import Causes, Population, SkewedError, population, quadrature

TREATMENT = "treat"
RELIABILITY_RANGE = (0.01, 0.99)
# Response categories are equally wide and together span this many item SDs.
LIKERT_SPAN = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTrial:
    """A data set, the lavaan model to fit to it, the treatment's column and the true effects.

    `truth` maps "mediator", "direct", "indirect" and "total" to what a fit estimates by default: the effect in the
    metric of each factor's first item. `standardized_truth` is the same for `standardize=True`.
    """

    data: pd.DataFrame
    model: str
    treatment: str
    truth: Mapping[str, float]
    standardized_truth: Mapping[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        truth = ", ".join(f"{name} {value:.3f}" for name, value in self.truth.items())
        return f"<SimulatedTrial: {len(self.data):,} rows; true effects: {truth}>"


@taking(Design)
def simulate(n: int = Design.n, *, seed: int = 0, **keywords: Any) -> SimulatedTrial:
    """Simulate a randomized trial with a latent mediator, outcome and covariates.

    With r the treatment (-1 or +1), x the sum of the covariates and u an unobserved confounder:

        med = gamma_r r + gamma_x x + gamma r x + (delta_u + delta_ur r) u + residual
        out = theta_r r + theta_x x + theta_xr r x + (delta_u + delta_ur r) u + (theta_m + delta_um u) med + residual

    Every factor has unit variance and `items` items, whose reliabilities are drawn within `reliability_spread` of
    `reliability`. The `moderators` covariates correlate at `rho`. `skew` is the skewness of all errors, and `likert`
    a number of response categories. By default the mediator has no effect, but confounding makes it seem to.

    One seed gives the same random numbers in every design, and a smaller sample is the start of a larger one.

    Args:
        keywords: as declared.
    """
    design = Design(n, **keywords)
    equations = population(design)
    # A stream for each purpose, so that changing one part of the design leaves the others' draws alone.
    streams = np.random.default_rng(whole_number("seed", seed, 0)).spawn(5 + design.moderators)
    treatment = np.where(streams[0].random(design.n) < design.treated_share, 1, -1)
    correlations = design.rho + (1 - design.rho) * np.eye(design.moderators)
    covariates = np.linalg.cholesky(correlations) @ streams[1].standard_normal((design.n, design.moderators)).T
    confounder, *residuals = streams[2].standard_normal((design.n, 3)).T
    errors = map(SkewedError(design.skew).from_normal, residuals)
    mediator, outcome = equations.factors(Causes(treatment, covariates.sum(axis=0), confounder, *errors))

    factors = {"m": mediator, "y": outcome, **dict(zip(COVARIATE_PREFIXES, covariates, strict=False))}
    scales, responses = {}, {}
    for (prefix, values), stream in zip(factors.items(), streams[3:], strict=True):
        scales[prefix] = _Scale.draw(design, stream)
        responses[prefix] = scales[prefix].responses(values, stream)
    prefixes = _prefixes(design)
    columns = {
        f"{prefix}{number}": column
        for prefix in prefixes.values()
        for number, column in enumerate(responses[prefix].T, start=1)
    }
    data = pd.DataFrame({TREATMENT: treatment, **columns})
    return SimulatedTrial(data, _model(design), TREATMENT, _truth(equations, scales), equations.effects)


@dataclass(frozen=True, eq=False)
class _Scale:
    """The items of one factor, each with unit variance before it is cut into categories."""

    design: Design
    loadings: Array
    intercepts: Array

    @classmethod
    def draw(cls, design: Design, stream: np.random.Generator) -> "_Scale":
        offsets, intercepts = stream.uniform(-1, 1, (design.items, 2)).T
        reliabilities = np.clip(design.reliability + design.reliability_spread * offsets, *RELIABILITY_RANGE)
        return cls(design, np.sqrt(reliabilities), intercepts)

    @property
    def thresholds(self) -> Array:
        return LIKERT_SPAN * (np.arange(1, self.design.likert) / self.design.likert - 0.5)

    def responses(self, factor: Array, stream: np.random.Generator) -> np.ndarray:
        errors = SkewedError(self.design.skew).from_normal(stream.standard_normal((len(factor), self.design.items)))
        values = self.intercepts + np.outer(factor, self.loadings) + np.sqrt(1 - self.loadings**2) * errors
        return 1 + np.searchsorted(self.thresholds, values) if self.design.likert else values

    def likert_marker_slope(self, factor: Array, weights: Array) -> float:
        """The population regression of the first item's category on the factor, given as quadrature points."""
        distance = self.thresholds[:, None] - self.intercepts[0] - self.loadings[0] * factor
        expected = SkewedError(self.design.skew).exceeds(distance / math.sqrt(1 - self.loadings[0] ** 2)).sum(axis=0)
        return float(weights @ ((factor - weights @ factor) * expected))


def _truth(equations: Population, scales: Mapping[str, _Scale]) -> dict[str, float]:
    mediator_unit, outcome_unit = scales["m"].loadings[0], scales["y"].loadings[0]
    if equations.design.likert:
        causes, weights = quadrature(equations.design)
        mediator, outcome = equations.factors(causes)
        mediator_unit = scales["m"].likert_marker_slope(mediator, weights)
        outcome_unit = scales["y"].likert_marker_slope(outcome, weights)
    return {
        name: float(value * outcome_unit / (mediator_unit if name == "mediator" else 1))
        for name, value in equations.effects.items()
    }


def _prefixes(design: Design) -> dict[str, str]:
    """Each factor's name, and the letter that its items start with."""
    covariates = {f"cov{index + 1}": COVARIATE_PREFIXES[index] for index in range(design.moderators)}
    return {"med": "m", **covariates, "out": "y"}


def _model(design: Design) -> str:
    prefixes = _prefixes(design)
    lines = [
        f"{factor} =~ " + " + ".join(f"{prefix}{index + 1}" for index in range(design.items))
        for factor, prefix in prefixes.items()
    ]
    covariates = list(prefixes)[1:-1]
    lines.append("med ~ " + " + ".join([TREATMENT, *covariates, *(f"{TREATMENT}:{name}" for name in covariates)]))
    lines.append("out ~ " + " + ".join([TREATMENT, "med", *covariates]))
    return "\n".join(lines) + "\n"
