"""The table of assumptions: checked and fine, doubtful, or untestable."""

from collections.abc import Iterator

from ..errors import DesignWarning
from ..inference.anderson_rubin import overidentification_p
from ..inference.record import Analysis
from ..methods.run import Estimation
from ..wording import p_text
from .section import Section

_TITLES = {
    "balance": "Arms alike at baseline",
    "clusters": "Enough independent units",
    "scale": "An even scale",
    "item_shifts": "Items work alike in all arms",
    "slopes": "One slope in all arms",
}
_ORDER = ("doubtful", "fine", "untestable")


def assumption_section(estimation: Estimation, analysis: Analysis) -> Section:
    """Doubts come first. "Fine" means that a check found nothing, which is no proof."""
    rows = [*_instruments(analysis), *_data(estimation, analysis)]
    rows = sorted(dict.fromkeys(rows), key=lambda row: _ORDER.index(row[1]))
    return Section("Assumptions", ["assumption", "status", "evidence"], [list(row) for row in rows], label_columns=3)


def _instruments(analysis: Analysis) -> Iterator[tuple[str, str, str]]:
    for found in (each for each in analysis.identifications if each.strength):
        where = f" ({found.outcome})" if len(analysis.identifications) > 1 else ""
        weakest = min(found.strength, key=lambda each: (not each.is_weak, each.weakest_f))
        yield f"A strong instrument{where}", "doubtful" if weakest.is_weak else "fine", weakest.figure
        if found.sites is not None:
            yield f"Sites' direct effects unrelated{where}", "untestable", "to their effects on the mediator"
            continue
        title, p_value = f"Interactions act via the mediator{where}", overidentification_p(analysis, found.outcome)
        if p_value < 1 - analysis.options.level:
            yield title, "doubtful", f"the moderators disagree ({p_text(p_value)})"
        else:
            yield title, "untestable", "see the sensitivity analysis"


def _data(estimation: Estimation, analysis: Analysis) -> Iterator[tuple[str, str, str]]:
    several = len(analysis.identifications) > 1
    for each in analysis.checks:
        where = f" ({each.subject})" if several and each.subject else ""
        yield _TITLES[each.name] + where, each.status, each.detail
    if doubts := design_doubts(estimation):
        yield "The design is as stated", "doubtful", ", ".join(doubts)
    if assumption := missing_data_assumption(estimation, analysis):
        yield "Gaps are ignorable", "untestable", assumption


def design_doubts(estimation: Estimation) -> list[str]:
    """What the file shows beyond the model's own columns."""
    checked = (
        [each.warning.subject for each in estimation.analysis.checks if each.warning] if estimation.analysis else []
    )
    subjects = (
        each.subject for each in estimation.warnings if isinstance(each, DesignWarning) and each.subject not in checked
    )
    return ["rows repeat" if each == "rows" else f"'{each}' may be part of the design" for each in subjects]


def missing_data_assumption(estimation: Estimation, analysis: Analysis) -> str:
    """Empty if nothing is missing."""
    if estimation.provenance.imputed:
        return "imputation assumes missing at random"
    if analysis.rows.n_incomplete and analysis.specification.coding.ordered:
        return "only arm and observed covariates cause them"
    return "missing regardless of mediator and outcome" if analysis.rows.n_incomplete or analysis.rows.left_out else ""
