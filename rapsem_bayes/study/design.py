"""The parameters of a simulated trial, checked once. The defaults are the design of Morelli, Faleh and Brandt."""

from dataclasses import dataclass, fields
from typing import Any

from ..errors import OptionError
from ..keywords import option
from ..options import real_number, whole_number

COVARIATE_PREFIXES = "abcdefghij"


def _knob(default: float, meaning: str, low: float = -1, high: float = 1) -> Any:
    return option(default, meaning, low=low, high=high)


@dataclass(frozen=True)
class Design:
    """Coefficients are per unit of a treatment coded -1/+1 and of factors with unit variance."""

    n: int = _knob(1000, "number of participants", 10, 10_000_000)
    theta_m: float = _knob(0.0, "effect of the mediator on the outcome")
    gamma: float = _knob(0.232, "effect of each treatment-covariate interaction on the mediator: the instrument")
    delta_u: float = _knob(0.374, "effect of the unobserved confounder on the mediator and on the outcome")
    delta_um: float = _knob(0.0, "effect of the confounder-mediator interaction on the outcome")
    reliability: float = _knob(0.9, "mean reliability of an item", 0, 1)
    reliability_spread: float = _knob(0.1, "item reliabilities are drawn within this distance of their mean", 0, 1)
    theta_r: float = _knob(0.224, "direct effect of the treatment on the outcome")
    theta_x: float = _knob(0.24, "effect of each covariate on the outcome")
    theta_xr: float = _knob(0.0, "direct effect of each interaction on the outcome, which RAPSEM assumes to be zero")
    gamma_r: float = _knob(0.316, "effect of the treatment on the mediator")
    gamma_x: float = _knob(0.277, "effect of each covariate on the mediator")
    delta_ur: float = _knob(0.0, "effect of the confounder-treatment interaction on the mediator and on the outcome")
    rho: float = _knob(0.3, "correlation between any two covariates")
    treated_share: float = _knob(0.5, "probability of being treated", 0.01, 0.99)
    skew: float = _knob(0.0, "skewness of the residuals and of the items' errors", -10, 10)
    likert: int = _knob(0, "number of response categories; 0 leaves the items continuous", 0, 101)
    items: int = _knob(3, "number of items of each factor", 2, 50)
    moderators: int = _knob(2, "number of covariates, each of which is a moderator", 1, len(COVARIATE_PREFIXES))

    def __post_init__(self) -> None:
        for each in fields(self):
            check = whole_number if each.type is int else real_number
            value = check(each.name, getattr(self, each.name), each.metadata["low"], each.metadata["high"])
            object.__setattr__(self, each.name, value)
        if self.likert == 1:
            raise OptionError("likert=1 leaves no variation. Use at least 2 categories, or 0 for continuous items.")
        lowest = -1 / max(self.moderators - 1, 1)
        if not lowest < self.rho < 1:
            raise OptionError(
                f"{self.moderators} covariates cannot all correlate at rho={self.rho:g}. "
                f"Choose a value above {lowest:.3g} and below 1."
            )
