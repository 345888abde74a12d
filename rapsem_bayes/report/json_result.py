"""What `--json` prints and `to_dict` returns: strict JSON, with null for a figure that does not exist."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ..checks.sensitivity import Check
from ..inference.anderson_rubin import available_robust_set
from ..inference.record import Analysis
from ..methods.run import Estimation
from . import frames
from .defined import defined_frame

FORMAT_VERSION = 1


def result_dict(estimation: Estimation) -> dict[str, Any]:
    level, analysis = estimation.options.level, estimation.analysis
    return _strict(
        {
            "format_version": FORMAT_VERSION,
            "n_used": estimation.n_used,
            "treatment": estimation.specification.treatment,
            "control": estimation.arms[0],
            "estimates": frames.coefficient_frame(estimation.results, level),
            "effects": frames.effect_frame(estimation.results, level),
            "defined": defined_frame(estimation),
            "pooling": frames.pooling_frame(estimation.results),
            **(_diagnostics(analysis) if analysis else {"condition_number": {}}),
            "methods": [_method(estimation, name) for name in estimation.assumes_no_confounding],
            "fit_indices": {each.method: each.fit_indices for each in estimation.results if each.fit_indices},
            "posterior_vs_bootstrap": frames.agreement_frame(estimation),
            "warnings": [{"code": each.code, "message": str(each), **vars(each)} for each in estimation.warnings],
            "parcels": estimation.provenance.parcels,
            "options": asdict(estimation.options) | dict(estimation.provenance.data_options),
            "versions": estimation.provenance.versions,
        }
    )


def check_dicts(checks: Sequence[Check]) -> list[dict[str, Any]]:
    return _strict([vars(each) for each in checks])


def _method(estimation: Estimation, name: str) -> dict[str, Any]:
    result = None if name in estimation.failures else estimation.result(name)
    return {
        "method": name,
        "assumes_no_confounding": estimation.assumes_no_confounding[name],
        "failure": estimation.failures.get(name),
        "n_used": result and result.n_used,
        "diagnostics": result.diagnostics if result else {},
    }


def _diagnostics(analysis: Analysis) -> dict[str, Any]:
    rows, replicates = analysis.rows, analysis.replicates
    indices = {
        scale: {each.outcome: analysis.value("inverse_kappa", each.outcome, scale) for each in analysis.identifications}
        for scale in ("given", "standardized")
    }
    sets = [(outcome, term, available_robust_set(analysis, outcome, term)) for outcome, term in analysis.paths()]
    return {
        "n_read": rows.n_read,
        "left_out": [{"reason": reason, "count": count} for reason, count in rows.left_out],
        "arms": [{"arm": arm, "n": size} for arm, size in zip(rows.arms, rows.arm_sizes, strict=True)],
        "n_clusters": rows.n_clusters,
        "n_strata": rows.n_strata,
        "effective_rows": rows.effective_rows,
        "checks": [{key: value for key, value in vars(each).items() if key != "warning"} for each in analysis.checks],
        "sites": [
            {
                "outcome": each.outcome,
                "n_sites": len(each.sites.labels),
                "sd_direct_effect": each.sites.spreads[0],
                "sd_effect_on_mediator": dict(zip(each.instrumented, each.sites.spreads[1:], strict=True)),
            }
            for each in analysis.identifications
            if each.sites is not None
        ],
        "n_imputations": analysis.n_imputations,
        "condition_number": {outcome: 1 / index for outcome, index in indices["given"].items()},
        "inverse_kappa": indices["given"],
        "inverse_kappa_standardized": indices["standardized"],
        "shrink_factor": {each.outcome: each.shrink_factor for each in analysis.identifications},
        "robust_sets": [
            {"lhs": outcome, "rhs": term, "shape": found.shape, "intervals": found.intervals}
            for outcome, term, found in sets
            if found is not None
        ],
        "instruments": frames.strength_frame(analysis),
        "moderation": frames.moderation_frame(analysis),
        "omega": {each.factor: each.omega for each in analysis.measurement.factors},
        "measurement": {
            "mode": analysis.measurement.mode,
            "factors": frames.reliability_frame(analysis),
            "loadings": frames.loading_frame(analysis),
            "fit_indices": analysis.measurement.fit_indices,
            "ordered": analysis.specification.coding.ordered,
            "notes": analysis.measurement.notes,
        },
        "replicates": {
            "requested": replicates.requested,
            "failed": replicates.failed,
            "on_boundary": replicates.on_boundary,
            "lost_a_category": replicates.lost_a_category,
        },
    }


def _strict(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        labelled = value.reset_index(allow_duplicates=True) if value.index.name else value
        return _strict(labelled.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if isinstance(value, np.generic):
        return _strict(value.item())
    return None if isinstance(value, float) and not math.isfinite(value) else value
