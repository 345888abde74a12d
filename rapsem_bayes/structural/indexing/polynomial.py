"""Polynomials in the model's variables whose coefficients are products of quantities not yet known.

The algebra is done once per model. What remains for each replicate is indexing and multiplying arrays.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices
from ...linalg import NUMPY, Backend, Tensor
from ...model.specification import Coding

Monomial = tuple[str, ...]
# Positions in a vector of unknowns, to be multiplied together.
Unknowns = tuple[int, ...]
Polynomial = dict[tuple[Monomial, Unknowns], float]
_ONE = np.ones(1)


def monomial(variables: Iterable[str] = (), unknowns: Unknowns = (), factor: float = 1.0) -> Polynomial:
    return {(tuple(sorted(variables)), unknowns): factor} if factor else {}


def add(*parts: Polynomial) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for part in parts:
        for key, factor in part.items():
            total[key] += factor
    return {key: factor for key, factor in total.items() if factor != 0}


def subtract(first: Polynomial, second: Polynomial) -> Polynomial:
    return add(first, {key: -factor for key, factor in second.items()})


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    return add(
        *(
            monomial(names + other_names, tuple(sorted(unknowns + other_unknowns)), factor * other_factor)
            for (names, unknowns), factor in first.items()
            for (other_names, other_unknowns), other_factor in second.items()
        )
    )


def substitute(polynomial: Polynomial, replacements: Mapping[str, Polynomial]) -> Polynomial:
    parts = []
    for (names, unknowns), factor in polynomial.items():
        part = monomial((name for name in names if name not in replacements), unknowns, factor)
        for name in names:
            if name in replacements:
                part = multiply(part, replacements[name])
        parts.append(part)
    return add(*parts)


def simplify(polynomial: Polynomial, coding: Coding) -> Polynomial:
    """A two-valued variable's square is linear in it, and two dummies of one variable exclude each other."""
    parts = []
    for (names, unknowns), factor in polynomial.items():
        if any(len(set(names) & set(columns)) > 1 for _, columns in coding.dummies):
            continue
        part = monomial(names, unknowns, factor)
        for name, low, high in coding.two_valued:
            if names.count(name) > 1:
                rest = list(names)
                rest.remove(name)
                rest.remove(name)
                square = add(monomial([name], factor=low + high), monomial(factor=-low * high))
                part = simplify(multiply(monomial(rest, unknowns, factor), square), coding)
                break
        parts.append(part)
    return add(*parts)


def monomials_of(polynomials: Iterable[Polynomial]) -> list[Monomial]:
    return list(dict.fromkeys(names for polynomial in polynomials for names, _ in polynomial))


def coefficient_of(polynomial: Polynomial, names: Monomial) -> Polynomial:
    return {((), unknowns): factor for (found, unknowns), factor in polynomial.items() if found == names}


@dataclass(frozen=True, eq=False)
class PolynomialArray:
    """An array of polynomials in unknowns alone, ready to evaluate.

    `products` (D, T) lists each product's unknowns, padded with a 1 that is appended to the vector.
    `slots` and `factors` (S, *shape) list each entry's products, padded with zero factors.
    """

    products: Indices
    slots: Indices
    factors: Array

    @classmethod
    def of(cls, entries: Sequence[Polynomial], shape: tuple[int, ...]) -> "PolynomialArray":
        distinct = dict.fromkeys([(), *(unknowns for entry in entries for _, unknowns in entry)])
        number = {unknowns: index for index, unknowns in enumerate(distinct)}
        degree = max(1, *map(len, number))
        products = np.array([(*unknowns, *[-1] * (degree - len(unknowns))) for unknowns in number]).T
        depth = max([1, *map(len, entries)])
        slots, factors = np.zeros((depth, len(entries)), dtype=np.intp), np.zeros((depth, len(entries)))
        for column, entry in enumerate(entries):
            for row, ((_, unknowns), factor) in enumerate(entry.items()):
                slots[row, column], factors[row, column] = number[unknowns], factor
        return cls(products, slots.reshape(depth, *shape), factors.reshape(depth, *shape))

    def evaluate(self, unknowns: Tensor, backend: Backend = NUMPY) -> Tensor:
        """(..., U) to (..., *shape)."""
        padded = backend.with_constants(unknowns, _ONE)
        products = padded.take(self.products[0], axis=-1)
        for positions in self.products[1:]:
            products = products * padded.take(positions, axis=-1)
        return (products[..., self.slots] * self.factors).sum(axis=-self.slots.ndim)
