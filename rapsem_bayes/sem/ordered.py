"""The multigroup SEM with ordered items: lavaan's WLSMV in the theta parameterization."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..data.sample import Sample
from ..errors import MissingDataWarning, RapsemWarning
from ..linalg import diagonal
from ..measurement.multigroup_layout import MultigroupLayout
from ..measurement.ordered.implied import ThresholdModel
from ..measurement.ordered.least_squares import Solution, minimize
from ..measurement.ordered.measurement import OrderedMeasurement
from ..measurement.ordered.quality import ordered_cautions
from ..measurement.ordered.saturated import fit_saturated
from ..measurement.patterns import Patterns
from ..model.specification import Specification
from ..uncertainty.distribution import Normal
from .groups import Groups
from .starts import starting_values


class OrderedSolution(NamedTuple):
    """`parameters` are the layout's. `log_likelihood` only ranks solutions: it is minus half the discrepancy."""

    parameters: Normal
    log_likelihood: float
    least_squares: Solution


class OrderedArms:
    """A sample's statistics, and the ordered CFA from which the fit of any layout with these columns starts.

    `groups` has the arms' moments of the latent responses, as if they had been observed.
    """

    def __init__(self, specification: Specification, sample: Sample, layout: MultigroupLayout) -> None:
        self.measurement = OrderedMeasurement(specification, sample)
        self.ordered_outcomes = [name for name in specification.outcomes if name in specification.coding.ordered]
        self.saturated = fit_saturated(specification, self.measurement.sampling, like=layout)
        data = self.saturated.model.data
        means, covariances = self.saturated.model.column_moments(self.saturated.parameters)
        observed = np.ones((1, len(data.columns)), dtype=bool)
        patterns = (
            Patterns(observed, data.row_weights[rows].sum(keepdims=True), mean[None], covariance[None])
            for rows, mean, covariance in zip(data.arms, means, covariances, strict=True)
        )
        self.groups, self.n_rows = Groups(tuple(patterns), data.origins), len(data.values)

    def fit(self, layout: MultigroupLayout, instrumented: bool = False) -> OrderedSolution:
        saturated, sampling = self.saturated, self.measurement.sampling
        model = ThresholdModel(layout, saturated.model.data, saturated.model.arms)
        patterns = self._in_structural_units(layout)
        start = np.r_[starting_values(layout, patterns, instrumented), np.zeros(len(model.threshold_columns))]
        # Each threshold starts as many SDs from its response's mean as in the CFA.
        before = saturated.model.column_moments(saturated.parameters)
        after, cuts = model.column_moments(start), model.threshold_columns
        stretch = np.sqrt(np.abs(diagonal(after[1][0]) / diagonal(before[1][0])))[cuts]
        start[layout.n_parameters :] = (
            saturated.model.thresholds(saturated.parameters) - before[0][0, cuts]
        ) * stretch + after[0][0, cuts]
        solution = minimize(model, start)
        derivatives = sampling.of_all(solution.derivatives(np.eye(layout.n_parameters, len(start))))
        df = np.inf if sampling.sample.cluster is None else sampling.units.df
        parameters = Normal(solution.parameters[: layout.n_parameters], sampling.covariance(derivatives), df)
        return OrderedSolution(parameters, -solution.discrepancy / 2, solution)

    def _in_structural_units(self, layout: MultigroupLayout) -> list[Patterns]:
        """With an observed ordered outcome's residual SD near one, in place of its whole SD."""
        size, model = len(layout.columns), self.saturated.model
        covariance, scale = model.node_moments(self.saturated.parameters)[1].mean(axis=0), np.ones(size)
        for name in self.ordered_outcomes:
            at = model.layout.nodes.index((name,))
            scale[layout.columns.index((name,))] = np.sqrt(np.abs(np.linalg.inv(covariance)[at, at]))
        return [
            Patterns(each.observed, each.sizes, each.means * scale, each.covariances * np.outer(scale, scale))
            for each in self.groups.patterns
        ]

    def fit_indices(self, layout: MultigroupLayout, solution: OrderedSolution) -> dict[str, float]:
        return solution.least_squares.fit_indices(self.measurement.sampling)

    def outcome_sds(self, solution: OrderedSolution) -> dict[str, float]:
        """Of the observed ordered outcomes' latent responses, in this fit's units."""
        model, shares = solution.least_squares.model, self.groups.shares
        means, covariances = model.column_moments(solution.least_squares.parameters)
        sds = np.sqrt(shares @ (diagonal(covariances) + means**2) - (shares @ means) ** 2)
        return {f"latent_sd[{name}]": float(sds[model.data.columns.index((name,))]) for name in self.ordered_outcomes}

    def warnings(self, solution: OrderedSolution) -> Iterator[RapsemWarning]:
        sample = self.measurement.sampling.sample
        yield from ordered_cautions(solution.least_squares, sample.arms)
        if reasons := "; ".join(f"{count:,} with {reason}" for reason, count in self.measurement.unused):
            yield MissingDataWarning(f"left out {sample.n_rows - self.n_rows:,} of {sample.n_rows:,} rows: {reasons}.")
