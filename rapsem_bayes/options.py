"""The options of an analysis, checked once. Those that are `in_study` may stand in a study's [options]."""

import argparse
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from .errors import OptionError, quoted, suggestion
from .keywords import option

MEASUREMENTS = ("auto", "block", "joint")
INTERVALS = ("bootstrap", "sandwich", "bayesian_bootstrap")
MAX_REPLICATES = 1_000_000


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    """`value` as an int, or an `OptionError` that names the option."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise OptionError(f"{name} must be a whole number {limits}, not {value!r}.")
    return int(value)


def real_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float, or an `OptionError` that names the option."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise OptionError(f"{name} must be {limits}, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    """`value` if it is among `choices`, or an `OptionError` that lists them."""
    if not isinstance(value, str) or value not in choices:
        hint = suggestion(str(value), choices)
        raise OptionError(f"{name} must be one of {quoted(choices)}, not {value!r}.{hint}")
    return value


def checked_level(value: object) -> float:
    level = real_number("level", value)
    if not 0 < level < 1:
        raise OptionError(f"level must lie between 0 and 1, such as 0.95, not {value!r}.")
    return level


@dataclass(frozen=True)
class Options:
    """How to estimate. `sampler` holds the keywords that only the Bayesian methods read."""

    n_boot: int = option(1000, "bootstrap replicates; 0 gives estimates only", in_study=True)
    seed: int = option(0, "of the bootstrap, the imputations, the parcels and the samplers")
    level: float = option(0.95, "of all intervals", in_study=True)
    tau: float = option(5.0, "strength of the small-sample modification; 0 switches it off", in_study=True)
    ridge: float = option(1e-4, "added to the diagonal of the G-estimating equations", in_study=True)
    standardize: bool = option(False, "report in SDs; two-valued variables stay as coded", in_study=True)
    measurement: str = option(
        "auto", "'block' for one CFA per factor, 'joint' for one in all", in_study=True, choices=MEASUREMENTS
    )
    interval: str = option(
        "bootstrap", "'bootstrap', 'sandwich' or 'bayesian_bootstrap'", in_study=True, choices=INTERVALS
    )
    jackknife: bool | None = option(
        None,
        "leave each person's own product out of the moments, for many instruments; the default if they are strata",
        in_study=True,
        action=argparse.BooleanOptionalAction,
    )
    sampler: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked = {
            "n_boot": whole_number("n_boot", self.n_boot, 0, MAX_REPLICATES),
            "seed": whole_number("seed", self.seed, 0),
            "level": checked_level(self.level),
            "tau": real_number("tau", self.tau, 0),
            "ridge": real_number("ridge", self.ridge, 0),
            "measurement": one_of("measurement", self.measurement, MEASUREMENTS),
            "interval": one_of("interval", self.interval, INTERVALS),
        }
        if self.n_boot == 1:
            raise OptionError("n_boot=1 gives no spread. Use 0 for estimates only, or 1000 for intervals.")
        if self.standardize not in (True, False):
            raise OptionError(f"standardize must be True or False, not {self.standardize!r}.")
        if self.jackknife not in (None, True, False):
            raise OptionError(f"jackknife must be True or False, not {self.jackknife!r}.")
        checked["jackknife"] = None if self.jackknife is None else bool(self.jackknife)
        if self.interval == "bayesian_bootstrap" and self.n_boot == 0:
            raise OptionError("interval='bayesian_bootstrap' needs draws, but n_boot is 0.")
        for name, value in (checked | {"standardize": bool(self.standardize)}).items():
            object.__setattr__(self, name, value)

    def leaves_out(self, sites_are_instruments: bool) -> bool:
        """Whether own products are left out of the moments."""
        return sites_are_instruments if self.jackknife is None else self.jackknife
