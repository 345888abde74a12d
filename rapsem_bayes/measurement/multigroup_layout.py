"""A model in several arms as tables of parameter numbers, with a measurement model that the arms share."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..model.constraints import covariance_entries, loading_entries
from ..model.specification import Specification

FIXED = -1

# A structural variable, or a product of observed covariates, as a sorted tuple of names.
Node = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class MultigroupLayout:
    """The model `v = intercepts + paths @ v + residuals` of each of A arms, in P parameters.

    `v` holds the p columns and then the q nodes, n in all. The columns are the items and then one for each
    observed node, which measures it without error. The nodes are the covariates, the mediators, the outcomes
    and then the factors of no equation.

    paths, covariances: (A, n, n) each cell's parameter number, or `FIXED`
    intercepts:         (A, n) likewise; a fixed intercept is zero
    fixed_paths, fixed_covariances: (n, n) the fixed cells' values, zero in cells that are free in all arms
    labels:             each parameter in lavaan's syntax, for messages
    """

    columns: tuple[Node, ...]
    nodes: tuple[Node, ...]
    n_covariates: int
    paths: Indices
    covariances: Indices
    intercepts: Indices
    fixed_paths: Array
    fixed_covariances: Array
    labels: tuple[str, ...]

    @property
    def n_parameters(self) -> int:
        return len(self.labels)

    @property
    def slopes(self) -> Indices:
        """(A, q, q), the paths among the nodes."""
        return self.paths[:, len(self.columns) :, len(self.columns) :]

    @property
    def node_intercepts(self) -> Indices:
        return self.intercepts[:, len(self.columns) :]

    @cached_property
    def cells(self) -> tuple[tuple[Any, ...], ...]:
        """The positions of the paths, covariances and intercepts that are free in some arm: L in all."""
        return (
            np.nonzero(self.paths[0] != FIXED),
            np.nonzero(np.tril(self.covariances[0] != FIXED)),
            np.nonzero((self.intercepts != FIXED).any(axis=0)),
        )

    @cached_property
    def cell_parameters(self) -> Indices:
        """(A, L), the parameter number of each of `cells`."""
        tables = (self.paths, self.covariances, self.intercepts)
        return np.hstack([table[..., *where] for table, where in zip(tables, self.cells, strict=True)])


def fill(numbers: Indices, parameters: Array) -> Array:
    """A table of parameter numbers with their values, zero where fixed. `parameters` may be a batch."""
    return np.where(numbers == FIXED, 0.0, parameters[..., numbers])


def averaged_cells(cells: Iterable[tuple[Indices, Any]]) -> Array:
    """The parameters nearest to given values of tables of parameter numbers."""
    pairs = [(table[table != FIXED], np.broadcast_to(each, table.shape)[table != FIXED]) for table, each in cells]
    numbers, values = (np.concatenate(each) for each in zip(*pairs, strict=True))
    return np.bincount(numbers, values) / np.bincount(numbers)


def least_determined(information: Array, labels: Sequence[str]) -> list[str]:
    """The parameters along the flattest direction of an information matrix with a unit diagonal."""
    flattest = np.abs(np.linalg.eigh(np.nan_to_num(information))[1][:, 0])
    return list(dict.fromkeys(labels[at] for at in np.argsort(-flattest)[:4] if flattest[at] > flattest.max() / 4))


class LayoutBuilder:
    """Starts with the measurement model. An ordered item has no intercept, and a residual variance of one."""

    def __init__(self, specification: Specification, nodes: tuple[Node, ...], n_arms: int) -> None:
        self._ordered = specification.coding.ordered
        observed = [node for node in nodes if node[0] not in specification.factors]
        columns = (*((name,) for name in specification.items), *observed)
        self.column = {node: index for index, node in enumerate(columns)}
        self.node = {node: index for index, node in enumerate(nodes, len(columns))}
        self.names = [":".join(node) for node in (*columns, *nodes)]
        size = len(self.names)
        self.paths = np.full((n_arms, size, size), FIXED)
        self.covariances = self.paths.copy()
        self.intercepts = np.full((n_arms, size), FIXED)
        self.fixed_paths = np.zeros((size, size))
        self.fixed_covariances = np.zeros((size, size))
        self.labels: list[str] = []
        self._numbers: dict[Hashable, int] = {}
        self._add_measurement(specification)

    def layout(self, n_covariates: int) -> MultigroupLayout:
        tables = self.paths, self.covariances, self.intercepts, self.fixed_paths, self.fixed_covariances
        return MultigroupLayout(tuple(self.column), tuple(self.node), n_covariates, *tables, tuple(self.labels))

    def parameters(self, label: str, key: Hashable, shared: bool, first_arm: int = 0) -> list[int]:
        """One number per arm, fixed before `first_arm`. Cells with the same `key` are equal."""
        numbers = [FIXED] * first_arm
        for arm in range(first_arm, len(self.paths)):
            numbers.append(self._numbers.setdefault((key, None if shared else arm), len(self.labels)))
            if numbers[-1] == len(self.labels):
                self.labels.append(label)
        return numbers

    def free_covariance(self, left: int, right: int, key: Hashable, first_arm: int = 0) -> None:
        shown = f"{self.names[left]} ~~ {self.names[right]}"
        numbers = self.parameters(shown, key, False, first_arm)
        self.covariances[:, left, right] = self.covariances[:, right, left] = numbers

    def free_intercept(self, node: Node, shared: bool) -> None:
        """A factor or a latent response has no origin of its own, so its intercept in the control arm is zero."""
        row, has_origin = self.node[node], node in self.column and node[0] not in self._ordered
        first_arm = 0 if has_origin else len(self.paths) if shared else 1
        self.intercepts[:, row] = self.parameters(f"{self.names[row]} ~ 1", (row,), shared, first_arm)

    def _add_measurement(self, specification: Specification) -> None:
        for each in loading_entries(specification.loadings):
            row, column = self.column[each.right,], self.node[each.left,]
            if each.fixed is None:
                self.paths[:, row, column] = self.parameters(each.name, each.key, shared=True)
            else:
                self.fixed_paths[row, column] = each.fixed
        for row, item in enumerate(specification.items):
            if item not in self._ordered:
                self.intercepts[:, row] = self.parameters(f"{item} ~ 1", (row,), shared=True)
        for each in covariance_entries(specification, specification.items):
            left, right = self.column[each.left,], self.column[each.right,]
            if each.fixed is None and left == right and each.left in self._ordered:
                self.fixed_covariances[left, left] = 1.0
            elif each.fixed is None:
                self.free_covariance(left, right, each.key)
            else:
                self.fixed_covariances[left, right] = self.fixed_covariances[right, left] = each.fixed
        for node, row in list(self.column.items())[len(specification.items) :]:
            self.fixed_paths[row, self.node[node]] = 1.0
