"""The structural equations of a design, and the population's moments by numerical integration."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import OptionError
from .design import Design

# Exact for the variances, which are polynomials in normal variables, and ample for a Likert item's slope.
QUADRATURE_NODES = 9
# These give a variance to about three decimals.
SOBOL_POINTS = 1 << 16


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
class SiteTraits:
    """Of each person's site. `place` runs evenly from -1/2 in the first to 1/2 in the last; the rest are normal."""

    place: Array | float = 0.0
    mediator_mean: Array | float = 0.0
    outcome_mean: Array | float = 0.0
    effect_on_mediator: Array | float = 0.0
    direct_effect: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Causes:
    """What the two equations depend on. Covariates act alike, so only their sum matters."""

    treatment: Array
    covariate_sum: Array
    confounder: Array
    mediator_error: Array
    outcome_error: Array
    second_mediator_error: Array | float = 0.0
    would_take_up: Array | bool = True
    site: SiteTraits = SiteTraits()


def residual_error(design: Design) -> SkewedError:
    return SkewedError(design.factor_skew or design.skew)


def standard_sum(design: Design, covariate_sum: Array) -> Array:
    return covariate_sum / (design.covariate_sum_sd or 1.0)


def lottery_numbers(design: Design, uniform: Array, covariate_sum: Array, confounder: Array) -> Array:
    """The lowest numbers are treated. With `selection` they go to people high on the covariates and the confounder."""
    if not design.selection:
        return uniform
    leaning = (standard_sum(design, covariate_sum) + confounder) / math.sqrt(1 + bool(design.moderators))
    return special.ndtr(math.sqrt(1 - design.selection**2) * special.ndtri(uniform) - design.selection * leaning)


def would_take_up(design: Design, normal: Array, covariate_sum: Array) -> Array:
    slope = design.take_up_slope
    reluctance = math.sqrt(1 - slope**2) * normal - slope * standard_sum(design, covariate_sum)
    return reluctance < special.ndtri(design.take_up)


@dataclass(frozen=True)
class Population:
    """A design with the residual SDs that give the mediator and the outcome unit variance."""

    design: Design
    mediator_residual: float = 0.0
    outcome_residual: float = 0.0

    def factors(self, causes: Causes) -> tuple[Array, Array]:
        """The mediator and the outcome."""
        design, covariates, site = self.design, causes.covariate_sum, causes.site
        received = np.where(causes.would_take_up, causes.treatment, -1)
        confounding = (design.delta_u + design.delta_ur * received) * causes.confounder
        explained = (
            (design.gamma_r + design.site_gamma_sd * site.effect_on_mediator) * received
            + (design.gamma_x + design.gamma * received) * covariates
            + confounding
            + design.site_mean_sd * site.mediator_mean
        )
        mediator = explained + self.mediator_residual * causes.mediator_error
        outcome = (
            (design.theta_r + design.site_theta_sd * site.direct_effect) * received
            + (design.theta_m + design.delta_um * causes.confounder + design.theta_mr * causes.treatment) * mediator
            + (design.theta_x + design.theta_xr * received + design.site_slope_gap * site.place) * covariates
            + confounding
            + design.site_mean_sd * site.outcome_mean
            + design.second_mediator * (explained + self.mediator_residual * causes.second_mediator_error)
            + self.outcome_residual * causes.outcome_error
        )
        return mediator, outcome

    @property
    def mediator_slope(self) -> float:
        """The mean over the participants, if it differs between the arms."""
        return self.design.theta_m + self.design.theta_mr * (2 * self.design.treated_share - 1)

    def effects(self, site: SiteTraits) -> dict[str, float]:
        """Average effects of the assignment, in the factors' SDs. The treatment's two codes lie 2 apart.

        They are those of the people in `site`, unless the sites are instruments and so stand for others like them.
        """
        design = self.design
        site = site if design.instruments == "covariates" else SiteTraits()
        gamma_r = design.gamma_r + design.site_gamma_sd * float(np.mean(site.effect_on_mediator))
        theta_r = design.theta_r + design.site_theta_sd * float(np.mean(site.direct_effect))
        takers, their_covariates = _take_up_moments(design)
        on_mediator = gamma_r * takers + design.gamma * their_covariates
        slope = self.mediator_slope
        # With both interactions, the treatment moves the mediator most in those for whom it matters most.
        indirect = 2 * (slope * on_mediator + design.delta_um * design.delta_ur * takers)
        direct = 2 * (theta_r * takers + design.theta_xr * their_covariates + design.second_mediator * on_mediator)
        # The change of slope acts on the mediator's level, in the other arm than the indirect effect's slope.
        level = design.site_mean_sd * float(np.mean(site.mediator_mean)) - gamma_r
        direct += 2 * design.theta_mr * (level + 2 * (1 - design.treated_share) * on_mediator)
        return {"mediator": slope, "direct": direct, "indirect": indirect, "total": direct + indirect}


@lru_cache(maxsize=1024)
def population(design: Design) -> Population:
    causes, weights = integration_points(design)
    residuals: list[float] = []
    for position, name in enumerate(("mediator", "outcome")):
        values = Population(design, *residuals).factors(causes)[position]
        explained = weights @ (values - weights @ values) ** 2
        if explained >= 1:
            knobs = ("gamma, gamma_r, gamma_x", "theta_m, theta_r, theta_x, theta_xr, delta_um")[position]
            raise OptionError(
                f"these effects would explain {explained:.0%} of the {name}'s variance, which leaves no residual. "
                f"Lower some of {knobs}, delta_u, delta_ur or moderators"
                f"{', or the differences between sites' if design.sites else ''}."
            )
        residuals.append(math.sqrt(1 - explained))
    return Population(design, *residuals)


@lru_cache(maxsize=1024)
def _take_up_moments(design: Design) -> tuple[float, float]:
    """The means of taking the treatment up, and of its product with the covariates' sum."""
    if design.take_up == 1:
        return 1.0, 0.0
    causes = typical_people(design)
    return float(np.mean(causes.would_take_up)), float(np.mean(causes.would_take_up * causes.covariate_sum))


def integration_points(design: Design) -> tuple[Causes, Array]:
    """Points and weights whose sums are expectations of smooth functions over the population."""
    if design.has_the_papers_equations:
        return _quadrature(design)
    return typical_people(design), np.full(SOBOL_POINTS, 1 / SOBOL_POINTS)


def typical_people(design: Design) -> Causes:
    """Equally weighted points that also integrate steps, such as who is treated. Each has a site of its own."""
    uniform, normal = _sobol()
    skewed = SkewedError(design.factor_skew).from_normal
    covariate_sum, confounder = design.covariate_sum_sd * skewed(normal[1]), skewed(normal[2])
    place = site_places(design)[(uniform[7] * max(design.sites, 1)).astype(int)]
    lottery = lottery_numbers(design, uniform[0], covariate_sum, confounder)
    treatment = np.where(lottery < design.treated_share + design.site_share_gap * place, 1, -1)
    causes = Causes(treatment, covariate_sum, confounder, *residual_error(design).from_normal(normal[3:6]))
    takes_up = would_take_up(design, normal[6], covariate_sum)
    return replace(causes, would_take_up=takes_up, site=SiteTraits(place, *normal[8:]))


def site_places(design: Design) -> Array:
    return np.linspace(-0.5, 0.5, design.sites) if design.sites else np.zeros(1)


@lru_cache(maxsize=1)
def _sobol() -> tuple[Array, Array]:
    """Not scrambled, so that no random numbers enter the truth."""
    from scipy.stats import qmc

    uniform = np.ascontiguousarray(qmc.Sobol(12, scramble=False).random(SOBOL_POINTS).T) + 0.5 / SOBOL_POINTS
    return uniform, special.ndtri(uniform)


def _quadrature(design: Design) -> tuple[Causes, Array]:
    nodes, masses = np.polynomial.hermite_e.hermegauss(QUADRATURE_NODES)
    errors = SkewedError(design.skew).from_normal(nodes)
    points = np.meshgrid([-1.0, 1.0], design.covariate_sum_sd * nodes, nodes, errors, errors)
    shares = np.meshgrid([1 - design.treated_share, design.treated_share], *[masses / masses.sum()] * 4)
    treatment, covariate_sum, confounder, mediator_error, outcome_error = (each.ravel() for each in points)
    return Causes(treatment, covariate_sum, confounder, mediator_error, outcome_error), np.prod(shares, axis=0).ravel()
