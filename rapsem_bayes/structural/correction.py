"""The measurement-error correction of a product of scores, for any order J."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from ..measurement.interface import ErrorPair
from .indexing.polynomial import Monomial


class Product(NamedTuple):
    """A product of score-error covariances and centred variables. Every moment is a sum of such means."""

    errors: tuple[ErrorPair, ...]
    variables: Monomial


def corrected(variables: Monomial, error_group: Mapping[str, int]) -> dict[Product, int]:
    """The polynomial in scores whose expectation, given the factors, is the product of those factors.

    This sums the paper's recursion A_0 - A_1 + A_2 - ... in closed form. For normal errors it is the Hermite
    polynomial: over every way to pair up some of the scores, the rest times minus each pair's error covariance.
    Errors covary only within an `error_group`; observed variables have none.
    """
    if not variables:
        return {Product((), ()): 1}
    first, rest = variables[0], variables[1:]
    terms: Counter[Product] = Counter()
    for product, count in corrected(rest, error_group).items():
        terms[Product(product.errors, (first, *product.variables))] += count
    for partner, times in Counter(rest).items():
        if first in error_group and error_group[first] == error_group.get(partner):
            position = rest.index(partner)
            for product, count in corrected(rest[:position] + rest[position + 1 :], error_group).items():
                terms[Product(tuple(sorted([(first, partner), *product.errors])), product.variables)] -= times * count
    return dict(terms)
