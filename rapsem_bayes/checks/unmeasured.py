"""The uncorrected estimate as confounding grows (Imai, Keele and Yamamoto, 2010). It needs no instrument.

For scale, each measured covariate gives the correlation that a confounder of its strength would leave behind (after
Cinelli and Hazlett, 2020).
"""

import numpy as np
import pandas as pd

from ..arrays import Array
from ..inference.effects import Request, effects_of
from ..inference.record import Analysis
from ..wording import number

_CORRELATIONS = np.round(np.linspace(-0.9, 0.9, 19), 12)
_FINE_GRID = np.linspace(0, 0.95, 476)
_FIGURES = ("estimate", "std_error", "ci_lower", "ci_upper")
Answer = tuple[pd.DataFrame, str, dict[str, float]]


def has_unmeasured_curve(analysis: Analysis, outcome: str, term: str) -> bool:
    """The mediator must have one slope. Results saved by the first release lack the residual SDs."""
    holding = [each.label for each in analysis.specification.equation(outcome).terms if term in each.variables]
    return holding == [term] and ("partial_sd", outcome, term) in analysis.position


def unmeasured_curve(analysis: Analysis, outcome: str, term: str) -> Answer:
    """`tipping_point` is the residual correlation at which the estimate is zero."""
    level, has_unit = analysis.options.level, ("unit", "uncorrected", outcome) in analysis.position
    formulas = effects_of(analysis, "uncorrected", (Request(kinds=("indirect",), outcome=outcome),))
    own = [at for at, each in enumerate(formulas.effects) if each.mediator == term]
    names = [
        ("uncorrected", outcome, term),
        ("residual_sd", outcome),
        ("partial_sd", outcome, term),
        ("residual_sd", term),
    ]
    start, sources = len(names), analysis.select([*names, *formulas.names])

    def standardized_slope(values: Array) -> Array:
        """The uncorrected effect in residual SDs of the outcome per partial SD of the mediator."""
        return values[..., :1] * values[..., 2:3] / (1.0 if has_unit else values[..., 1:2])

    def effect(values: Array, correlations: Array) -> Array:
        # Only the mediator's residual is confounded, not the part that the interactions explain.
        with_term = np.clip(correlations * values[..., 3:4] / values[..., 2:3], -0.999, 0.999)
        left = (standardized_slope(values) - with_term / np.sqrt(1 - with_term**2)) / values[..., 2:3]
        return left * (np.sqrt(1 - with_term**2) if has_unit else values[..., 1:2])

    def indirect(values: Array, column: int) -> Array:
        moved = formulas(values[..., start:])[..., column, None] / values[..., :1]
        return moved * effect(values, _CORRELATIONS)

    def tipping_point(values: Array) -> Array:
        slope = standardized_slope(values)
        return slope / np.sqrt(1 + slope**2) * values[..., 2:3] / values[..., 3:4]

    curve = sources.map(lambda values: effect(values, _CORRELATIONS)).summary(level)
    table = pd.DataFrame({"residual_correlation": _CORRELATIONS, **{name: getattr(curve, name) for name in _FIGURES}})
    for column in own:
        found = sources.map(lambda values, column=column: indirect(values, column)).summary(level)  # type: ignore[misc]
        label = f"indirect[{formulas.effects[column].arm}]" if len(own) > 1 else "indirect"
        table = table.assign(
            **{label: found.estimate, f"{label}_lower": found.ci_lower, f"{label}_upper": found.ci_upper}
        )
    tipping = sources.map(tipping_point).summary(level)
    point, grid = float(tipping.estimate[0]), np.sign(tipping.estimate[0]) * _FINE_GRID
    fine = sources.map(lambda values: effect(values, grid)).summary(level)
    holds_zero = (fine.ci_lower <= 0) & (fine.ci_upper >= 0)
    values = {
        "tipping_point": point,
        "tipping_lower": float(tipping.ci_lower[0]),
        "tipping_upper": float(tipping.ci_upper[0]),
    }
    values["interval_reaches_zero"] = float(grid[holds_zero.argmax()]) if holds_zero.any() else np.nan
    sentence = (
        f"The uncorrected effect of '{term}', {number(analysis.value('uncorrected', outcome, term))}, and its indirect "
        f"effect would be zero if the residuals of '{term}' and '{outcome}' correlated at {point:.2f}"
    )
    sentence += (
        " (its interval holds zero already)."
        if holds_zero[0]
        else f"; the interval reaches zero at {values['interval_reaches_zero']:.2f}."
    )
    benchmarks = measured_confounders(analysis, outcome, term)
    values |= {name: each for name, each in benchmarks[2].items() if name == "strongest_covariate"}
    return table, f"{sentence} {benchmarks[1]}", values


def measured_confounders(analysis: Analysis, outcome: str, term: str) -> Answer:
    rows = [each[1:] for each in analysis.identification(outcome).benchmarks if each[0] == term]
    table = pd.DataFrame(rows, columns=["covariate", "partial_r2_mediator", "partial_r2_outcome"])
    table["residual_correlation"] = np.sqrt(table["partial_r2_mediator"] * table["partial_r2_outcome"])
    if table.empty:
        return table, "No measured covariate is in both equations to compare that with.", {}
    table = table.sort_values("residual_correlation", ascending=False, ignore_index=True)
    name, size = table["covariate"].iloc[0], float(table["residual_correlation"].iloc[0])
    sentence = (
        f"A confounder as strong as '{name}', the strongest measured one, would give a correlation of {size:.2f} in "
        "size."
    )
    return table, sentence, {"strongest_covariate": size}
