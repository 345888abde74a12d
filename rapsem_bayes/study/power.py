"""Planning a trial by simulation, with the estimator and the interval that its analysis will use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from ..checks.sites import FEW_SITES
from ..errors import EstimationError, OptionError
from ..inference.strength import WEAK_F
from ..options import checked_level, real_number, whole_number
from ..progress import progress
from ..uncertainty.bootstrap import fewest_replicates
from .columns import COLUMNS
from .definition import read_definition, refuse_unknown
from .design import SMALLEST_SITE, Design
from .generate import design_options, simulate
from .measures import wilson
from .population import population
from .replicate import Job, Unit

SEARCHED_N = (50, 20_000)
SEARCHED_SITES = (10, 2000)
PILOT_N, PILOT_REPLICATES = 4000, 12
PILOT_SITES = 20
MAX_ROUNDS = 5
FEWEST_MISSES = 4
# Within this factor of a simulated sample size, the step to the target is taken by formula.
TRUSTED_STEP = 1.35
LARGEST_STEP = 4.0


@dataclass(frozen=True, repr=False)
class Power:
    """`power` is the share of trials of size `n` whose interval for the mediator's effect lies on its side of 0.

    power_interval: its 95% Monte Carlo interval
    robust_power:   the same share for the robust set
    mean_f:         the mean first-stage F
    failed:         trials without a result, which count as not detecting the effect
    n_needed:       the sample size for the `target`, if one was given, and `n_interval` its Monte Carlo interval
    sites:          their number in the simulated trials, if they have any
    sites_needed:   their number for the `target`, if `site_size` was given, and `sites_interval` likewise
    by_robust_set:  whether the sites are instruments, in which case `power` too is that of the robust set
    """

    n: int
    power: float
    power_interval: tuple[float, float]
    robust_power: float
    mean_f: float
    replicates: int
    failed: int
    target: float | None = None
    n_needed: int | None = None
    n_interval: tuple[int, int] | None = None
    sites: int | None = None
    sites_needed: int | None = None
    sites_interval: tuple[int, int] | None = None
    by_robust_set: bool = False

    def __repr__(self) -> str:
        lines = []
        if interval := self.sites_interval or self.n_interval:
            needed = f"N = {self.n_needed:,}"
            if self.sites_needed and self.n_needed:
                needed = f"{self.sites_needed:,} sites of {self.n_needed // self.sites_needed:,}"
            lines.append(
                f"A power of {self.target:g} needs {needed} (Monte Carlo interval {interval[0]:,} to {interval[1]:,})."
            )
        size = f"N = {self.n:,}" + (f" in {self.sites:,} sites" if self.sites else "")
        lines += [
            f"At {size} the power is {self.power:.2f} (Monte Carlo interval {self.power_interval[0]:.2f} to "
            f"{self.power_interval[1]:.2f}, from {self.replicates:,} simulated trials).",
            f"That is the power of the robust set, since the sites are instruments. The mean F is {self.mean_f:.1f}."
            if self.by_robust_set
            else f"There the robust set has a power of {self.robust_power:.2f}, and the mean F is {self.mean_f:.1f}.",
        ]
        if self.by_robust_set and (self.sites_needed or self.sites or 0) < FEW_SITES:
            lines.append(
                f"With fewer than {FEW_SITES} sites even the robust set can miss too often, so plan for that many."
            )
        if self.mean_f < WEAK_F and not self.by_robust_set:
            lines.append(
                "The instrument is weak at that size, so try sizes with n, and plan by the robust set's power."
            )
        if self.failed:
            lines.append(f"{self.failed:,} fits failed; they count as not detecting the effect.")
        return "\n".join(lines)


def power(
    n: int | None = None,
    *,
    theta_m: float,
    target: float | None = None,
    replicates: int = 400,
    n_boot: int = 199,
    level: float = 0.95,
    seed: int = 0,
    site_size: int | None = None,
    ordered: bool | Sequence[str] = False,
    **design: Any,
) -> Power:
    """RAPSEM's power to detect the mediator's effect `theta_m` at the sample size `n`, or the size for a `target`.

    Give one of `n` and `target`. With `site_size`, the mean number of people in a site, give one of `sites` and
    `target` instead. `ordered` is as in `fit`, and the fits take account of the design's sites, clusters and weights.
    Further keywords are those of `simulate`, with its defaults.

    Example:
        >>> plan = rb.power(1000, theta_m=0.4, replicates=20)  # leave out replicates for a real plan
        >>> plan.power > 0.8
        True
    """
    if theta_m is None:
        raise OptionError("give theta_m, the mediator's standardized effect that the trial should detect.")
    if site_size is not None:
        site_size = whole_number("site_size", site_size, SMALLEST_SITE)
        if n is not None or ("sites" in design) == (target is not None):
            raise OptionError("with site_size, give either sites, to find their power, or target, and leave out n.")
        design["sites"] = whole_number("sites", design.get("sites", max(PILOT_N // site_size, PILOT_SITES)), 2)
        n = design["sites"] * site_size
    elif (n is None) == (target is None):
        raise OptionError("give either n, to find its power, or target, to find the n that reaches it.")
    refuse_unknown(design, [each.name for each in fields(Design)], "a parameter of the design")
    checked = Design(n=PILOT_N if n is None else n, theta_m=theta_m, **design)
    if checked.instruments == "sites" and "site_gamma_sd" not in design:
        raise OptionError("give site_gamma_sd, the SD of the treatment's effect on the mediator between the sites.")
    # An impossible design is refused here, rather than recorded as a failure of every trial.
    population(checked)
    options = {"n_boot": whole_number("n_boot", n_boot, 20), "level": level, "ordered": ordered}
    options |= design_options(checked)
    if (needed := fewest_replicates(checked_level(level))) > n_boot:
        raise OptionError(f"n_boot={n_boot} is too few for level={level:g}. Use at least {needed:,}.")
    study = {"seed": seed, "replicates": whole_number("replicates", replicates, 20), "options": options}
    if target is None:
        return _power_at(checked, study)
    target = real_number("target", target, 0.2, 0.99)
    # With hardly any misses to count, the step to the target would be a guess.
    if (needed := math.ceil(round(FEWEST_MISSES / (1 - target), 6))) > replicates:
        raise OptionError(f"a target of {target:g} needs at least replicates={needed}.")
    return _search(_Sizes(checked, site_size), study, target, real_number("level", level, 0.5, 1))


@dataclass(frozen=True)
class _Sizes:
    """The trials among which a search chooses: with more people, or with more sites of `site_size` people."""

    design: Design
    site_size: int | None

    @property
    def limits(self) -> tuple[int, int]:
        if self.site_size:
            return SEARCHED_SITES[0] * self.site_size, SEARCHED_SITES[1] * self.site_size
        return max(SEARCHED_N[0], self.rounded(self.design.fewest_people)), SEARCHED_N[1]

    def rounded(self, n: float) -> int:
        """Up to whole sites, or else to a multiple of ten, since a simulation knows no more."""
        step = self.site_size or 10
        return step * math.ceil(n / step)

    def trial(self, n: float) -> Design:
        n = max(self.rounded(n), self.limits[0])
        return replace(self.design, n=n, sites=n // self.site_size if self.site_size else self.design.sites)

    def answer(self, found: Power, needed: float, low: float, high: float) -> Power:
        n, low, high = map(self.rounded, (needed, low, high))
        found = replace(found, n_needed=n, n_interval=(low, high))
        if size := self.site_size:
            return replace(found, sites_needed=n // size, sites_interval=(low // size, high // size))
        return found

    def named(self, n: float) -> str:
        return f"{n / self.site_size:,.0f} sites" if self.site_size else f"N = {n:,.0f}"


def _search(sizes: _Sizes, study: dict[str, Any], target: float, level: float) -> Power:
    """The probit of the power, plus the critical value, grows about as the root of N."""
    design = sizes.design
    strengths = {"covariates": ["gamma"], "sites": ["site_gamma_sd"], "both": ["gamma", "site_gamma_sd"]}
    strength = strengths[design.instruments]
    if not design.theta_m or not any(getattr(design, name) for name in strength):
        raise OptionError(f"no sample size gives power if theta_m or {' and '.join(strength)} is 0.")
    critical = float(special.ndtri((1 + level) / 2))
    wanted = critical + float(special.ndtri(target))
    if wanted < 0.5:
        raise OptionError(f"a power of {target:g} is hardly above chance at level={level:g}. Raise the target.")

    def size(found: Power, rate: float) -> float:
        margin = 0.5 / found.replicates
        reached = critical + float(special.ndtri(min(max(rate, margin), 1 - margin)))
        return found.n * (wanted / max(reached, wanted / LARGEST_STEP)) ** 2

    pilot = _rows(design, study | {"replicates": PILOT_REPLICATES})
    proposal = design.n * (wanted * (pilot["std_error"] / pilot["truth"].abs()).median()) ** 2
    (smallest, largest), keyword = sizes.limits, "sites" if sizes.site_size else "n"
    too_small, enough = 0.0, math.inf
    for _ in range(MAX_ROUNDS):
        if proposal > largest:
            raise OptionError(
                f"a power of {target:g} would need roughly {sizes.named(float(f'{proposal:.1g}'))}, beyond the "
                f"{largest // (sizes.site_size or 1):,} that are searched. Plan for a larger {strength[0]} or theta_m, "
                f"or give {keyword} to try one size."
            )
        found = _power_at(sizes.trial(proposal), study)
        proposal = size(found, found.power)
        if 1 / TRUSTED_STEP <= proposal / found.n <= TRUSTED_STEP:
            high, low = (size(found, rate) for rate in found.power_interval)
            return sizes.answer(replace(found, target=target), proposal, low, high)
        if found.power >= target and found.n == smallest:
            raise OptionError(
                f"the power is {found.power:.2f} with only {sizes.named(found.n)}. Give {keyword} to try fewer."
            )
        too_small, enough = (found.n, enough) if found.power < target else (too_small, found.n)
        if too_small and math.isfinite(enough):
            proposal = math.sqrt(too_small * enough)
    raise EstimationError(
        f"the search did not settle; with {sizes.named(found.n)} the power was {found.power:.2f}. Use more "
        f"replicates, or give {keyword} to try sizes yourself."
    )


def _power_at(design: Design, study: dict[str, Any]) -> Power:
    rows = _rows(design, study)
    # A finding of the wrong sign is no detection, and neither is an empty robust set.
    is_right = rows["estimate"] * design.theta_m >= 0
    rate = float((is_right & ((rows["ci_lower"] > 0) | (rows["ci_upper"] < 0))).mean())
    robust_rate = float((is_right & (rows["robust_rejects"] == 1) & (rows["robust_width"] > 0)).mean())
    by_robust_set = design.instruments != "covariates"
    rate = robust_rate if by_robust_set else rate
    failed = int(np.isnan(rows["estimate"]).sum())
    found = Power(design.n, rate, wilson(rate, len(rows)), robust_rate, float(rows["f"].mean()), len(rows), failed)
    return replace(found, sites=design.sites or None, by_robust_set=by_robust_set)


def _rows(design: Design, study: dict[str, Any]) -> pd.DataFrame:
    definition, methods = read_definition({**study, "methods": ["rapsem"], "design": vars(design)})
    job, found = Job(definition, simulate, methods), []
    with threadpool_limits(1), progress(study["replicates"], f"N = {design.n:,}") as advance:
        for own in job.rows(Unit(1, replicate + 1, ("rapsem",)) for replicate in range(study["replicates"])):
            found += own
            advance(1)
    rows = pd.DataFrame(found, columns=list(COLUMNS))
    if rows["estimate"].isna().all():
        raise EstimationError(f"no simulated trial could be fitted: {rows['failure'].mode().iloc[0]}")
    return rows
