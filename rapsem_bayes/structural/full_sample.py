"""The estimate on the full sample, where a failure is an error that names its cause."""

import numpy as np

from ..errors import DataError, EstimationError, OptionError, quoted
from ..linalg import collinear_columns
from .estimator import Evaluation, evaluate, regressor_sets
from .problem import Problem

SPARE_ROWS = 5


def solve_full_sample(problem: Problem) -> Evaluation:
    _check_rows(problem)
    _check_items(problem)
    full = evaluate(problem, np.ones((1, problem.sample.n_rows), dtype=np.uint8))
    for block, fit in zip(problem.layout.blocks, full.fits, strict=True):
        if np.isnan(fit.parameters).any():
            raise EstimationError(
                f"the CFA of {quoted(block.factors)} has no proper solution. Check that each factor's items "
                "correlate, that its first item is a good one, and that a two-item factor correlates with another."
            )
    model, plan = problem.model, problem.plan
    for columns in regressor_sets(plan):
        collinear = collinear_columns(full.stage.gram.raw[0][np.ix_(columns, columns)])
        if collinear.any():
            first = int(collinear.argmax())
            labels = [model.spelled(plan.basis[column]).label for column in columns[: first + 1]]
            raise DataError(
                f"'{labels[-1]}' is constant or a linear combination of {quoted(labels[:-1])} in the rows used. "
                "Remove a term, or merge categories that are empty in some arm."
            )
    for regression in plan.regressions:
        if collinear_columns(full.stage.gram.raw[0][np.ix_(regression.columns, regression.columns)])[-1]:
            raise DataError(f"'{regression.lhs}' is constant or an exact function of its predictors in the rows used.")
    if not np.isfinite(full.estimates.vector).all():
        raise EstimationError("the estimating equations are singular: the interactions do not move the mediator.")
    return full


def _check_rows(problem: Problem) -> None:
    n_used = len(problem.used)
    needed = max(max(map(len, regressor_sets(problem.plan))) + SPARE_ROWS, len(problem.model.items) + 2)
    lost = "".join(f"; {count} have {reason}" for reason, count in problem.unused)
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


def _check_items(problem: Problem) -> None:
    """Cases without a maximum: more error than variance, or a sum score listed beside its own items."""
    for each in problem.model.covariances:
        if each.fixed and each.left == each.right and each.left in problem.model.items:
            variance = np.nanvar(problem.sample.select([each.left]))
            if each.fixed >= variance:
                raise DataError(
                    f"the residual variance of '{each.left}' is fixed at {each.fixed:g}, but its whole variance is "
                    f"only {variance:.3g}."
                )
    for block, columns in zip(problem.layout.blocks, problem.block_columns, strict=True):
        values = problem.values[:, columns]
        if np.isnan(values).any():
            values = values[~np.isnan(values).any(axis=1)]
        if len(values) > 2 * len(columns):
            values = values - values.mean(axis=0)
            collinear = collinear_columns(values.T @ values) & values.any(axis=0)
            if collinear.any():
                name = block.items[collinear.argmax()]
                raise DataError(f"the item '{name}' is a linear combination of other items. Remove it from the model.")
