"""Choosing the effects that a plot or a finding is about."""

from ..errors import OptionError, quoted
from ..inference.record import Analysis
from ..inference.result import EFFECT_KINDS, Effect
from ..methods.registry import TWO_STAGE
from ..methods.run import Estimation
from ..model.specification import Specification
from ..options import one_of


def chosen_effects(estimation: Estimation, kind: str, mediator: str | None, outcome: str | None) -> list[Effect]:
    """The average effects of one kind that some method estimated; None matches every name."""
    one_of("effect", kind, EFFECT_KINDS)
    quantities = (each for result in estimation.results for each in result.quantities)
    every = dict.fromkeys(each for each in quantities if isinstance(each, Effect) and each.kind == kind and not each.at)
    found = [each for each in every if mediator in (None, each.mediator) and outcome in (None, each.outcome)]
    if not found:
        model = estimation.specification
        raise OptionError(
            f"no method estimated a {kind} effect with mediator={mediator!r}, outcome={outcome!r}. The mediators "
            f"are {quoted(model.mediators)} and the outcomes {quoted(model.outcomes)}."
        )
    return found


def has_one_slope(model: Specification, outcome: str, term: str) -> bool:
    """Whether `term` is a mediator in no product, so that its coefficient is its effect."""
    return [each.label for each in model.equation(outcome).terms if term in each.variables] == [term]


def required_analysis(estimation: Estimation, purpose: str, intervals: bool = True) -> Analysis:
    """The two-stage analysis, or the reason why `purpose` cannot be served."""
    analysis = estimation.analysis
    if analysis is None:
        raise OptionError(
            f"{purpose} needs the RAPSEM analysis, which failed for this model and these data. See the warnings. "
            "Without an instrument, 'uncorrected' among the methods still gives the check 'unmeasured'."
        )
    if intervals and not set(TWO_STAGE) & set(estimation.assumes_no_confounding):
        raise OptionError(f"{purpose} needs 'rapsem' or 'uncorrected' among the methods compared.")
    if intervals:
        analysis.require_intervals(purpose)
    return analysis


def sensitivity_analysis(estimation: Estimation, purpose: str) -> Analysis:
    """The same, or that of the uncorrected estimator for a model without an instrument."""
    return estimation.without_instruments or required_analysis(estimation, purpose)
