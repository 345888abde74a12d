"""The analytic variance of the paper's Theorem 3."""

import numpy as np

from ..arrays import Array
from ..errors import EstimationError
from ..linalg import Tensor
from ..measurement.interface import Linearization
from ..structural.estimates import Estimates, estimate
from ..structural.estimator import Evaluation
from ..structural.g_estimation import GEstimator
from ..structural.linearized import Statistic, linearized_derivatives
from ..structural.problem import Problem

# With more terms than this, building the PyTensor graph takes longer than differences in NumPy.
WIDEST_GRAPH = 30


def all_estimates(estimator: GEstimator) -> Tensor:
    return estimate(estimator).vector


def with_units_held(estimates: Estimates, covariance: Array) -> Array:
    """An ordered outcome's unit grows with the estimate's distance from the uncorrected one. A tangent to that ratio
    is flat far out, and its interval too short, so the unit counts as known."""
    names, values = estimates.names, estimates.vector[0]
    if not (units := [at for at, name in enumerate(names) if name[:2] == ("unit", "rapsem")]):
        return covariance
    held = np.eye(len(names))
    for unit in units:
        own = [at for at, name in enumerate(names) if name[:2] == names[unit][1:]]
        held[own, unit] = values[own] / values[unit]
    return held @ covariance @ held.T


def sandwich_covariance(problem: Problem, full_sample: Evaluation, statistic: Statistic, size: int) -> Array:
    """The covariance of the `size` entries of `statistic`, under the sample's clusters, strata and weights."""
    stage_one = full_sample.measured.equations(prefer_linear=len(problem.plan.basis) > WIDEST_GRAPH)
    if isinstance(stage_one, Linearization):
        derivatives = linearized_derivatives(problem, full_sample, stage_one, statistic)
    else:
        from .autodiff import differentiated

        derivatives = differentiated(problem, full_sample, stage_one, statistic, size)
    if not np.isfinite(derivatives).all():
        raise EstimationError("the sandwich variance does not exist at this solution. Use interval='bootstrap'.")
    return problem.sampling.covariance(derivatives)
