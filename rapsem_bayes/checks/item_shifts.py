"""Items that the treatment moves more, or less, than their factor explains.

With items of unequal difficulty, such shifts mimic an interaction with the pre-test, which is RAPSEM's instrument
(Gilbert and others, arXiv:2405.00161). They also count as an effect on the factor.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ..errors import MeasurementWarning, quoted
from ..inference.record import DataCheck
from ..measurement.interface import ItemShifts
from ..model.specification import Specification
from ..wording import number
from .evidence import FALSE_ALARMS, Evidence

# In SDs of the item. A large trial would otherwise flag every slight misfit.
NOTABLE_SHIFT = 0.12


def item_shift_checks(evidence: Evidence) -> Iterator[DataCheck]:
    model = evidence.problem.model
    factors = [name for name in (*model.mediators, *model.outcomes) if len(model.items_of(name)) > 2]
    if not factors:
        return
    shifts = _selected(evidence.full.measured.item_shifts(factors), model, factors)
    if not shifts:
        yield DataCheck("item_shifts", "", "fine", "no item moves more than its factor explains")
        return
    listed = ", ".join(f"'{item}' ({size:+.2f} SD)" for item, size in shifts.items())
    sentences = [
        f"the treatment moves {listed} more or less than their factor explains, which can mimic an interaction."
    ]
    reduced = _without(model, set(shifts))
    for planned in evidence.problem.plan.outcomes[:1]:
        for term in planned.weighting.instrumented[:1]:
            path = planned.regression.lhs, term.label
            if (refit := evidence.refit(reduced, *path)) is not None:
                before = evidence.analysis.value(evidence.method, *path) * evidence.to_standardized(*path)
                sentences.append(
                    f"Without these items and their shift, the standardized estimate of '{' ~ '.join(path)}' is "
                    f"{number(refit.estimate[0])} in place of {number(before)}."
                )
    if halved := [
        name for name in factors if 2 * len(shifts.keys() & model.items_of(name)) == len(model.items_of(name))
    ]:
        sentences.append(f"That is half of the items of {quoted(halved)}, and the data cannot tell which half moved.")
    sentences.append("Fit the model without them too, and report both.")
    warning = MeasurementWarning(" ".join(sentences), subject="item shifts")
    yield DataCheck(
        "item_shifts",
        "",
        "doubtful",
        f"the treatment shifts {quoted(list(shifts)[:4])}{', ...' * (len(shifts) > 4)}",
        warning,
    )


def _selected(found: ItemShifts, model: Specification, factors: list[str]) -> dict[str, float]:
    """Frees the clearest shift, and tests the others again. Most of a factor's items must stay to anchor it."""
    count, freed = len(found.items), list[int]()
    critical = -special.ndtri(FALSE_ALARMS / 2 / max(count, 1))
    while True:
        passing = np.eye(count)
        if freed:
            passing[:, freed] -= found.information[:, freed] @ np.linalg.pinv(found.information[np.ix_(freed, freed)])
        scores, information = passing @ found.scores, (passing @ found.information).diagonal()
        is_open = information > 1e-6 * found.information.diagonal().max(initial=0)
        for items in map(model.items_of, factors):
            if 2 * (len({found.items[at] for at in freed} & set(items)) + 1) > len(items):
                is_open &= ~np.isin(found.items, items)
        z_values = np.abs(scores) / np.sqrt(np.maximum((passing @ found.covariance * passing).sum(axis=1), 1e-300))
        z_values *= is_open & (np.abs(scores) > NOTABLE_SHIFT * information)
        if not z_values.max(initial=0) > critical:
            break
        freed.append(int(z_values.argmax()))
    sizes = np.linalg.solve(found.information[np.ix_(freed, freed)], found.scores[freed]) if freed else ()
    return {found.items[at]: float(size) for at, size in sorted(zip(freed, sizes, strict=True))}


def _without(model: Specification, items: set[str]) -> Specification:
    loadings = [each for each in model.loadings if each.item not in items]
    for lost in (each for each in model.loadings if each.item in items and each.fixed):
        own = [each for each in loadings if each.factor == lost.factor]
        if not any(each.fixed for each in own):
            loadings[loadings.index(own[0])] = replace(own[0], fixed=1.0, label=None)
    covariances = tuple(each for each in model.covariances if not {each.left, each.right} & items)
    coding = replace(model.coding, ordered=tuple(name for name in model.coding.ordered if name not in items))
    return replace(model, loadings=tuple(loadings), covariances=covariances, coding=coding)
