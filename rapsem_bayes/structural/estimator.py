"""Both stages in NumPy, for any stack of row weights."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array, Indices, Mask
from ..linalg import NUMPY, collinear_columns
from ..measurement.cfa import BlockFit, fit_full_sample, fit_replicates
from ..measurement.item_statistics import (
    CompleteItems,
    ItemStatistics,
    RowWeights,
    item_statistics,
    weighted_sums,
)
from ..measurement.scores import Scoring
from .atom_means import halves, means_from_moments, means_from_rows, needs_only_second_moments
from .estimates import Estimates, estimate
from .modification import shrink_factor
from .plan import Plan
from .problem import Problem
from .solve import Stage

# Sizes of working arrays: the first stays in the processor's cache, the second bounds memory.
_CACHE_CELLS = 1 << 19
_MEMORY_CELLS = 1 << 23


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The estimates for B sets of weights. `failures` maps each cause of failure to its replicates."""

    fits: tuple[BlockFit, ...]
    stage: Stage
    estimates: Estimates
    shrink_factors: dict[tuple[str, str], Array]
    failures: dict[str, Mask]
    on_boundary: Mask


def evaluate(problem: Problem, weights: RowWeights, full_sample: Evaluation | None = None) -> Evaluation:
    """Run both stages. Replicates start their CFAs from the `full_sample`."""
    with np.errstate(all="ignore"):
        by_moments = problem.sample.is_complete and needs_only_second_moments(problem.plan)
        route = _by_moments if by_moments else _by_rows
        fits, means, centres, n = route(problem, weights, full_sample)
        shrink_factors: dict[tuple[str, str], Array] = {}

        def shrink(name: tuple[str, str], raw: Array, correction: Array) -> Array:
            return shrink_factors.setdefault(name, shrink_factor(raw, correction, n, problem.options.tau))

        stage = Stage.of(problem.plan, means, n, problem.options, NUMPY, shrink)
        estimates = estimate(stage, centres)
        no_cfa, on_boundary, collinear = np.zeros((3, len(weights)), dtype=bool)
        for fit in fits:
            no_cfa |= np.isnan(fit.parameters[:, 0])
            on_boundary |= fit.on_boundary
        for columns in regressor_sets(problem.plan):
            collinear |= collinear_columns(stage.gram.raw[:, columns[:, None], columns]).any(axis=1)
    singular = collinear | ~np.isfinite(estimates.vector).all(axis=1)
    failures = {"the CFA had no solution": no_cfa, "the predictors were collinear": singular & ~no_cfa}
    return Evaluation(fits, stage, estimates, shrink_factors, failures, on_boundary)


def batch_size(problem: Problem) -> int:
    """How many replicates to evaluate at once within bounded memory."""
    widest = max([problem.plan.correction.slots.size, *(block.size**2 for block in problem.layout.blocks)])
    gaps = np.isnan(problem.values)
    widest = max(widest, int(gaps.any(axis=1).sum()) * gaps.shape[1], problem.sample.n_rows // 24)
    return max(1, min(1000, _MEMORY_CELLS // widest))


@lru_cache(maxsize=64)
def regressor_sets(plan: Plan) -> list[Indices]:
    """Sets of basis columns that must not be collinear, less those inside another."""
    found = [each.columns[:-1] for each in reversed(plan.regressions)] + [each.regressors for each in plan.systems]
    kept: list[Indices] = []
    for columns in found:
        if not any(set(columns) <= set(other) for other in kept):
            kept.append(columns)
    return kept


def _fit_blocks(
    problem: Problem, statistics: Sequence[ItemStatistics], full_sample: Evaluation | None
) -> tuple[BlockFit, ...]:
    fits = []
    for index, block in enumerate(problem.layout.blocks):
        if full_sample is None:
            fits.append(fit_full_sample(block, statistics[index], problem.values[:, problem.block_columns[index]]))
        else:
            fits.append(fit_replicates(block, statistics[index], full_sample.fits[index].parameters[0]))
    return tuple(fits)


def _by_moments(
    problem: Problem, weights: RowWeights, full_sample: Evaluation | None
) -> tuple[tuple[BlockFit, ...], Array, Array, Array]:
    """Complete data and linear terms: scores are linear in the items, so each arm's moments are enough."""
    model, sample = problem.model, problem.sample
    edges = np.searchsorted(sample.arm, np.arange(len(sample.arms) + 1))
    arms = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
    sums = np.stack([weighted_sums(problem.values[rows], weights[:, rows]) for rows in arms])
    total = sums.sum(axis=0)
    n = total[:, 0, 0]
    blocks = [np.concatenate([[0], 1 + columns]) for columns in problem.block_columns]
    statistics = [CompleteItems.from_sums(total[:, cells[:, None], cells]) for cells in blocks]
    fits = _fit_blocks(problem, statistics, full_sample)
    transform = np.zeros((len(weights), 1 + len(model.variables), total.shape[1]))
    transform[:, 0, 0] = 1
    for name in model.observed:
        transform[:, 1 + model.variables.index(name), 1 + sample.columns.index(name)] = 1
    errors: dict[tuple[str, str], Array] = {}
    rules = problem.rows.scoring_rules(problem.layout, [fit.parameters for fit in fits])
    for group, rule in zip(problem.layout.groups, rules, strict=True):
        items = 1 + problem.block_columns[group.block][group.item_positions]
        for row, factor in enumerate(group.factors):
            if factor in model.variables:
                transform[:, 1 + model.variables.index(factor), items] = rule.weights[:, 0, row]
            errors |= {(factor, other): rule.error_cov[:, 0, row, at] for at, other in enumerate(group.factors)}
    is_centred = [name in model.centred for name in model.variables]
    centres = (transform[:, 1:] @ total[:, :, :1])[..., 0] / n[:, None] * is_centred
    transform[:, 1:, 0] = -centres
    moments = transform @ sums @ np.ascontiguousarray(transform.mT) / n[:, None, None]
    means = means_from_moments(problem.plan, moments, sample.arm_codes, errors)
    return fits, means, problem.rows.reported_centres(model, centres), n


def _by_rows(
    problem: Problem, weights: RowWeights, full_sample: Evaluation | None
) -> tuple[tuple[BlockFit, ...], Array, Array, Array]:
    statistics = [item_statistics(problem.values[:, columns], weights) for columns in problem.block_columns]
    fits = _fit_blocks(problem, statistics, full_sample)
    parameters = [fit.parameters for fit in fits]
    rules = problem.rows.scoring_rules(problem.layout, parameters)
    split = halves(problem.plan)
    rows_at_once = max(1024, _CACHE_CELLS // (len(split.left) + len(split.right)))
    step = max(1, rows_at_once // len(problem.used))
    means = np.zeros((len(weights), len(problem.plan.atoms)))
    centres, n = np.empty((len(weights), len(problem.model.variables))), np.empty(len(weights))
    for start in range(0, len(weights), step):
        batch = slice(start, start + step)
        shares = weights[batch].take(problem.used, axis=1).astype(float)
        n[batch] = shares.sum(axis=1)
        shares /= n[batch, None]
        own_rules = [Scoring(rule.weights[batch], rule.error_cov[batch]) for rule in rules]
        own = [each[batch] for each in parameters]
        values, centres[batch] = problem.rows.centred(problem.model, problem.layout, own, own_rules, shares)
        for first in range(0, len(problem.used), rows_at_once):
            rows = slice(first, first + rows_at_once)
            part = {key: each[..., rows] if each.shape[-1] > 1 else each for key, each in values.items()}
            means[batch] += means_from_rows(problem.plan, part, shares[:, rows])
    return fits, means, centres, n
