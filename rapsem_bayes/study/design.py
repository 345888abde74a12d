"""The parameters of a simulated trial, checked once. The defaults are the design of Morelli, Faleh and Brandt."""

import math
from dataclasses import Field, dataclass, fields
from typing import Any

from ..errors import OptionError, quoted
from ..keywords import option
from ..options import one_of, real_number, whole_number
from .shapes import CONTINUOUS, INHERITED, NAMED_SHAPES, answer_shares

OUTCOMES = ("items", "continuous", "binary", "count", "sum", "censored", "skewed")
INSTRUMENTS = ("covariates", "sites", "both")
SMALLEST_SITE = 4
MAX_ROWS = 10_000_000


def _knob(default: float, meaning: str, low: float = -1, high: float = 1, **traits: Any) -> Any:
    """`needs` names a parameter without which this one means nothing."""
    return option(default, meaning, low=low, high=high, **traits)


def _cause(default: float, meaning: str, low: float = -1, high: float = 1, **traits: Any) -> Any:
    """A knob that takes the structural equations beyond the paper's."""
    return _knob(default, meaning, low, high, complicates=True, **traits)


def _shape(meaning: str) -> Any:
    return option(INHERITED, meaning, metavar="SHAPE")


@dataclass(frozen=True)
class Design:
    """Coefficients are per unit of a treatment coded -1/+1 and of factors with unit variance."""

    n: int = _knob(1000, "number of participants", 10, MAX_ROWS)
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
    moderators: int = _knob(2, "number of covariates, each of which is a moderator", 0, 50)
    active_moderators: int = _knob(0, "only so many covariates have any effect; 0 means all", 0, 50)
    observed_covariates: bool = option(False, "each covariate is one column without error, and has no items")

    shape: str = _shape(f"shares of the items' answers, such as 55,25,12,8, or one of {', '.join(NAMED_SHAPES)}")
    mediator_shape: str = _shape("another shape for the mediator's items")
    outcome_shape: str = _shape("another shape for the outcome's items")
    covariate_shape: str = _shape("another shape for the covariates' items")
    difficulty_spread: float = _knob(0.0, "items with a shape run from so many SDs easier to as many harder", 0, 3)
    factor_skew: float = _cause(0.0, "skewness of the covariates, the confounder and the residuals", -5, 5)
    outcome: str = option("items", "a factor with items, or one column of this kind", choices=OUTCOMES)
    base_rate: float = _knob(0.5, "share of a binary, count or censored outcome that is above zero", 0.01, 0.99)

    sites: int = _knob(0, "number of sites, within which the treatment is randomized", 0, 100_000)
    instruments: str = option("covariates", "what the model lets the treatment interact with", choices=INSTRUMENTS)
    site_size_spread: float = _knob(0.0, "SD of the logarithm of the sites' sizes", 0, 3, needs="sites")
    site_share_gap: float = _cause(0.0, "share treated in the last site minus that in the first", needs="sites")
    site_slope_gap: float = _cause(0.0, "likewise for theta_x", needs="sites")
    site_mean_sd: float = _cause(0.0, "SD of the sites' means of the mediator and of the outcome", 0, needs="sites")
    site_gamma_sd: float = _cause(0.0, "SD of gamma_r between sites: their strength as instruments", 0, needs="sites")
    site_theta_sd: float = _cause(0.0, "SD of theta_r between sites", 0, needs="sites")
    clusters: int = _knob(0, "number of clusters, in each site if there are sites", 0, 1_000_000)
    randomize_clusters: bool = option(False, "assign whole clusters to an arm", needs="clusters")
    cluster_size_spread: float = _knob(0.0, "SD of the logarithm of the clusters' sizes", 0, 3, needs="clusters")
    icc: float = _knob(0.1, "intraclass correlation of the confounder and the residuals", 0, needs="clusters")
    moderator_icc: float = _knob(0.0, "that of the covariates; at 1 they describe the cluster", 0, needs="clusters")
    sampling_bias: float = _knob(0.0, "how far being sampled depends on the outcome; adds sampling weights", 0)

    selection: float = _cause(0.0, "how far people choose their arm by the covariates and the confounder", 0, 0.95)
    moderator_shift: float = _knob(0.0, "effect of the treatment on the covariates as measured", needs="moderators")
    rows_per_person: int = _knob(1, "how often each person answers the mediator's and the outcome's items", 1, 100)
    copies: int = _knob(1, "how often each row stands in the data", 1, 100)
    item_shift: float = _knob(0.0, "extra effect of the treatment on the last third of the outcome's items")
    theta_mr: float = _cause(0.0, "effect of the mediator-treatment interaction on the outcome")
    second_mediator: float = _cause(0.0, "effect on the outcome of an unmeasured mediator, moderated like the first")
    take_up: float = _cause(1.0, "share of the treated arm that takes the treatment", 0.05)
    take_up_slope: float = _cause(0.0, "how far take-up depends on the covariates", -0.95, 0.95, needs="moderators")

    def __post_init__(self) -> None:
        for each in fields(self):
            # Defaults go unchecked, since a study makes a design for every replicate.
            if (value := getattr(self, each.name)) is not each.default:
                object.__setattr__(self, each.name, _checked(each, value))
        for each in fields(self):
            needed = each.metadata.get("needs")
            if needed and self._sets(each.name) and not getattr(self, needed):
                raise OptionError(f"{each.name} has no meaning with {needed}=0. Set {needed}, or leave it out.")
        self._check_covariates()
        self._check_measures()
        self._check_groups()

    @property
    def has_the_papers_equations(self) -> bool:
        return not any(self._sets(each.name) for each in fields(self) if "complicates" in each.metadata)

    @property
    def n_active(self) -> int:
        return self.active_moderators or self.moderators

    @property
    def covariate_sum_sd(self) -> float:
        return math.sqrt(self.n_active * (1 + (self.n_active - 1) * self.rho))

    @property
    def smallest_site(self) -> int:
        return max(SMALLEST_SITE, self.clusters)

    @property
    def fewest_people(self) -> int:
        return max(self.sites, 1) * self.smallest_site

    def shape_of(self, role: str) -> str:
        """Of the "mediator", the "outcome" or a "covariate". If no shape is set, `likert` decides."""
        own = getattr(self, f"{role}_shape")
        return self.shape if own == INHERITED else own

    def cuts(self, role: str) -> bool:
        """Whether that factor's items have categories."""
        return bool(self.likert) if self.shape_of(role) == INHERITED else self.shape_of(role) != CONTINUOUS

    def _sets(self, name: str) -> bool:
        return getattr(self, name) != getattr(Design, name)

    def _check_covariates(self) -> None:
        lowest = -1 / max(self.moderators - 1, 1)
        if not lowest < self.rho < 1:
            raise OptionError(
                f"{self.moderators} covariates cannot all correlate at rho={self.rho:g}. "
                f"Choose a value above {lowest:.3g} and below 1."
            )
        if self.active_moderators > self.moderators:
            raise OptionError(f"active_moderators cannot exceed moderators={self.moderators}. Raise that.")
        if not self.moderators and self.instruments != "sites":
            raise OptionError("moderators=0 leaves no covariate as an instrument. Set sites and instruments='sites'.")
        if self.take_up_slope and self.take_up == 1:
            raise OptionError("take_up_slope has no meaning if all take the treatment. Set take_up below 1.")

    def _check_measures(self) -> None:
        if self.likert == 1:
            raise OptionError("likert=1 leaves no variation. Use at least 2 categories, or 0 for continuous items.")
        if self.likert and self._sets("shape"):
            raise OptionError("likert and shape both say how to cut all items. Give one of them.")
        shapes = {self.shape_of(role) for role in ("mediator", "outcome", "covariate")}
        if self.difficulty_spread and shapes <= {INHERITED, CONTINUOUS}:
            raise OptionError("difficulty_spread concerns items with a shape. Set shape, or leave it out.")
        if self.observed_covariates and self._sets("covariate_shape"):
            raise OptionError("observed covariates have no items for covariate_shape to cut. Give one of the two.")
        for name, kinds in (
            ("outcome_shape", ("items", "sum")),
            ("item_shift", ("items",)),
            ("base_rate", ("binary", "count", "censored")),
        ):
            if self._sets(name) and self.outcome not in kinds:
                raise OptionError(f"{name} has no meaning with outcome='{self.outcome}'. It is for {quoted(kinds)}.")
        if self.outcome == "sum" and self.shape_of("outcome") in (INHERITED, CONTINUOUS):
            raise OptionError("outcome='sum' adds up items with a shape. Set outcome_shape, such as 'floor'.")
        if self.outcome in ("count", "skewed") and (self.factor_skew or self.skew) > 0:
            raise OptionError(
                f"outcome='{self.outcome}' is the exponential of the latent outcome, and has no finite mean if that is "
                "skewed to the right. Leave out skew and factor_skew."
            )
        if self.n * self.rows_per_person * self.copies > MAX_ROWS:
            raise OptionError(f"the trial would have over {MAX_ROWS:,} rows. Lower n, rows_per_person or copies.")

    def _check_groups(self) -> None:
        for name in ("sites", "clusters"):
            if getattr(self, name) == 1:
                raise OptionError(f"{name}=1 makes no groups. Use at least 2, or 0 for none.")
        if self.instruments != "covariates" and not self.sites:
            raise OptionError(f"instruments='{self.instruments}' needs sites. Give their number.")
        if self.n < (needed := self.fewest_people):
            raise OptionError(f"n={self.n:,} cannot fill these sites and clusters. Use at least {needed:,}.")
        if abs(self.site_share_gap) / 2 >= min(self.treated_share, 1 - self.treated_share):
            raise OptionError(f"site_share_gap={self.site_share_gap:g} leaves some site a single arm. Narrow it.")
        if self.randomize_clusters and self.selection:
            raise OptionError("people cannot choose their arm if clusters are randomized. Set selection=0.")


def _checked(knob: Field[Any], value: object) -> object:
    traits = knob.metadata
    if "choices" in traits:
        return one_of(knob.name, value, traits["choices"])
    if knob.type is str:
        answer_shares(value, knob.name)
        return value
    if knob.type is bool:
        if value not in (True, False):
            raise OptionError(f"{knob.name} must be True or False, not {value!r}.")
        return bool(value)
    return (whole_number if knob.type is int else real_number)(knob.name, value, traits["low"], traits["high"])
