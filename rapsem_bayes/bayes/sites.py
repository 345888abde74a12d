"""Strata in the joint model: each site's own intercepts, and its partially pooled effects of the treatment.

The sites' effects on the mediators and outcomes are normal around the average, with a covariance whose triangular
root is estimated. If sites are instruments, the root has no entry from the mediator to an outcome: a site's direct
effect is then unrelated to its effect on the mediator. Otherwise that entry is free, and sites identify nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..data.sample import NO_ARM, Sample
from ..errors import UnsupportedError
from ..model.specification import Specification
from .columns import Columns, Feature
from .parameters import Parameters
from .posterior import Variable

INTERCEPT_PRIOR = (0.0, 1.0)
# The SD of the sites' effects lies between 0.02 and 1 standardized unit with probability 0.95.
LOG_SD_PRIOR = (float(np.log(0.15)), 1.0)
SLOPE_PRIOR = (0.0, 0.3)
# The sampler's coordinates take a square matrix of this size.
MAX_SITE_PARAMETERS = 1500
# The place of a zero that follows the parameters.
ABSENT = -1


def site_shifts(xp: Any, parameters: Any, intercepts: Any, effects: Any, root: Any, shares: Any, contrasts: Any) -> Any:
    """What each site adds to each arm's intercepts, (A, S, q), for `xp` NumPy or PyTensor.

    intercepts (S, q), effects (A - 1, S * q) and root (q, q) are places among the parameters; the root's diagonal
    is stored as logarithms. The shifts average to zero, so the other parameters are averages over the participants.
    """
    values = xp.concatenate([parameters, np.zeros(1)])
    own, spread, standard = (values[each.ravel()].reshape(each.shape) for each in (intercepts, root, effects))
    spread = xp.where(xp.eye(root.shape[0]) > 0, xp.exp(spread), spread)
    by_arm = (contrasts @ standard).reshape((-1, root.shape[0])) @ spread.T
    shifts = own + by_arm.reshape((-1, own.shape[0], own.shape[1]))
    return shifts - (shifts * shares[:, None]).sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Sites:
    """`arguments` are those of `site_shifts`; `labels` and `arms` read like "school=3" and "treat=1"."""

    arguments: Mapping[str, np.ndarray]
    labels: Sequence[str]
    arms: Sequence[str]

    def shifts(self, draws: Array) -> Array:
        """(D, A, S, q)"""
        return np.array([site_shifts(np, draw, **self.arguments) for draw in draws])

    def variables(self, draws: Array, units: Mapping[str, float]) -> dict[str, Variable]:
        """How far each site's effect of the treatment is from the average, in the equations that `units` scale."""
        shifts = self.shifts(draws)[..., -len(units) :] * list(units.values())
        effects: dict[str, Array] = {}
        sds = {}
        for (row, name), arm in product(enumerate(units), range(1, len(self.arms))):
            own, label = shifts[:, arm, :, row] - shifts[:, 0, :, row], f"{name} ~ {self.arms[arm]}"
            sds[label] = np.sqrt(own**2 @ self.arguments["shares"])
            effects |= {f"{label} | {site}": values for site, values in zip(self.labels, own.T, strict=True)}
        return {"site_deviation": Variable("site_term", effects), "site_sd": Variable("varying_term", sds)}


def add_sites(
    parameters: Parameters, specification: Specification, sample: Sample, columns: Columns, features: Sequence[Feature]
) -> Sites | None:
    if sample.strata is None or columns.n_sites == 1:
        return None
    present = np.unique(sample.strata[sample.arm != NO_ARM])
    labels = [f"{specification.coding.strata}={sample.stratum_labels[index]}" for index in present]
    equations = {features.index((each.lhs,)): each.lhs for each in specification.equations}
    n_arms, n_sites, q = len(sample.arms), len(labels), len(features)
    if n_sites * (each_site := q + (n_arms - 1) * len(equations)) > MAX_SITE_PARAMETERS:
        raise UnsupportedError(
            f"the joint Bayesian SEM takes up to {MAX_SITE_PARAMETERS // each_site} strata with this model, and "
            f"there are {n_sites}. Merge strata that were allocated alike, or use rapsem."
        )

    def place(kind: str, label: str, prior: tuple[float, float]) -> int:
        parameters.add(kind, label, prior)
        return len(parameters) - 1

    intercepts, effects, root = (np.full(shape, ABSENT) for shape in ((n_sites, q), (n_arms - 1, n_sites, q), (q, q)))
    for (row, feature), (site, label) in product(enumerate(features), enumerate(labels)):
        # An intercept for each site would leave a covariate of the sites no residual.
        if not specification.is_absorbed(feature):
            intercepts[site, row] = place("z_site_intercept", f"{':'.join(feature)} | {label}", INTERCEPT_PRIOR)
    for (row, lhs), contrast, (site, label) in product(equations.items(), range(n_arms - 1), enumerate(labels)):
        suffix = f", contrast {contrast + 1}" if n_arms > 2 else ""
        effects[contrast, site, row] = place("z_site_effect", f"{lhs} | {label}{suffix}", (0.0, 1.0))
    for (row, lhs), (column, earlier) in product(equations.items(), repeat=2):
        if column == row:
            root[row, row] = place("z_log_site_sd", lhs, LOG_SD_PRIOR)
        elif column < row and not (earlier in specification.coding.by_site and lhs in specification.outcomes):
            root[row, column] = place("z_site_slope", f"{lhs} ~ {earlier}", SLOPE_PRIOR)
    parameters.spreads += root[root != ABSENT].tolist()
    arguments = {
        "intercepts": intercepts,
        "effects": effects.reshape(n_arms - 1, -1),
        "root": root,
        "shares": np.bincount(columns.rows.site) / columns.n_rows,
        # Any two arms then differ by a standard normal, whichever is the control.
        "contrasts": -linalg.helmert(n_arms).T / np.sqrt(2),
    }
    return Sites(arguments, labels, [f"{specification.treatment}={arm}" for arm in sample.arms])
