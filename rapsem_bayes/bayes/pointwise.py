"""Each row's log likelihood under the joint model, for LOO and for the sensitivity to priors."""

import numpy as np

from ..arrays import Array
from ..errors import UnsupportedError
from ..machine import require_memory
from .joint import JointModel
from .posterior import Variable

# The values, and the copy that ArviZ gets.
BYTES_PER_VALUE = 16
MAX_CELLS = 2_000_000


def check_pointwise(model: JointModel, n_draws: int) -> None:
    if model.thresholds:
        raise UnsupportedError(
            "log_likelihood=True is not available with ordered items: a row's likelihood given the person's own "
            "latent values would mislead LOO. Leave it out, and read the predictive checks."
        )
    require_memory(
        n_draws * model.columns.n_rows * BYTES_PER_VALUE,
        f"log_likelihood=True with {n_draws:,} draws for each of {model.columns.n_rows:,} rows",
        "Lower draws or chains, or leave it out.",
    )


def row_log_likelihood(model: JointModel, draws: Array) -> Variable:
    """The density of all that a row has, in the data's units, labelled by the row's place in the data."""
    rows, sds = model.columns.rows.in_source_order(), model.columns.sds
    groups, group = np.unique(np.column_stack([rows.arm, ~np.isnan(rows.values)]), axis=0, return_inverse=True)
    members = [np.flatnonzero(group == index) for index in range(len(groups))]
    densities = np.empty((len(draws), len(group)))
    step = max(1, MAX_CELLS // (max(map(len, members)) + len(sds)) // len(sds))
    for part in (slice(start, start + step) for start in range(0, len(draws), step)):
        means, covariances = model.implied_moments(draws[part])
        for arm, seen, own in zip(groups[:, 0], groups[:, 1:] > 0, members, strict=True):
            root = np.linalg.cholesky(covariances[:, arm][:, seen][:, :, seen])
            residuals = (rows.values[own] - means[:, arm, rows.site[own]])[..., seen]
            log_sds = np.log(np.diagonal(root, axis1=1, axis2=2) * sds[seen] * np.sqrt(2 * np.pi)).sum(axis=1)
            densities[part, own] = -(np.linalg.solve(root, residuals.mT) ** 2).sum(axis=1) / 2 - log_sds[:, None]
    return Variable("row", dict(zip(rows.source.tolist(), densities.T, strict=True)))
