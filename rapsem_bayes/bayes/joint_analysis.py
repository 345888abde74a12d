"""From draws of the joint model's parameters to what users read, in the markers' metric."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..errors import MissingDataWarning, ModelWarning, PriorWarning, RapsemWarning
from ..inference.effects import decomposition
from ..inference.result import Quantity
from ..model.constraints import fixed_variances
from ..model.instruments import unrandomized_instrument_warnings
from ..model.specification import Specification
from .joint_checks import posterior_checks, prior_checks
from .layout import evaluate
from .pilot import joint_model
from .posterior import Check, Variable
from .settings import Priors
from .terms import mediator_terms, sites_undoubted


class JointAnalysis:
    """The `Analysis` of bayes_sem and bayes_iv, which differ only in that bayes_iv is `confounded` by default."""

    def __init__(
        self, specification: Specification, sample: Sample, priors: Priors, confounded: bool, opened: bool = False
    ) -> None:
        self.specification, self.arms = specification, sample.arms
        self.model = model = joint_model(specification, sample, priors, confounded, opened)
        self.target = model.target
        # The covariates have mean zero, so effects and residuals need only the equations' part of the layout.
        self.rows = {equation.lhs: row for row, equation in enumerate(specification.equations)}
        self.equations = model.layout.last(len(self.rows))
        self.watched = model.parameters.labelled("z_coefficient", mediator_terms(specification))
        if priors.residual_correlation is None:
            # With weak instruments it is this prior, more than its own, that bounds the mediator's effect.
            self.watched += model.parameters.of_kind("z_confounding")
            moderated = (
                each for y in specification.outcomes for each in specification.moderated(specification.equation(y))
            )
            if any(map(specification.holds_mediator, moderated)):
                # A slope for each arm leans on the prior that the arms are confounded alike.
                self.watched += model.parameters.of_kind("z_confounding_gap")
        self.warnings = list(_warnings(specification, confounded, priors, sample.n_rows - model.columns.n_rows))

    def quantities(self, draws: Array) -> dict[Quantity, Array]:
        model, specification, stretch = self.model, self.specification, self._stretch(draws)
        values: dict[Quantity, Array] = {}
        for (coefficient, term), column in zip(model.terms.items(), model.coefficient_values(draws).T, strict=True):
            values[coefficient] = column * stretch.get(coefficient.lhs, 1.0)
            for name in term.variables:
                values[coefficient] /= stretch.get(name, 1.0)
        means, intercepts = self.equations.structural_means(draws), evaluate(self.equations.intercepts, draws)
        means, intercepts, units = means - means[:, :1], intercepts - intercepts[:, :1], self._units(draws)
        moved = {name: means[:, :, row].T * units[name] for name, row in self.rows.items()}
        for outcome in specification.outcomes:
            row, unit = self.rows[outcome], units[outcome]
            by_arm = evaluate(self.equations.slopes[:, row], draws).T * unit
            slopes = {name: by_arm[self.rows[name]] / units[name] for name in specification.mediators_of(outcome)}
            # Covariates and mediators have mean zero here, so intercepts differ by the direct effect.
            direct = intercepts[:, :, row].T * unit
            values.update(decomposition(specification, self.arms, outcome, slopes, moved, direct))
        return values

    def other_variables(self, draws: Array) -> dict[str, Variable]:
        model = self.model
        variables = {"loading": self._loadings(draws), **self._item_residuals(draws), **self._residuals(draws)}
        if model.thresholds:
            variables["threshold"] = model.thresholds.variable(draws)
        if model.sites:
            variables |= model.sites.variables(draws, {name: model.sds[name,] for name in self.rows})
        return variables

    def draw_prior(self, count: int, generator: np.random.Generator) -> Array:
        """The prior holds only where the residuals' correlations are possible together."""
        draws = self.model.parameters.draw_prior(count, generator)
        starts = np.array(self.model.parameters.starts)
        for attempt in range(200):
            impossible = np.linalg.eigvalsh(self.equations.residuals(draws)[1]).min(axis=(1, 2)) <= 0
            if not impossible.any():
                break
            fresh = self.model.parameters.draw_prior(impossible.sum(), generator)
            # With many equations few draws pass, so their nuisance correlations shrink in the end.
            nuisance = self.model.parameters.of_kind("z_association")
            shrink = 0.9 ** max(0, attempt - 50)
            fresh[:, nuisance] = starts[nuisance] + shrink * (fresh[:, nuisance] - starts[nuisance])
            draws[impossible] = fresh
        return draws

    def checks(self, posterior: Array, prior: Array, generator: np.random.Generator) -> list[Check]:
        return posterior_checks(self.model, posterior, generator) + prior_checks(self.model, prior, generator)

    def symbolic_coefficients(self, parameters: Any) -> dict[str, Any]:
        if fixed_variances(self.specification):
            return {}
        values = self.model.coefficient_values(parameters)
        labels = (f"{each.lhs} ~ {each.rhs}" for each in self.model.coefficients)
        stated = [self.model.parameters.labels[index] for index in self.model.parameters.of_kind("z_coefficient")]
        return {label: values[index] for index, label in enumerate(labels) if label in stated}

    def _loadings(self, draws: Array) -> Variable:
        model, units, loadings = self.model, self._units(draws), {}
        values = evaluate(model.layout.loadings, draws) * model.columns.sds[:, None]
        for each in (each for each in self.specification.loadings if each.fixed is None):
            entry = values[:, model.columns.index(each.item), model.index(each.factor)]
            loadings[f"{each.factor} =~ {each.item}"] = entry / units[each.factor]
        return Variable("indicator", loadings)

    def _item_residuals(self, draws: Array) -> dict[str, Variable]:
        layout, columns, sds, covariances = self.model.layout, self.model.columns, {}, {}
        values = np.exp(evaluate(layout.log_item_sds, draws)) * columns.sds
        for item in self.specification.items:
            if layout.log_item_sds[columns.index(item)].is_free:
                sds[item] = values[:, columns.index(item)]
        for each in self.specification.covariances:
            if each.left != each.right and each.fixed is None:
                pair = sorted((columns.index(each.left), columns.index(each.right)))
                entry = evaluate(layout.item_covariances[pair[1:], pair[0]], draws)[:, 0]
                covariances[f"{each.left} ~~ {each.right}"] = entry * columns.sds[pair].prod()
        return {
            "item_residual_sd": Variable("item", sds),
            "item_residual_covariance": Variable("item_pair", covariances),
        }

    def _residuals(self, draws: Array) -> dict[str, Variable]:
        all_sds, all_correlations = self.equations.residuals(draws)
        units, sds, correlations = self._units(draws), {}, {}
        for arm, label in enumerate(f"{self.specification.treatment}={each}" for each in self.arms):
            for name, row in self.rows.items():
                sds[f"{name} | {label}"] = all_sds[:, arm, row] * units[name]
            for (first, column), (second, row) in combinations(self.rows.items(), 2):
                if self.equations.tangents[arm, row, column].is_free:
                    correlations[f"{first} ~~ {second} | {label}"] = all_correlations[:, arm, row, column]
        return {
            "residual_sd": Variable("equation", sds),
            "residual_correlation": Variable("equation_pair", correlations),
        }

    def _stretch(self, draws: Array) -> dict[str, Array]:
        """For a factor with a fixed variance, the ratio of its metric to that of its first item."""
        model, variances = self.model, fixed_variances(self.specification)
        sds = model.layout.pooled_sds(draws, model.shares) if variances else np.empty(0)
        return {
            name: np.sqrt(variance) / (sds[:, model.index(name)] * model.sds[name,])
            for name, variance in variances.items()
        }

    def _units(self, draws: Array) -> dict[str, Array | float]:
        """What one standardized unit of each structural variable is in its own metric."""
        stretch = self._stretch(draws)
        return {name: self.model.sds[name,] * stretch.get(name, 1.0) for name in self.specification.variables}


def _warnings(
    specification: Specification, confounded: bool, priors: Priors, without_arm: int
) -> Iterator[RapsemWarning]:
    if without_arm:
        yield MissingDataWarning(f"left out {without_arm} rows whose treatment is missing.")
    if priors.direct_effect != 0 and specification.coding.by_site:
        yield PriorWarning(sites_undoubted(specification))
    correlation = priors.residual_correlation
    if not confounded and correlation not in (None, 0):
        yield ModelWarning(
            f"the prior residual_correlation = {correlation} replaces this method's assumption of no confounding."
        )
    if confounded and isinstance(correlation, float):
        yield ModelWarning(
            f"the confounding is not estimated; the prior residual_correlation fixes it at {correlation:g}."
        )
    if confounded and correlation is None:
        yield from unrandomized_instrument_warnings(specification)
