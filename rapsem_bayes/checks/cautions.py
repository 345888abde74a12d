"""The warnings that a RAPSEM fit carries."""

import math
from collections.abc import Iterator

from ..errors import (
    BoundaryWarning,
    MeasurementWarning,
    MissingDataWarning,
    ModelWarning,
    RapsemWarning,
    ReplicateWarning,
    WeakInstrumentWarning,
)
from ..inference.anderson_rubin import available_robust_set
from ..inference.record import Analysis, RowCounts
from ..measurement.quality import FactorQuality
from ..model.cautions import model_cautions
from ..model.specification import Specification
from ..uncertainty.bootstrap import fewest_replicates
from ..wording import percent
from .clusters import cluster_cautions
from .sites import many_instrument_cautions

NOTABLE_LOSS = 0.05
LOW_OMEGA = 0.5
WEAK_MARKER = 0.3
POOR_CFI = 0.9
POOR_RMSEA = 0.15
OFTEN_ON_BOUNDARY = 0.25
# A near-perfect item also puts replicates on the boundary, but then there is little error to get wrong.
HIGH_OMEGA = 0.9
FEW_EFFECTIVE_ROWS = 0.25
_IMPUTABLE = ("no value of '", "no item of", "too few items", "no complete parcel")
_BY_DESIGN = ("a weight of zero", "a stratum that")


def cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    """Those that follow from the record alone, so that a pooled analysis can state them afresh."""
    yield from (each.warning for each in analysis.checks if each.warning is not None)
    yield from _instrument_cautions(analysis)
    yield from many_instrument_cautions(analysis)
    yield from _row_cautions(analysis)
    yield from cluster_cautions(analysis)
    yield from _measurement_cautions(analysis)
    yield from model_cautions(analysis.specification)


def _instrument_cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    advice = "RAPSEM's estimate and its usual interval are unreliable; read the robust set instead."
    if not analysis.has_intervals:
        advice = "Estimates that rely on it are unreliable. Fit RAPSEM with intervals, and read its robust set."
    for own in analysis.identifications:
        for each in own.strength:
            if each.is_weak:
                figures = f"F = {each.f:.1f}, robust F = {each.robust_f:.1f}"
                if not math.isnan(each.many_instrument_f):
                    figures = each.figure
                elif len(own.strength) > 1:
                    figures += f"; {each.weakest_f:.1f} given the other terms with a mediator"
                yield WeakInstrumentWarning(
                    f"weak instrument for '{own.outcome} ~ {each.term}' ({figures}). {advice}",
                    subject=f"{own.outcome} ~ {each.term}",
                )
        if len(own.instruments) > len(own.strength) > 0:
            robust = available_robust_set(analysis, own.outcome, own.instrumented[0])
            if robust is not None and robust.is_empty:
                yield ModelWarning(
                    f"the robust set for '{own.outcome}' is empty: the interactions point to different effects, "
                    "so one of them may act on the outcome directly. See the sensitivity analysis.",
                    subject=own.outcome,
                )


def left_out_cautions(rows: RowCounts, is_imputed: bool = False) -> Iterator[RapsemWarning]:
    if rows.left_out:
        reasons = "; ".join(f"{count:,} with {reason}" for reason, count in rows.left_out)
        # Imputation cannot bring back a row without an arm or a place in the design.
        imputable = sum(count for reason, count in rows.left_out if reason.startswith(_IMPUTABLE) and not is_imputed)
        by_design = sum(count for reason, count in rows.left_out if reason.startswith(_BY_DESIGN))
        message = f"the regressions use {rows.n_used:,} of {rows.n_read:,} rows. Left out: {reasons}."
        if rows.n_read - rows.n_used - by_design > NOTABLE_LOSS * rows.n_read:
            message += " That biases the estimates if who is missing depends on the mediator or the outcome"
            message += "; try impute=20." if imputable > NOTABLE_LOSS * rows.n_read / 2 else "."
        yield MissingDataWarning(message)


def _row_cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    rows, replicates, level = analysis.rows, analysis.replicates, analysis.options.level
    yield from left_out_cautions(rows, bool(analysis.n_imputations))
    if rows.effective_rows is not None and rows.effective_rows < FEW_EFFECTIVE_ROWS * rows.n_used:
        yield ReplicateWarning(
            f"the weights, or the strata's shares treated, are so uneven that {rows.n_used:,} rows are worth "
            f"{rows.effective_rows:,.0f}, and a few rows may decide the result. Trim the weights, or merge strata.",
            subject="weights",
        )
    has_notable_error = any(factor.omega < HIGH_OMEGA for factor in analysis.measurement.factors)
    if has_notable_error and replicates.on_boundary > OFTEN_ON_BOUNDARY * replicates.requested:
        yield BoundaryWarning(
            f"{replicates.on_boundary:,} of {replicates.requested:,} replicates hold a residual variance at zero, so "
            "the measurement error is poorly determined and the intervals are rough. Use more or better items, or "
            "set loadings equal.",
            subject="replicates",
        )
    if replicates.failed:
        yield ReplicateWarning(
            f"{replicates.failed} of {replicates.requested} replicates failed ({replicates.causes}). The intervals "
            "rest on the others and may be too narrow."
        )
    if not analysis.n_imputations and 0 < replicates.requested < fewest_replicates(level):
        yield ReplicateWarning(f"{replicates.requested} replicates are too few for a {percent(level)} interval.")


def _measurement_cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    fixed = {each.left for each in analysis.specification.covariances if each.left == each.right and each.fixed == 0}
    if analysis.options.measurement == "block" and analysis.specification.coding.ordered:
        yield ModelWarning("measurement='block' does not apply with ordered=, which fits all factors at once.")
    for factor in analysis.measurement.factors:
        for item in factor.items:
            if item.residual_variance == 0 and item.item not in fixed:
                yield BoundaryWarning(
                    f"the residual variance of '{item.item}' would be negative and is held at zero, so "
                    f"'{factor.factor}' is treated as measured without error. Check that factor's items.",
                    subject=item.item,
                )
        if len(factor.items) == 1 and factor.items[0].item in fixed:
            yield MeasurementWarning(
                f"'{factor.factor}' has one item, which is taken to have no measurement error.", subject=factor.factor
            )
        if factor.omega < LOW_OMEGA:
            yield MeasurementWarning(
                f"'{factor.factor}' is measured poorly (omega = {factor.omega:.2f}).", subject=factor.factor
            )
        yield from _marker_cautions(analysis.specification, factor)
    for name, indices in analysis.measurement.fit_indices.items():
        # With few degrees of freedom the RMSEA is often high by chance, so the misfit must also be sizeable.
        is_rough = indices["rmsea"] > POOR_RMSEA and indices["chisq"] - indices["df"] > 20
        if indices["cfi"] < POOR_CFI or is_rough:
            subject = "the joint CFA" if analysis.measurement.mode == "joint" else f"the CFA of '{name}'"
            yield MeasurementWarning(
                f"{subject} fits poorly (CFI = {indices['cfi']:.2f}, RMSEA = {indices['rmsea']:.2f}), and the "
                "error correction relies on it.",
                subject=name,
            )


def _marker_cautions(model: Specification, factor: FactorQuality) -> Iterator[RapsemWarning]:
    marker = next((each.item for each in model.loadings if each.factor == factor.factor and each.fixed), None)
    loadings = {each.item: each.standardized_loading for each in factor.items}
    if marker is not None and abs(loadings[marker]) < WEAK_MARKER:
        yield MeasurementWarning(
            f"'{marker}' sets the metric of '{factor.factor}' but barely measures it (standardized loading "
            f"{loadings[marker]:.2f}). List a better item first.",
            subject=factor.factor,
        )
    elif 2 * (against := sum(each < 0 for each in loadings.values())) > len(loadings) > 2:
        first = marker or next(iter(loadings))
        yield MeasurementWarning(
            f"'{factor.factor}' runs against {against} of its {len(loadings)} items, because '{first}' sets its "
            "direction. If that item is reverse-keyed, list another first, or the factor's effects have the opposite "
            "sign.",
            subject=factor.factor,
        )
