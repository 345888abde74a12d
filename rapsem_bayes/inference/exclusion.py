"""The estimate as a function of a direct effect of the interactions on the outcome.

The size d of a violation is the change in the treated-minus-control effect on the outcome, in outcome SDs,
per SD of a moderator. Every interaction gets the same d, in the direction that raises the estimate (that of
its effect on the mediator). Of all violations that are no larger, that one biases the estimate most.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..arrays import Array, Mask
from ..wording import number
from .anderson_rubin import available_robust_set
from .distribution import Summary
from .record import Analysis

_SEARCH_LIMIT = 2.0
_CURVE_STEPS = 5


def exclusion_curve(analysis: Analysis, outcome: str, term: str) -> tuple[pd.DataFrame, str, dict[str, float]]:
    """The curve, its sentence, and `tipping_point`: the smallest d that changes the conclusion, else NaN."""
    system, level = analysis.system(outcome), analysis.options.level
    per_unit = _coefficients_per_unit(analysis, outcome, term)
    names = [("rapsem", outcome, term), *(("bias", outcome, instrument, term) for instrument in system.instruments)]
    line = analysis.derive(names, lambda values: np.stack([values[..., 0], values[..., 1:] @ per_unit], axis=-1))
    estimate, slope = map(float, line.estimate)

    def curve(sizes: Array) -> Summary:
        return line.map(lambda values: values[..., :1] - values[..., 1:] * sizes).summary(level)

    def leaves_out_zero(sizes: Array) -> Mask:
        found = curve(sizes)
        return (found.ci_lower > 0) | (found.ci_upper < 0)

    explains_all = estimate / slope
    significant = bool(leaves_out_zero(np.zeros(1))[0])
    if system.strength_of(term).is_weak:
        robust = available_robust_set(analysis, outcome, term)
        ends = [end for interval in robust.intervals for end in interval] if robust and 0.0 not in robust else []
        significant, tipping = bool(ends), min(ends, key=abs, default=np.nan) / slope
    elif significant:
        tipping = _first_change(leaves_out_zero, explains_all)
    else:
        found = [_first_change(leaves_out_zero, side * _SEARCH_LIMIT) for side in (-1, 1)]
        tipping = min((each for each in found if not np.isnan(each)), key=abs, default=np.nan)
    step = _round_step(max(abs(explains_all) * significant, 1.5 * abs(np.nan_to_num(tipping)), 0.1) / _CURVE_STEPS)
    sizes = np.round(step * np.arange(-_CURVE_STEPS, _CURVE_STEPS + 1), 12)
    table = pd.DataFrame({"direct_effect": sizes, **vars(curve(sizes))})
    values = {"tipping_point": float(tipping), "explains_all": explains_all, "bias_per_unit": slope}
    return table, _sentence(analysis, outcome, term, significant, values), values


def _coefficients_per_unit(analysis: Analysis, outcome: str, term: str) -> Array:
    """Each interaction's coefficient in the outcome's equation when d is one."""
    model, system = analysis.specification, analysis.system(outcome)
    code_step = float(np.ptp(analysis.rows.arm_codes))
    sizes = []
    for label, variables in zip(system.instruments, system.instrument_variables, strict=True):
        spread = math.prod(analysis.spread(name) for name in variables if name not in model.treatment_columns)
        direction = np.sign(analysis.value("bias", outcome, label, term))
        sizes.append(direction * analysis.spread(outcome) / (code_step * spread))
    return np.array(sizes)


def _first_change(verdict: Callable[[Array], Mask], limit: float) -> float:
    """The size nearest to zero, on the way to `limit`, at which the verdict flips."""
    low, high = 0.0, limit
    for _ in range(3):
        sizes = np.linspace(low, high, 101)
        verdicts = verdict(sizes)
        changed = np.flatnonzero(verdicts != verdicts[0])
        if not len(changed):
            return np.nan
        low, high = sizes[changed[0] - 1], sizes[changed[0]]
    return float(high)


def _round_step(step: float) -> float:
    magnitude = 10.0 ** math.floor(math.log10(step))
    return next(each * magnitude for each in (1, 2, 2.5, 5, 10) if each * magnitude >= step * (1 - 1e-9))


def _sentence(analysis: Analysis, outcome: str, term: str, significant: bool, values: dict[str, float]) -> str:
    tipping = values["tipping_point"]
    violation = (
        f"the treatment's effect on '{outcome}' changed by {abs(tipping):.3f} SD per SD of each moderator "
        f"by some other route than '{term}'"
    )
    if significant and not np.isnan(tipping):
        share = abs(tipping / values["explains_all"])
        return (
            f"The effect of '{term}' would no longer be distinguishable from zero if {violation}, which is "
            f"{share:.0%} of the moderation that the outcome shows."
        )
    if not np.isnan(tipping):
        return f"No effect of '{term}' is established, but one would be hidden in these data if {violation}."
    state = "stays distinguishable from zero" if significant else "is not established even if the instruments are valid"
    return (
        f"The effect of '{term}' {state}, and each 0.1 SD of direct effect of the interactions on '{outcome}' "
        f"moves its estimate by {number(0.1 * abs(values['bias_per_unit']))}."
    )
