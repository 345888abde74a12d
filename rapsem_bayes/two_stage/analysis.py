"""The RAPSEM analysis of one data set, and its two methods' results."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Indices
from ..checks.cautions import cautions
from ..checks.numerical_cautions import numerical_cautions
from ..data.sample import Sample
from ..errors import EstimationError
from ..inference.effects import Request, effects_of
from ..inference.record import Analysis, Identification, RowCounts
from ..inference.result import Coefficient, MethodResult
from ..inference.stated_values import default_requests
from ..inference.strength import Moderation, Strength, instrument_strength
from ..linalg import inverse
from ..model.specification import Specification
from ..options import Options
from ..structural.estimator import Evaluation
from ..structural.full_sample import solve_full_sample
from ..structural.indexing.plan import OutcomePlan
from ..structural.problem import Problem
from ..uncertainty.bootstrap import Replicates, bootstrap
from ..uncertainty.distribution import Draws, Normal, estimates_only

PLOTTED_ROWS = 3000


def analyse(model: Specification, sample: Sample, options: Options) -> Analysis:
    """Estimate, measure the uncertainty, and diagnose."""
    problem = Problem.of(model, sample, options)
    full = solve_full_sample(problem)
    columns = _score_columns(problem, full)
    rows = row_counts(problem)
    distribution, replicates = _uncertainty(problem, full, rows)
    plotted = _plotted_rows(rows.n_used)
    analysis = Analysis(
        specification=model,
        options=options,
        rows=rows,
        measurement=full.measured.quality(),
        identifications=tuple(_identification(problem, full, each, columns) for each in problem.plan.outcomes),
        names=full.estimates.names,
        distribution=distribution,
        replicates=replicates,
        scores=np.column_stack([columns[name][plotted] for name in model.variables]),
        score_arms=sample.arm[problem.used][plotted],
    )
    return replace(
        analysis, warnings=(*cautions(analysis), *full.measured.cautions(), *numerical_cautions(full, analysis))
    )


def method_result(analysis: Analysis, method: str) -> MethodResult:
    """The coefficients and effects of "rapsem" or "uncorrected"."""
    model = analysis.specification
    equations = model.outcomes if method == "rapsem" else (*model.outcomes, *model.mediators)
    coefficients = [Coefficient(lhs, term.label) for lhs in equations for term in model.equation(lhs).terms]
    formulas = effects_of(analysis, method, default_requests(analysis))
    count = len(coefficients)
    distribution = analysis.derive(
        [*((method, each.lhs, each.rhs) for each in coefficients), *formulas.names],
        lambda values: np.concatenate([values[..., :count], formulas(values[..., count:])], axis=-1),
    )
    return MethodResult(method, (*coefficients, *formulas.effects), distribution, analysis.rows.n_used)


def effect_result(analysis: Analysis, method: str, request: Request) -> MethodResult:
    """The effects alone, at stated values."""
    formulas = effects_of(analysis, method, (request,))
    return MethodResult(method, formulas.effects, analysis.derive(formulas.names, formulas), analysis.rows.n_used)


def row_counts(problem: Problem) -> RowCounts:
    sample, used = problem.sample, problem.used
    return RowCounts(
        n_used=len(used),
        left_out=(*sample.left_out, *problem.measurement.unused),
        n_incomplete=int(np.isnan(sample.values).sum(axis=1)[used].astype(bool).sum()),
        arms=sample.arms,
        arm_sizes=tuple(np.bincount(sample.arm[used], minlength=len(sample.arms)).tolist()),
        arm_codes=sample.arm_codes,
        n_clusters=None if sample.cluster is None else len(np.unique(sample.cluster[used])),
        arm_clusters=problem.arm_clusters,
    )


def residual_df(model: Specification, n_used: int, n_clusters: int | None) -> float:
    """Of one complete data set."""
    widest = max(len(equation.terms) for equation in model.equations)
    return float(n_used - widest if n_clusters is None else n_clusters - 1)


def _plotted_rows(count: int) -> Indices:
    """Evenly spaced, which keeps the arms' shares because rows are sorted by arm."""
    return np.linspace(0, count - 1, min(count, PLOTTED_ROWS)).round().astype(np.intp)


def _uncertainty(problem: Problem, full: Evaluation, rows: RowCounts) -> tuple[Normal | Draws, Replicates]:
    options, estimate = problem.options, full.estimates.vector[0]
    df = residual_df(problem.model, rows.n_used, rows.n_clusters)
    if options.interval == "sandwich":
        from ..uncertainty.sandwich import all_estimates, sandwich_covariance

        return Normal(estimate, sandwich_covariance(problem, full, all_estimates, len(estimate)), df), Replicates()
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


def _score_columns(problem: Problem, full: Evaluation) -> dict[str, Array]:
    """The treatment columns and the centred variables in the reported metric."""
    model, metric = problem.model, full.moments.metric
    values = full.measured.scores(slice(1), problem.sampling.shares(problem.sampling.observed())).values
    return {name: values[name].ravel() / metric.get(name, 1.0) for name in (*model.variables, *model.treatment_columns)}


def _identification(
    problem: Problem, full: Evaluation, planned: OutcomePlan, columns: dict[str, Array]
) -> Identification:
    model, weighting, outcome = problem.model, planned.weighting, planned.regression.lhs
    moderators = tuple(
        ":".join(map(model.coding.variable_of, model.spelled(names).variables)) for names in weighting.instruments
    )

    def design(products: tuple[tuple[str, ...], ...]) -> Array:
        matrix = np.ones((len(products), len(problem.used)))
        for row, names in zip(matrix, products, strict=True):
            for name in names:
                row *= columns[name]
        return matrix

    strength: tuple[Strength, ...] = ()
    moderation: tuple[Moderation, ...] = ()
    gram = np.empty((0, 0))
    if weighting.instrumented:
        strength, moderation = instrument_strength(
            design(weighting.controls),
            design(weighting.instruments),
            design(tuple(term.variables for term in weighting.instrumented)),
            [term.label for term in weighting.instrumented],
            moderators,
            None if problem.sample.cluster is None else problem.sample.cluster[problem.used],
        )
        precision = inverse(full.moments.corrected[0][np.ix_(planned.regressors, planned.regressors)])
        gram = inverse(precision[len(weighting.controls) :, len(weighting.controls) :])
    return Identification(
        outcome=outcome,
        moment_matrix=full.estimates.solutions[outcome].equations[0, :, :-1],
        shrink_factor=float(full.estimator.modification.shrink_factors["rapsem", outcome][0]),
        instruments=tuple(model.spelled(names).label for names in weighting.instruments),
        instrument_variables=weighting.instruments,
        moderators=moderators,
        instrument_gram=gram,
        strength=strength,
        moderation=moderation,
    )
