"""One CFA as index arrays, and the algebra on it that NumPy and PyTensor share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask
from ..linalg import NUMPY, Backend, Tensor
from ..model.specification import Covariance, Specification


class Matrices(NamedTuple):
    """Lambda (..., p, k), Phi (..., k, k) and Psi (..., p, p)."""

    loadings: Tensor
    factor_cov: Tensor
    residual_cov: Tensor

    def implied(self) -> Tensor:
        return self.loadings @ self.factor_cov @ self.loadings.mT + self.residual_cov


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

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def is_bounded(self) -> Mask:
        """Which of the parameters and means, (q + p,), are held at or above zero."""
        return np.r_[self.is_residual_variance, np.zeros(len(self.items), bool)]

    def matrices(self, parameters: Tensor, backend: Backend = NUMPY) -> Matrices:
        """`parameters` (..., q + p) ends with the items' means."""
        values = backend.with_constants(parameters, self.constants)
        return Matrices(*(values[..., slots] for slots in self.slots))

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
            weights = self.entry_map.diagonal()
            return entries * (2 * np.outer(weights, weights))
        return 2 * self.entry_map.T @ entries @ self.entry_map

    def pack(self, matrices: Matrices, means: Array) -> Array:
        """The parameters (..., q + p) nearest to given matrices: entries that share one are averaged."""
        slots = np.concatenate([each.ravel() for each in self.slots])
        values = np.concatenate([each.reshape(*each.shape[:-2], -1) for each in matrices], axis=-1)
        free = slots < self.size
        shares = (slots[free, None] == np.arange(self.size)).astype(float)
        return np.concatenate([values[..., free] @ (shares / shares.sum(axis=0)), means], axis=-1)


class _Entry(NamedTuple):
    matrix: int
    row: int
    column: int
    name: str
    fixed: float | None
    label: str | None


def build_block(model: Specification, factors: tuple[str, ...]) -> Block:
    """The CFA of `factors` and their items."""
    items = tuple(dict.fromkeys(each.item for each in model.loadings if each.factor in factors))
    p, k = len(items), len(factors)
    entries = _entries(model, items, factors)
    free = [entry for entry in entries if entry.fixed is None]
    keys = [("label", entry.label) if entry.label else ("name", entry.name) for entry in free]
    number = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    q = len(number)
    constants = [0.0, *(entry.fixed for entry in entries if entry.fixed is not None)]
    slots = Matrices(np.full((p, k), q + p), np.full((k, k), q + p), np.full((p, p), q + p))
    positions = iter(number[key] for key in keys)
    for entry in entries:
        slot = next(positions) if entry.fixed is None else q + p + constants.index(entry.fixed)
        slots[entry.matrix][entry.row, entry.column] = slot
        if entry.matrix > 0:
            slots[entry.matrix][entry.column, entry.row] = slot
    entry_map = np.zeros((len(free), q))
    names: dict[int, str] = {}
    for index, (entry, key) in enumerate(zip(free, keys, strict=True)):
        entry_map[index, number[key]] = 0.5 if entry.matrix > 0 and entry.row == entry.column else 1.0
        names.setdefault(number[key], entry.name)
    fixed = [(entry.matrix, entry.row, entry.fixed) for entry in entries if entry.fixed is not None]
    return Block(
        items=items,
        factors=factors,
        names=tuple(names.values()),
        constants=np.array(constants),
        slots=slots,
        left=np.array([entry.row + (0, p, 0)[entry.matrix] for entry in free], dtype=np.intp),
        right=np.array([entry.column + (p + k, p, 0)[entry.matrix] for entry in free], dtype=np.intp),
        entry_map=entry_map,
        is_residual_variance=np.isin(np.arange(q), slots.residual_cov.diagonal()),
        is_plain_triplet=(p, k, q, len(free)) == (3, 1, 6, 6) and fixed == [(0, 0, 1.0)],
    )


def _entries(model: Specification, items: tuple[str, ...], factors: tuple[str, ...]) -> list[_Entry]:
    entries = [
        _Entry(0, items.index(each.item), factors.index(each.factor), name, each.fixed, each.label)
        for each in model.loadings
        if each.factor in factors and (name := f"{each.factor} =~ {each.item}")
    ]
    stated = {frozenset((each.left, each.right)): each for each in model.covariances}
    for matrix, names in ((1, factors), (2, items)):
        for row, first in enumerate(names):
            for column, second in enumerate(names[row:], start=row):
                always_free = Covariance(first, second) if matrix == 1 or row == column else None
                if found := stated.get(frozenset((first, second)), always_free):
                    entries.append(_Entry(matrix, row, column, f"{first} ~~ {second}", found.fixed, found.label))
    return entries
