"""Performance measures with their Monte Carlo errors."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import SamplerWarning
from ..uncertainty.distribution import Z_95
from .columns import COLUMNS, EXPECTED_WARNING, FIT_INDICES, known_codes

NORMAL_IQR = 1.3489795003921634

# A figure and its Monte Carlo standard error.
Measured = tuple[float, float]


def wilson(rate: float, count: int) -> tuple[float, float]:
    """The 95% score interval of a proportion."""
    shrinkage = Z_95**2 / count
    centre, half_width = rate + shrinkage / 2, math.sqrt(shrinkage * rate * (1 - rate) + shrinkage**2 / 4)
    return max((centre - half_width) / (1 + shrinkage), 0.0), min((centre + half_width) / (1 + shrinkage), 1.0)


def summarize(replicates: pd.DataFrame, conditions: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """One row per condition, method and effect, in the order in which they first appear."""
    keys = ["condition", "method", "effect"]
    columns = {name: replicates[name].to_numpy() for name in COLUMNS}
    cells = sorted(replicates.groupby(keys).indices.values(), key=lambda rows: rows[0])
    found = []
    for rows in cells:
        cell = {name: each[rows] for name, each in columns.items()}
        expected = conditions[cell["condition"][0] - 1].get(EXPECTED_WARNING, "").split()
        found.append({name: cell[name][0] for name in keys} | measures(cell, expected))
    return pd.DataFrame(found, columns=summary_columns())


def summary_columns() -> list[str]:
    return ["condition", "method", "effect", *measures({name: np.empty(0) for name in COLUMNS})]


def measures(cell: Mapping[str, np.ndarray], expected: Collection[str] = ()) -> dict[str, float]:
    """Of one cell's replicates. Failed fits are counted and enter no other figure; fits with a warning enter all.

    A fit is flagged if it has one of the `expected` warnings, or any warning if none is expected.
    """
    failed = np.array([bool(reason) for reason in cell["failure"]], dtype=bool)
    fitted = {name: values[~failed] for name, values in cell.items()}
    truth, lower, upper = fitted["truth"], fitted["ci_lower"], fitted["ci_upper"]
    # Item parameters, and so the truth, differ between data sets: spreads are those of the errors.
    error = fitted["estimate"] - truth
    no_interval = np.isnan(lower) | np.isnan(upper)
    robust_width = fitted["robust_width"]
    codes = [set(each.split()) for each in fitted["warnings"]]
    flagged = np.array([bool(each.intersection(expected) if expected else each) for each in codes], dtype=bool)
    covers = (lower <= truth) & (truth <= upper)
    found: dict[str, float] = {
        "replicates": len(failed),
        "failed": int(failed.sum()),
        "no_interval": int(no_interval.sum()),
        "no_robust_set": int(
            (np.isnan(robust_width) & ~np.isnan(fitted["f"]) & (fitted["effect"] == "mediator")).sum()
        ),
        "not_converged": sum(SamplerWarning.code in each for each in codes),
        "warned": sum(map(bool, fitted["warnings"])),
        "truth": float(truth.mean()) if len(truth) else math.nan,
    }

    def add(name: str, measure: Callable[[Array], Measured], values: Array) -> None:
        values = values[~np.isnan(values)]
        with np.errstate(invalid="ignore", divide="ignore"):
            found[name], found[f"{name}_mcse"] = measure(values) if len(values) else (math.nan, math.nan)
        if measure is _rate:
            limits = wilson(found[name], len(values)) if len(values) else (math.nan, math.nan)
            found[f"{name}_lower"], found[f"{name}_upper"] = limits

    add("bias", _mean, error)
    add("median_bias", _median, error)
    add("robust_sd", _robust_sd, error)
    add("empirical_se", _sd, error)
    add("model_se", _root_mean_square, fitted["std_error"])
    add("median_model_se", _median, fitted["std_error"])
    add("mse", _mean, error**2)
    add("coverage", _rate, np.where(no_interval, np.nan, covers))
    add("width", _mean, upper - lower)
    add("median_width", _median, upper - lower)
    add("rejection", _rate, np.where(no_interval, np.nan, (lower > 0) | (upper < 0)))
    add("robust_coverage", _rate, fitted["robust_covers"])
    add("robust_rejection", _rate, fitted["robust_rejects"])
    add("robust_median_width", _median, robust_width)
    add("robust_unbounded", _rate, np.where(np.isnan(robust_width), np.nan, np.isinf(robust_width)))
    add("robust_empty", _rate, np.where(np.isnan(robust_width), np.nan, robust_width == 0))
    for name in ("f", "inverse_kappa", *(each for each in FIT_INDICES if each != "df")):
        add(name, _mean, fitted[name])
    add("flagged", _rate, flagged.astype(float))
    add("silent_miss", _rate, np.where(no_interval, np.nan, ~covers & ~flagged))
    for code in known_codes():
        found[f"warned_{code}"] = sum(code in each for each in codes) / len(codes) if codes else math.nan
    return found


def _mean(values: Array) -> Measured:
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def _rate(values: Array) -> Measured:
    rate = float(values.mean())
    return rate, math.sqrt(rate * (1 - rate) / len(values))


def _root_mean_square(values: Array) -> Measured:
    mean, error = _mean(values**2)
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else error


def _sd(values: Array) -> Measured:
    """The error comes from the fourth moment, because the normal-theory formula is far too small for heavy tails."""
    if len(values) < 2:
        return math.nan, math.nan
    return _root_mean_square((values - values.mean()) * math.sqrt(len(values) / (len(values) - 1)))


def _quantile(values: Array, share: float) -> Measured:
    """The error is read from the order statistics that bound a 95% interval. Infinite values are allowed."""
    reach = Z_95 * math.sqrt(share * (1 - share) / len(values))
    ordered = np.sort(values)
    positions = np.clip([share - reach, share, share + reach], 0, 1) * (len(values) - 1)
    low, value, high = (ordered[np.floor(positions).astype(int)] + ordered[np.ceil(positions).astype(int)]) / 2
    return float(value), float(high - low) / (2 * Z_95) if len(values) > 1 else math.nan


def _median(values: Array) -> Measured:
    return _quantile(values, 0.5)


def _robust_sd(values: Array) -> Measured:
    """The interquartile range, scaled to equal the SD of a normal. The two quartiles correlate at 1/3."""
    if len(values) < 2:
        return math.nan, math.nan
    (low, low_error), (high, high_error) = _quantile(values, 0.25), _quantile(values, 0.75)
    error = math.sqrt(low_error**2 + high_error**2 - 2 / 3 * low_error * high_error)
    return (high - low) / NORMAL_IQR, error / NORMAL_IQR
