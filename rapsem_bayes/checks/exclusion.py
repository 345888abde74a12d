"""The estimate as a function of a direct effect of the interactions on the outcome.

The size d of a violation is the change in the treated-minus-control effect on the outcome, in outcome SDs,
per SD of a moderator. All interactions get that d at once, each with the sign of its bias: usually that of its effect
on the mediator, so a positive d lowers the estimate. Of all violations that are no larger, that one biases it most.

With sites as instruments, d is the change in a site's direct effect per SD of the sites' effects on the mediator.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..arrays import Array, Mask
from ..errors import OptionError, quoted, suggestion
from ..inference.anderson_rubin import anderson_rubin, available_robust_set
from ..inference.record import Analysis
from ..options import real_number
from ..uncertainty.distribution import Distribution, Summary
from ..wording import number

_SEARCH_LIMIT = 2.0
_CURVE_STEPS = 5
_LISTED = 6


def exclusion_curve(analysis: Analysis, outcome: str, term: str) -> tuple[pd.DataFrame, str, dict[str, float]]:
    """The curve, its sentence, and `tipping_point`: the smallest d that changes the conclusion, else NaN."""
    identification, level = analysis.identification(outcome), analysis.options.level
    directions: dict[str, float] = {}
    if identification.sites is None:
        per_unit = _coefficients_per_unit(analysis, outcome, term)
        line = _line(analysis, outcome, term, per_unit)
        directions = _directions(analysis, outcome, per_unit)
    else:
        per_unit, position = None, 1 + identification.instrumented.index(term)
        # Sites that show no true spread would make every violation infinite.
        spread = max(identification.sites.spreads[position], 0.1 * identification.sites.effects[..., position].std())
        per_sd = analysis.spread(outcome) / spread
        line = analysis.derive([("rapsem", outcome, term)], lambda values: values * [1, 0] + [0, per_sd])
    estimate, slope = map(float, line.estimate)

    def curve(sizes: Array) -> Summary:
        return line.map(lambda values: values[..., :1] - values[..., 1:] * sizes).summary(level)

    def leaves_out_zero(sizes: Array) -> Mask:
        found = curve(sizes)
        return (found.ci_lower > 0) | (found.ci_upper < 0)

    explains_all = estimate / slope
    significant = bool(leaves_out_zero(np.zeros(1))[0])
    if identification.strength_of(term).is_weak:
        tipping = _robust_tipping_point(analysis, outcome, term, per_unit, slope)
        significant = not np.isnan(tipping)
    elif significant:
        tipping = _first_change(leaves_out_zero, explains_all)
    else:
        found = [_first_change(leaves_out_zero, side * _SEARCH_LIMIT) for side in (-1, 1)]
        tipping = min((each for each in found if not np.isnan(each)), key=abs, default=np.nan)
    step = _round_step(max(abs(explains_all) * significant, 1.5 * abs(np.nan_to_num(tipping)), 0.1) / _CURVE_STEPS)
    sizes = np.round(step * np.arange(-_CURVE_STEPS, _CURVE_STEPS + 1), 12)
    table = pd.DataFrame({"direct_effect": sizes, **vars(curve(sizes))})
    values = {"tipping_point": float(tipping), "explains_all": explains_all, "bias_per_unit": slope}
    sentence = _sentence(analysis, outcome, term, significant, values)
    if directions:
        words = {1: "rises with", -1: "falls with", 0: "follows the worst pattern of"}
        listed = ", ".join(f"{words[int(sign)]} '{name}'" for name, sign in list(directions.items())[:_LISTED])
        if len(directions) > 1:
            listed += ", ..., all at once" if len(directions) > _LISTED else ", all at once"
        sentence += f" At a positive size, the direct effect {listed}."
    return table, sentence, values | {f"direction[{name}]": sign for name, sign in directions.items()}


def stated_violation(
    analysis: Analysis, outcome: str, term: str, sizes: object
) -> tuple[pd.DataFrame, str, dict[str, float]]:
    """The estimate if each named moderator had this direct effect, signed as the moderator is coded."""
    known = _single_moderators(analysis, outcome)
    if not isinstance(sizes, Mapping) or not sizes:
        raise OptionError(f"direct_effects must map moderators to numbers, as in {{'age': 0.05}}, not {sizes!r}.")
    coefficients = np.zeros(len(analysis.identification(outcome).instruments))
    for name, size in sizes.items():
        if name not in known:
            raise OptionError(
                f"direct_effects names '{name}', but the moderators for '{outcome}' that take a value are: "
                f"{quoted(known) or 'none'}.{suggestion(str(name), known)}"
            )
        per_sd = analysis.spread(outcome) / analysis.spread(name) / analysis.rows.treatment_step
        coefficients[known[name]] = real_number(f"direct_effects['{name}']", size) * per_sd
    found = (
        _line(analysis, outcome, term, coefficients)
        .map(lambda values: values @ [[1, 1], [0, -1]])
        .summary(analysis.options.level)
    )
    stated = ", ".join(f"{size:+g} SD per SD of '{name}'" for name, size in sizes.items())
    sentence = (
        f"If the treatment's direct effect on '{outcome}' changed by {stated}, the effect of '{term}' would be "
        f"{number(found.estimate[1])} in place of {number(found.estimate[0])}."
    )
    values = {name: float(getattr(found, name)[1]) for name in ("estimate", "ci_lower", "ci_upper")}
    return pd.DataFrame({"direct_effects": ["none", "as stated"], **vars(found)}), sentence, values


def _line(analysis: Analysis, outcome: str, term: str, coefficients: Array) -> Distribution:
    """The estimate, and its bias if the instruments had these coefficients in the outcome's equation."""
    biases = (("bias", outcome, instrument, term) for instrument in analysis.identification(outcome).instruments)
    return analysis.derive(
        [("rapsem", outcome, term), *biases],
        lambda values: np.stack([values[..., 0], values[..., 1:] @ coefficients], axis=-1),
    )


def _single_moderators(analysis: Analysis, outcome: str) -> dict[str, list[int]]:
    """Each column that multiplies the treatment alone, with its instruments: one for each treated arm."""
    found: dict[str, list[int]] = {}
    for at, variables in enumerate(analysis.identification(outcome).instrument_variables):
        rest = [name for name in variables if name not in analysis.specification.treatment_columns]
        if len(rest) == 1:
            found.setdefault(rest[0], []).append(at)
    return found


def _directions(analysis: Analysis, outcome: str, per_unit: Array) -> dict[str, float]:
    """Whether the supposed direct effect rises (1) or falls (-1) with each moderator; 0 for a pattern over several."""
    model, found = analysis.specification, analysis.identification(outcome)
    signs: dict[str, list[float]] = {}
    for moderator, size in zip(found.moderators, per_unit * analysis.rows.treatment_step, strict=True):
        label = ":".join(name for name in moderator.split(":") if name != model.treatment) or moderator
        signs.setdefault(label, []).append(float(np.sign(size)))
    return {label: own[0] if len(own) == 1 else 0.0 for label, own in signs.items()}


def _coefficients_per_unit(analysis: Analysis, outcome: str, term: str) -> Array:
    """Each instrument's coefficient in the outcome's equation when d is one.

    The dummies of a categorical moderator share one SD, in the pattern that biases most, so that the choice of
    the reference level does not matter.
    """
    model, identification = analysis.specification, analysis.identification(outcome)
    bias = np.array([analysis.value("bias", outcome, label, term) for label in identification.instruments])
    groups: dict[tuple[str, ...], list[int]] = {}
    moderators = []
    for index, variables in enumerate(identification.instrument_variables):
        own = sorted((name for name in variables if name not in model.treatment_columns), key=model.coding.variable_of)
        arm = next(name for name in variables if name in model.treatment_columns)
        groups.setdefault((arm, *map(model.coding.variable_of, own)), []).append(index)
        moderators.append(own)

    def covariance(first: str, second: str) -> float:
        if first == second:
            return analysis.spread(first) ** 2
        shares, n = analysis.value("average", first) * analysis.value("average", second), analysis.rows.n_used
        return -shares * n / (n - 1)

    sizes = np.empty(len(bias))
    for members in groups.values():
        spread = [[math.prod(map(covariance, moderators[a], moderators[b])) for b in members] for a in members]
        pattern = np.linalg.solve(spread, bias[members])
        sizes[members] = pattern / max(np.sqrt(pattern @ bias[members]), 1e-300)
    return sizes * analysis.spread(outcome) / float(np.ptp(analysis.rows.arm_codes))


def _robust_tipping_point(analysis: Analysis, outcome: str, term: str, per_unit: Array | None, slope: float) -> float:
    """Where zero enters the robust set; NaN if the set is empty, unavailable or holds zero already."""
    robust = available_robust_set(analysis, outcome, term)
    if robust is None or robust.is_empty or 0.0 in robust:
        return np.nan
    position = analysis.identification(outcome).instrumented.index(term)

    def rejects_zero(sizes: Array) -> Mask:
        tests = (anderson_rubin(analysis, outcome, size * np.asarray(per_unit)) for size in sizes)
        return np.array([each.p_values(position, np.zeros(1))[0] < 1 - robust.level for each in tests])

    # Equal violations may never suit all instruments. Ones that shift the whole set always do.
    shifted = min((end for interval in robust.intervals for end in interval), key=abs) / slope
    found = (
        np.nan if per_unit is None else _first_change(rejects_zero, 2 * analysis.value("rapsem", outcome, term) / slope)
    )
    return shifted if np.isnan(found) else found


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
        f"the treatment's effect on '{outcome}' changed by {tipping:.3f} SD per SD of each moderator "
        f"by some other route than '{term}'"
    )
    source = "the interactions"
    if analysis.identification(outcome).sites is not None:
        source = "the sites"
        violation = (
            f"a site's direct effect on '{outcome}' changed by {tipping:.3f} SD per SD of its effect on '{term}'"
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
        f"The effect of '{term}' {state}, and each 0.1 SD of direct effect of {source} on '{outcome}' "
        f"moves its estimate by {number(0.1 * abs(values['bias_per_unit']))}."
    )
