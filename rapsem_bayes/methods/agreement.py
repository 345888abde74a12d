"""Each posterior interval beside its frequentist twin's."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import SamplerWarning
from ..inference.result import Effect, MethodResult
from ..uncertainty.distribution import Summary
from .registry import BUILT_IN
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


def agreements(estimation: Estimation) -> Iterator[Agreement]:
    results = {each.method: each for each in estimation.results}
    level = estimation.options.level
    for method, entry in BUILT_IN.items():
        for twin in entry.twins:
            if method in results and twin in results:
                first, second = results[method], results[twin]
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
    return "The likelihood takes the items as normal and fits all parts at once, while its twin assumes less."
