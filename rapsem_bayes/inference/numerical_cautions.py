"""Warnings about the full-sample solution: improper matrices, the modification and the ridge."""

from collections.abc import Iterator

import numpy as np

from ..errors import BoundaryWarning, RapsemWarning, RidgeWarning, quoted
from ..linalg import inverse, unit_diagonal
from ..structural.estimator import Evaluation
from ..structural.plan import System
from ..structural.problem import Problem
from .record import Analysis

RIDGE_SHIFT = 0.1


def numerical_cautions(problem: Problem, full: Evaluation, analysis: Analysis) -> Iterator[RapsemWarning]:
    for block, fit in zip(problem.layout.blocks, full.fits, strict=True):
        matrices = block.matrices(fit.parameters[0])
        for subject, matrix in (("factors'", matrices.factor_cov), ("residuals'", matrices.residual_cov)):
            if np.linalg.eigvalsh(unit_diagonal(matrix))[0] < -1e-8:
                yield BoundaryWarning(
                    f"the {subject} covariance matrix in the CFA of {quoted(block.factors)} is not positive "
                    "definite: it implies a correlation beyond one. Check the measurement model."
                )
    usual = 1 - problem.options.tau / len(problem.used)
    for (kind, lhs), (share,) in full.shrink_factors.items():
        if share < usual - 1e-9:
            equation = f"the robust set for '{lhs}'" if kind == "reduced" else f"the equation of '{lhs}'"
            yield RidgeWarning(
                f"to keep its moment matrix stable, {equation} got only {max(share, 0):.0%} of the "
                "measurement-error correction. Compare the result with that of tau=0."
            )
    for system in problem.plan.systems:
        yield from _ridge_cautions(full, system, analysis)


def _ridge_cautions(full: Evaluation, system: System, analysis: Analysis) -> Iterator[RapsemWarning]:
    outcome, terms, ridge = system.regression.lhs, system.regression.terms, analysis.options.ridge
    equations = full.estimates.g_equations[outcome][0]
    bread = inverse(equations[:, :-1] - ridge * np.eye(len(terms)))
    plain = bread @ equations[:, -1]
    ridged = analysis.select([("rapsem", outcome, term.label) for term in terms])
    std_error = np.sqrt(np.diag(ridged.covariance))
    if not analysis.has_intervals:
        # The textbook instrumental-variable formula is close enough to judge a shift by.
        feeding = [
            np.array([[analysis.value("weights", each.lhs, term.label) for term in each.terms]])
            for each in full.stage.plan.mediators
        ]
        weights, gram = full.stage.weights(system, feeding)[0], full.stage.gram.raw[0]
        residual = np.r_[-plain, 1.0]
        variance = residual @ gram[np.ix_(system.regression.columns, system.regression.columns)] @ residual
        std_error = np.sqrt(np.diag(bread @ weights @ gram @ weights.T @ bread.T) * variance / analysis.rows.n_used)
    shifts = np.abs(ridged.estimate - plain) / std_error
    if ridge and not shifts.max() <= RIDGE_SHIFT:
        worst = int(np.argmax(shifts))
        can_rescale = not analysis.options.standardize and system.term_powers[:, worst].any()
        remedy = "standardize=True or ridge=0" if can_rescale else "ridge=0"
        yield RidgeWarning(
            f"the ridge moves '{outcome} ~ {terms[worst].label}' from {plain[worst]:.3g} to "
            f"{ridged.estimate[worst]:.3g}, {shifts[worst]:.2f} of its standard error. It acts when variables have "
            f"small units or the instrument is weak. To avoid it, use {remedy}."
        )
