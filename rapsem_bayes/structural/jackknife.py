"""Many moderators: the reduced form's quadratic form, less each person's or cluster's own product."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..linalg import inverse, solve
from ..measurement.interface import Linearization
from .estimator import Evaluation
from .indexing.plan import OutcomePlan
from .indexing.product_means import product_columns
from .leave_out import ModeratorJackknife
from .linearized import linearized_derivatives
from .problem import Problem


def moderator_jackknife(
    problem: Problem, full: Evaluation, outcome: OutcomePlan, scores: Mapping[str, Array]
) -> ModeratorJackknife:
    """`scores` are in the reported metric. Without factors this is the jackknife IV estimator of Angrist, Imbens and
    Krueger (1999) in its second form, with the controls taken out first."""
    reduced_form, gram = full.estimator.reduced_form(outcome)[0], full.estimator.instrument_gram(outcome)[0]
    influence = _influence(problem, full, outcome, scores, gram)
    if (cluster := problem.dependent_rows) is not None:
        influence = np.array([[np.bincount(cluster, each) for each in row] for row in influence])
    own_products = np.tensordot(influence, np.tensordot(gram, influence, 1), ([0, 2], [0, 2]))
    equations = (reduced_form.T @ gram @ reduced_form - own_products)[1:]
    direction = np.r_[1.0, -solve(equations[:, 1:], equations[:, :1])[:, 0]]
    gain, misfit = reduced_form[:, 1:].T @ gram, direction @ influence
    # The products of two people's noise add to the variance as far as the mediator's and the outcome's go together.
    crossed = gram @ (influence[:, 1:].swapaxes(0, 1) @ misfit.T)
    added = np.maximum((crossed * crossed.mT).sum(axis=(1, 2)), 0)
    stretch = np.sqrt(1 + added / ((gain @ misfit) ** 2).sum(axis=1))
    return ModeratorJackknife(equations, reduced_form, direction, gain * stretch[:, None], gain)


def _influence(
    problem: Problem, full: Evaluation, outcome: OutcomePlan, scores: Mapping[str, Array], gram: Array
) -> Array:
    """Each used row's part in the reduced form, (k, 1 + E, rows)."""
    sampling, stage_one = problem.sampling, full.measured.equations()
    if isinstance(stage_one, Linearization):
        by_weight = linearized_derivatives(problem, full, stage_one, lambda each: each.flat_reduced_form(outcome))
        return (by_weight * sampling.observed())[:, problem.used].reshape(len(gram), len(outcome.targets), -1)
    shares, wanted = sampling.shares(sampling.observed())[0], np.r_[outcome.regressors, outcome.targets]
    columns = sampling.absorbed(product_columns(scores, [problem.plan.basis[at] for at in wanted], len(shares)))
    count, moments = len(outcome.weighting.controls), full.moments.corrected[0][np.ix_(wanted, wanted)]
    net = columns[count:] - solve(moments[:count, :count], moments[:count, count:]).T @ columns[:count]
    return (inverse(gram) @ net[: len(gram)] * shares)[:, None] * net[len(gram) :]
