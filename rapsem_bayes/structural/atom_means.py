"""The means of a plan's atoms: from each arm's second moments where that is enough, else from the rows."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..linalg import NUMPY, Backend, Tensor
from .correction import ErrorPair
from .plan import Plan

Factor = str | ErrorPair


@lru_cache(maxsize=64)
def needs_only_second_moments(plan: Plan) -> bool:
    treatment = plan.model.treatment_columns
    return all(sum(name not in treatment for name in atom.variables) <= 2 for atom in plan.atoms)


class _Lookup(NamedTuple):
    first: Indices
    second: Indices
    treatment_powers: Array
    with_error: dict[ErrorPair, Indices]


@lru_cache(maxsize=64)
def _lookup(plan: Plan) -> _Lookup:
    model = plan.model
    cells = [
        [*(1 + model.variables.index(name) for name in atom.variables if name in model.variables), 0, 0][:2]
        for atom in plan.atoms
    ]
    powers = [[atom.variables.count(name) for name in model.treatment_columns] for atom in plan.atoms]
    # At this order an atom has at most one error covariance.
    pairs = {pair for atom in plan.atoms for pair in atom.errors}
    with_error = {pair: np.flatnonzero([pair in atom.errors for atom in plan.atoms]) for pair in pairs}
    first, second = np.array(cells).T
    return _Lookup(first, second, np.array(powers, dtype=float), with_error)


def means_from_moments(plan: Plan, moments: Array, arm_codes: Array, errors: Mapping[ErrorPair, Array]) -> Array:
    """(B, atoms), from each arm's share of the moments of [1, centred variables], (A, B, 1 + V, 1 + V)."""
    lookup = _lookup(plan)
    treatment_part = (arm_codes[:, None, :] ** lookup.treatment_powers).prod(axis=-1)
    means = (moments[:, :, lookup.first, lookup.second] * treatment_part[:, None, :]).sum(axis=0)
    for pair, atoms in lookup.with_error.items():
        means[:, atoms] *= errors[pair][:, None]
    return means


class Halves(NamedTuple):
    """Each atom as the product of `left[rows]` and `right[columns]`, so that one matrix product gives all."""

    left: tuple[tuple[Factor, ...], ...]
    right: tuple[tuple[Factor, ...], ...]
    rows: Indices
    columns: Indices


@lru_cache(maxsize=64)
def halves(plan: Plan) -> Halves:
    left: dict[tuple[Factor, ...], int] = {}
    right: dict[tuple[Factor, ...], int] = {}
    rows, columns = [], []
    for atom in plan.atoms:
        factors: tuple[Factor, ...] = (*atom.errors, *atom.variables)
        middle = len(factors) // 2
        rows.append(left.setdefault(factors[:middle], len(left)))
        columns.append(right.setdefault(factors[middle:], len(right)))
    return Halves(tuple(left), tuple(right), np.array(rows), np.array(columns))


def means_from_rows(plan: Plan, values: Mapping[Factor, Tensor], shares: Tensor, backend: Backend = NUMPY) -> Tensor:
    """(..., atoms). `shares` (..., N) are the rows' weights over their total; `values` broadcast against them."""
    split = halves(plan)

    def stacked(products: tuple[tuple[Factor, ...], ...], start: Tensor) -> Tensor:
        known: dict[tuple[Factor, ...], Tensor] = {(): start}
        for factors in products:
            for length in range(1, len(factors) + 1):
                if factors[:length] not in known:
                    known[factors[:length]] = known[factors[: length - 1]] * values[factors[length - 1]]
        return backend.xp.stack([known[factors] for factors in products], axis=-2)

    table = stacked(split.left, shares) @ stacked(split.right, backend.xp.ones_like(shares)).mT
    return table[..., split.rows, split.columns]
