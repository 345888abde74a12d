"""The joint Bayesian SEM: measurement and structure in one normal model per arm."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..data.treatment import treatment_step
from ..inference.result import Coefficient
from ..model.instruments import excluded_interactions
from ..model.specification import Equation, Specification, Term
from .columns import Columns, Feature
from .graph import Target
from .layout import JointLayout, evaluate
from .measurement import LOG_TYPICAL_SD, add_measurement
from .parameters import Linear, LinearMap, Parameters
from .settings import Belief, Priors
from .sites import add_sites
from .terms import coefficient_prior, split_term, treatment_codes
from .thresholds import add_thresholds

# How far an arm's correlation may stray from the common one, as a share of the prior's SD.
ARM_SHARE = 0.5
# The residuals of two mediators, or of two outcomes, can be related more strongly.
ASSOCIATION_PRIOR = (0.0, 2.0)
COVARIATE_SLOPE_PRIOR = (0.0, 1.0)


@dataclass(eq=False)
class JointModel:
    """The model for one sample.

    features:     the structural variables, in the order of the layout
    sds:          their SDs in the data's units, which standardize them
    signs:        of each instrument's effect on its mediator, per unit of the treatment's code
    opened:       each excluded interaction has a direct effect, of the kind z_excluded, for a user to free
    coefficients: in the data's units, before the shifts
    shifts:       (coefficient, slope, mean): the coefficient is less by the product of the other two
    """

    specification: Specification
    sample: Sample
    columns: Columns
    sds: Mapping[Feature, float]
    priors: Priors
    signs: Mapping[Coefficient, float] = field(default_factory=dict)
    opened: bool = False

    def __post_init__(self) -> None:
        self.features = tuple(self.sds)
        self.shares = self.columns.arm_sizes / self.columns.n_rows
        self.parameters = Parameters()
        self.layout = JointLayout.empty(len(self.columns.names), len(self.features), len(self.shares))
        self.coefficients: dict[Coefficient, Linear] = {}
        self.terms: dict[Coefficient, Term] = {}
        self.shifts: list[tuple[Coefficient, Linear, Linear]] = []
        self.direct_effect = self.parameters.add("z_direct_effect", "d", self.priors.direct_effect)
        add_measurement(self.layout, self.parameters, self.specification, self.columns, self.sds, self.priors)
        self._add_covariates()
        for equation in self.specification.equations:
            self._add_equation(equation)
        self._add_correlations()
        self.parameters.mirrors = [self.layout.signed_by(self.index(name)) for name in self.specification.factors]
        self.thresholds = add_thresholds(self.layout, self.parameters, self.specification, self.columns)
        self.sites = add_sites(self.parameters, self.specification, self.sample, self.columns, self.features)

    @property
    def target(self) -> Target:
        """The fast form, which takes every column as continuous."""
        data = {name: getattr(self.columns, name) for name in ("scatters", "missing", "cell_starts")}
        data["is_ordered"] = self.layout.is_ordered
        sites = self.sites.arguments if self.sites else {}
        return Target("joint_likelihood", self.parameters, self.layout.entries(), data, self.columns.n_rows, sites)

    def implied_moments(self, draws: Array) -> tuple[Array, Array]:
        """The standardized columns' means in each arm and site (D, A, S, p), and covariances (D, A, p, p)."""
        means, covariances = self.layout.implied_moments(draws)
        if not self.sites:
            return means[:, :, None], covariances
        paths = evaluate(self.layout.loadings, draws)[:, None] @ self.layout.reach(draws)
        return means[:, :, None] + self.sites.shifts(draws) @ paths.mT, covariances

    def latent_parts(self) -> tuple[list[int], list[int]]:
        """The factors that ordered items measure, and the ordered columns whose residual is related to another."""
        specification, ordered = self.specification, self.specification.coding.ordered
        factors = [name for name in specification.factors if set(specification.items_of(name)) & set(ordered)]
        pairs = (each for each in specification.covariances if each.left != each.right and each.fixed != 0)
        related = {*specification.outcomes, *(name for each in pairs for name in (each.left, each.right))}
        return list(map(self.index, factors)), [self.columns.index(name) for name in ordered if name in related]

    def index(self, name: str) -> int:
        return self.features.index((name,))

    def coefficient_values(self, parameters: Array) -> Array:
        """(..., P) to the coefficients in the markers' metric. A PyTensor variable works too."""
        values = LinearMap.of(self.coefficients.values())(parameters)
        if not self.shifts:
            return values
        shifted, slopes, means = zip(*self.shifts, strict=True)
        places = np.array([[each == other for other in self.coefficients] for each in shifted], dtype=float)
        return values - (LinearMap.of(slopes)(parameters) * LinearMap.of(means)(parameters)) @ places

    def _log_sd(self, label: str) -> Linear:
        return self.parameters.add("z_log_residual_sd", label, (LOG_TYPICAL_SD, self.priors.log_residual_sd))

    def _add_covariates(self) -> None:
        """Any covariance matrix, as a chain of regressions. Randomization makes it the same in every arm."""
        names = [":".join(each) for each in self.features[: -len(self.specification.equations)]]
        for row, name in enumerate(names):
            self.layout.log_sds[:, row] = self._log_sd(name)
            for column, earlier in enumerate(names[:row]):
                slope = self.parameters.add("z_covariate_slope", f"{name} ~ {earlier}", COVARIATE_SLOPE_PRIOR)
                self.layout.slopes[:, row, column] = slope

    def _add_spread(self, lhs: str) -> None:
        row = self.index(lhs)
        if lhs in self.specification.coding.ordered:
            self.layout.is_ordered[row] = True
            self.layout.log_sds[:, row] = Linear.constant(-np.log(self.sds[lhs,]))
        else:
            self.layout.log_sds[:, row] = [self._log_sd(f"{lhs} | {label}") for label in self.sample.arms]

    def _add_equation(self, equation: Equation) -> None:
        """Priors go on the effects at the average treatment and moderators, whatever their codes."""
        specification, lhs, row = self.specification, equation.lhs, self.index(equation.lhs)
        codes = treatment_codes(specification, self.sample)
        self._add_spread(lhs)
        standardized = {}
        for term in equation.terms[1:]:
            prior = coefficient_prior(specification, self.priors, lhs, term)
            standardized[term] = self.parameters.add("z_coefficient", f"{lhs} ~ {term.label}", prior)
        excluded = excluded_interactions(specification, lhs) if lhs in specification.outcomes else []
        if self.opened:
            for _, term in excluded:
                standardized[term] = self.parameters.add("z_excluded", f"{lhs} ~ {term.label}", (0.0, 1.0))
        stated = {split_term(specification, term): Coefficient(lhs, term.label) for term in standardized}
        for term in standardized:
            self.coefficients[Coefficient(lhs, term.label)], self.terms[Coefficient(lhs, term.label)] = Linear(), term
        if self.priors.direct_effect != 0:
            for mediator, term in excluded:
                step = treatment_step(codes[str(split_term(specification, term)[0])])
                sign = self.signs[Coefficient(mediator, term.label)] * np.sign(step)
                standardized[term] = standardized.get(term, Linear()) + self.direct_effect * sign

        for term, value in standardized.items():
            column, feature = split_term(specification, term)
            by_arm = np.ones(len(self.shares))
            raw = value * (self.sds[lhs,] / self.sds.get(feature, 1.0))
            if column is not None:
                step, average = treatment_step(codes[column]), self.shares @ codes[column]
                raw *= 1 / step
                centred = (codes[column] - average) / step
                by_arm = centred if not feature or (None, feature) in stated else codes[column] / step
                if feature and (None, feature) in stated:
                    self.coefficients[stated[None, feature]] += raw * -average
                if feature and not (len(feature) == 1 and feature[0] in specification.centred):
                    self._add_uncentred(row, feature, value, raw, centred, stated.get((column, ())))
            if (column, feature) in stated:
                self.coefficients[stated[column, feature]] += raw
            entries = self.layout.intercepts[:, row]
            if feature:
                entries = self.layout.slopes[:, row, self.features.index(feature)]
            entries += [value * weight for weight in by_arm]

    def _add_uncentred(
        self, row: int, feature: Feature, value: Linear, raw: Linear, centred: Array, main: Coefficient | None
    ) -> None:
        """The layout centres every moderator, but RAPSEM states the treatment's effect at this one's zero."""
        column = self.columns.names.index(feature)
        mean = self.columns.means[column]
        if main is None:
            self.layout.intercepts[:, row] += [value * (code * mean / self.sds[feature]) for code in centred]
        else:
            estimated = self.layout.means[column] * self.columns.sds[column] + Linear.constant(mean)
            self.shifts.append((main, raw, estimated))

    def _add_correlations(self) -> None:
        specification, tangents = self.specification, self.layout.tangents
        belief = _as_tangent(self.priors.residual_correlation)
        expected = abs(belief[0] if isinstance(belief, tuple) else belief)
        arms = self.sample.arms
        for first, second in combinations((each.lhs for each in specification.equations), 2):
            label, entries = f"{first} ~~ {second}", tangents[:, self.index(second), self.index(first)]
            if first in specification.mediators and second in specification.outcomes:
                entries[:] = self.parameters.add("z_confounding", label, belief)
                if isinstance(belief, tuple):
                    # Forcing one correlation on arms of unequal spread would identify the effect by that alone.
                    prior = (0.0, ARM_SHARE * belief[1])
                    for arm in range(1, len(arms)):
                        gap = self.parameters.add("z_confounding_gap", f"{label} | {arms[arm]}", prior)
                        entries += [gap * ((each == arm) - self.shares[arm]) for each in range(len(arms))]
            elif first not in specification.mediators_of(second):
                entries[:] = [
                    self.parameters.add("z_association", f"{label} | {arm}", ASSOCIATION_PRIOR, expected)
                    for arm in arms
                ]


def _as_tangent(correlation: Belief | None) -> Belief:
    """A correlation r as r / sqrt(1 - r**2), and a prior's SD by the slope of that function."""
    if not isinstance(correlation, tuple):
        return (correlation or 0.0) / (1 - (correlation or 0.0) ** 2) ** 0.5
    mean, sd = correlation
    return mean / (1 - mean**2) ** 0.5, sd / (1 - mean**2) ** 1.5
