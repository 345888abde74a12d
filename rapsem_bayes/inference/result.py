"""The one kind of result that every method returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import RapsemWarning
from ..uncertainty.distribution import Distribution, Summary

EFFECT_KINDS = ("mediator", "direct", "indirect", "total")


@dataclass(frozen=True)
class Coefficient:
    """A regression coefficient. `rhs` is a term's label; the treatment counts per unit of its code."""

    lhs: str
    rhs: str


@dataclass(frozen=True)
class Effect:
    """A causal effect on `outcome`, averaged over the sample's covariates unless `at` says otherwise.

    kind "mediator": of one unit of `mediator`. `arm` is set only if the effect differs between arms.
    kind "direct":   `arm` minus the control, with the mediators held fixed.
    kind "indirect": `arm` minus the control, through `mediator`.
    kind "total":    `arm` minus the control.

    For a binary outcome, the last three come again in percentage points, as "direct_points" and so on.
    """

    kind: str
    outcome: str
    mediator: str = ""
    arm: str = ""
    at: str = ""


Quantity = Coefficient | Effect


@dataclass(frozen=True, eq=False)
class MethodResult:
    """`distribution` has one entry per quantity, in the markers' metric.

    fit_indices: chisq, df, cfi, tli, rmsea and srmr, for a method that has them
    diagnostics: further named numbers, such as r_hat or divergences
    posterior:   an ArviZ object, for a Bayesian method
    """

    method: str
    quantities: tuple[Quantity, ...]
    distribution: Distribution | Summary
    n_used: int
    warnings: tuple[RapsemWarning, ...] = ()
    fit_indices: Mapping[str, float] = field(default_factory=dict)
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    posterior: Any = None
