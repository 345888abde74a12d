"""From each arm's slopes and intercepts to the coefficients and effects that every method reports."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..inference.effects import decomposition
from ..inference.result import Coefficient, Quantity
from ..measurement.multigroup_layout import MultigroupLayout, fill
from ..model.specification import Equation, Specification
from .groups import Groups

TREATED = 1


def quantities_at(
    parameters: Array, specification: Specification, sample: Sample, layout: MultigroupLayout, groups: Groups
) -> dict[Quantity, Array]:
    """The coefficients and then the effects, for parameters (..., P) with any batch axes."""
    structure = _Structure(parameters, specification, sample, layout, groups)
    values: dict[Quantity, Array] = {}
    for equation in specification.equations:
        values.update(structure.coefficients(equation))
    for outcome in specification.outcomes:
        values.update(structure.effects(outcome))
    return values


class _Structure:
    def __init__(
        self, parameters: Array, specification: Specification, sample: Sample, layout: MultigroupLayout, groups: Groups
    ) -> None:
        self.specification, self.sample = specification, sample
        self.position = {node: index for index, node in enumerate(layout.nodes)}
        self.origins = dict(zip(layout.columns, groups.origins, strict=True))
        self.shares = groups.shares
        self.slopes = fill(layout.slopes, parameters)
        self.intercepts = fill(layout.node_intercepts, parameters)
        self.pooled_means = self.shares @ self._implied_means(self.intercepts)
        # Each arm's means had its covariates been those of the whole sample.
        is_covariate = np.arange(len(layout.nodes)) < layout.n_covariates
        self.adjusted_means = self._implied_means(
            np.where(is_covariate, self.pooled_means[..., None, :], self.intercepts)
        )

    def _implied_means(self, intercepts: Array) -> Array:
        means = intercepts.copy()
        for node in range(means.shape[-1]):
            means[..., node] += (self.slopes[..., node, :] * means).sum(axis=-1)
        return means

    def _predictions(self, row: int, point: Array) -> Array:
        """(..., A), one equation's value in each arm with its predictors at `point`."""
        return self.intercepts[..., row] + (self.slopes[..., row, :] * point[..., None, :]).sum(axis=-1)

    def coefficients(self, equation: Equation) -> Iterator[tuple[Quantity, Array]]:
        specification, row = self.specification, self.position[equation.lhs,]
        moderated = specification.moderated(equation)
        # The treatment's coefficient is its effect where the variables that it multiplies are zero.
        point = self.pooled_means.copy()
        for node in filter(None, moderated):
            if len(node) > 1 or node[0] not in specification.centred:
                point[..., self.position[node]] = -self.origins[node]
        codes = self.sample.arm_codes
        contrasts = np.linalg.inv(np.column_stack([np.ones(len(codes)), codes]))
        by_column = dict(zip(specification.treatment_columns, contrasts[1:], strict=True))
        common = np.eye(len(codes))[TREATED] if equation.lhs in specification.outcomes else self.shares
        for term in equation.terms[1:]:
            node = specification.without_treatment(term)
            by_arm = self.slopes[..., row, self.position[node]] if node else self._predictions(row, point)
            main_effect = contrasts[0] if node in moderated else common
            combination = next((by_column[name] for name in term.variables if name in by_column), main_effect)
            yield Coefficient(equation.lhs, term.label), by_arm @ combination

    def effects(self, outcome: str) -> Iterator[tuple[Quantity, Array]]:
        specification, row = self.specification, self.position[outcome,]
        slopes = np.moveaxis(self.slopes[..., row, :], (-1, -2), (0, 1))
        means = np.moveaxis(self.adjusted_means, (-1, -2), (0, 1))
        held_fixed = np.moveaxis(self._predictions(row, self.pooled_means), -1, 0)
        by_mediator = {name: slopes[self.position[name,]] for name in specification.mediators_of(outcome)}
        moved = {name: means[self.position[name,]] - means[self.position[name,], 0] for name in (*by_mediator, outcome)}
        return decomposition(specification, self.sample.arms, outcome, by_mediator, moved, held_fixed - held_fixed[0])
