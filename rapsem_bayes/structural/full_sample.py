"""The estimate on the full sample, where a failure is an error that names its cause."""

import numpy as np

from ..errors import DataError, EstimationError, OptionError, quoted
from ..linalg import collinear_columns
from .estimator import Evaluation, second_stage
from .indexing.product_means import needs_only_second_moments
from .jackknife import moderator_jackknife
from .leave_out import LeaveOut
from .problem import Problem
from .sites import site_contrasts

MIN_RESIDUAL_DF = 5
# Beyond one for the outcome, each mediator and each term with the treatment.
FEWEST_SITES = 2


def solve_full_sample(problem: Problem) -> Evaluation:
    _check_rows(problem)
    model, plan = problem.model, problem.plan
    with np.errstate(all="ignore"):
        measured = problem.measurement.fit(by_arm=needs_only_second_moments(plan))
        full = second_stage(problem, measured, problem.sampling.observed(), {})
    _check_variation_within_strata(problem, full)
    if any(failed[0] for failed in full.failures.values()):
        _check_predictors(problem, full)
    for regression in plan.regressions:
        if collinear_columns(full.moments.split.raw[0][regression.columns[:, None], regression.columns])[-1]:
            raise DataError(f"'{regression.lhs}' is constant or an exact function of its predictors in the rows used.")
    if plan.has_instruments and (model.coding.by_site or problem.leaves_out):
        with np.errstate(all="ignore"):
            full = second_stage(problem, measured, problem.sampling.observed(), _leave_out(problem, full))
    if not np.isfinite(full.estimates.vector).all():
        if plan.has_instruments and model.coding.by_site:
            name = model.coding.by_site[0]
            raise EstimationError(f"the sites' effects on '{name}' do not differ at all, so they are no instruments.")
        raise EstimationError("the estimating equations are singular: the interactions do not move the mediator.")
    return full


def _leave_out(problem: Problem, full: Evaluation) -> dict[str, LeaveOut]:
    outcomes = {each.regression.lhs: each for each in problem.plan.outcomes if len(each.instrumented)}
    if not problem.model.coding.by_site:
        scores = full.scores(problem)
        return {name: moderator_jackknife(problem, full, each, scores) for name, each in outcomes.items()}
    scores = full.scores(problem, in_reported_metric=False)
    needed = max(FEWEST_SITES + len(each.targets) + len(each.site_controls) for each in outcomes.values())
    if problem.sampling.n_strata < needed:
        strata = problem.model.coding.strata
        raise DataError(
            f"as instruments, the sites are the units of inference, and {problem.sampling.n_strata} are too few: this "
            f"model needs {needed}, and better 20. Leave out strata=, use categorical='{strata}', and add '{strata}' "
            "to every equation."
        )
    return {name: site_contrasts(problem, each, scores).sums for name, each in outcomes.items()}


def _check_predictors(problem: Problem, full: Evaluation) -> None:
    model, plan = problem.model, problem.plan
    for columns in plan.regressor_sets:
        collinear = collinear_columns(full.moments.split.raw[0][columns[:, None], columns])
        if collinear.any():
            first = int(collinear.argmax())
            labels = [model.spelled(plan.basis[column]).label for column in columns[: first + 1]]
            raise DataError(
                f"'{labels[-1]}' is constant or a linear combination of {quoted(labels[:-1])} in the rows used. "
                "Remove a term, or merge categories that are empty in some arm."
            )


def _check_variation_within_strata(problem: Problem, full: Evaluation) -> None:
    model, moments = problem.model, full.moments
    if moments.strata is None:
        return
    names = (*model.mediators, *model.outcomes)
    for name, at in zip(names, problem.plan.positions(names), strict=True):
        within = moments.split.raw[0, at, at] - moments.split.raw[0, 0, at] ** 2
        if within < 1e-10 * moments.strata.between[0, at, at]:
            raise DataError(
                f"'{name}' is constant within each stratum of '{model.coding.strata}', so the strata absorb it. If "
                f"whole groups were randomized, use cluster='{model.coding.strata}' in place of strata=."
            )


def _check_rows(problem: Problem) -> None:
    n_used = len(problem.used)
    needed = max(
        max(map(len, problem.plan.regressor_sets)) + MIN_RESIDUAL_DF + problem.sampling.n_strata,
        len(problem.model.items) + 2,
    )
    lost = "".join(f"; {count} have {reason}" for reason, count in problem.measurement.unused)
    if n_used < needed:
        raise DataError(f"too few rows: {n_used} can be used, and this model needs at least {needed}{lost}.")
    sizes = np.bincount(problem.sample.arm[problem.used], minlength=len(problem.sample.arms))
    if sizes.min() < 2:
        raise DataError(f"the arm '{problem.sample.arms[sizes.argmin()]}' has {sizes.min()} usable rows{lost}.")
    if 1 in problem.arm_clusters:
        arm = problem.sample.arms[problem.arm_clusters.index(1)]
        raise DataError(f"the arm '{arm}' is a single cluster, so its effect cannot be told from that cluster's.")
    if problem.options.tau >= n_used:
        raise OptionError(f"tau must be well below the {n_used} rows used; the paper suggests 0 to J + 5.")
