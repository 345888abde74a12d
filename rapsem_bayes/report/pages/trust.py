"""How far to trust a finding: what the data can check, and what they cannot."""

import math
from collections.abc import Iterator, Sequence

from ...checks.sensitivity import Check
from ...inference.record import Analysis
from ...inference.strength import WEAK_F
from ...methods.run import Estimation
from ..assumptions import missing_data_assumption
from ..findings import UNDERMINING
from ..instrument_summary import site_assumption
from ..prose import counted, listed, named
from .page import Points


def trust_points(estimation: Estimation, checks: Sequence[Check]) -> Points:
    analysis = estimation.analysis
    points = [("Check this:", str(each)) for each in estimation.warnings if isinstance(each, UNDERMINING)]
    points += [*_strength(analysis), *_exclusion(analysis, checks), *_rows(estimation, analysis)] if analysis else []
    if estimation.failures:
        points.append(("Some methods gave no result:", f"{listed(list(estimation.failures))}. The warnings say why."))
    if estimation.warnings:
        topics = listed(list(dict.fromkeys(each.code.replace("_", " ") for each in estimation.warnings)))
        points.append(
            (f"The analysis raised {counted(len(estimation.warnings), 'warning')}", f"({topics}). See below.")
        )
    assumed = (
        "that the treatment was randomized, that the covariates were measured before it, that the mediator comes "
        "before the outcome, that its slope is the same in all arms unless the model says otherwise, that the "
        "equations have the right form, and that the items measure their factors alike in every arm."
    )
    return Points([*points, ("It is also assumed", assumed)])


def _strength(analysis: Analysis) -> Iterator[tuple[str, str]]:
    for outcome, term in analysis.paths():
        strength = analysis.identification(outcome).strength_of(term)
        lead = "is weak" if strength.is_weak else "passes the usual test of strength"
        where = f" for '{outcome} ~ {term}'" if len(analysis.paths()) > 1 else ""
        if math.isnan(strength.many_instrument_f):
            evidence = f"lowest statistic for those is {strength.figure}, and an F of {WEAK_F:g} is the usual minimum"
        else:
            evidence = f"statistics for those are the {strength.figure}"
        yield (
            f"The instrument{where} {lead}.",
            f"RAPSEM learns only from differences in how far the treatment moves '{term}' for different people. "
            f"The {evidence}.",
        )


def _exclusion(analysis: Analysis, checks: Sequence[Check]) -> Iterator[tuple[str, str]]:
    for found in analysis.identifications:
        if not found.instrumented:
            continue
        own = [each for each in checks if each.outcome == found.outcome]
        mediators = named(analysis.specification.mediators_of(found.outcome))
        restriction = (
            f"RAPSEM needs {named(found.moderators)} to affect '{found.outcome}' only through {mediators} (the "
            "exclusion restriction). Even a small violation can bias it as much as confounding biases ordinary SEM."
        )
        sentences = [
            restriction if found.sites is None else site_assumption(analysis, found),
            *(each.sentence for each in own if each.name == "exclusion"),
            *dict.fromkeys(each.sentence for each in own if each.name == "overidentification"),
        ]
        yield "The data cannot confirm the key assumption.", " ".join(sentences)


def _rows(estimation: Estimation, analysis: Analysis) -> Iterator[tuple[str, str]]:
    rows = analysis.rows
    affected = [each.method for each in estimation.results if each.n_used <= rows.n_used]
    if rows.left_out and affected:
        yield (
            f"{rows.n_read - rows.n_used:,} of {rows.n_read:,} rows are not in the regressions.",
            f"If being left out depends on the mediator or the outcome, that can bias {listed(affected)}.",
        )
    if assumption := missing_data_assumption(estimation, analysis):
        yield "Some values are missing.", f"The data cannot confirm what is assumed of them: {assumption}."
