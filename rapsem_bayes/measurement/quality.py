"""What the full-sample CFA says about the measurement: its parameters, reliability and fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .block import Block, Matrices
from .fit_indices import SATURATED_FIT, fit_indices
from .layout import CfaLayout
from .patterns import find_patterns


@dataclass(frozen=True)
class ItemQuality:
    item: str
    loading: float
    standardized_loading: float
    residual_variance: float


@dataclass(frozen=True)
class FactorQuality:
    """`score_error_variance` is the mean over the rows used. Like the variance, it is in the marker's units."""

    factor: str
    variance: float
    omega: float
    score_error_variance: float
    items: tuple[ItemQuality, ...]


@dataclass(frozen=True)
class MeasurementQuality:
    """`fit_indices` has an entry per CFA: a factor's name, or "joint". `notes` are on the ordered items' categories."""

    mode: str
    factors: tuple[FactorQuality, ...]
    fit_indices: Mapping[str, Mapping[str, float]]
    notes: tuple[str, ...] = ()


def measurement_quality(
    layout: CfaLayout,
    parameters: Sequence[Array],
    matrices: Sequence[Matrices],
    values: Sequence[Array],
    error_variance: Mapping[str, float],
    row_weights: Array | None,
) -> MeasurementQuality:
    """From each block's parameters (q + p,), matrices and items (N, p)."""
    factors, indices = [], {}
    for block, fitted, own, items in zip(layout.blocks, matrices, parameters, values, strict=True):
        factors += [
            _factor(block, fitted, name, error_variance.get(name, np.nan))
            for name in block.factors
            if name not in layout.anchors
        ]
        indices["joint" if layout.mode == "joint" else block.factors[0]] = _fit_of(
            block, fitted, own, items, row_weights
        )
    return MeasurementQuality(layout.mode, tuple(factors), indices)


def _fit_of(
    block: Block, fitted: Matrices, parameters: Array, items: Array, row_weights: Array | None
) -> dict[str, float]:
    # Three items reproduce their moments unless a variance is held at zero, so there is nothing to compute.
    if block.is_plain_triplet and fitted.residual_cov.diagonal().all():
        return dict(SATURATED_FIT)
    return fit_indices(
        [find_patterns(items, row_weights)],
        [parameters[block.size :]],
        [fitted.implied()],
        len(parameters),
        mean_structure=False,
    )


def item_keys(standardized: Array, factor: int) -> Array:
    """Omega is that of the sum of a factor's own items, with reverse-keyed ones reflected: 1, -1 or 0 for each item."""
    is_own = (np.abs(standardized).argmax(axis=1) == factor) & (standardized[:, factor] != 0)
    return np.sign(standardized[:, factor]) * (is_own if is_own.any() else 1)


def _factor(block: Block, matrices: Matrices, factor: str, error_variance: float) -> FactorQuality:
    position = block.factors.index(factor)
    loadings, variance = matrices.loadings[:, position], float(matrices.factor_cov[position, position])
    implied = matrices.implied()
    every = matrices.loadings * np.sqrt(matrices.factor_cov.diagonal() / implied.diagonal()[:, None])
    standardized = every[:, position]
    keys = item_keys(every, position)
    omega = float(1 - keys @ matrices.residual_cov @ keys / (keys @ implied @ keys))
    by_item = zip(
        block.items, loadings.tolist(), standardized.tolist(), matrices.residual_cov.diagonal().tolist(), strict=True
    )
    items = tuple(ItemQuality(*each) for each in by_item if each[1])
    return FactorQuality(factor, variance, omega, error_variance, items)
