"""The columns of an ordered model: responses, with their categories numbered, and the covariates that are given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices, Mask
from ...data.cells import arm_slices
from ...data.sampling import Sampling
from ...errors import DataError, quoted
from ...linalg import collinear_columns
from ...model.specification import Specification
from ..multigroup_layout import Node

# Neighbouring values of a count or a sum score are merged down to this many, which the model allows at will.
MOST_THRESHOLDS = 19
RARE_BELOW = 5


@dataclass(frozen=True, eq=False)
class Responses:
    """The used rows of a layout's C columns. `arms` has each arm's slice of them.

    values:     (N, C) less `origins`; an ordered column holds its categories' numbers from 0
    categories: (C,) how many an ordered column has, and 0 for any other
    is_given:   (C,) the observed covariates and their products
    notes:      what a reader should know about the categories
    """

    columns: tuple[Node, ...]
    values: Array
    origins: Array
    categories: Indices
    is_given: Mask
    row_weights: Array
    arms: tuple[slice, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, model: Specification, sampling: Sampling, columns: tuple[Node, ...]) -> "Responses":
        sample, used = sampling.sample, sampling.used
        row_weights = sampling.observed()[0, used].astype(float)
        arms = arm_slices(sample.arm[used], len(sample.arms))
        singles, origins, categories, notes = {}, {}, {}, list[str]()
        for name in sample.columns:
            values = sample.select([name])[used, 0]
            present = ~np.isnan(values)
            if not present.any() or np.ptp(values[present]) == 0:
                raise DataError(f"'{name}' does not vary in the rows that can be used. Remove it from the model.")
            if name in model.coding.ordered:
                levels, values[present] = _numbered(values[present], name, notes)
                categories[name] = len(levels)
                notes += _category_notes(name, levels, [values[arm] for arm in arms], sample.arms)
            elif name in model.items or name in model.centred:
                origins[name] = np.average(values[present], weights=row_weights[present])
            singles[name] = values - origins.get(name, 0.0)
        responses = cls(
            columns,
            np.column_stack([np.prod([singles[name] for name in node], axis=0) for node in columns]),
            np.array([origins.get(node[0], 0.0) if len(node) == 1 else 0.0 for node in columns]),
            np.array([categories.get(node[0], 0) for node in columns]),
            np.array([node[0] in model.covariates for node in columns]),
            row_weights,
            arms,
            tuple(notes),
        )
        responses._check_arms(model, sample.arms)
        return responses

    @property
    def names(self) -> list[str]:
        return [":".join(node) for node in self.columns]

    def varies(self, arm: slice) -> Mask:
        return np.fmax.reduce(self.values[arm]) > np.fmin.reduce(self.values[arm])

    def _check_arms(self, model: Specification, labels: tuple[str, ...]) -> None:
        """An ordered item that is constant in an arm can be passed over there, if its factor has enough others."""
        names = np.array(self.names)
        for label, arm in zip(labels, self.arms, strict=True):
            for name in names[~self.varies(arm)]:
                factors = [each for each in model.factors if name in model.items_of(each)]
                left = [len(set(model.items_of(each)) & set(names[self.varies(arm)])) for each in factors]
                if name not in model.coding.ordered or min(left, default=0) < 2:
                    advice = "It needs variation" if name in model.outcomes else "Remove it, or merge a rare category"
                    raise DataError(f"'{name}' is constant in the arm '{label}', which ordered= cannot fit. {advice}.")
            given = np.column_stack([np.ones(len(self.values[arm])), self.values[arm][:, self.is_given]])
            if (collinear := collinear_columns(given.T @ given)[1:]).any():
                raise DataError(
                    f"{quoted(names[self.is_given][collinear])} follows from the other covariates in the arm "
                    f"'{label}'. Remove it, or merge categories that are empty there."
                )


def categorized(values: Array) -> tuple[Array, Indices]:
    """Each category's lowest value, and each row's category."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) > MOST_THRESHOLDS + 1:
        share_below = (np.cumsum(counts) - counts) / len(values)
        merged = levels[np.unique(np.floor(share_below * (MOST_THRESHOLDS + 1)), return_index=True)[1]]
        levels = merged if len(merged) > 1 else levels[[0, -1]]
    return levels, np.searchsorted(levels, values, side="right") - 1


def _numbered(values: Array, name: str, notes: list[str]) -> tuple[Array, Indices]:
    """`categorized`, with a note on what was merged or has gaps."""
    levels, numbers = categorized(values)
    if (count := len(np.unique(values))) > len(levels):
        notes.append(f"The {count:,} values of '{name}' were merged into {len(levels)} ordered categories.")
    elif (levels == np.round(levels)).all() and len(levels) > 2 and np.ptp(np.diff(levels)) > 0:
        notes.append(
            f"The codes of '{name}' have gaps ({', '.join(f'{each:g}' for each in levels)}); only their order counts."
        )
    return levels, numbers


def _category_notes(name: str, levels: Array, by_arm: list[Array], labels: tuple[str, ...]) -> Iterator[str]:
    counts = np.array([np.bincount(each[~np.isnan(each)].astype(int), minlength=len(levels)) for each in by_arm])
    for label, own in zip(labels, counts, strict=True):
        if np.count_nonzero(own) > 1 and not own.all():
            absent = ", ".join(f"{each:g}" for each in levels[own == 0])
            yield f"Nobody in the arm '{label}' has '{name}' = {absent}; the other arms give that threshold."
    if counts.all() and (rare := counts.sum(axis=0) < RARE_BELOW).any():
        shown = ", ".join(f"{each:g}" for each in levels[rare])
        yield f"Under {RARE_BELOW} people have '{name}' = {shown}, so that threshold gets little weight."
