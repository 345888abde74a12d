"""The warnings that a RAPSEM fit carries."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..errors import (
    BoundaryWarning,
    MeasurementWarning,
    MissingDataWarning,
    ModelWarning,
    RapsemWarning,
    ReplicateWarning,
    RidgeWarning,
    WeakInstrumentWarning,
    quoted,
)
from ..linalg import inverse, unit_diagonal
from ..model.specification import Specification
from ..structural.estimator import Evaluation
from ..structural.plan import System
from ..structural.problem import Problem
from .record import Analysis, RowCounts

FEW_CLUSTERS = 30
LOW_OMEGA = 0.5
WEAK_MARKER = 0.3
POOR_CFI = 0.9
POOR_RMSEA = 0.15
RIDGE_SHIFT = 0.1


def cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    """Those that follow from the record alone, so that a pooled analysis can state them afresh."""
    for system in analysis.systems:
        for each in system.strength:
            if each.is_weak:
                figures = f"F = {each.f:.1f}, robust F = {each.robust_f:.1f}"
                if len(system.strength) > 1:
                    figures += f"; {each.weakest_f:.1f} given the other terms with a mediator"
                yield WeakInstrumentWarning(
                    f"weak instrument for '{system.outcome} ~ {each.term}' ({figures}). RAPSEM's estimate and "
                    "its usual interval are unreliable; read the robust set instead."
                )
    yield from _row_cautions(analysis)
    yield from _measurement_cautions(analysis)
    yield from _model_cautions(analysis.specification)


def left_out_cautions(rows: RowCounts) -> Iterator[RapsemWarning]:
    if rows.left_out:
        reasons = "; ".join(f"{count:,} with {reason}" for reason, count in rows.left_out)
        yield MissingDataWarning(f"the regressions use {rows.n_used:,} of {rows.n_read:,} rows. Left out: {reasons}.")


def _row_cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    rows, replicates, level = analysis.rows, analysis.replicates, analysis.options.level
    yield from left_out_cautions(rows)
    if replicates.failed:
        causes = "; ".join(f"in {count} {cause}" for cause, count in replicates.failures)
        yield ReplicateWarning(
            f"{replicates.failed} of {replicates.requested} replicates failed ({causes}). The intervals rest on "
            "the others and may be too narrow."
        )
    if replicates.requested and not analysis.n_imputations and (replicates.requested + 1) * (1 - level) < 2 - 1e-9:
        yield ReplicateWarning(f"{replicates.requested} replicates are too few for a {100 * level:g}% interval.")
    if analysis.has_intervals and rows.n_clusters is not None and rows.n_clusters < FEW_CLUSTERS:
        yield ReplicateWarning(f"with only {rows.n_clusters} clusters, intervals tend to be too narrow.")


def _measurement_cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    fixed = {each.left for each in analysis.specification.covariances if each.left == each.right and each.fixed == 0}
    for factor in analysis.measurement.factors:
        for item in factor.items:
            if item.residual_variance == 0 and item.item not in fixed:
                yield BoundaryWarning(
                    f"the residual variance of '{item.item}' would be negative and is held at zero, so "
                    f"'{factor.factor}' is treated as measured without error. Check that factor's items."
                )
        if len(factor.items) == 1 and factor.items[0].item in fixed:
            yield MeasurementWarning(f"'{factor.factor}' has one item, which is taken to have no measurement error.")
        if factor.omega < LOW_OMEGA:
            yield MeasurementWarning(f"'{factor.factor}' is measured poorly (omega = {factor.omega:.2f}).")
        elif abs(factor.items[0].standardized_loading) < WEAK_MARKER:
            yield MeasurementWarning(
                f"'{factor.items[0].item}' sets the metric of '{factor.factor}' but barely measures it "
                f"(standardized loading {factor.items[0].standardized_loading:.2f}). List a better item first."
            )
    for name, indices in analysis.measurement.fit_indices.items():
        # With few degrees of freedom the RMSEA is often high by chance, so the misfit must also be sizeable.
        is_rough = indices["rmsea"] > POOR_RMSEA and indices["chisq"] - indices["df"] > 20
        if indices["cfi"] < POOR_CFI or is_rough:
            subject = "the joint CFA" if analysis.measurement.mode == "joint" else f"the CFA of '{name}'"
            yield MeasurementWarning(
                f"{subject} fits poorly (CFI = {indices['cfi']:.2f}, RMSEA = {indices['rmsea']:.2f}), and the "
                "error correction relies on it."
            )


def _model_cautions(model: Specification) -> Iterator[RapsemWarning]:
    for equation in model.equations:
        present = {term.monomial for term in equation.terms}
        if equation.lhs in model.outcomes and not any(map(model.holds_treatment, present)):
            yield ModelWarning(
                f"the equation of '{equation.lhs}' leaves out '{model.treatment}', which assumes that there is no "
                "direct effect. If there is one, the mediator's effect is biased."
            )
        parts = (part for names in present if names for part in itertools.combinations(names, len(names) - 1))
        if absent := sorted({model.spelled(part).label for part in parts if part not in present}):
            yield ModelWarning(
                f"the equation of '{equation.lhs}' has a product without its part {quoted(absent)}, so the "
                "results depend on how the variables are coded. Add it unless that is meant."
            )
        if equation.lhs in model.mediators and any(map(model.holds_mediator, present)):
            yield ModelWarning(
                f"'{equation.lhs}' depends on another mediator. That path is estimated as if nothing confounded "
                "the two; only the outcome's equation is protected."
            )
    for each in model.covariances:
        if each.left in (*model.mediators, *model.outcomes) and each.fixed is not None:
            yield ModelWarning(
                f"'{each.left} ~~ {each.fixed:g}*{each.left}' fixes the factor's total variance here, not its "
                "residual variance as in lavaan's sem()."
            )


def numerical_cautions(problem: Problem, full: Evaluation, analysis: Analysis) -> Iterator[RapsemWarning]:
    """Those that need the full-sample solution itself."""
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
        remedy = "ridge=0" if analysis.options.standardize else "standardize=True or ridge=0"
        yield RidgeWarning(
            f"the ridge moves '{outcome} ~ {terms[worst].label}' from {plain[worst]:.3g} to "
            f"{ridged.estimate[worst]:.3g}, {shifts[worst]:.2f} of its standard error. It acts when variables have "
            f"small units or the instrument is weak. To avoid it, use {remedy}."
        )
