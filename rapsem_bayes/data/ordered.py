"""Which columns `ordered=` means."""

from collections.abc import Collection, Sequence

import numpy as np

from ..errors import DataWarning, OptionError, RapsemWarning, quoted, suggestion
from ..model.specification import Specification
from .sample import Sample

MOST_CATEGORIES = 12


def ordered_columns(
    model: Specification, sample: Sample, ordered: bool | Sequence[str], parcelled: Collection[str]
) -> tuple[tuple[str, ...], list[RapsemWarning]]:
    """Items and observed outcomes, in the model's order. The items of `parcelled` factors end up in means."""
    in_parcels = {item for factor in parcelled for item in model.items_of(factor)}
    candidates = _candidates(model)
    if ordered is True:
        found = tuple(name for name in discrete_columns(model, sample) if name not in in_parcels)
        return found, _unordered_warnings(model, found, in_parcels)
    named: set[str] = set()
    for name in ordered or ():
        if name not in (*candidates, *model.factors):
            raise OptionError(_refusal(model, name, candidates))
        named |= set(model.items_of(name)) or {name}
    if clash := [name for name in candidates if name in named & in_parcels]:
        raise OptionError(
            f"{quoted(clash)} cannot be both ordered and in parcels, which are means. Leave out parcels: the ordered "
            "model takes the items themselves."
        )
    return tuple(name for name in candidates if name in named), []


def discrete_columns(model: Specification, sample: Sample) -> list[str]:
    """The items and observed outcomes with few values."""
    columns = zip(_candidates(model), sample.select(_candidates(model)).T, strict=True)
    return [name for name, values in columns if len(np.unique(values[~np.isnan(values)])) <= MOST_CATEGORIES]


def _candidates(model: Specification) -> list[str]:
    return [*model.items, *(name for name in model.outcomes if name in model.observed)]


def _unordered_warnings(model: Specification, found: Sequence[str], in_parcels: Collection[str]) -> list[RapsemWarning]:
    missed = [name for name in model.outcomes if not {name, *model.items_of(name)} & set(found)]
    if not missed:
        return []
    result = f"{quoted(missed)} stays continuous" if found else "nothing is taken as ordered"
    names = [*(name for name in model.factors if set(model.items_of(name)) & set(found)), *missed]
    cause = f"has more than {MOST_CATEGORIES} values. For a count or a sum score, name it, as in ordered={names}"
    if any(set(model.items_of(name)) & set(in_parcels) for name in missed):
        cause = "is in parcels, which are means. Leave out parcels=, and the ordered model takes the items themselves"
    message = f"under ordered=True, {result}: its measure {cause}."
    return [DataWarning(message, subject=", ".join(missed))]


def _refusal(model: Specification, name: str, candidates: Sequence[str]) -> str:
    if name in model.mediators:
        return (
            f"ordered names the observed mediator '{name}'. Only items, factors and observed outcomes can be ordered; "
            "leave it out, and its effect is per step of its codes."
        )
    if name == model.treatment or name in map(model.coding.variable_of, model.covariates):
        return (
            f"ordered names '{name}', which is only a predictor and needs no thresholds. Leave it out; for a covariate "
            "with categories there is categorical=."
        )
    hint = suggestion(name, (*candidates, *model.factors))
    return f"ordered names '{name}', which is no item, factor or observed outcome of the model.{hint}"
