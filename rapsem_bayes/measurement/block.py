"""One CFA as index arrays, and the algebra on it that NumPy and PyTensor share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..linalg import NUMPY, Backend, Tensor
from ..model.constraints import covariance_entries, loading_entries
from ..model.specification import Specification


class Matrices(NamedTuple):
    """Lambda (..., p, k), Phi (..., k, k) and Psi (..., p, p)."""

    loadings: Tensor
    factor_cov: Tensor
    residual_cov: Tensor

    def implied(self) -> Tensor:
        return self.loadings @ self.factor_cov @ self.loadings.mT + self.residual_cov

    def first(self) -> "Matrices":
        return Matrices(*(each[0] for each in self))


@dataclass(frozen=True, eq=False)
class Block:
    """A CFA with p items, k factors and q free parameters besides the items' means.

    `slots` holds, for each of the three matrices, positions in [parameters, constants].
    Each free entry moves the implied covariance by u v' + v u', where u and v are the columns `left` and
    `right` of [I, Lambda, Lambda Phi]. `entry_map` (entries, q) sums the entries that share a parameter.
    """

    items: tuple[str, ...]
    factors: tuple[str, ...]
    names: tuple[str, ...]
    constants: Array
    slots: Matrices
    left: Indices
    right: Indices
    entry_map: Array
    is_residual_variance: Mask
    is_plain_triplet: bool

    @cached_property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def is_bounded(self) -> Mask:
        """Which of the parameters and means, (q + p,), are held at or above zero."""
        return np.r_[self.is_residual_variance, np.zeros(len(self.items), bool)]

    def matrices(self, parameters: Tensor, backend: Backend = NUMPY) -> Matrices:
        """`parameters` (..., q + p) ends with the items' means."""
        values = backend.with_constants(parameters, self.constants)
        return Matrices(*[values.take(slots, axis=-1) for slots in self.slots])

    def directions(self, matrices: Matrices, backend: Backend = NUMPY) -> Tensor:
        """[I, Lambda, Lambda Phi], (..., p, p + 2k)."""
        xp = backend.xp
        identity = xp.zeros_like(matrices.residual_cov) + np.eye(len(self.items))
        return xp.concatenate([identity, matrices.loadings, matrices.loadings @ matrices.factor_cov], axis=-1)

    def gradient(self, directions: Tensor, misfit: Tensor) -> Tensor:
        """Of the deviance per row, (..., q), where `misfit` is inv(Sigma) (S - Sigma) inv(Sigma)."""
        return -2 * (directions.mT @ misfit @ directions)[..., self.left, self.right] @ self.entry_map

    def information(self, directions: Array, precision: Array) -> Array:
        """The deviance's expected second derivative for a complete row, (..., q, q)."""
        products = directions.mT @ precision @ directions
        left, right = self.left, self.right
        crossed = products[..., left[:, None], right]
        entries = products[..., left[:, None], left] * products[..., right[:, None], right]
        entries += crossed * crossed.mT
        if len(left) == self.size:
            multipliers = self.entry_map.diagonal()
            return entries * (2 * np.outer(multipliers, multipliers))
        return 2 * self.entry_map.T @ entries @ self.entry_map

    def pack(self, matrices: Matrices, means: Array) -> Array:
        """The parameters (..., q + p) nearest to given matrices: entries that share one are averaged."""
        slots = np.concatenate([each.ravel() for each in self.slots])
        values = np.concatenate([each.reshape(*each.shape[:-2], -1) for each in matrices], axis=-1)
        free = slots < self.size
        shares = (slots[free, None] == np.arange(self.size)).astype(float)
        return np.concatenate([values[..., free] @ (shares / shares.sum(axis=0)), means], axis=-1)


def build_block(model: Specification, factors: tuple[str, ...]) -> Block:
    """The CFA of `factors` and their items."""
    items = tuple(dict.fromkeys(each.item for each in model.loadings if each.factor in factors))
    p, k = len(items), len(factors)
    loadings = [each for each in loading_entries(model.loadings) if each.left in factors]
    entries = [(0, items.index(each.right), factors.index(each.left), each) for each in loadings]
    for matrix, names in ((1, factors), (2, items)):
        entries += [
            (matrix, names.index(each.left), names.index(each.right), each) for each in covariance_entries(model, names)
        ]
    free = [entry for entry in entries if entry[3].fixed is None]
    fixed = [(matrix, row, each.fixed) for matrix, row, _, each in entries if each.fixed is not None]
    number = {key: index for index, key in enumerate(dict.fromkeys(each.key for *_, each in free))}
    q, constants = len(number), [0.0, *(value for *_, value in fixed)]
    slots = Matrices(np.full((p, k), q + p), np.full((k, k), q + p), np.full((p, p), q + p))
    for matrix, row, column, each in entries:
        slots[matrix][row, column] = number[each.key] if each.fixed is None else q + p + constants.index(each.fixed)
        if matrix > 0:
            slots[matrix][column, row] = slots[matrix][row, column]
    entry_map = np.zeros((len(free), q))
    labels: dict[int, str] = {}
    for index, (matrix, row, column, each) in enumerate(free):
        entry_map[index, number[each.key]] = 0.5 if matrix > 0 and row == column else 1.0
        labels.setdefault(number[each.key], each.name)
    return Block(
        items=items,
        factors=factors,
        names=tuple(labels.values()),
        constants=np.array(constants),
        slots=slots,
        left=np.array([row + (0, p, 0)[matrix] for matrix, row, *_ in free], dtype=np.intp),
        right=np.array([column + (p + k, p, 0)[matrix] for matrix, _, column, _ in free], dtype=np.intp),
        entry_map=entry_map,
        is_residual_variance=np.isin(np.arange(q), slots.residual_cov.diagonal()),
        is_plain_triplet=(p, k, q, len(free)) == (3, 1, 6, 6) and fixed == [(0, 0, 1.0)],
    )
