"""PyMC's normal and ordered probit distributions, arranged for a table with one row per person and empty cells.

`pm.MvNormal` would factor a covariance for every row, and `pm.OrderedProbit` would work out every category's
probability. Both would turn an empty cell into a parameter, which spoils a row's log likelihood for LOO.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array
from .compatibility import load

pm = load("pymc")

# Up to this many matrices, multiplying all rows by each is faster than picking one for each row.
FEW_GROUPS = 4


def normal_from(start: Array, name: str, mean: Array, sd: Array, dims: str) -> Any:
    """`pm.Normal`, with samplers setting out from `start`. With `initval`, PyMC could not copy or change the model."""
    if np.array_equal(start, mean):
        return pm.Normal(name, mean, sd, dims=dims)
    return pm.CustomDist(
        name,
        mean,
        sd,
        dist=lambda mean, sd, size: pm.Normal.dist(mean, sd, size=size),
        support_point=lambda *_: pt.as_tensor(start),
        class_name="Normal",
        dims=dims,
    )


def times_own(matrices: Any, group: Any, vectors: Any, n_groups: int) -> Any:
    """Each row of `vectors` (N, k) times the matrix of its `group` (N,), from `matrices` (n_groups, m, k)."""
    if n_groups > FEW_GROUPS:
        return (matrices[group] * vectors[:, None, :]).sum(axis=-1)
    return sum(pt.eq(group, each)[:, None] * (vectors @ matrices[each].T) for each in range(n_groups))


def inverse_root(root: Any) -> Any:
    return pt.linalg.solve_triangular(root, pt.eye(root.shape[-1]), lower=True, b_ndim=2)


def normal_rows(
    name: str, means: Any, covariances: Any, arm: Any, n_arms: int, dims: tuple[str, str], observed: Array | None = None
) -> Any:
    """Multivariate normal rows with `means` (N, p) and their `arm`'s covariance (A, p, p).

    Cells that are NaN in `observed` are integrated out. Draws fill them too, and are NaN if a covariance is impossible.
    """
    width = len(pm.modelcontext(None).coords[dims[1]])
    seen = np.ones((1, width), dtype=bool) if observed is None else ~np.isnan(observed)
    patterns, pattern = np.unique(seen, axis=0, return_inverse=True)

    def draw(means: Any, covariances: Any, arm: Any, size: Any) -> Any:
        return means + times_own(pt.linalg.cholesky(covariances), arm, pm.Normal.dist(size=means.shape), n_arms)

    def logp(values: Any, means: Any, covariances: Any, arm: Any) -> Any:
        residuals, group = values - means, arm
        if not seen.all():
            blocks = pt.where(patterns[:, :, None] & patterns[:, None, :], covariances[:, None], np.eye(width))
            covariances, group = blocks.reshape((-1, width, width)), arm * len(patterns) + pattern
            residuals = pt.where(seen, values, 0) - seen * means
        roots = pt.linalg.cholesky(covariances)
        whitened = times_own(inverse_root(roots), group, residuals, n_arms * len(patterns))
        log_sds = pt.log((roots * np.eye(width)).sum(axis=-1)).sum(axis=-1)
        density = -((whitened**2).sum(axis=1) + seen.sum(axis=1) * np.log(2 * np.pi)) / 2 - log_sds[group]
        return pt.where(pt.isnan(density), -np.inf, density)

    return pm.CustomDist(
        name,
        means,
        covariances,
        arm,
        dist=draw,
        logp=logp,
        support_point=lambda rv, size, means, *_: means,
        signature="(p),(a,p,p),()->(p)",
        class_name="MvNormal",
        observed=None if observed is None else pt.as_tensor(observed),
        dims=dims,
    )


def ordered_probit(name: str, means: Any, sds: Any, thresholds: Any, dims: tuple[str, str], observed: Array) -> Any:
    """The category, from 0, into which a normal response with `means` and `sds` (N, J) falls.

    `thresholds` (J, K + 1) begin and end far out. Cells that are NaN in `observed` count for nothing.
    """
    seen = ~np.isnan(observed)

    def draw(means: Any, sds: Any, thresholds: Any, size: Any) -> Any:
        response = means + sds * pm.Normal.dist(size=means.shape)
        return (response[..., None] > thresholds[:, 1:]).sum(axis=-1).astype(float)

    def logp(values: Any, means: Any, sds: Any, thresholds: Any) -> Any:
        # Each category's two limits, by their places among all thresholds.
        places = pt.where(seen, values, 0).astype("int64") + np.arange(seen.shape[1]) * thresholds.shape[1]
        limits = (thresholds.ravel()[places.ravel() + step].reshape(seen.shape) for step in (0, 1))
        lower, upper = ((limit - means) / (sds * np.sqrt(2)) for limit in limits)
        # Taken from the nearer tail, the difference keeps its precision.
        side = pt.where(lower + upper > 0, 1.0, -1.0)
        return pt.where(seen, pt.log(side * (pt.erfc(side * lower) - pt.erfc(side * upper)) / 2), 0).sum(axis=1)

    return pm.CustomDist(
        name,
        means,
        sds,
        thresholds,
        dist=draw,
        logp=logp,
        signature="(j),(j),(j,k)->(j)",
        class_name="OrderedProbit",
        observed=pt.as_tensor(observed),
        dims=dims,
    )
