"""Warnings about the full-sample solution: the modification and the ridge."""

from collections.abc import Iterator

import numpy as np

from ..errors import RapsemWarning, RidgeWarning
from ..linalg import inverse
from ..structural.indexing.plan import OutcomePlan
from .evidence import Evidence

RIDGE_SHIFT = 0.1


def numerical_cautions(evidence: Evidence) -> Iterator[RapsemWarning]:
    full, analysis = evidence.full, evidence.analysis
    modification = full.estimator.modification
    usual = 1 - modification.tau / modification.n[0]
    for (kind, lhs), (share,) in modification.shrink_factors.items():
        if share < usual - 1e-9:
            equation = f"the robust set for '{lhs}'" if kind == "reduced" else f"the equation of '{lhs}'"
            yield RidgeWarning(
                f"to keep its moment matrix stable, {equation} got only {max(share, 0):.0%} of the "
                "measurement-error correction. Compare the result with that of tau=0.",
                subject=equation,
            )
    for planned in full.moments.plan.outcomes:
        if evidence.method == "rapsem" and planned.is_g_estimable and not analysis.leaves_out:
            yield from _ridge_cautions(evidence, planned)


def _ridge_cautions(evidence: Evidence, planned: OutcomePlan) -> Iterator[RapsemWarning]:
    full, analysis = evidence.full, evidence.analysis
    outcome, terms, ridge = planned.regression.lhs, planned.regression.terms, analysis.options.ridge
    solution = full.estimates.solutions[outcome]
    equations = solution.equations[0]
    bread = inverse(equations[:, :-1] - ridge * np.eye(len(terms)))
    plain = bread @ equations[:, -1]
    ridged = analysis.select([("rapsem", outcome, term.label) for term in terms])
    std_error = np.sqrt(np.diag(ridged.covariance)) if analysis.has_intervals else evidence.textbook_errors(planned)
    # An observed ordered outcome is solved in one unit and reported in another.
    if ("unit", "rapsem", outcome) in analysis.position:
        plain = plain / analysis.value("unit", "rapsem", outcome)
    shifts = np.abs(ridged.estimate - plain) / std_error
    if ridge and not shifts.max() <= RIDGE_SHIFT:
        worst = int(np.argmax(shifts))
        can_rescale = not analysis.options.standardize and planned.term_powers[:, worst].any()
        remedy = "standardize=True or ridge=0" if can_rescale else "ridge=0"
        yield RidgeWarning(
            f"the ridge moves '{outcome} ~ {terms[worst].label}' from {plain[worst]:.3g} to "
            f"{ridged.estimate[worst]:.3g}, {shifts[worst]:.2f} of its standard error. It acts when variables have "
            f"small units or the instrument is weak. To avoid it, use {remedy}.",
            subject=outcome,
        )
