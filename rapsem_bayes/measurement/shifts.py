"""Score tests of whether an arm moves a continuous item beyond its factor."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..data.sampling import Sampling
from ..linalg import block_diagonal
from .interface import ItemShifts
from .quality import FactorQuality


def linear_item_shifts(
    factors: Sequence[FactorQuality], n_loadings: Mapping[str, int], sampling: Sampling
) -> ItemShifts:
    """Each item's difference from the control arm, against its loading times the factor's. Items that load on several
    factors, by `n_loadings`, are passed over."""
    sample = sampling.sample
    weights, in_arm = sampling.of_used(sampling.observed())[0], sampling.in_arm
    arm_weights = (in_arm * weights).T
    items, scores, derivatives, blocks, extra = [], [], [], [], []
    for factor in factors:
        own = [each for each in factor.items if n_loadings[each.item] == 1]
        values = sampling.of_used(sample.select([each.item for each in own]).T)
        present = ~np.isnan(values)
        totals = present @ arm_weights
        if len(own) < 3 or not totals.all():
            continue
        values = np.where(present, values, 0.0)
        means = values @ arm_weights / totals
        within = (values - means @ in_arm) * present
        sds = np.sqrt(within**2 @ weights / totals.sum(axis=1) + means.var(axis=1))
        loadings = np.array([each.standardized_loading for each in own])
        precision = 1 / np.maximum(1 - loadings**2, 0.05)
        on_factor = precision * loadings / (precision @ loadings**2)
        beyond_factor = np.diag(precision) - np.outer(precision * loadings, on_factor)
        for arm in range(1, len(in_arm)):
            gaps = (means[:, arm] - means[:, 0]) / sds
            by_row = within * (in_arm[arm] / totals[:, arm, None] - in_arm[0] / totals[:, :1]) / sds[:, None]
            items += [each.item for each in own]
            scores.append(beyond_factor @ gaps)
            derivatives.append(beyond_factor @ by_row)
            blocks.append(beyond_factor)
            # The loadings are estimated too, which matters as far as the arm moves the factor.
            extra.append(beyond_factor * 2 * (on_factor @ gaps) ** 2 / sampling.effective_rows)
    if not items:
        return ItemShifts((), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))
    covariance: Array = sampling.covariance(sampling.of_all(np.vstack(derivatives))) + block_diagonal(extra)
    return ItemShifts(tuple(items), np.concatenate(scores), block_diagonal(blocks), covariance)
