"""Checks for sites as instruments, and for many instruments of any kind."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import ModelWarning, RapsemWarning, ReplicateWarning, WeakInstrumentWarning, quoted
from ..inference.record import Analysis, Identification
from ..wording import number
from .unmeasured import Answer

FEW_SITES = 20
FEWEST_MANY = 5
# The share of the uncorrected estimate's bias that k instruments keep is about (k - 2) / (k F).
NOTABLE_SHARE = 0.05


def leave_one_site_out(analysis: Analysis, outcome: str, term: str) -> Answer:
    found = analysis.identification(outcome)
    assert found.sites is not None
    sites, position, whole = found.sites, found.instrumented.index(term), analysis.value("rapsem", outcome, term)
    table = pd.DataFrame({"left_out": sites.labels, "rows": sites.sizes, "estimate": sites.without[:, position]})
    for arm, effects in zip(analysis.rows.arms[1:], sites.effects.swapaxes(0, 1), strict=True):
        suffix = f"[{arm}]" if len(analysis.rows.arms) > 2 else ""
        table[f"effect_on_mediator{suffix}"], table[f"effect_on_outcome{suffix}"] = (
            effects[:, 1 + position],
            effects[:, 0],
        )
    table = table.iloc[np.argsort(-np.abs(table["estimate"] - whole), kind="stable")].reset_index(drop=True)
    low, high = float(table["estimate"].min()), float(table["estimate"].max())
    sentence = (
        f"Leaving out one site at a time gives estimates from {number(low)} to {number(high)}, against {number(whole)} "
        f"with all. '{table['left_out'].iloc[0]}' matters most."
    )
    return table, sentence, {"lowest": low, "highest": high}


def many_instrument_cautions(analysis: Analysis) -> Iterator[RapsemWarning]:
    for found in analysis.identifications:
        if found.sites is not None:
            yield from _site_cautions(analysis, found)
        if analysis.leaves_out or not found.strength or (k := found.strength[0].df) < FEWEST_MANY:
            continue
        weakest = min(found.strength, key=lambda each: each.conditional_f)
        if (share := min((k - 2) / (k * max(weakest.conditional_f, 1e-9)), 1)) > NOTABLE_SHARE:
            yield WeakInstrumentWarning(
                f"with {k} instruments and F = {weakest.conditional_f:.1f}, '{found.outcome} ~ {weakest.term}' keeps "
                f"about {share:.0%} of the uncorrected estimate's bias. {_advice(analysis, found)}",
                subject=f"many instruments for {found.outcome}",
            )


def _advice(analysis: Analysis, found: Identification) -> str:
    commonest = max(found.moderators, key=found.moderators.count)
    jackknife = "Use jackknife=True (--jackknife), which leaves each person's own product out."
    if found.moderators.count(commonest) < FEWEST_MANY or analysis.specification.coding.strata:
        return jackknife
    name = next(each for each in commonest.split(":") if each != analysis.specification.treatment)
    return f"If the treatment was randomized within '{name}', use strata='{name}'. Or else: {jackknife}"


def _site_cautions(analysis: Analysis, found: Identification) -> Iterator[RapsemWarning]:
    assert found.sites is not None
    model, count = analysis.specification, len(found.sites.labels)
    if count < FEW_SITES:
        yield ReplicateWarning(
            f"only {count} sites serve as instruments, and they are the units of inference. Below {FEW_SITES} the "
            "interval is unreliable; read the robust set, which is often wide.",
            subject="sites",
        )
    if found.sites.n_borrowing and analysis.leaves_out:
        unit = "cluster" if analysis.rows.n_clusters else "person"
        yield ModelWarning(
            f"in {found.sites.n_borrowing} of {count} sites an arm has one {unit}, whose own product cannot be left "
            f"out. It is taken to be like that of the other sites' {unit}s in that arm.",
            subject="single units",
        )
    in_outcome = model.moderated(model.equation(found.outcome))
    parts = (part for name in found.instrumented for part in model.moderated(model.equation(name)) - in_outcome if part)
    if unused := sorted({":".join((model.treatment, *map(model.coding.variable_of, part))) for part in parts}):
        yield ModelWarning(
            f"the sites are RAPSEM's only instruments for '{found.outcome}', and {quoted(unused)} is not used as one. "
            f"To use it, fit the model without '{found.instruments[0]}' too.",
            subject="unused moderators",
        )
