"""What a summary says about the instruments: their strength, and the sets that hold if they are weak."""

from collections.abc import Iterator

import numpy as np

from ..inference.anderson_rubin import available_robust_set, overidentification_p
from ..inference.record import Analysis, Identification
from ..inference.strength import WEAK_F, WEAK_MANY_F, Moderation, Strength
from ..wording import number, p_number, percent
from .folding import MOST_ROWS
from .paths import has_one_slope
from .prose import named
from .section import Section, set_text

_SET_MEANINGS = {
    "bounded": "",
    "unbounded": "An unbounded set means that the data cannot rule out effects of any size.",
    "two rays": "Two rays mean that the data rule out only the values between them.",
    "empty": "An empty set is no evidence of an effect. It means that no value suits all interactions: one of them "
    "may act on the outcome directly, or this is one of the rare samples in which they disagree by chance.",
}


def is_weak(analysis: Analysis) -> bool:
    return any(each.is_weak for own in analysis.identifications for each in own.strength)


def robust_sections(analysis: Analysis) -> Iterator[Section]:
    if not analysis.has_intervals:
        return
    kind = (
        "This set, from leaving out one site at a time,"
        if analysis.specification.coding.by_site
        else "This Anderson-Rubin set"
    )
    rows, notes = [], [f"{kind} keeps its level however weak the instrument is."]
    for outcome, term in analysis.paths():
        found = available_robust_set(analysis, outcome, term)
        if found is None:
            rows.append([f"{outcome} ~ {term}", "too few replicates or clusters", ""])
            continue
        rows.append([f"{outcome} ~ {term}", set_text(found), "yes" if 0.0 in found else "" if found.is_empty else "no"])
        notes.append(_SET_MEANINGS[found.shape])
        if not found.is_empty and overidentification_p(analysis, outcome) < 1 - found.level:
            notes.append(
                f"The interactions disagree about '{outcome}', which narrows the set: do not read it as precision."
            )
        if term in analysis.specification.mediators and not has_one_slope(analysis.specification, outcome, term):
            notes.append(f"The set for '{term}' is for its slope where its partners in products are zero.")
    title = "Weak instrument: read the robust set" if is_weak(analysis) else "Robust set"
    header = ["", f"{percent(analysis.options.level)} set", "contains zero"]
    yield Section(title, header, rows, [note for note in dict.fromkeys(notes) if note])


def strength_section(analysis: Analysis) -> Section:
    if any(each.sites is not None for each in analysis.identifications):
        return _site_section(analysis)
    rows, notes = [], []
    for own in analysis.identifications:
        for joint in own.strength:
            alone = [each for each in own.moderation if each.term == joint.term]
            path = f"{own.outcome} ~ {joint.term}"
            instrument = "all" if len(alone) > 1 else alone[0].interaction
            rows.append([path, instrument, *_f_cells(joint), number(joint.weakest_f, 1)])
            if len(alone) > MOST_ROWS:
                notes.append(f"Of {len(alone)} moderators for {path}, these are the strongest; moderation() has all.")
                alone = sorted(alone, key=lambda each: -each.f)[:3]
            if not np.isnan(joint.many_instrument_f):
                notes.append(f"With own products left out, {path} is judged by the {joint.figure}.")
            if len(alone) > 1:
                rows += [["", f"{each.interaction} alone", *_f_cells(each), ""] for each in alone]
        given_scale, standardized = (
            analysis.value("inverse_kappa", own.outcome, scale) for scale in ("given", "standardized")
        )
        notes.append(
            f"Robustness index for {own.outcome}: 1/kappa = {given_scale:.3g} (kappa = {1 / given_scale:,.1f}); "
            f"standardized, {standardized:.3g}."
        )
    header = ["", "instrument", "F", "df", "p", "cluster-robust F" if analysis.rows.n_clusters else "robust F"]
    if any(len(own.strength) > 1 for own in analysis.identifications):
        header.append("F given other terms")
    if analysis.specification.coding.ordered:
        notes.append("With ordered items, both Fs are the Wald statistic of the latent variables.")
    rows = [row[: len(header)] for row in rows]
    return Section(f"Instrument strength (weak below F = {WEAK_F:g})", header, rows, notes, 2)


def _f_cells(test: Strength | Moderation) -> list[str]:
    return [number(test.f, 1), str(test.df), p_number(test.p_value), number(test.robust_f, 1)]


def site_assumption(analysis: Analysis, found: Identification) -> str:
    return (
        f"The direct effect on '{found.outcome}' may differ between the sites of "
        f"'{analysis.specification.coding.strata}', but must be unrelated to a site's effect on "
        f"{named(found.instrumented)}. So must the mediator's own effect, or the estimate is no average of it."
    )


def _site_section(analysis: Analysis) -> Section:
    rows, notes = [], []
    for found in analysis.identifications:
        if (sites := found.sites) is None:
            continue
        for each, spread, without in zip(found.strength, sites.spreads[1:], sites.without.T, strict=True):
            figures = (number(each.f, 1), str(each.df), number(each.many_instrument_f, 1), number(spread))
            rows.append(
                [f"{found.outcome} ~ {each.term}", *figures, f"{number(without.min())} to {number(without.max())}"]
            )
        varies = f"has an SD of {number(sites.spreads[0])}" if sites.spreads[0] else "shows no variation"
        notes += [
            site_assumption(analysis, found),
            f"Beyond sampling noise, the direct effect on '{found.outcome}' {varies} between sites.",
        ]
    header = ["", "F", "df", "many-instrument F", "SD of effect on mediator", "estimate without one site"]
    return Section(f"Sites as instruments (weak below a many-instrument F of {WEAK_MANY_F:g})", header, rows, notes)
