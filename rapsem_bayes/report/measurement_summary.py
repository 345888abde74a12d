"""What a summary says about reliability and the fit of a model."""

from collections.abc import Iterator
from typing import Any

from ..inference.record import Analysis
from ..methods.run import Estimation
from ..wording import number
from .section import Section

_INDEX_HEADER = ["chi-square", "df", "CFI", "TLI", "RMSEA", "SRMR"]


def measurement_sections(analysis: Analysis) -> Iterator[Section]:
    quality = analysis.measurement
    if not quality.factors:
        yield from category_sections(analysis)
        return
    header, notes = ["factor", "items", "omega"], []
    rows = [[each.factor, str(len(each.items)), number(each.omega, 2)] for each in quality.factors]
    is_testable = any(indices["df"] for indices in quality.fit_indices.values())
    if quality.mode == "joint":
        named = zip(_INDEX_HEADER, _index_cells(quality.fit_indices["joint"]), strict=True)
        notes.append(f"Fit: {', '.join(f'{name} = {cell}' for name, cell in named if cell)}.")
    elif is_testable:
        header += _INDEX_HEADER
        rows = [row + _index_cells(quality.fit_indices[row[0]]) for row in rows]
    else:
        notes.append("Each CFA is saturated, so there is no test of fit.")
    notes += _pooled_fit_notes(analysis)
    if analysis.specification.coding.ordered:
        notes.append(
            "Omega is for the sum of the answers (Green and Yang), and chi-square is scaled and shifted (WLSMV)."
        )
        yield Section(
            "Measurement (ordered items, one CFA with a group for each arm)", header, rows, [*notes, *quality.notes]
        )
        return
    if analysis.rows.effective_rows is not None and is_testable:
        notes.append("With weights or strata, the test of fit is approximate.")
    yield Section(
        f"Measurement ({'one joint CFA' if quality.mode == 'joint' else 'one CFA per factor'})", header, rows, notes
    )


def category_sections(analysis: Analysis) -> Iterator[Section]:
    if analysis.measurement.notes:
        yield Section("Categories", notes=analysis.measurement.notes)


def fit_index_sections(estimation: Estimation) -> Iterator[Section]:
    rows = [[each.method, *_index_cells(each.fit_indices)] for each in estimation.results if each.fit_indices]
    notes = ["Good fit is no evidence against confounding."]
    if estimation.specification.coding.ordered:
        notes.append("With ordered items, chi-square is scaled and shifted (WLSMV).")
    if rows:
        yield Section("Model fit", ["method", *_INDEX_HEADER], rows, notes + _pooled_fit_notes(estimation.analysis))


def _index_cells(indices: Any) -> list[str]:
    """chi-square, df, CFI, TLI, RMSEA and SRMR; a saturated model has only its df."""
    if not indices["df"]:
        return ["", "0", "", "", "", ""]
    return [
        number(indices["chisq"], 1),
        f"{indices['df']:g}",
        *(number(indices[name], 3) for name in ("cfi", "tli", "rmsea", "srmr")),
    ]


def _pooled_fit_notes(analysis: Analysis | None) -> list[str]:
    if analysis is None or not analysis.n_imputations:
        return []
    return ["Chi-square is pooled by the D2 rule, so fit is approximate; imputation inflates the SRMR."]
