"""The estimate on the full sample, where a failure is an error that names its cause."""

import numpy as np

from ..errors import DataError, EstimationError, OptionError, quoted
from ..linalg import collinear_columns
from .estimator import Evaluation, second_stage
from .indexing.product_means import needs_only_second_moments
from .problem import Problem

MIN_RESIDUAL_DF = 5


def solve_full_sample(problem: Problem) -> Evaluation:
    _check_rows(problem)
    model, plan = problem.model, problem.plan
    with np.errstate(all="ignore"):
        measured = problem.measurement.fit(by_arm=needs_only_second_moments(plan))
        full = second_stage(problem, measured, problem.sampling.observed())
    for columns in plan.regressor_sets:
        collinear = collinear_columns(full.moments.split.raw[0][np.ix_(columns, columns)])
        if collinear.any():
            first = int(collinear.argmax())
            labels = [model.spelled(plan.basis[column]).label for column in columns[: first + 1]]
            raise DataError(
                f"'{labels[-1]}' is constant or a linear combination of {quoted(labels[:-1])} in the rows used. "
                "Remove a term, or merge categories that are empty in some arm."
            )
    for regression in plan.regressions:
        if collinear_columns(full.moments.split.raw[0][np.ix_(regression.columns, regression.columns)])[-1]:
            raise DataError(f"'{regression.lhs}' is constant or an exact function of its predictors in the rows used.")
    if not np.isfinite(full.estimates.vector).all():
        raise EstimationError("the estimating equations are singular: the interactions do not move the mediator.")
    return full


def _check_rows(problem: Problem) -> None:
    n_used = len(problem.used)
    needed = max(max(map(len, problem.plan.regressor_sets)) + MIN_RESIDUAL_DF, len(problem.model.items) + 2)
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
