"""Are there enough clusters to learn the uncertainty from?"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from ..errors import RapsemWarning, ReplicateWarning
from ..inference.record import Analysis, DataCheck, RowCounts
from ..structural.indexing.product_means import product_columns
from .evidence import Evidence

# Below the first the verdict is withheld; below the others there is only a warning.
FEW_EFFECTIVE_CLUSTERS = 25
FEW_CLUSTERS = 30
FEW_CLUSTERS_IN_ARM = 10


def cluster_checks(evidence: Evidence) -> Iterator[DataCheck]:
    """A few large clusters, or those far out on a cluster-level moderator, can carry most of the evidence.

    Their effective number is Kish's, on each cluster's share of the instrument (after Carter, Schnepel and
    Steigerwald, 2017).
    """
    problem, analysis = evidence.problem, evidence.analysis
    units, n = problem.sampling.units, len(problem.used)
    if (
        units.of_row is None
        or not analysis.has_intervals
        or (problem.sample.cluster is None and not units.n_whole_strata)
    ):
        return
    shares, unit = problem.sampling.shares(problem.sampling.observed())[0], units.of_row[problem.used]
    loads = [shares]
    for planned in (each for each in problem.plan.outcomes if len(each.instruments)):
        columns = product_columns(evidence.scores, [problem.plan.basis[at] for at in planned.regressors], n)
        controls, instruments = np.split(problem.sampling.absorbed(columns), [len(planned.weighting.controls)])
        fitted = evidence.full.estimator.reduced_form(planned)[0, :, 1:].T @ instruments
        loads += list(shares * (fitted - np.linalg.lstsq(controls.T, fitted.T)[0].T @ controls) ** 2)
    effective = min(float(each.sum() ** 2 / (np.bincount(unit, each) ** 2).sum()) for each in loads)
    count, noun = len(np.unique(unit)), "strata" if units.n_whole_strata == units.count else "clusters"
    detail = f"{count:,} {noun}, worth {effective:.0f} of equal weight"
    if effective >= FEW_EFFECTIVE_CLUSTERS or problem.model.coding.by_site:
        yield DataCheck("clusters", "", "fine" if effective >= FEW_EFFECTIVE_CLUSTERS else "doubtful", detail)
        return
    cause = (
        f"the {count:,} {noun} are worth only {effective:.0f} of equal weight, since a few carry most of the evidence"
    )
    cause = f"there are only {count} {noun}" if count < FEW_EFFECTIVE_CLUSTERS else _thin_arm(analysis.rows) or cause
    warning = ReplicateWarning(_too_narrow(cause, effective, analysis.options.level), subject="effective clusters")
    yield DataCheck("clusters", "", "doubtful", detail, warning)


def cluster_cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    """For clusters that pass the check, but narrowly."""
    rows, has_warned = analysis.rows, any(each.name == "clusters" and each.warning for each in analysis.checks)
    if rows.n_clusters is None or has_warned or not analysis.has_intervals or analysis.specification.coding.by_site:
        return
    if thin_arm := _thin_arm(rows):
        yield ReplicateWarning(_too_narrow(thin_arm, min(rows.arm_clusters), analysis.options.level))
    elif rows.n_clusters < FEW_CLUSTERS:
        cause = f"there are only {rows.n_clusters} clusters"
        yield ReplicateWarning(_too_narrow(cause, rows.n_clusters, analysis.options.level))


def _thin_arm(rows: RowCounts) -> str:
    if not rows.arm_clusters or (fewest := min(rows.arm_clusters)) >= FEW_CLUSTERS_IN_ARM:
        return ""
    return f"there are only {fewest} clusters in the arm '{rows.arms[rows.arm_clusters.index(fewest)]}'"


def _too_narrow(cause: str, count: float, level: float) -> str:
    """With the level at which a normal interval is as wide as a t interval on that many units."""
    df = max(count - 1, 2)
    widened = 2 * special.ndtr(special.stdtrit(df, (1 + level) / 2) * math.sqrt((df + 1) / df)) - 1
    return (
        f"{cause}. Intervals and the robust set are too narrow; for about {level:.0%} coverage, read those of "
        f"level={min(math.ceil(widened * 200) / 200, 0.999):g}."
    )
