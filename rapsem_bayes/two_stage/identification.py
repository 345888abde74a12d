"""What identifies an outcome's equation in the full sample: the instruments, and their strength."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..inference.record import Identification, SiteEvidence
from ..inference.strength import FirstStage, LeastSquaresStage, Strength, WaldStage, f_p_value, instrument_strength
from ..linalg import NUMPY, inverse, quadratic_form, solve
from ..measurement.interface import Linearization
from ..structural.estimator import Evaluation
from ..structural.g_estimation import GEstimator
from ..structural.indexing.plan import OutcomePlan, Regression
from ..structural.indexing.product_means import product_columns
from ..structural.linearized import linearized_derivatives
from ..structural.moments import units
from ..structural.problem import Problem
from ..structural.sites import site_contrasts
from ..uncertainty.distribution import Normal

# From this many instruments on, the test of Mikusheva and Sun (2022) says whether a leave-out estimate is weak.
MANY_INSTRUMENTS = 10
_SITES_AT_ONCE = 256


def identification(
    problem: Problem, full: Evaluation, planned: OutcomePlan, scores: Mapping[str, Array]
) -> Identification:
    """`scores` are in the reported metric."""
    model, weighting, outcome = problem.model, planned.weighting, planned.regression.lhs
    shrink_factor = full.estimator.modification.shrink_factors.get(("rapsem", outcome), np.ones(1))
    moderators = tuple(
        ":".join(map(model.coding.variable_of, model.spelled(names).variables)) for names in weighting.instruments
    )
    found = Identification(
        outcome=outcome,
        moment_matrix=full.estimates.solutions[outcome].equations[0, :, :-1],
        shrink_factor=float(shrink_factor[0]),
        instruments=tuple(model.spelled(names).label for names in weighting.instruments),
        instrument_variables=weighting.instruments,
        moderators=moderators,
        instrument_gram=np.empty((0, 0)),
        strength=(),
        moderation=(),
        benchmarks=tuple(_benchmarks(problem, full, planned)) if problem.plan.for_sensitivity else (),
    )
    if not weighting.instrumented or not problem.plan.has_instruments:
        return found
    if model.coding.by_site:
        return _by_sites(problem, planned, scores, found)
    terms = [term.label for term in weighting.instrumented]
    strength, moderation = instrument_strength(_first_stage(problem, full, planned, scores), terms, moderators)
    if problem.leaves_out and len(moderators) >= MANY_INSTRUMENTS:
        strength = tuple(
            replace(each, many_instrument_f=(each.weakest_f - 1) * (len(moderators) / 2) ** 0.5) for each in strength
        )
    return replace(
        found, instrument_gram=full.estimator.instrument_gram(planned)[0], strength=strength, moderation=moderation
    )


def _benchmarks(problem: Problem, full: Evaluation, planned: OutcomePlan) -> Iterator[tuple[str, str, float, float]]:
    """How much of the mediator and of the outcome each covariate explains, given the other terms of each equation."""
    model, corrected = problem.model, full.moments.corrected[0]

    def partial_r2(regression: Regression) -> dict[str, float]:
        precision = inverse(corrected[regression.columns[:, None], regression.columns])
        places: dict[str, list[int]] = {}
        for at, term in enumerate(regression.terms):
            # With its products with the treatment, or the arms' codes would matter.
            if len(rest := model.without_treatment(term)) == 1 and rest[0] in model.covariates:
                places.setdefault(model.coding.variable_of(rest[0]), []).append(at)
        return {name: _share_explained(precision, own) for name, own in places.items()}

    of_outcome = partial_r2(planned.regression)
    for mediator in (each for each in problem.plan.mediators if each.lhs in model.mediators_of(planned.regression.lhs)):
        yield from (
            (mediator.lhs, name, r2, of_outcome[name])
            for name, r2 in partial_r2(mediator).items()
            if name in of_outcome
        )


def _share_explained(precision: Array, own: list[int]) -> float:
    """Of the last variable's residual variance without the predictors at `own`."""
    rows = precision.take(own, axis=0)
    explained = quadratic_form(rows[:, -1], rows.take(own, axis=1))
    return min(max(float(explained / precision[-1, -1]), 0.0), 1.0)


def _first_stage(problem: Problem, full: Evaluation, planned: OutcomePlan, scores: Mapping[str, Array]) -> FirstStage:
    sampling, weighting, n = problem.sampling, planned.weighting, len(problem.used)
    if problem.model.coding.ordered and isinstance(stage_one := full.measured.equations(), Linearization):
        # In SDs, or the noise in the marker's loading would count against the instrument.
        in_sds = partial(_reduced_form_in_sds, planned, full.estimator)
        derivatives = linearized_derivatives(problem, full, stage_one, in_sds)
        reduced = full.estimator.reduced_form(planned)[0]
        covariance = sampling.covariance(derivatives).reshape(*reduced.shape, *reduced.shape)[:, 1:, :, 1:]
        df = min(n - len(planned.regressors), sampling.units.df)
        return WaldStage(reduced[:, 1:], covariance, full.estimator.instrument_gram(planned)[0], df)
    products = weighting.controls, weighting.instruments, [term.variables for term in weighting.instrumented]
    columns = [product_columns(scores, each, n) for each in products]
    if sampling.is_weighted:
        columns = [sampling.absorbed(each) * np.sqrt(sampling.observed()[0, problem.used]) for each in columns]
    cluster = problem.dependent_rows
    return LeastSquaresStage(columns[0], columns[1], columns[2], cluster, n_absorbed=max(sampling.n_strata - 1, 0))


def _reduced_form_in_sds(planned: OutcomePlan, full: GEstimator, moved: GEstimator) -> Array:
    """Of `moved`, with each variable stretched to its SD in the `full` sample."""
    plan, reduced = full.moments.plan, moved.reduced_form(planned)
    if not full.moments.standardize and plan.model.centred:
        stretch = units(plan, full.moments.spreads / moved.moments.spreads, plan.product_powers[:, plan.raw[0]], NUMPY)
        reduced = reduced * stretch[:, None, planned.targets] / stretch[:, planned.instruments, None]
    return reduced.reshape(len(reduced), -1)


def _by_sites(
    problem: Problem, planned: OutcomePlan, scores: Mapping[str, Array], found: Identification
) -> Identification:
    sample, model, n_controls = problem.sample, problem.model, len(planned.site_controls)
    assert sample.strata is not None
    sites, terms = site_contrasts(problem, planned, scores), [term.label for term in planned.weighting.instrumented]
    count, n_contrasts = sites.effects.shape[:2]

    products, noise = sites.sums.moments(np.ones(count), n_controls, NUMPY)
    batches = (
        1 - np.eye(min(_SITES_AT_ONCE, count - start), count, start) for start in range(0, count, _SITES_AT_ONCE)
    )
    left_out = [sites.sums.moments(each, n_controls, NUMPY) for each in batches]
    kept, own = (np.concatenate(each)[:, 1:] for each in zip(*left_out, strict=True))
    # The robust set leaves the own products out, whatever the estimate does.
    without, as_estimated = kept - own, kept - own * problem.leaves_out
    spread = (without - without.mean(axis=0)).reshape(count, -1)
    equations = Normal((products - noise)[1:].ravel(), spread.T @ spread * (count - 1) / count, count - 1)
    df, signal, strength = count * n_contrasts - n_controls, products - noise, []
    residual_df = (problem.n_clusters or len(problem.used)) - count * (n_contrasts + 1)
    for at, term in enumerate(terms, 1):
        others, net = [each for each in range(1, 1 + len(terms)) if each != at], np.eye(1 + len(terms))[at]
        net[others] = -np.linalg.lstsq(products[np.ix_(others, others)], products[others, at])[0]
        # A mediator that the treatment fixes exactly has no noise, and no F that could be printed.
        floor = 1e-6 * products[at, at]
        f, given = products[at, at] / max(noise[at, at], floor), net @ products @ net / max(net @ noise @ net, floor)
        null_sd = np.sqrt(2 * (np.einsum("stiuj,i,j->stu", sites.noise, net, net) ** 2).sum())
        figures = f, df, residual_df, f_p_value(f, df, max(residual_df, 1)), f, given, given
        strength.append(Strength(term, *figures, float(net @ signal @ net / max(null_sd, floor))))
    estimate = solve(
        equations.estimate.reshape(len(terms), -1)[:, 1:], equations.estimate.reshape(len(terms), -1)[:, :1]
    )[:, 0]
    directions = np.vstack([np.r_[1, -estimate], np.eye(1 + len(terms))[1:]])
    variances = (
        np.einsum("di,ij,dj->d", directions, signal, directions)
        / np.einsum("stt->", sites.precision)
        * count
        * n_contrasts
        / df
    )
    labels, sizes = np.unique(sample.strata[problem.used], return_counts=True)
    evidence = SiteEvidence(
        labels=tuple(sample.stratum_labels[each] for each in labels),
        sizes=sizes,
        effects=sites.effects,
        precision=np.einsum("stt->st", sites.precision),
        equations=equations,
        without=solve(as_estimated[..., 1:], as_estimated[..., :1])[..., 0],
        spreads=np.sqrt(np.maximum(variances, 0)),
        n_borrowing=int(sites.sums.borrowed.any(axis=1).sum()),
    )
    label = f"{model.treatment}:{model.coding.strata}"
    return replace(found, instruments=(label,), moderators=(label,), strength=tuple(strength), sites=evidence)
