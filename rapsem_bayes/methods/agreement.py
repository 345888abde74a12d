"""Each posterior interval beside its frequentist twin's."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import SamplerWarning
from ..inference.result import Effect, MethodResult
from ..uncertainty.distribution import Summary
from .registry import BUILT_IN, built_in
from .run import Estimation

NOTABLE_SHIFT = 0.5
NOTABLE_RATIO = 1.25


@dataclass(frozen=True)
class Agreement:
    """`shift` is the posterior's median minus the twin's estimate, in the twin's standard errors.

    `width_ratio` is posterior over twin; `overlap` is the intervals' intersection over their union.
    `cause` is empty unless they differ notably.
    """

    method: str
    twin: str
    effect: Effect
    posterior: tuple[float, float]
    frequentist: tuple[float, float]
    shift: float
    width_ratio: float
    overlap: float
    same_conclusion: bool
    cause: str


def twins_of(estimation: Estimation) -> dict[str, list[str]]:
    """Each Bayesian result's twins that have a result. A user's draws have those of the method that they changed."""
    names = [each.method for each in estimation.results]
    twins = {}
    for result in estimation.results:
        is_changed = result.posterior is not None and result.method not in BUILT_IN
        for entry in built_in([result.posterior.posterior.attrs["method"] if is_changed else result.method]):
            if entry.twins:
                twins[result.method] = [twin for twin in entry.twins if twin in names]
    return twins


def agreements(estimation: Estimation) -> Iterator[Agreement]:
    level, twins = estimation.options.level, twins_of(estimation)
    for method in dict.fromkeys(name for name in (*BUILT_IN, *twins) if name in twins):
        for twin in twins[method]:
            first, second = estimation.result(method), estimation.result(twin)
            summaries = first.distribution.summary(level), second.distribution.summary(level)
            for effect in first.quantities:
                if isinstance(effect, Effect) and effect.kind != "total" and effect in second.quantities:
                    yield from _compared(estimation, first, second, effect, *summaries)


def _compared(
    estimation: Estimation, bayes: MethodResult, twin: MethodResult, effect: Effect, first: Summary, second: Summary
) -> Iterator[Agreement]:
    own, other = bayes.quantities.index(effect), twin.quantities.index(effect)
    if not second.std_error[other] > 0:
        return
    posterior = float(first.ci_lower[own]), float(first.ci_upper[own])
    frequentist = float(second.ci_lower[other]), float(second.ci_upper[other])
    shift = float((first.estimate[own] - second.estimate[other]) / second.std_error[other])
    ratio = (posterior[1] - posterior[0]) / (frequentist[1] - frequentist[0])
    lowers, uppers = zip(posterior, frequentist, strict=True)
    overlap = max(min(uppers) - max(lowers), 0.0) / (max(uppers) - min(lowers))
    same = len({(lower > 0, upper < 0) for lower, upper in (posterior, frequentist)}) == 1
    notable = abs(shift) > NOTABLE_SHIFT or not 1 / NOTABLE_RATIO < ratio < NOTABLE_RATIO
    cause = _cause(estimation, bayes, effect, notable) if notable or not same else ""
    if cause and any(isinstance(each, SamplerWarning) for each in bayes.warnings):
        cause += " The sampler may also not have converged, so take more draws."
    yield Agreement(bayes.method, twin.method, effect, posterior, frequentist, shift, ratio, overlap, same, cause)


def _cause(estimation: Estimation, bayes: MethodResult, effect: Effect, notable: bool) -> str:
    codes = {warning.code for warning in bayes.warnings}
    if bayes.method not in BUILT_IN:
        return "The model or its priors were changed, and the frequentist method knows nothing of that."
    priors = estimation.options.sampler.get("priors") or {}
    if priors.get("direct_effect") or priors.get("residual_correlation") is not None or priors.get("mediator_effect"):
        return "The priors that were set state an assumption that the frequentist method does not make."
    if estimation.rests_on_weak_instrument(bayes.method, effect.outcome):
        return "The instrument is weak, so the prior shapes the posterior and the usual interval is unreliable too."
    if "prior" in codes:
        return "The data say little, so the prior shapes the posterior."
    if not notable:
        return "The intervals nearly coincide; one of them just happens to end on the other side of zero."
    if reason := BUILT_IN[bayes.method].differs_by:
        return reason
    if bayes.diagnostics.get("predictive_p", 1.0) < 0.05:
        return "The joint model does not fit the data well, and a likelihood spreads that misfit to every estimate."
    if estimation.specification.coding.by_site:
        return "The posterior pools the sites' effects as normal, while its twin assumes less about them."
    if estimation.specification.coding.ordered:
        return "The likelihood uses each person's whole pattern of answers, while its twin uses pairs of items."
    return "The likelihood takes the items as normal and fits all parts at once, while its twin assumes less."
