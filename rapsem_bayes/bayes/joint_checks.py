"""Predictive checks of the joint model. Without ordered items, replicates are drawn as sufficient statistics."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ..arrays import Array, Mask
from ..model.constraints import markers
from .columns import Columns
from .joint import JointModel
from .kernels import complete_scatter
from .measurement import ESTIMATOR
from .posterior import Check

MAX_CELLS = 2_000_000


def posterior_checks(model: JointModel, draws: Array, generator: np.random.Generator) -> list[Check]:
    """The squared whitened residuals of each arm's means and covariances, in all and column by column.

    The total is the score statistic against a model with free means and covariances. Moments among the
    observed covariates are left out, because the effects do not need those to be normal.
    """
    columns = model.columns
    means, covariances = model.implied_moments(draws)
    replicates: Iterator[Array]
    if model.thresholds:
        replicates = (_scatters(columns, each) for each in _answers(model, draws, means, covariances, generator))
        means, covariances = model.thresholds.moments(draws, means, covariances)
    else:
        replicates = _replicates(columns, means, covariances, generator)
    precisions = np.linalg.inv(covariances)
    p, given = len(columns.names), columns.n_given
    completed = np.zeros((2, *covariances.shape[:2], p + 1, p + 1))
    for draw, replicate in enumerate(replicates):
        for side, scatters in enumerate((columns.scatters, replicate)):
            for arm, site in np.ndindex(means.shape[1:3]):
                moments, limits = (means[draw, arm, site], precisions[draw, arm]), columns.cell_starts[arm, site:][:2]
                completed[side, draw, arm] += complete_scatter(*moments, scatters, columns.missing, *limits)[0]

    def padded(matrices: Array) -> Array:
        result = np.zeros(completed.shape[1:])
        result[..., :p, :p], result[..., p, p] = matrices, 1
        return result

    sizes = columns.arm_sizes[:, None, None]
    residuals = (completed - sizes * padded(covariances)) / np.sqrt(sizes)
    whiten = padded(np.linalg.inv(np.linalg.cholesky(covariances)))
    whitened = whiten @ residuals @ whiten.mT
    is_given = np.r_[np.arange(p) < given, True]
    total = (whitened**2 * ~np.outer(is_given, is_given)).sum(axis=(2, 3, 4)) / 2
    # Each column's residual given all the others, against every whitened column.
    partial = precisions / np.sqrt(np.diagonal(precisions, axis1=2, axis2=3))[..., None]
    by_column = ((partial @ residuals[..., :p, :] @ whiten.mT) ** 2).sum(axis=(2, 4))
    return [
        Check("posterior", "misfit", *total),
        *(Check("posterior", f"misfit of {columns.names[j][0]}", *by_column[..., j]) for j in range(given, p)),
    ]


def prior_checks(model: JointModel, draws: Array, generator: np.random.Generator) -> list[Check]:
    """Effect sizes among the mediators' and outcomes' markers, to show what data the priors expect.

    They are free of units, because the priors take their units from the data.
    """
    columns, specification = model.columns, model.specification
    marker_of = {factor: item for factor, (item, _) in markers(specification, ESTIMATOR).items()}
    shown = {each.lhs: marker_of.get(each.lhs, each.lhs) for each in specification.equations}
    kept = [columns.index(name) for name in shown.values()]
    columns = columns.select(kept)
    means, covariances = model.implied_moments(draws)
    replicates: Iterator[Array]
    if model.thresholds:
        answers = _answers(model, draws, means, covariances, generator)
        replicates = (_scatters(model.columns, each)[:, [*kept, -1]][:, :, [*kept, -1]] for each in answers)
    else:
        replicates = _replicates(columns, means[..., kept], covariances[..., kept, :][..., kept], generator)
    by_arm = [
        np.add.reduceat(_pair_sums(columns.observed, scatters), columns.cell_starts[:, 0])
        for scatters in chain([columns.scatters], replicates)
    ]
    # Each is (data sets, A, k, k): over the rows that have both columns, the first's sums and the products.
    counts, sums, squares, products = np.moveaxis(np.array(by_arm), 2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        arm_means = np.diagonal(sums / counts, axis1=2, axis2=3)
        mean, square, product = (each.sum(axis=1) / counts.sum(axis=1) for each in (sums, squares, products))
        # The priors allow an ordered column with one answer from everybody; its effect sizes count as zero.
        sd = np.sqrt(np.where(square - mean**2 > 1e-12, square - mean**2, np.inf if model.thresholds else np.nan))
        correlation = (product - mean * mean.mT) / (sd * sd.mT)
    statistics, names = {}, list(shown)
    for j, name in enumerate(shown.values()):
        for arm, label in enumerate(model.sample.arms[1:], 1):
            contrast = f"{name} in SDs, {specification.treatment}={label} minus the control"
            statistics[contrast] = (arm_means[:, arm, j] - arm_means[:, 0, j]) / sd[:, j, j]
        for mediator in specification.mediators_of(names[j]):
            statistics[f"correlation of {shown[mediator]} and {name}"] = correlation[:, j, names.index(mediator)]
    return [Check("prior", name, np.full(len(draws), values[0]), values[1:]) for name, values in statistics.items()]


def _pair_sums(observed: Mask, scatters: Array) -> Array:
    """(K, 4, k, k)"""
    pairs = observed[:, :, None] & observed[:, None, :]
    squares = np.diagonal(scatters, axis1=1, axis2=2)[:, :-1, None]
    parts = (scatters[:, -1:, -1:], scatters[:, :-1, -1:], squares, scatters[:, :-1, :-1])
    return np.stack([part * pairs for part in parts], axis=1)


def _roots(covariances: Array) -> Array:
    """An eigenvalue root also serves prior draws whose item covariances no data could have."""
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def _answers(
    model: JointModel, draws: Array, means: Array, covariances: Array, generator: np.random.Generator
) -> Iterator[Array]:
    """For each draw, complete rows of new people, with their latent responses cut into categories."""
    rows, thresholds = model.columns.rows, model.thresholds
    assert thresholds is not None
    for draw, mean, roots in zip(draws, means, _roots(covariances), strict=True):
        values = generator.standard_normal(rows.values.shape)
        for arm, root in enumerate(roots):
            values[rows.arm == arm] = values[rows.arm == arm] @ root.T
        yield thresholds.cut(values + mean[rows.arm, rows.site], draw)


def _scatters(columns: Columns, values: Array) -> Array:
    return replace(columns.rows, values=np.where(np.isnan(columns.rows.values), np.nan, values)).summed()[1]


def _replicates(columns: Columns, means: Array, covariances: Array, generator: np.random.Generator) -> Iterator[Array]:
    """For each draw, scatters like the data's: same patterns and sizes (Bartlett's decomposition)."""
    n_patterns, p = columns.observed.shape
    arm, site = np.divmod(columns.cells, columns.n_sites)
    freedom = columns.sizes[:, None] - 1 - np.arange(p)
    below = np.tri(p, k=-1, dtype=bool) & (freedom > 0)[:, None, :]
    roots = _roots(covariances)
    step = max(1, MAX_CELLS // columns.scatters.size)
    for start in range(0, len(means), step):
        root, mean = roots[start : start + step, arm], means[start : start + step, arm, site]
        standard = np.zeros((len(root), n_patterns, p, p + 1))
        standard[..., :p][:, below] = generator.standard_normal((len(root), below.sum()))
        chi_squares = 2 * generator.standard_gamma(np.maximum(freedom, 0) / 2, (len(root), n_patterns, p))
        standard[..., np.arange(p), np.arange(p)] = np.sqrt(chi_squares)
        standard[..., p] = generator.standard_normal(mean.shape)
        rows = np.zeros((len(root), n_patterns, p + 1, p + 1))
        rows[..., :p, :] = root @ standard
        rows[..., p, p] = np.sqrt(columns.sizes)
        rows[..., :p, p] += mean * np.sqrt(columns.sizes)[:, None]
        rows[..., :p, :] *= columns.observed[:, :, None]
        yield from rows @ rows.mT
