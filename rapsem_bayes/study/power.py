"""Planning a trial by simulation, with the estimator and the interval that its analysis will use."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from ..errors import EstimationError, OptionError
from ..inference.strength import WEAK_F
from ..options import checked_level, real_number, whole_number
from ..progress import progress
from ..uncertainty.bootstrap import fewest_replicates
from .columns import COLUMNS
from .definition import read_definition, refuse_unknown
from .design import Design
from .generate import simulate
from .measures import wilson
from .population import population
from .replicate import Job, Unit

SEARCHED_N = (50, 20_000)
PILOT_N, PILOT_REPLICATES = 4000, 12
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

    def __repr__(self) -> str:
        lines = []
        if self.n_interval:
            low, high = self.n_interval
            lines.append(
                f"A power of {self.target:g} needs N = {self.n_needed:,} (Monte Carlo interval {low:,} to {high:,})."
            )
        lines += [
            f"At N = {self.n:,} the power is {self.power:.2f} (Monte Carlo interval {self.power_interval[0]:.2f} to "
            f"{self.power_interval[1]:.2f}, from {self.replicates:,} simulated trials).",
            f"There the robust set has a power of {self.robust_power:.2f}, and the mean F is {self.mean_f:.1f}.",
        ]
        if self.mean_f < WEAK_F:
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
    **design: Any,
) -> Power:
    """RAPSEM's power to detect the mediator's effect `theta_m` at the sample size `n`, or the size for a `target`.

    Give one of `n` and `target`. Further keywords are those of `simulate`, with its defaults.
    """
    if theta_m is None:
        raise OptionError("give theta_m, the mediator's standardized effect that the trial should detect.")
    if (n is None) == (target is None):
        raise OptionError("give either n, to find its power, or target, to find the n that reaches it.")
    refuse_unknown(design, [each.name for each in fields(Design)], "a parameter of the design")
    checked = Design(n=PILOT_N if n is None else n, theta_m=theta_m, **design)
    # An impossible design is refused here, rather than recorded as a failure of every trial.
    population(checked)
    options = {"n_boot": whole_number("n_boot", n_boot, 20), "level": level}
    if (needed := fewest_replicates(checked_level(level))) > n_boot:
        raise OptionError(f"n_boot={n_boot} is too few for level={level:g}. Use at least {needed:,}.")
    study = {"seed": seed, "replicates": whole_number("replicates", replicates, 20), "options": options}
    if target is None:
        return _power_at(checked, study)
    target = real_number("target", target, 0.2, 0.99)
    # With hardly any misses to count, the step to the target would be a guess.
    if (needed := math.ceil(round(FEWEST_MISSES / (1 - target), 6))) > replicates:
        raise OptionError(f"a target of {target:g} needs at least replicates={needed}.")
    return _search(checked, study, target, real_number("level", level, 0.5, 1))


def _search(design: Design, study: dict[str, Any], target: float, level: float) -> Power:
    """The probit of the power, plus the critical value, grows about as the root of N."""
    if not design.theta_m or not design.gamma:
        raise OptionError("no sample size gives power if theta_m or gamma is 0.")
    critical = float(special.ndtri((1 + level) / 2))
    wanted = critical + float(special.ndtri(target))
    if wanted < 0.5:
        raise OptionError(f"a power of {target:g} is hardly above chance at level={level:g}. Raise the target.")

    def size(found: Power, rate: float) -> float:
        margin = 0.5 / found.replicates
        reached = critical + float(special.ndtri(min(max(rate, margin), 1 - margin)))
        return found.n * (wanted / max(reached, wanted / LARGEST_STEP)) ** 2

    pilot = _rows(design, study | {"replicates": PILOT_REPLICATES})
    proposal = PILOT_N * (wanted * (pilot["std_error"] / pilot["truth"].abs()).median()) ** 2
    too_small, enough = 0.0, math.inf
    for _ in range(MAX_ROUNDS):
        if proposal > SEARCHED_N[1]:
            raise OptionError(
                f"a power of {target:g} would need roughly N = {float(f'{proposal:.1g}'):,.0f}, beyond the "
                f"{SEARCHED_N[1]:,} that are searched. Plan for a larger gamma or theta_m, or give n to try one size."
            )
        found = _power_at(replace(design, n=max(_rounded(proposal), SEARCHED_N[0])), study)
        proposal = size(found, found.power)
        if 1 / TRUSTED_STEP <= proposal / found.n <= TRUSTED_STEP:
            high, low = (_rounded(size(found, rate)) for rate in found.power_interval)
            return replace(found, target=target, n_needed=_rounded(proposal), n_interval=(low, high))
        if found.power >= target and found.n == SEARCHED_N[0]:
            raise OptionError(f"N = {found.n} already has a power of {found.power:.2f}. Give n to try a smaller size.")
        too_small, enough = (found.n, enough) if found.power < target else (too_small, found.n)
        if too_small and math.isfinite(enough):
            proposal = math.sqrt(too_small * enough)
    raise EstimationError(
        f"the search did not settle; at N = {found.n:,} the power was {found.power:.2f}. Use more replicates, or "
        "give n to try sizes yourself."
    )


def _rounded(n: float) -> int:
    """Up to a multiple of ten, since a simulation knows no more."""
    return 10 * math.ceil(n / 10)


def _power_at(design: Design, study: dict[str, Any]) -> Power:
    rows = _rows(design, study)
    # A finding of the wrong sign is no detection, and neither is an empty robust set.
    is_right = rows["estimate"] * design.theta_m >= 0
    rate = float((is_right & ((rows["ci_lower"] > 0) | (rows["ci_upper"] < 0))).mean())
    robust_rate = float((is_right & (rows["robust_rejects"] == 1) & (rows["robust_width"] > 0)).mean())
    failed = int(np.isnan(rows["estimate"]).sum())
    return Power(design.n, rate, wilson(rate, len(rows)), robust_rate, float(rows["f"].mean()), len(rows), failed)


def _rows(design: Design, study: dict[str, Any]) -> pd.DataFrame:
    definition, methods = read_definition({**study, "methods": ["rapsem"], "design": vars(design)})
    job, found = Job(definition, simulate, methods), []
    with threadpool_limits(1), progress(study["replicates"], f"N = {design.n:,}") as advance:
        for replicate in range(1, study["replicates"] + 1):
            found += job.rows(Unit(1, replicate, ("rapsem",)))
            advance(1)
    rows = pd.DataFrame(found, columns=list(COLUMNS))
    if rows["estimate"].isna().all():
        raise EstimationError(f"no simulated trial could be fitted: {rows['failure'].mode().iloc[0]}")
    return rows
