"""Sites as instruments: each site's treated-minus-control contrasts, and their sampling covariance.

The estimator is that of Kolesár, Chetty, Friedman, Glaeser and Imbens (2015), with the own products left out.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..linalg import unit_diagonal
from .indexing.plan import OutcomePlan
from .indexing.product_means import product_columns
from .leave_out import SiteSums
from .problem import Problem


class SiteContrasts(NamedTuple):
    """`effects` (S, T, 1 + E) on the outcome and the mediators, with their `precision` (S, T, T) but for a constant.

    `noise` (S, T, 1 + E, T, 1 + E) is their sampling covariance once whitened, and `sums` what the estimator needs.
    """

    effects: Array
    precision: Array
    noise: Array
    sums: SiteSums


def site_contrasts(problem: Problem, outcome: OutcomePlan, scores: Mapping[str, Array]) -> SiteContrasts:
    """From the full sample's `scores`, in the data's units, adjusted for the covariates within each cell."""
    sampling, basis, cells = problem.sampling, problem.plan.basis, problem.sampling.cells
    assert cells is not None
    weights, n = sampling.sampling_weights[problem.used], len(problem.used)
    sizes = cells.sums(weights)
    in_cell = weights / cells.by_row(sizes)

    def split(products: list[tuple[str, ...]]) -> tuple[Array, Array]:
        values = product_columns(scores, products, n)
        means = cells.sums(values * in_cell)
        return means, values - cells.by_row(means)

    means, within = split([basis[at] for at in outcome.targets])
    covariate_means, covariates = split([basis[at] for at in outcome.regressors[1:] if at not in outcome.site_controls])
    gram = (covariates * weights) @ covariates.T
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    slopes = (within * weights) @ covariates.T @ (np.linalg.pinv(unit_diagonal(gram), 1e-10) / np.outer(scale, scale))
    means, within = means - np.tensordot(slopes, covariate_means, 1), within - slopes @ covariates
    n_arms = len(sizes)
    contrast = np.column_stack([-np.ones(n_arms - 1), np.eye(n_arms - 1)])
    precision = np.linalg.inv((contrast / sizes.T[:, None, :]) @ contrast.T) / n
    reach = np.linalg.cholesky(precision).mT @ contrast
    controls = reach @ split([basis[at] for at in outcome.site_controls])[0].T
    whitened = np.concatenate([controls, reach @ means.T], axis=-1)
    cell_noise, squares = _cell_noise(problem, within * in_cell, in_cell)
    is_single = squares > 1 - 1e-9
    if is_single.all(axis=0).any():
        raise DataError(
            "to leave own products out, sites need at least two independent people or clusters in each arm, and no "
            f"site has them in the arm '{problem.sample.arms[is_single.all(axis=0).argmax()]}'. Merge small sites."
        )
    noise = np.einsum("sta,saibj,sub->stiuj", reach, cell_noise, reach, optimize=True)
    lent = np.einsum("saiaj->saij", cell_noise) / squares[..., None, None]
    through = controls.mT @ reach
    sums = SiteSums(
        products=whitened.mT @ whitened,
        noise=np.einsum("stitj->sij", noise),
        control_noise=np.einsum("sha,saibj,sgb->shgij", through, cell_noise, through, optimize=True),
        shares=sizes.sum(axis=0) / n,
        lent=lent,
        lend=~is_single * 1.0,
        borrowed=is_single * (reach**2).sum(axis=1),
        control_borrowed=np.einsum("sa,sha,sga->sahg", is_single * 1.0, through, through),
    )
    noise += np.einsum(
        "sa,sta,aij,sua->stiuj",
        is_single * 1.0,
        reach,
        lent.sum(axis=0) / sums.lend.sum(axis=0)[:, None, None],
        reach,
        optimize=True,
    )
    return SiteContrasts(contrast @ means.T, precision, noise, sums)


def _cell_noise(problem: Problem, influence: Array, in_cell: Array) -> tuple[Array, Array]:
    """The covariance of each site's cell means (S, A, 1 + E, A, 1 + E), and the sums of units' squared shares."""
    sample, used = problem.sample, problem.used
    assert sample.strata is not None
    site, arm, n_arms = np.unique(sample.strata[used], return_inverse=True)[1], sample.arm[used], len(sample.arms)
    unit = np.arange(len(used)) if sample.cluster is None else np.unique(sample.cluster[used], return_inverse=True)[1]
    slots, count = unit * n_arms + arm, (unit.max() + 1) * n_arms
    shares = np.bincount(slots, in_cell, count).reshape(-1, n_arms)
    by_unit = np.stack([np.bincount(slots, each, count).reshape(-1, n_arms) for each in influence], axis=-1)
    # A unit's residual is too small by its own share of the mean (Bell and McCaffrey, 2002).
    by_unit = (by_unit * np.where(shares < 1 - 1e-9, np.maximum(1 - shares, 1e-9) ** -0.5, 0)[..., None]).reshape(
        len(shares), -1
    )
    site_of = np.empty(len(shares), dtype=np.intp)
    site_of[unit] = site
    noise = np.array([[np.bincount(site_of, first * second) for first in by_unit.T] for second in by_unit.T]).T
    squares = np.column_stack([np.bincount(site_of, each**2) for each in shares.T])
    return noise.reshape(-1, n_arms, len(influence), n_arms, len(influence)), squares.astype(float)
