"""Which entries of the measurement model are fixed, free or equal. Every estimator reads them here."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from ..errors import IdentificationError, UnsupportedError
from .specification import Covariance, Loading, Specification


class Entry(NamedTuple):
    """A loading (`left` is the factor) or a covariance. Free entries with the same `key` are one parameter."""

    left: str
    right: str
    name: str
    fixed: float | None
    key: Hashable


def loading_entries(loadings: tuple[Loading, ...]) -> list[Entry]:
    return [_entry(each.factor, "=~", each.item, each.fixed, each.label) for each in loadings]


def covariance_entries(model: Specification, names: tuple[str, ...]) -> list[Entry]:
    """The upper triangle for items or for factors, without the items' covariances that are zero by default."""
    stated = {frozenset((each.left, each.right)): each for each in model.covariances}
    entries = []
    for row, first in enumerate(names):
        for second in names[row:]:
            default = Covariance(first, second) if first == second or first in model.factors else None
            if found := stated.get(frozenset((first, second)), default):
                entries.append(_entry(first, "~~", second, found.fixed, found.label))
    return entries


def _entry(left: str, operator: str, right: str, fixed: float | None, label: str | None) -> Entry:
    return Entry(left, right, f"{left} {operator} {right}", fixed, label or (left, operator, right))


def fixed_variances(model: Specification) -> dict[str, float]:
    """The factors whose metric is set by their variance."""
    return {each.left: each.fixed for each in model.covariances if each.left in model.factors and each.fixed}


def marked_loadings(model: Specification, estimator: str) -> tuple[Loading, ...]:
    """The loadings with a marker for every factor, for an `estimator` that applies a fixed variance afterwards."""
    loadings = model.loadings
    for factor in fixed_variances(model):
        own = [each for each in loadings if each.factor == factor and each.fixed != 0]
        elsewhere = {each.label for each in loadings if each.factor != factor and each.label}
        if any(each.fixed or each.label in elsewhere for each in own):
            raise UnsupportedError(
                f"{estimator} cannot fix the variance of '{factor}' while one of its loadings is "
                f"fixed or tied to another factor's. Remove '{factor} ~~ {factor}', or free the loading."
            )
        tied = [each for each in own if each is own[0] or (each.label and each.label == own[0].label)]
        loadings = tuple(replace(each, fixed=1.0) if each in tied else each for each in loadings)
    return loadings


def markers(model: Specification, estimator: str) -> dict[str, tuple[str, float]]:
    """Each factor's first item with a fixed loading, and that loading."""
    found = {each.factor: (each.item, each.fixed) for each in reversed(marked_loadings(model, estimator)) if each.fixed}
    for factor in model.factors:
        if factor not in found:
            raise IdentificationError(f"{model.place(factor)}: nothing sets the metric of '{factor}'. Fix a loading.")
    return found
