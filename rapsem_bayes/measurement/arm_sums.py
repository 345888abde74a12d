"""Complete items enter both stages only through each arm's sums of products, which are linear in the row weights."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..data.cells import arm_slices
from ..data.sampling import RowWeights, Sampling
from ..linalg import upper_pairs
from .interface import Linearization, Measured
from .item_statistics import weighted_sums

# Of the rows' products, which are all held at once.
_MOST_CELLS = 30_000_000


def arm_sums(sampling: Sampling, values: Array, row_weights: RowWeights) -> Array:
    """Of the products of [1, values], (A, B, 1 + C, 1 + C)."""
    arms = arm_slices(sampling.sample.arm, len(sampling.sample.arms))
    return np.array([weighted_sums(values[rows], row_weights[:, rows]) for rows in arms])


def linearized_sums(
    sampling: Sampling, values: Array, measured_at: Callable[[Array], Measured]
) -> Linearization | None:
    """The vector holds the sums' changes, once for all products that are equal, as those of dummies are."""
    extended, observed = np.column_stack([np.ones(len(values)), values]), sampling.observed()
    first, second, _ = upper_pairs(extended.shape[1])
    is_possible = ((extended != 0).T.astype(float) @ (extended != 0))[first, second] > 0
    first, second = first[is_possible], second[is_possible]
    arms = arm_slices(sampling.sample.arm, len(sampling.sample.arms))
    if len(first) * len(values) * len(arms) > _MOST_CELLS:
        return None
    distinct, which = np.unique(extended.T[first] * extended.T[second], axis=0, return_inverse=True)
    sizes, sums = np.abs(distinct) @ observed[0], arm_sums(sampling, values, observed)
    derivatives = np.zeros((len(arms), *distinct.shape))
    for own, rows in zip(derivatives, arms, strict=True):
        own[:, rows] = distinct[:, rows] / sizes[:, None]

    def at(vectors: Array) -> Measured:
        changes = (vectors.reshape(len(vectors), len(arms), -1) * sizes)[..., which.ravel()].swapaxes(0, 1)
        moved = np.zeros((*changes.shape[:2], *sums.shape[2:]))
        moved[..., first, second] = moved[..., second, first] = changes
        return measured_at(sums + moved)

    return Linearization(np.zeros(len(arms) * len(distinct)), derivatives.reshape(-1, len(values)), at)
