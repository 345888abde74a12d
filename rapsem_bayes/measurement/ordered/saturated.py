"""The ordered CFA: equal loadings and thresholds in all arms, and free means and covariances of everything else."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ...arrays import Array
from ...data.sampling import Sampling
from ...errors import DataError, UnsupportedError, quoted
from ...linalg import unit_diagonal
from ...model.constraints import marked_loadings, markers
from ...model.instruments import observed_products
from ...model.specification import Specification
from ..multigroup_layout import FIXED, LayoutBuilder, MultigroupLayout, Node, averaged_cells
from .implied import ThresholdModel
from .least_squares import Solution, minimize
from .responses import Responses
from .statistics import arm_statistics

ESTIMATOR = "the ordered model"
# Each row's influence on each statistic is kept, in four bytes.
MOST_CELLS = 500_000_000
# In SDs from a covariate's mean. Thresholds at a zero beyond that are so noisy that they would hardly count.
_FARTHEST_ORIGIN = 3


def fit_saturated(model: Specification, sampling: Sampling, like: MultigroupLayout | None = None) -> Solution:
    """As the start of a multigroup SEM `like` the one given, it has that one's nodes, and weighs the statistics as
    lavaan does, which depends on the covariates' origins."""
    like_lavaan, nodes = like is not None, _nodes(model) if like is None else like.nodes
    columns = _layout(model, nodes, len(sampling.sample.arms), ()).columns
    data = Responses.of(model, sampling, columns)
    n_statistics = len(columns) * (len(columns) + 1) // 2 + int(data.categories.sum())
    if n_statistics * len(data.values) > MOST_CELLS:
        raise DataError(
            f"with {len(columns)} columns, ordered= takes up to {MOST_CELLS // n_statistics:,} rows. Use fewer items."
        )
    given = data.values[:, data.is_given]
    reference, zero = data.row_weights @ given / data.row_weights.sum(), -data.origins[data.is_given]
    if like_lavaan:
        reference = np.where(np.abs(zero - reference) < _FARTHEST_ORIGIN * given.std(axis=0), zero, reference)
    arms = [arm_statistics(data, arm, reference, like_lavaan) for arm in data.arms]
    fewest_cuts = np.min([np.bincount(arm.cut_columns, minlength=len(columns)) for arm in arms], axis=0)
    binary = tuple(
        name for name, count in zip(data.names, fewest_cuts, strict=True) if count < 2 and name in model.outcomes
    )
    threshold_model = ThresholdModel(_layout(model, nodes, len(arms), binary), data, arms)
    return minimize(threshold_model, _starting_values(threshold_model))


def _nodes(model: Specification) -> tuple[Node, ...]:
    singles = dict.fromkeys((*model.variables, *model.factors))
    return (*((name,) for name in singles), *observed_products(model, "ordered model"))


@lru_cache(maxsize=32)
def _layout(model: Specification, nodes: tuple[Node, ...], n_arms: int, binary: tuple[str, ...]) -> MultigroupLayout:
    """One threshold cannot tell the spread of a `binary` outcome from its mean, so that is fixed in every arm."""
    markers(model, ESTIMATOR)
    exact = [each.left for each in model.covariances if each.left == each.right and each.fixed == 0]
    if single := [name for name in exact if name in model.coding.ordered]:
        raise UnsupportedError(
            f"{model.place(single[0])}: the ordered item {quoted(single)} cannot measure a factor without error. Put "
            "the column itself in the equations, in place of its factor."
        )
    builder = LayoutBuilder(replace(model, loadings=marked_loadings(model, ESTIMATOR)), nodes, n_arms)
    for node, row in builder.node.items():
        builder.free_intercept(node, shared=False)
        if node[0] in model.coding.ordered:
            builder.fixed_covariances[row, row] = 1.0
    for first, second in combinations_with_replacement(nodes, 2):
        is_unit = first == second and first[0] in model.coding.ordered
        first_arm = (n_arms if first[0] in binary else 1) if is_unit else 0
        builder.free_covariance(builder.node[first], builder.node[second], (first, second), first_arm)
    return builder.layout(len(nodes))


def _starting_values(model: ThresholdModel) -> Array:
    """All arms start alike, from each factor's first principal axis."""
    layout, data, size = model.layout, model.data, len(model.data.columns)
    filled = np.where(np.isnan(data.values), np.nanmean(data.values, axis=0), data.values)
    sds = np.where(data.categories > 0, 1.0, filled.std(axis=0))
    correlations = np.corrcoef(filled, rowvar=False)
    fixed = layout.fixed_paths[:size, size:]
    loads = (layout.paths[0, :size, size:] != FIXED) | (fixed != 0)
    standard = np.zeros(loads.shape)
    for node, items in enumerate(map(np.flatnonzero, loads.T)):
        roots, vectors = np.linalg.eigh(correlations[np.ix_(items, items)])
        leading = vectors[:, -1] * np.sqrt(roots[-1]) * (0.9 if len(items) > 1 else 1) / loads[items].sum(axis=1)
        standard[items, node] = np.copysign(np.maximum(np.abs(leading), 0.1), leading)
    unique = np.maximum(1 - (standard**2).sum(axis=1), 0.1)
    residual = layout.fixed_covariances.diagonal()[:size]
    sds[model.bounded] = np.sqrt(residual / unique)[model.bounded]
    loadings = standard * sds[:, None]
    marker = np.argmax(fixed != 0, axis=0), np.arange(fixed.shape[1])
    node_sds = loadings[marker] / fixed[marker]
    to_nodes = np.linalg.pinv(standard)
    between = unit_diagonal(to_nodes @ correlations @ to_nodes.T) * 0.95 + 0.05 * np.eye(len(node_sds))
    means = np.where(data.categories > 0, 0.0, filled.mean(axis=0))
    cells = (
        (layout.paths[:, :size, size:], loadings / node_sds),
        (layout.covariances[:, :size, :size], np.diag(unique * sds**2)),
        (layout.covariances[:, size:, size:], between * np.outer(node_sds, node_sds)),
        (layout.intercepts[:, :size], 0.0),
        (layout.node_intercepts, means[marker[0]] / fixed[marker]),
    )
    cuts = np.concatenate([arm.values[: len(arm.cut_columns)] * sds[arm.cut_columns] for arm in model.arms])
    return np.r_[averaged_cells(cells), np.linalg.lstsq(np.vstack(model.cut_maps), cuts)[0]]
