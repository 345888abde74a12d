"""The means of a plan's products: from each arm's second moments where that is enough, else from the rows."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...data.cells import Cells, between_strata
from ...errors import UnsupportedError
from ...linalg import NUMPY, Backend, Tensor
from ...measurement.interface import ArmMoments, ErrorPair
from .plan import Plan
from .polynomial import Monomial

Multiplicand = str | ErrorPair


@lru_cache(maxsize=64)
def needs_only_second_moments(plan: Plan) -> bool:
    treatment = plan.model.treatment_columns
    return all(sum(name not in treatment for name in product.variables) <= 2 for product in plan.products)


class _Lookup(NamedTuple):
    first: Indices
    second: Indices
    treatment_powers: Array
    with_error: dict[ErrorPair, Indices]


@lru_cache(maxsize=64)
def _lookup(plan: Plan, features: tuple[Monomial, ...]) -> _Lookup:
    model = plan.model
    extended = list(enumerate(((), *features)))
    pairs_of = {
        tuple(sorted(left + right)): (row, column) for row, left in extended for column, right in extended[: row + 1]
    }
    pairs_of |= {names: (row, 0) for row, names in extended}
    wanted = [tuple(name for name in each.variables if name not in model.treatment_columns) for each in plan.products]
    if beyond := [names for names in wanted if names not in pairs_of]:
        raise UnsupportedError(
            f"with ordered=, the product '{':'.join(beyond[0])}' needs its parts as terms. Add them."
        )
    cells = [pairs_of[names] for names in wanted]
    powers = [[product.variables.count(name) for name in model.treatment_columns] for product in plan.products]
    # At this order a product has at most one error covariance.
    pairs = {pair for product in plan.products for pair in product.errors}
    with_error = {pair: np.flatnonzero([pair in product.errors for product in plan.products]) for pair in pairs}
    first, second = np.array(cells).T
    return _Lookup(first, second, np.array(powers, dtype=float), with_error)


def means_from_moments(plan: Plan, by_arm: ArmMoments, arm_codes: Array) -> Array:
    """(B, products)"""
    lookup = _lookup(plan, by_arm.features)
    treatment_part = (arm_codes[:, None, :] ** lookup.treatment_powers).prod(axis=-1)
    means = (by_arm.moments[:, :, lookup.first, lookup.second] * treatment_part[:, None, :]).sum(axis=0)
    for pair, products in lookup.with_error.items():
        means[:, products] *= by_arm.error_cov[pair][:, None] if pair in by_arm.error_cov else 0.0
    return means


def between_from_moments(plan: Plan, by_arm: ArmMoments, arm_codes: Array) -> Array | None:
    """The covariance of the strata's means of the basis, (B, K, K)."""
    if by_arm.between is None:
        return None
    lookup, basis = _lookup(plan, by_arm.features), plan.raw[0]
    treatment_part = (arm_codes[:, None, :] ** lookup.treatment_powers[basis]).prod(axis=-1)
    to_basis = (treatment_part.T[:, :, None] * np.eye(1 + len(by_arm.features))[lookup.first[basis], None]).reshape(
        len(basis), -1
    )
    return to_basis @ by_arm.between @ to_basis.T


def between_from_rows(
    plan: Plan, values: Mapping[Multiplicand, Tensor], shares: Tensor, cells: Cells, backend: Backend = NUMPY
) -> Tensor:
    columns = (math.prod((values[name] for name in names), start=shares) for names in plan.basis)
    totals = backend.xp.stack([cells.sums(each, backend).sum(axis=-2) for each in columns], axis=-2)
    return between_strata(totals, totals[..., 0, :])


def product_columns(scores: Mapping[str, Array], products: Sequence[tuple[str, ...]], n_rows: int) -> Array:
    """(products, rows), without any correction."""
    columns = np.ones((len(products), n_rows))
    for column, names in zip(columns, products, strict=True):
        for name in names:
            column *= scores[name]
    return columns


class SplitProducts(NamedTuple):
    """Each product as that of `left[rows]` and `right[columns]`, so that one matrix product gives all."""

    left: tuple[tuple[Multiplicand, ...], ...]
    right: tuple[tuple[Multiplicand, ...], ...]
    rows: Indices
    columns: Indices


@lru_cache(maxsize=64)
def split_products(plan: Plan) -> SplitProducts:
    left: dict[tuple[Multiplicand, ...], int] = {}
    right: dict[tuple[Multiplicand, ...], int] = {}
    rows, columns = [], []
    for product in plan.products:
        factors: tuple[Multiplicand, ...] = (*product.errors, *product.variables)
        # Dealt in turn, so that many dummies give many short halves and not all their pairs.
        rows.append(left.setdefault(factors[1::2], len(left)))
        columns.append(right.setdefault(factors[::2], len(right)))
    return SplitProducts(tuple(left), tuple(right), np.array(rows), np.array(columns))


def means_from_rows(
    plan: Plan, values: Mapping[Multiplicand, Tensor], shares: Tensor, backend: Backend = NUMPY
) -> Tensor:
    """(..., products). `shares` (..., N) are the rows' weights over their total; `values` broadcast against them."""
    split = split_products(plan)

    def stacked(products: tuple[tuple[Multiplicand, ...], ...], start: Tensor) -> Tensor:
        known: dict[tuple[Multiplicand, ...], Tensor] = {(): start}
        for factors in products:
            for length in range(1, len(factors) + 1):
                if factors[:length] not in known:
                    known[factors[:length]] = known[factors[: length - 1]] * values[factors[length - 1]]
        return backend.xp.stack([known[factors] for factors in products], axis=-2)

    table = stacked(split.left, shares) @ stacked(split.right, backend.xp.ones_like(shares)).mT
    return table[..., split.rows, split.columns]
