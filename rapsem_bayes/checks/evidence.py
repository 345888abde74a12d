"""What a check of the data can look at, and refits that say how much its finding matters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import RapsemError
from ..inference.record import Analysis
from ..linalg import inverse
from ..model.specification import Specification
from ..structural.estimates import estimate
from ..structural.estimator import Evaluation
from ..structural.full_sample import solve_full_sample
from ..structural.indexing.plan import OutcomePlan
from ..structural.problem import Problem
from ..uncertainty.distribution import Z_95, Normal, Summary, estimates_only
from ..uncertainty.sandwich import sandwich_covariance

# Each check raises a false alarm about this often, so that together they stay quiet on sound data.
FALSE_ALARMS = 0.01


@dataclass(frozen=True, eq=False)
class Evidence:
    """One data set's fit. `scores` are by used row, in the reported metric."""

    problem: Problem
    full: Evaluation
    analysis: Analysis
    scores: Mapping[str, Array]

    @property
    def method(self) -> str:
        """The estimator that the checks are about."""
        return "rapsem" if self.problem.plan.has_instruments else "uncorrected"

    def textbook_errors(self, planned: OutcomePlan) -> Array:
        """RAPSEM's standard errors by the plain instrumental-variable formula, which is close enough to judge by."""
        solution, gram = self.full.estimates.solutions[planned.regression.lhs], self.full.moments.split.raw[0]
        residual, columns = np.r_[-solution.alpha[0], 1.0], planned.regression.columns
        through = inverse(solution.equations[0, :, :-1]) @ solution.g_weights[0]
        variance = residual @ gram[np.ix_(columns, columns)] @ residual / self.analysis.rows.n_used
        return np.sqrt(np.diag(through @ gram @ through.T) * variance)

    def standard_error(self, planned: OutcomePlan, position: int) -> float:
        """Of RAPSEM's coefficient. It is taken from the interval, since a few wild replicates inflate their SD."""
        if not self.analysis.has_intervals:
            return float(self.textbook_errors(planned)[position])
        found = self.analysis.select(
            [("rapsem", planned.regression.lhs, planned.regression.terms[position].label)]
        ).summary(0.95)
        return float(found.ci_upper[0] - found.ci_lower[0]) / (2 * Z_95)

    def to_standardized(self, outcome: str, term: str) -> float:
        """What a coefficient is multiplied by to be in SDs, as under `standardize=True`."""
        model, analysis = self.problem.model, self.analysis
        variables = analysis.variables_of(outcome, term)
        sds = {name: analysis.spread(name) if name in model.centred else 1.0 for name in (outcome, *variables)}
        unit = (
            analysis.value("unit", self.method, outcome) if ("unit", self.method, outcome) in analysis.position else 1
        )
        return float(np.prod([sds[name] for name in variables]) * unit / sds[outcome])

    def refit(self, model: Specification, outcome: str, term: str, with_interval: bool = False) -> Summary | None:
        """The standardized coefficient under another model of the same rows; None if that cannot be fitted."""
        sample, names = self.problem.sample, (*model.items, *model.observed)
        options = replace(self.problem.options, standardize=True, measurement="auto")
        try:
            problem = Problem.of(
                model,
                replace(sample, columns=names, values=sample.select(names)),
                options,
                self.problem.plan.has_instruments,
            )
            full = solve_full_sample(problem)
            position = [full.estimates.names.index((self.method, outcome, term))]
            value = full.estimates.vector[0, position]
            if not with_interval:
                return estimates_only(value).summary(options.level)
            covariance = sandwich_covariance(problem, full, lambda each: estimate(each).vector[..., position], 1)
        except RapsemError:
            return None
        return Normal(value, covariance, problem.sampling.units.df).summary(options.level)
