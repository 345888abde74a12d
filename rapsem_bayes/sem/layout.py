"""A specification as a multigroup model: which cells are free, and which of them the arms share."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..arrays import Array, Indices
from ..errors import UnsupportedError
from ..model.constraints import covariance_entries, loading_entries
from ..model.instruments import observed_products
from ..model.specification import Equation, Specification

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
    fixed_paths, fixed_covariances: (n, n) the fixed cells' values, zero in the free cells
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


@lru_cache(maxsize=32)
def make_layout(specification: Specification, equal_slopes: bool, confounded: bool) -> MultigroupLayout:
    """With `equal_slopes`, an outcome's coefficient differs between arms only if the model says so.

    With `confounded`, the mediators' residuals covary with the outcomes'.
    """
    _check_measurement(specification)
    observed_products(specification, "multigroup SEM")
    for equation in specification.equations:
        if equal_slopes or equation.lhs in specification.mediators:
            _check_main_effects(specification, equation)
    endogenous = [(name,) for name in (*specification.mediators, *specification.outcomes)]
    used = (specification.without_treatment(term) for equation in specification.equations for term in equation.terms)
    covariates = [node for node in dict.fromkeys(used) if node and node not in endogenous]
    unused = [(name,) for name in specification.factors if name not in specification.variables]
    nodes = (*covariates, *endogenous, *unused)
    observed = [node for node in nodes if node[0] not in specification.factors]
    columns = (*((name,) for name in specification.items), *observed)

    builder = _Builder(columns, nodes, len(specification.treatment_columns) + 1)
    builder.add_measurement(specification)
    builder.add_equations(specification, equal_slopes)
    for left, right in _covarying_nodes(specification, builder, covariates, confounded):
        builder.free_covariance(left, right, ("~~", left, right))
    return MultigroupLayout(
        columns,
        nodes,
        len(covariates),
        builder.paths,
        builder.covariances,
        builder.intercepts,
        builder.fixed_paths,
        builder.fixed_covariances,
        tuple(builder.labels),
    )


class _Builder:
    def __init__(self, columns: tuple[Node, ...], nodes: tuple[Node, ...], n_arms: int) -> None:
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

    def parameters(self, label: str, key: Hashable, shared: bool, first_arm: int = 0) -> list[int]:
        """One number per arm, fixed before `first_arm`. Cells with the same `key` are equal."""
        numbers = [FIXED] * first_arm
        for arm in range(first_arm, len(self.paths)):
            numbers.append(self._numbers.setdefault((key, None if shared else arm), len(self.labels)))
            if numbers[-1] == len(self.labels):
                self.labels.append(label)
        return numbers

    def free_covariance(self, left: int, right: int, key: Hashable) -> None:
        shown = f"{self.names[left]} ~~ {self.names[right]}"
        numbers = self.parameters(shown, key, shared=False)
        self.covariances[:, left, right] = self.covariances[:, right, left] = numbers

    def add_measurement(self, specification: Specification) -> None:
        for each in loading_entries(specification.loadings):
            row, column = self.column[each.right,], self.node[each.left,]
            if each.fixed is None:
                self.paths[:, row, column] = self.parameters(each.name, each.key, shared=True)
            else:
                self.fixed_paths[row, column] = each.fixed
        for row, item in enumerate(specification.items):
            self.intercepts[:, row] = self.parameters(f"{item} ~ 1", (row,), shared=True)
        for each in covariance_entries(specification, specification.items):
            left, right = self.column[each.left,], self.column[each.right,]
            if each.fixed is None:
                self.free_covariance(left, right, each.key)
            else:
                self.fixed_covariances[left, right] = self.fixed_covariances[right, left] = each.fixed
        for node, row in list(self.column.items())[len(specification.items) :]:
            self.fixed_paths[row, self.node[node]] = 1.0

    def add_equations(self, specification: Specification, equal_slopes: bool) -> None:
        shared_intercepts = set()
        for equation in specification.equations:
            row, moderated = self.node[equation.lhs,], specification.moderated(equation)
            equal = equal_slopes and equation.lhs in specification.outcomes
            if equal and not moderated:
                shared_intercepts.add(row)
            for node in filter(None, (specification.without_treatment(term) for term in equation.terms)):
                column, shared = self.node[node], equal and node not in moderated
                shown = f"{equation.lhs} ~ {self.names[column]}"
                self.paths[:, row, column] = self.parameters(shown, (row, column), shared)
        for node, row in self.node.items():
            shared = row in shared_intercepts
            # A factor has no origin but that of its items, so its intercept in the control arm is zero.
            first_arm = 0 if node in self.column else len(self.paths) if shared else 1
            self.intercepts[:, row] = self.parameters(f"{self.names[row]} ~ 1", (row,), shared, first_arm)


def _covarying_nodes(
    specification: Specification, builder: _Builder, covariates: list[Node], confounded: bool
) -> Iterator[tuple[int, int]]:
    roles = dict.fromkeys(covariates, "covariate")
    roles |= {(name,): "mediator" for name in specification.mediators}
    roles |= {(name,): "outcome" for name in specification.outcomes}
    for first, second in combinations_with_replacement(builder.node, 2):
        left, right = builder.node[first], builder.node[second]
        pair = {roles.get(first), roles.get(second)}
        alike = len(pair) == 1 and builder.paths[0, right, left] == FIXED
        # A factor of no equation covaries with everything, so that it constrains nothing.
        if alike or None in pair or (confounded and pair == {"mediator", "outcome"}):
            yield left, right


def _check_measurement(specification: Specification) -> None:
    for each in specification.covariances:
        if each.left in specification.factors:
            raise UnsupportedError(
                f"{specification.place(each.left)}: the multigroup SEM cannot fix the variance of "
                f"'{each.left}', which differs between arms. Fix a loading instead, and use standardize."
            )
    marked = {loading.factor for loading in specification.loadings if loading.fixed}
    for factor in specification.factors:
        if factor not in marked:
            raise UnsupportedError(
                f"{specification.place(factor)}: the multigroup SEM needs a fixed loading to set the "
                f"metric of '{factor}'. Remove 'NA*' from its first item."
            )


def _check_main_effects(specification: Specification, equation: Equation) -> None:
    moderated = specification.moderated(equation)
    absent = [":".join(node) for node in sorted(moderated - {term.monomial for term in equation.terms})]
    if moderated and () not in moderated:
        absent.insert(0, specification.treatment)
    if absent:
        raise UnsupportedError(
            f"the multigroup SEM needs the main effects of each product with the treatment. Add "
            f"'{equation.lhs} ~ {' + '.join(absent)}' to the model."
        )
