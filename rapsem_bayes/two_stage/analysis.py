"""The RAPSEM analysis of one data set, and its two methods' results."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Indices
from ..checks.cautions import cautions
from ..checks.data_checks import data_checks
from ..checks.evidence import Evidence
from ..checks.numerical_cautions import numerical_cautions
from ..errors import EstimationError
from ..inference.effects import Request, effects_of
from ..inference.record import Analysis, RowCounts
from ..inference.result import Coefficient, Effect, MethodResult
from ..inference.stated_values import default_requests
from ..model.specification import Specification
from ..structural.estimator import Evaluation
from ..structural.full_sample import solve_full_sample
from ..structural.problem import Problem
from ..uncertainty.bootstrap import Replicates, bootstrap
from ..uncertainty.distribution import Draws, Normal, estimates_only
from ..uncertainty.sandwich import all_estimates, sandwich_covariance, with_units_held
from .identification import identification

PLOTTED_ROWS = 3000


def analyse(problem: Problem, with_checks: bool) -> Analysis:
    """Estimate, measure the uncertainty, and diagnose. Without instruments there is only the uncorrected estimator."""
    model = problem.model
    full = solve_full_sample(problem)
    columns = full.scores(problem)
    rows = row_counts(problem)
    distribution, replicates = _uncertainty(problem, full, rows)
    plotted = _plotted_rows(rows.n_used)
    analysis = Analysis(
        specification=model,
        options=problem.options,
        rows=rows,
        measurement=full.measured.quality(),
        identifications=tuple(identification(problem, full, each, columns) for each in problem.plan.outcomes),
        names=full.estimates.names,
        distribution=distribution,
        replicates=replicates,
        scores=np.column_stack([columns[name][plotted] for name in model.variables]),
        score_arms=problem.sample.arm[problem.used][plotted],
    )
    evidence = Evidence(problem, full, analysis, columns)
    analysis = replace(analysis, checks=data_checks(evidence) if with_checks else ())
    return replace(analysis, warnings=(*cautions(analysis), *full.measured.cautions(), *numerical_cautions(evidence)))


def method_result(analysis: Analysis, method: str) -> MethodResult:
    """The coefficients and effects of "rapsem" or "uncorrected"."""
    model = analysis.specification
    equations = model.outcomes if method == "rapsem" else (*model.outcomes, *model.mediators)
    coefficients = [Coefficient(lhs, term.label) for lhs in equations for term in model.equation(lhs).terms]
    formulas = effects_of(analysis, method, default_requests(analysis))
    points = [name for name in analysis.names if name[:2] == ("points", method)]
    plain = [*((method, each.lhs, each.rhs) for each in coefficients), *points]

    def quantities(values: Array) -> Array:
        own, effects = values[..., : len(plain)], formulas(values[..., len(plain) :])
        return np.concatenate([own[..., : len(coefficients)], effects, own[..., len(coefficients) :]], axis=-1)

    in_points = (
        Effect(
            f"{kind}_points",
            lhs,
            ", ".join(model.mediators_of(lhs)) if kind == "indirect" else "",
            analysis.rows.arms[int(arm)],
        )
        for _, _, lhs, kind, arm in points
    )
    distribution = analysis.derive([*plain, *formulas.names], quantities)
    return MethodResult(method, (*coefficients, *formulas.effects, *in_points), distribution, analysis.rows.n_used)


def effect_result(analysis: Analysis, method: str, request: Request) -> MethodResult:
    """The effects alone, at stated values."""
    formulas = effects_of(analysis, method, (request,))
    return MethodResult(method, formulas.effects, analysis.derive(formulas.names, formulas), analysis.rows.n_used)


def row_counts(problem: Problem) -> RowCounts:
    sample, used = problem.sample, problem.used
    sampling = problem.sampling
    return RowCounts(
        n_used=len(used),
        left_out=(*sample.left_out, *problem.measurement.unused),
        n_incomplete=0 if sample.is_complete else int(np.isnan(sample.values[used]).any(axis=1).sum()),
        arms=sample.arms,
        arm_sizes=tuple(np.bincount(sample.arm[used], minlength=len(sample.arms)).tolist()),
        arm_codes=sample.arm_codes,
        n_clusters=problem.n_clusters,
        arm_clusters=problem.arm_clusters,
        effective_rows=sampling.effective_rows if sampling.is_weighted else None,
        n_strata=sampling.n_strata,
        n_whole_strata=sampling.units.n_whole_strata,
        design_df=sampling.units.df if sampling.n_strata else None,
    )


def residual_df(model: Specification, n_used: int, n_clusters: int | None, design_df: int | None = None) -> float:
    """Of one complete data set."""
    widest = max(len(equation.terms) for equation in model.equations)
    return float(min(n_used - widest if n_clusters is None else n_clusters - 1, design_df or np.inf))


def _plotted_rows(count: int) -> Indices | slice:
    """Evenly spaced, which keeps the arms' shares because rows are sorted by arm."""
    return slice(None) if count <= PLOTTED_ROWS else np.linspace(0, count - 1, PLOTTED_ROWS).round().astype(np.intp)


def _uncertainty(problem: Problem, full: Evaluation, rows: RowCounts) -> tuple[Normal | Draws, Replicates]:
    options, estimate = problem.options, full.estimates.vector[0]
    df = residual_df(problem.model, rows.n_used, rows.n_clusters, rows.design_df)
    if options.interval == "sandwich":
        covariance = sandwich_covariance(problem, full, all_estimates, len(estimate))
        return Normal(estimate, with_units_held(full.estimates, covariance), df), Replicates()
    if options.n_boot == 0:
        return estimates_only(estimate), Replicates()
    draws, replicates = bootstrap(problem, full)
    if len(draws) < max(2, options.n_boot / 2):
        raise EstimationError(
            f"{replicates.failed} of {options.n_boot} bootstrap replicates failed ({replicates.causes}), so "
            "intervals from the rest would mislead. Simplify the model, or use interval='bayesian_bootstrap' or "
            "n_boot=0."
        )
    # A covariance from few replicates is noisier than the sample alone would make it.
    return Draws(estimate, draws, df=1 / (1 / df + 1 / (len(draws) - 1))), replicates
