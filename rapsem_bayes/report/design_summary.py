"""What a summary says about strata, weights and sites."""

from collections.abc import Iterator

from ..inference.record import Analysis, Identification
from ..inference.strength import WEAK_MANY_F
from ..wording import number
from .prose import named
from .section import Section


def design_sentences(analysis: Analysis, weights: str | None) -> Iterator[str]:
    rows, coding = analysis.rows, analysis.specification.coding
    if rows.n_strata:
        whole = f"{rows.n_whole_strata:,} strata are too small for that, and are resampled whole"
        units = "Inference is within strata" + f"; {whole}" * bool(rows.n_whole_strata)
        if rows.n_whole_strata == rows.n_strata:
            units = "The strata are the units of inference"
        yield f"{rows.n_strata:,} strata of '{coding.strata}', with effects averaged over the participants. {units}."
    if weights:
        yield f"Weighted by '{weights}', which leaves the information of {rows.effective_rows or 0:,.0f} equal rows."
    if analysis.leaves_out and analysis.has_instruments:
        yield f"Each {'cluster' if rows.n_clusters else 'person'}'s own product is left out of the moments."


def site_assumption(analysis: Analysis, found: Identification) -> str:
    return (
        f"The direct effect on '{found.outcome}' may differ between the sites of "
        f"'{analysis.specification.coding.strata}', but must be unrelated to a site's effect on "
        f"{named(found.instrumented)}. So must the mediator's own effect, or the estimate is no average of it."
    )


def site_section(analysis: Analysis) -> Section:
    rows, notes = [], []
    for found in analysis.identifications:
        if (sites := found.sites) is None:
            continue
        for each, spread, without in zip(found.strength, sites.spreads[1:], sites.without.T, strict=True):
            figures = (number(each.f, 1), str(each.df), number(each.many_instrument_f, 1), number(spread))
            rows.append(
                [f"{found.outcome} ~ {each.term}", *figures, f"{number(without.min())} to {number(without.max())}"]
            )
        notes += [
            site_assumption(analysis, found),
            f"Beyond sampling noise, the direct effect on '{found.outcome}' has an SD of {number(sites.spreads[0])} "
            "between sites.",
        ]
    header = ["", "F", "df", "many-instrument F", "SD of effect on mediator", "without one site"]
    return Section(f"Sites as instruments (weak below a many-instrument F of {WEAK_MANY_F:g})", header, rows, notes)
