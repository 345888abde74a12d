"""The structural equations of a design, and the population's moments by quadrature."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import OptionError
from .design import Design

# Exact for the variances, which are polynomials in normal variables, and ample for a Likert item's slope.
QUADRATURE_NODES = 9


@dataclass(frozen=True)
class SkewedError:
    """A shifted lognormal with mean 0, variance 1 and this skewness; normal at 0."""

    skew: float

    @property
    def _shape(self) -> tuple[float, float]:
        """The lognormal's coefficient of variation and its log-scale SD, both signed like the skewness."""
        variation = 2 * math.sinh(math.asinh(self.skew / 2) / 3)
        return variation, math.copysign(math.sqrt(math.log1p(variation**2)), self.skew)

    def from_normal(self, normal: Array) -> Array:
        variation, sigma = self._shape
        return np.expm1(sigma * normal - sigma**2 / 2) / variation if sigma else normal

    def exceeds(self, values: Array) -> Array:
        """The probability of an error above each value."""
        variation, sigma = self._shape
        if not sigma:
            return special.ndtr(-values)
        with np.errstate(divide="ignore"):
            return special.ndtr(-(np.log1p(np.maximum(values * variation, -1)) + sigma**2 / 2) / sigma)


@dataclass(frozen=True, eq=False)
class Causes:
    """What the two equations depend on. Covariates act alike, so only their sum matters."""

    treatment: Array
    covariate_sum: Array
    confounder: Array
    mediator_error: Array
    outcome_error: Array


@dataclass(frozen=True)
class Population:
    """A design with the residual SDs that give the mediator and the outcome unit variance."""

    design: Design
    mediator_residual: float = 0.0
    outcome_residual: float = 0.0

    def factors(self, causes: Causes) -> tuple[Array, Array]:
        """The mediator and the outcome."""
        design, treatment, covariates = self.design, causes.treatment, causes.covariate_sum
        confounding = (design.delta_u + design.delta_ur * treatment) * causes.confounder
        mediator = (
            design.gamma_r * treatment
            + (design.gamma_x + design.gamma * treatment) * covariates
            + confounding
            + self.mediator_residual * causes.mediator_error
        )
        outcome = (
            design.theta_r * treatment
            + (design.theta_m + design.delta_um * causes.confounder) * mediator
            + (design.theta_x + design.theta_xr * treatment) * covariates
            + confounding
            + self.outcome_residual * causes.outcome_error
        )
        return mediator, outcome

    @property
    def effects(self) -> dict[str, float]:
        """Average causal effects in the factors' SDs. The treatment's two codes lie 2 apart."""
        design = self.design
        direct = 2 * design.theta_r
        # With both interactions, the treatment moves the mediator most in those for whom it matters most.
        indirect = 2 * (design.theta_m * design.gamma_r + design.delta_um * design.delta_ur)
        return {"mediator": design.theta_m, "direct": direct, "indirect": indirect, "total": direct + indirect}


@lru_cache(maxsize=1024)
def population(design: Design) -> Population:
    causes, weights = quadrature(design)
    residuals: list[float] = []
    for position, name in enumerate(("mediator", "outcome")):
        values = Population(design, *residuals).factors(causes)[position]
        explained = weights @ (values - weights @ values) ** 2
        if explained >= 1:
            knobs = ("gamma, gamma_r, gamma_x", "theta_m, theta_r, theta_x, theta_xr, delta_um")[position]
            raise OptionError(
                f"these effects would explain {explained:.0%} of the {name}'s variance, which leaves no residual. "
                f"Lower some of {knobs}, delta_u, delta_ur or moderators."
            )
        residuals.append(math.sqrt(1 - explained))
    return Population(design, *residuals)


def quadrature(design: Design) -> tuple[Causes, Array]:
    """Points and weights whose sums are expectations over the population."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(QUADRATURE_NODES)
    errors = SkewedError(design.skew).from_normal(nodes)
    sum_sd = math.sqrt(design.moderators * (1 + (design.moderators - 1) * design.rho))
    points = np.meshgrid([-1.0, 1.0], sum_sd * nodes, nodes, errors, errors)
    shares = np.meshgrid([1 - design.treated_share, design.treated_share], *[masses / masses.sum()] * 4)
    return Causes(*(each.ravel() for each in points)), np.prod(shares, axis=0).ravel()
