"""bayes_moments: a quasi-posterior over the structural coefficients from RAPSEM's moment conditions."""

from collections.abc import Collection, Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks.clusters import FEW_CLUSTERS
from ..data.sample import NO_ARM, Sample
from ..data.treatment import treatment_step
from ..errors import (
    EstimationError,
    MissingDataWarning,
    PriorWarning,
    RapsemWarning,
    ReplicateWarning,
    UnsupportedError,
)
from ..inference.result import Coefficient, Quantity
from ..linalg import unit_diagonal
from ..model.instruments import excluded_interactions
from ..model.specification import Specification, Term
from ..options import Options
from ..two_stage.conditions import EquationConditions, linear_conditions
from .graph import Target
from .parameters import Linear, LinearMap, Parameters
from .posterior import Check, Variable
from .settings import Priors
from .terms import (
    check_direct_effect,
    coefficient_prior,
    mediator_terms,
    split_term,
    treatment_codes,
)

MAX_MOMENTS = 3200
HONOURED_PRIORS = ("coefficient_sd", "mediator_effect", "direct_effect")

Monomial = tuple[str, ...]


class MomentAnalysis:
    """The `Analysis` of bayes_moments.

    averaged: the coefficients, with any direct effect of the interactions taken at the moderators' means
    reported: the coefficients of the equations as written
    """

    def __init__(self, specification: Specification, sample: Sample, priors: Priors, options: Options) -> None:
        check_direct_effect(specification, priors)
        n_moments = sum((len(equation.terms) - 1) ** 2 for equation in specification.equations)
        if n_moments > MAX_MOMENTS:
            raise UnsupportedError(
                f"bayes_moments would need the covariance of over {n_moments:,} moments (each equation's number "
                f"of terms, squared), and takes up to {MAX_MOMENTS:,}. Remove terms, or use rapsem."
            )
        self.specification, self.priors = specification, priors
        self.conditions = conditions = linear_conditions(specification, sample, options)
        self.units, self.centres = _scales(specification, sample, conditions.spreads)
        self.parameters = Parameters()
        self.direct_effect = self.parameters.add("z_direct_effect", "d", priors.direct_effect)
        self.averaged: list[Linear] = []
        self.reported: list[Linear] = []
        multipliers = [each for equation in conditions.equations for each in self._add_equation(equation)]

        widths = [each.moments.shape[1] for each in conditions.equations for _ in each.instruments]
        self.condition_of = np.repeat(np.arange(len(widths)), widths)
        self.moments = np.concatenate([each.moments.ravel() for each in conditions.equations])
        self.multipliers = LinearMap.of(multipliers)
        self.watched = self.parameters.labelled("z_coefficient", mediator_terms(specification))
        # The conditions are linear in the parameters: at_zero + slopes @ parameters.
        summing = (self.condition_of == np.arange(len(widths))[:, None]) * self.moments
        self.at_zero = summing @ self.multipliers.offsets
        self.slopes = summing @ self.multipliers.matrix(len(self.parameters)).T
        free = [index for index in self.parameters.of_kind("z_coefficient") if index not in self.watched]
        self.nuisance = self.slopes[:, free]
        self.warnings = list(self._warnings())
        self._start_near_the_peak()
        data = {
            "moments": self.moments,
            "covariance": conditions.covariance,
            "condition_of": self.condition_of,
            "nuisance": self.nuisance,
        }
        self.target = Target("moment_likelihood", self.parameters, self.multipliers, data, conditions.rows.n_used)

    def quantities(self, draws: Array) -> dict[Quantity, Array]:
        averaged = LinearMap.of(self.averaged)(draws)
        values, units = self.conditions.evaluate(averaged), self.conditions.residual_sds(averaged)
        values[:, : len(self.reported)] = LinearMap.of(self.reported)(draws)
        columns = zip(self.conditions.quantities, values.T, strict=True)
        return {
            each: column / units.get(each.lhs if isinstance(each, Coefficient) else each.outcome, 1.0)
            for each, column in columns
        }

    def other_variables(self, draws: Array) -> dict[str, Variable]:
        return {}

    def draw_prior(self, count: int, generator: np.random.Generator) -> Array:
        return self.parameters.draw_prior(count, generator)

    def symbolic_coefficients(self, parameters: Any) -> dict[str, Any]:
        if set(self.specification.outcomes) & set(self.specification.coding.ordered):
            return {}
        values = LinearMap.of(self.reported)(parameters)
        labels = [self.parameters.labels[index] for index in self.parameters.of_kind("z_coefficient")]
        return {label: values[index] for index, label in enumerate(labels)}

    def checks(self, posterior: Array, prior: Array, generator: np.random.Generator) -> list[Check]:
        """Replicated conditions are normal with mean zero and the covariance at each draw."""
        rows = [(each, names) for each in self.conditions.equations for names in each.instruments]
        labels = [self.specification.spelled(names).label for _, names in rows]

        def conditions_at(draws: Array) -> tuple[Array, Array, Array]:
            covariance = self._covariance(draws)
            noise = np.linalg.cholesky(covariance) @ generator.standard_normal((*covariance.shape[:2], 1))
            return self.at_zero + draws @ self.slopes.T, noise[..., 0], covariance

        *sides, covariance = conditions_at(posterior)
        # What the coefficients that need no instrument can absorb is no sign of misfit.
        precision = np.linalg.inv(covariance)
        weighted = precision @ self.nuisance
        precision -= weighted @ np.linalg.solve(self.nuisance.T @ weighted, weighted.mT)
        whitened = np.einsum("dij,sdj->sdi", precision, sides)
        checks = [Check("posterior", "misfit", *(whitened * sides).sum(axis=-1))]
        for row, (each, names) in enumerate(rows):
            if names in each.excluded:
                squares = whitened[..., row] ** 2 / precision[:, row, row]
                checks.append(Check("posterior", f"misfit of {labels[row]} for {each.lhs}", *squares))
        values, noise, _ = conditions_at(prior)
        observed = np.concatenate([each.moments[:, -1] for each in self.conditions.equations])
        for row, (each, _) in enumerate(rows):
            replicated = observed[row] - values[:, row] + noise[:, row]
            name = f"covariance of {labels[row]} and {each.lhs}"
            checks.append(Check("prior", name, np.full(len(prior), observed[row]), replicated))
        return checks

    def _add_equation(self, equation: EquationConditions) -> list[Linear]:
        """The multiplier of each of its moments."""
        specification, lhs = self.specification, equation.lhs
        averaged = {term.monomial: Linear() for term in equation.terms}
        for term in equation.terms:
            prior = coefficient_prior(specification, self.priors, lhs, term)
            value = self.parameters.add("z_coefficient", f"{lhs} ~ {term.label}", prior)
            for names, weight in self._standardized(lhs, term.monomial, averaged):
                averaged[names] += value * weight
        reported = averaged | dict.fromkeys(equation.excluded, Linear())
        if lhs in specification.outcomes and self.priors.direct_effect != 0:
            for mediator, term in excluded_interactions(specification, lhs):
                self._check_violation(equation, term)
                sign = np.sign(self._estimate(mediator, term.monomial) * self._unit(term.monomial))
                for names, weight in self._standardized(lhs, term.monomial, averaged):
                    reported[names] += self.direct_effect * (sign * weight)
        self.averaged += averaged.values()
        self.reported += [reported[names] for names in averaged]
        return [*(value * -1 for value in reported.values()), Linear.constant(1.0)] * len(equation.instruments)

    def _check_violation(self, equation: EquationConditions, term: Term) -> None:
        """The average effects leave out the violation, which is right only if it averages to zero."""
        column, moderators = split_term(self.specification, term)
        centred = moderators[0] not in self.centres or (column,) in equation.instruments
        if len(moderators) > 1 or not centred or term.monomial not in equation.excluded:
            raise UnsupportedError(
                f"bayes_moments cannot give '{term.label}' a direct effect on '{equation.lhs}'. The prior "
                "direct_effect needs single moderators, and the treatment and the mediator as terms of their "
                "own."
            )

    def _unit(self, names: Monomial) -> float:
        return float(np.prod([self.units[name] for name in names]))

    def _standardized(self, lhs: str, names: Monomial, stated: Collection[Monomial]) -> list[tuple[Monomial, float]]:
        """A standardized term as a sum of terms as coded, centred as far as the `stated` terms allow."""
        parts = [(names, self.units[lhs] / self._unit(names))]
        for name in (name for name in names if name in self.centres):
            lower = [(tuple(each for each in part if each != name), weight) for part, weight in parts]
            if all(not part or part in stated for part, _ in lower):
                parts += [(part, -weight * self.centres[name]) for part, weight in lower]
        return [(part, weight) for part, weight in parts if part]

    def _estimate(self, mediator: str, names: Monomial) -> float:
        equation = next(each for each in self.conditions.equations if each.lhs == mediator)
        solution = np.linalg.solve(equation.moments[:, : len(equation.terms)], equation.moments[:, -1])
        return float(solution[equation.instruments.index(names)])

    def _covariance(self, draws: Array) -> Array:
        """Of the conditions at each draw, (D, conditions, conditions)."""
        membership = self.condition_of == np.arange(len(self.at_zero))[:, None]
        weights = (membership * each for each in self.multipliers(draws))
        return np.array([each @ self.conditions.covariance @ each.T for each in weights])

    def _start_near_the_peak(self) -> None:
        """Two-step GMM with the priors, because a search from afar could stall on the flat tails."""
        means, prior_precision = np.array(self.parameters.means), np.array(self.parameters.sds) ** -2.0
        point = means
        for _ in range(2):
            covariance = self._covariance(point[None])[0]
            if not np.linalg.eigvalsh(unit_diagonal(covariance))[0] > 1e-12:
                raise EstimationError(
                    f"the covariance of the {len(covariance)} moment conditions is singular. bayes_moments needs "
                    "many more rows, or clusters, than conditions. Simplify the model, or use rapsem."
                )
            weighted = np.linalg.solve(covariance, self.slopes).T
            curvature = weighted @ self.slopes + np.diag(prior_precision)
            point = np.linalg.solve(curvature, prior_precision * means - weighted @ self.at_zero)
        self.parameters.starts = list(point)

    def _warnings(self) -> Iterator[RapsemWarning]:
        rows, defaults = self.conditions.rows, Priors()
        for name in (each.name for each in fields(Priors) if each.name not in HONOURED_PRIORS):
            if getattr(self.priors, name) != getattr(defaults, name):
                yield PriorWarning(
                    f"the prior {name} is not used, because the only parameters are the "
                    "regression coefficients. Use bayes_iv for that prior."
                )
        if rows.left_out:
            reasons = "; ".join(f"{count:,} with {reason}" for reason, count in rows.left_out)
            yield MissingDataWarning(
                f"the conditions use {rows.n_used:,} of {rows.n_read:,} rows. Left out: {reasons}."
            )
        units = rows.n_clusters or rows.n_used
        if units < max(FEW_CLUSTERS, 5 * len(self.at_zero)):
            yield ReplicateWarning(
                f"the covariance of {len(self.at_zero)} conditions comes from only {units} "
                f"{'clusters' if rows.n_clusters else 'rows'}, so the intervals tend to be too narrow."
            )


def _scales(
    specification: Specification, sample: Sample, spreads: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Each variable's SD or the treatment's step, and the means of those that RAPSEM leaves as coded."""
    units, centres = dict(spreads), {}
    for name in (name for name in specification.observed if name not in specification.centred):
        values = sample.select([name])
        units[name], centres[name] = float(np.nanstd(values)), float(np.nanmean(values))
    for name, codes in treatment_codes(specification, sample).items():
        units[name], centres[name] = treatment_step(codes), codes[sample.arm[sample.arm != NO_ARM]].mean()
    return units, centres
