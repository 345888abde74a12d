"""The sample as the multigroup SEM takes it: each arm's missing-data patterns."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Array
from ..data.sample import NO_ARM, Sample
from ..errors import EstimationError, UnsupportedError, quoted
from ..linalg import unit_diagonal
from ..measurement.multigroup_layout import MultigroupLayout, Node
from ..measurement.patterns import Patterns, find_patterns
from ..model.specification import Specification


@dataclass(frozen=True, eq=False)
class Groups:
    """`patterns` has one entry per arm, for the layout's columns less `origins`, the control arm's means."""

    patterns: tuple[Patterns, ...]
    origins: Array

    @property
    def n_rows(self) -> int:
        return sum(arm.n_rows for arm in self.patterns)

    @property
    def shares(self) -> Array:
        return np.array([arm.n_rows for arm in self.patterns]) / self.n_rows


# The methods share the patterns, and with them the saturated model, which is slow with gaps.
_known: WeakKeyDictionary[Sample, dict[tuple[Node, ...], Groups]] = WeakKeyDictionary()


def split_by_arm(specification: Specification, sample: Sample, layout: MultigroupLayout) -> Groups:
    known = _known.setdefault(sample, {})
    if layout.columns not in known:
        known[layout.columns] = _split(specification, sample, layout)
    return known[layout.columns]


def _split(specification: Specification, sample: Sample, layout: MultigroupLayout) -> Groups:
    values = np.column_stack([_column(specification, sample, node) for node in layout.columns])
    names = np.array([":".join(node) for node in layout.columns])
    arms = [values[sample.arm == index] for index in range(len(sample.arms))]
    for label, arm in zip(sample.arms, arms, strict=True):
        _check_columns(label, arm, names)
    origins = np.nanmean(arms[0], axis=0)
    patterns = tuple(find_patterns(arm - origins) for arm in arms)
    for label, arm in zip(sample.arms, patterns, strict=True):
        if arm.is_complete and np.isnan(arm.saturated.log_likelihood):
            combination = np.linalg.eigh(unit_diagonal(arm.saturated.covariance))[1][:, 0]
            raise EstimationError(
                f"the columns {quoted(names[np.abs(combination) > 1e-4])} are collinear in the arm '{label}'. "
                "The multigroup SEM needs each to vary on its own in every arm; remove one."
            )
    return Groups(patterns, origins)


def _column(specification: Specification, sample: Sample, node: Node) -> Array:
    values = sample.select(node)
    if len(node) == 1:
        return values[:, 0]
    randomized = values[sample.arm != NO_ARM]
    if np.isnan(randomized).any():
        raise UnsupportedError(
            f"the multigroup SEM cannot fit the product '{':'.join(node)}' of a covariate with missing "
            "values. Remove the term, or use impute."
        )
    return (values - randomized.mean(axis=0) * np.isin(node, specification.centred)).prod(axis=1)


def _check_columns(label: str, values: Array, names: Array) -> None:
    n_rows = int((~np.isnan(values)).any(axis=1).sum())
    if n_rows <= len(names):
        raise EstimationError(
            f"the arm '{label}' has {n_rows} rows; the multigroup SEM needs more in each arm than the "
            f"model's {len(names)} columns. Use fewer items, or parcels."
        )
    constant = ~(np.fmax.reduce(values) > np.fmin.reduce(values))
    if constant.any():
        raise EstimationError(
            f"the multigroup SEM needs every column to vary in every arm, but in the arm '{label}' there is "
            f"no variation in {quoted(names[constant])}. Remove the column, or merge a rare category."
        )
