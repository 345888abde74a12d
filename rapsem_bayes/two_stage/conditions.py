"""RAPSEM's moment conditions with each interaction as an instrument of its own, for a quasi-posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..errors import UnsupportedError
from ..inference.effects import Request, effect_formulas
from ..inference.record import RowCounts
from ..inference.result import Coefficient, Quantity
from ..linalg import Tensor
from ..model.specification import Specification, Term
from ..options import Options
from ..structural.full_sample import solve_full_sample
from ..structural.g_estimation import GEstimator
from ..structural.g_weights import centred_on_treatment
from ..structural.indexing.plan import Plan
from ..structural.indexing.polynomial import Monomial, PolynomialArray, coefficient_of, monomial
from ..structural.problem import Problem
from ..uncertainty.sandwich import sandwich_covariance
from .analysis import row_counts


@dataclass(frozen=True, eq=False)
class EquationConditions:
    """One equation's conditions are moments[:, -1] - moments[:, :len(terms)] @ coefficients = 0.

    The moments are corrected covariances, so there is no intercept. Their rows are `instruments`: a mediator's
    terms; or an outcome's terms without a mediator and then its `excluded` interactions, each centred on the
    treatment's mean. Their columns are `terms`, the `excluded` interactions (to give these a direct effect),
    and the left-hand side. `start` is where moments.ravel() begins in the joint covariance.
    """

    lhs: str
    terms: tuple[Term, ...]
    instruments: tuple[Monomial, ...]
    excluded: tuple[Monomial, ...]
    moments: Array
    start: int


@dataclass(frozen=True, eq=False)
class LinearConditions:
    """All equations, in the specification's order, with the sandwich covariance of all their moments.

    spreads:    each variable's SD without measurement error
    quantities: what `evaluate` returns for coefficient draws (D, all equations' terms in order)
    residual_sds: of the observed ordered outcomes at such draws, which are the units to report them in
    """

    equations: tuple[EquationConditions, ...]
    covariance: Array
    spreads: dict[str, float]
    rows: RowCounts
    quantities: tuple[Quantity, ...]
    evaluate: Callable[[Array], Array]
    residual_sds: Callable[[Array], dict[str, Array]]


@dataclass(frozen=True, eq=False)
class _Form:
    lhs: str
    instruments: tuple[Monomial, ...]
    excluded: tuple[Monomial, ...]
    g_weights: PolynomialArray
    columns: Array


@lru_cache(maxsize=64)
def _forms(plan: Plan) -> tuple[_Form, ...]:
    model = plan.model
    excluded = {each.regression.lhs: each.weighting.instruments for each in plan.outcomes}
    forms = []
    for equation in model.equations:
        terms = [term.monomial for term in equation.terms[1:]]
        left_out = excluded.get(equation.lhs, ())
        instruments, g_weights = terms, [monomial(names) for names in terms]
        if equation.lhs in model.outcomes:
            instruments = [*(names for names in terms if not model.holds_mediator(names)), *left_out]
            g_weights = [
                centred_on_treatment(model, monomial(names), 0) if model.holds_treatment(names) else monomial(names)
                for names in instruments
            ]
        entries = [coefficient_of(weight, names) for weight in g_weights for names in plan.basis]
        columns = np.array([plan.basis.index(names) for names in (*terms, *left_out, (equation.lhs,))])
        table = PolynomialArray.of(entries, (len(g_weights), len(plan.basis)))
        forms.append(_Form(equation.lhs, tuple(instruments), left_out, table, columns))
    return tuple(forms)


def _moments(estimator: GEstimator) -> Tensor:
    moments = estimator.moments
    means = moments.corrected[..., 0, :]
    covariance = moments.corrected - means[..., :, None] * means[..., None, :]
    parts = []
    for form in _forms(moments.plan):
        table = form.g_weights.evaluate(moments.treatment_means, moments.backend) @ covariance[..., form.columns]
        rows, columns = np.indices((len(form.instruments), len(form.columns))).reshape(2, -1)
        parts.append(table[..., rows, columns])
    return moments.backend.xp.concatenate(parts, axis=-1)


def linear_conditions(model: Specification, sample: Sample, options: Options) -> LinearConditions:
    """In the markers' metric, whatever `options.standardize` says. The graph is built once per model."""
    if model.coding.by_site:
        raise UnsupportedError("bayes_moments cannot take sites as instruments. Use rapsem, or bayes_iv.")
    problem = Problem.of(model, sample, Options(measurement=options.measurement))
    full = solve_full_sample(problem)
    moments = _moments(full.estimator)[0]
    equations, start = [], 0
    for form in _forms(problem.plan):
        shape = len(form.instruments), len(form.columns)
        table = moments[start : start + shape[0] * shape[1]].reshape(shape)
        terms = model.equation(form.lhs).terms[1:]
        equations.append(EquationConditions(form.lhs, terms, form.instruments, form.excluded, table, start))
        start += table.size
    rows = row_counts(problem)
    formulas = effect_formulas(model, rows, "uncorrected", False, (Request(),))
    known = dict(zip(full.estimates.names, full.estimates.vector[0], strict=True))
    means = dict(zip(problem.plan.basis, full.moments.corrected[0, 0], strict=True))
    coefficients = [Coefficient(each.lhs, term.label) for each in equations for term in each.terms]

    def evaluate(draws: Array) -> Array:
        values = {name: np.full(len(draws), known[name]) for name in formulas.names}
        values |= {
            ("uncorrected", each.lhs, each.rhs): column for each, column in zip(coefficients, draws.T, strict=True)
        }
        for each in equations:
            explained = sum(values["uncorrected", each.lhs, term.label] * means[term.monomial] for term in each.terms)
            values["uncorrected", each.lhs, "1"] = means[each.lhs,] - explained
        return np.hstack([draws, formulas(np.column_stack([values[name] for name in formulas.names]))])

    def residual_sds(draws: Array) -> dict[str, Array]:
        found, corrected = {}, full.moments.corrected[0]
        for each in (each for each in problem.plan.regressions if each.lhs in model.coding.ordered):
            own = draws[:, [coefficient.lhs == each.lhs for coefficient in coefficients]]
            covariance = (corrected - np.outer(corrected[0], corrected[0]))[np.ix_(each.columns[1:], each.columns[1:])]
            residual = np.column_stack([-own, np.ones(len(own))])
            found[each.lhs] = np.sqrt(((residual @ covariance) * residual).sum(axis=1))
        return found

    return LinearConditions(
        equations=tuple(equations),
        covariance=sandwich_covariance(problem, full, _moments, len(moments)),
        spreads={name: float(known["spread", name]) for name in model.variables},
        rows=rows,
        quantities=(*coefficients, *formulas.effects),
        evaluate=evaluate,
        residual_sds=residual_sds,
    )
