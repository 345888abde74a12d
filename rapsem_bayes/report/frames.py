"""Results as data frames of numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields

import pandas as pd

from ..inference.record import Analysis
from ..inference.result import Coefficient, Effect, MethodResult, Quantity
from ..inference.strength import Moderation, Strength
from ..methods.agreement import agreements
from ..methods.run import Estimation
from ..uncertainty.distribution import Pooled, Summary

FIGURES = [each.name for each in fields(Summary)]
EFFECT_KEYS = ["effect", "outcome", "mediator", "arm", "at"]


def _rows(results: Sequence[MethodResult], level: float) -> Iterator[tuple[str, Quantity, list[float]]]:
    for result in results:
        summary = result.distribution.summary(level)
        for index, quantity in enumerate(result.quantities):
            yield result.method, quantity, [float(getattr(summary, name)[index]) for name in FIGURES]


def _effect_key(effect: Effect) -> tuple[str, ...]:
    return effect.kind, effect.outcome, effect.mediator, effect.arm, effect.at or "average"


def coefficient_frame(results: Sequence[MethodResult], level: float) -> pd.DataFrame:
    rows = [
        (method, each.lhs, each.rhs, *figures)
        for method, each, figures in _rows(results, level)
        if isinstance(each, Coefficient)
    ]
    return pd.DataFrame(rows, columns=["method", "lhs", "rhs", *FIGURES])


def effect_frame(results: Sequence[MethodResult], level: float) -> pd.DataFrame:
    rows = [
        (method, *_effect_key(each), *figures)
        for method, each, figures in _rows(results, level)
        if isinstance(each, Effect)
    ]
    return pd.DataFrame(rows, columns=["method", *EFFECT_KEYS, *FIGURES])


def pooling_frame(results: Sequence[MethodResult]) -> pd.DataFrame:
    """Empty unless the results were pooled by Rubin's rules."""
    rows = []
    for result in results:
        if isinstance(pooled := result.distribution, Pooled):
            for each, *figures in zip(
                result.quantities, pooled.degrees_of_freedom, pooled.missing_information, strict=True
            ):
                if isinstance(each, Coefficient):
                    rows.append((result.method, each.lhs, each.rhs, *figures))
    return pd.DataFrame(rows, columns=["method", "lhs", "rhs", "df", "missing_information"])


def strength_frame(analysis: Analysis) -> pd.DataFrame:
    rows = [
        (one.outcome, *asdict(each).values(), each.is_weak) for one in analysis.identifications for each in one.strength
    ]
    return pd.DataFrame(rows, columns=["outcome", *(each.name for each in fields(Strength)), "weak"])


def moderation_frame(analysis: Analysis) -> pd.DataFrame:
    rows = [(one.outcome, *asdict(each).values()) for one in analysis.identifications for each in one.moderation]
    return pd.DataFrame(rows, columns=["outcome", *(each.name for each in fields(Moderation))])


def reliability_frame(analysis: Analysis) -> pd.DataFrame:
    columns = ["factor", "omega", "variance", "score_error_variance"]
    return pd.DataFrame(
        [[getattr(each, name) for name in columns] for each in analysis.measurement.factors], columns=columns
    )


def loading_frame(analysis: Analysis) -> pd.DataFrame:
    rows = [(each.factor, *asdict(item).values()) for each in analysis.measurement.factors for item in each.items]
    return pd.DataFrame(rows, columns=["factor", "item", "loading", "standardized_loading", "residual_variance"])


def agreement_frame(estimation: Estimation) -> pd.DataFrame:
    figures = ["shift", "width_ratio", "overlap", "same_conclusion", "cause"]
    ends = ["posterior_lower", "posterior_upper", "twin_lower", "twin_upper"]
    rows = [
        (
            each.method,
            each.twin,
            *_effect_key(each.effect),
            *each.posterior,
            *each.frequentist,
            *(getattr(each, name) for name in figures),
        )
        for each in agreements(estimation)
    ]
    return pd.DataFrame(rows, columns=["method", "twin", *EFFECT_KEYS, *ends, *figures])
