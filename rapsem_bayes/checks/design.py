"""Do the arms look randomized alike, and are there enough clusters to learn the uncertainty from?"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from ..errors import DesignWarning, ReplicateWarning
from ..inference.record import DataCheck
from ..structural.indexing.product_means import product_columns
from ..wording import p_text
from .cautions import FEW_CLUSTERS_IN_ARM
from .evidence import FALSE_ALARMS, Evidence

FEW_EFFECTIVE_CLUSTERS = 25


def balance_checks(evidence: Evidence) -> Iterator[DataCheck]:
    """Each covariate's difference between an arm and the control, with Šidák's correction for their number."""
    problem, model = evidence.problem, evidence.problem.model
    sampling, arm = problem.sampling, problem.sample.arm[problem.used]
    names = [name for name in model.covariates if name not in model.coding.absorbed]
    if not names:
        return
    values, weights = np.array([evidence.scores[name] for name in names]), sampling.of_used(sampling.observed())[0]
    in_arm = np.eye(len(problem.sample.arms))[arm].T / np.bincount(arm, weights)[:, None]
    means = values @ (in_arm * weights).T
    contrasts = in_arm[1:] - in_arm[0]
    derivatives = ((values - means[:, arm])[:, None] * contrasts).reshape(-1, len(arm))
    robust = sampling.covariance(sampling.of_all(derivatives)).diagonal()
    # A rare category that one arm lacks by chance has no variance there, so the pooled one sets a floor.
    pooled = np.outer(sampling.absorbed(values).var(axis=1), ((contrasts * weights) ** 2).sum(axis=1))
    gaps = means[:, 1:] - means[:, :1]
    t_values = np.abs(gaps) / np.sqrt(np.maximum(robust.reshape(gaps.shape), pooled))
    worst, treated = np.unravel_index(t_values.argmax(), gaps.shape)
    p_value = float(1 - (1 - 2 * special.stdtr(sampling.units.df, -t_values.max())) ** gaps.size)
    if not p_value < FALSE_ALARMS:
        yield DataCheck("balance", "", "fine", f"no covariate predicts the arm ({p_text(p_value)})")
        return
    name, size = model.coding.variable_of(names[worst]), abs(gaps[worst, treated]) / values[worst].std()
    is_category = names[worst] not in model.centred
    advice = f"name them with strata={name!r}" if is_category else "name their column with strata="
    if model.coding.strata:
        advice = f"check that '{model.coding.strata}' holds them all"
    message = (
        f"'{name}' predicts the arm: '{problem.sample.arms[treated + 1]}' differs from the control by {size:.2f} SD in "
        f"'{names[worst]}' ({p_text(p_value)}). If the share treated differed between sites or strata, {advice}. If "
        f"'{name}' was measured after the treatment, remove it. If people chose their treatment or dropped out "
        "unequally, the estimates are not causal."
    )
    yield DataCheck(
        "balance",
        "",
        "doubtful",
        f"'{name}' predicts the arm ({p_text(p_value)})",
        DesignWarning(message, subject=name),
    )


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
    level, df = analysis.options.level, max(effective - 1, 2)
    widened = 2 * special.ndtr(special.stdtrit(df, (1 + level) / 2) * math.sqrt((df + 1) / df)) - 1
    cause = (
        f"the {count:,} {noun} are worth only {effective:.0f} of equal weight, since a few carry most of the evidence"
    )
    if count < FEW_EFFECTIVE_CLUSTERS:
        cause = f"there are only {count} {noun}"
    elif problem.arm_clusters and (fewest := min(problem.arm_clusters)) < FEW_CLUSTERS_IN_ARM:
        cause = (
            f"there are only {fewest} clusters in the arm '{problem.sample.arms[problem.arm_clusters.index(fewest)]}'"
        )
    message = (
        f"{cause}. Intervals and the robust set are too narrow; for about {level:.0%} coverage, read those of "
        f"level={min(math.ceil(widened * 200) / 200, 0.999):g}."
    )
    yield DataCheck("clusters", "", "doubtful", detail, ReplicateWarning(message, subject="effective clusters"))
