"""The means of a plan's products: from each arm's second moments where that is enough, else from the rows."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...linalg import NUMPY, Backend, Tensor
from ...measurement.interface import ArmMoments, ErrorPair
from .plan import Plan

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
def _lookup(plan: Plan) -> _Lookup:
    model = plan.model
    cells = [
        [*(1 + model.variables.index(name) for name in product.variables if name in model.variables), 0, 0][:2]
        for product in plan.products
    ]
    powers = [[product.variables.count(name) for name in model.treatment_columns] for product in plan.products]
    # At this order a product has at most one error covariance.
    pairs = {pair for product in plan.products for pair in product.errors}
    with_error = {pair: np.flatnonzero([pair in product.errors for product in plan.products]) for pair in pairs}
    first, second = np.array(cells).T
    return _Lookup(first, second, np.array(powers, dtype=float), with_error)


def means_from_moments(plan: Plan, by_arm: ArmMoments, arm_codes: Array) -> Array:
    """(B, products)"""
    lookup = _lookup(plan)
    treatment_part = (arm_codes[:, None, :] ** lookup.treatment_powers).prod(axis=-1)
    means = (by_arm.moments[:, :, lookup.first, lookup.second] * treatment_part[:, None, :]).sum(axis=0)
    for pair, products in lookup.with_error.items():
        means[:, products] *= by_arm.error_cov[pair][:, None]
    return means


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
        middle = len(factors) // 2
        rows.append(left.setdefault(factors[:middle], len(left)))
        columns.append(right.setdefault(factors[middle:], len(right)))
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
