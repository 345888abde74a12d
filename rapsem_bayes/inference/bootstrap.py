"""The bootstrap and the Bayesian bootstrap of both stages. A replicate is a vector of row weights."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..measurement.item_statistics import RowWeights
from ..progress import progress
from ..structural.estimator import Evaluation, batch_size, evaluate
from ..structural.problem import Problem

_DRAWS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class Replicates:
    """How the replicates fared. Those on the boundary are kept; `failures` is (cause, count)."""

    requested: int = 0
    on_boundary: int = 0
    failures: tuple[tuple[str, int], ...] = ()

    @property
    def failed(self) -> int:
        return sum(count for _, count in self.failures)

    @property
    def causes(self) -> str:
        return "; ".join(f"in {count} {cause}" for cause, count in self.failures)


def fewest_replicates(level: float) -> int:
    """With fewer, the ends of a percentile interval at this level lie beyond the most extreme replicates."""
    return math.ceil(round(2 / (1 - level), 6)) - 1


def bootstrap(problem: Problem, full_sample: Evaluation) -> tuple[Array, Replicates]:
    """The estimates of each replicate that succeeded, (B, P), and the count of the others."""
    options = problem.options
    generator = np.random.default_rng(options.seed)
    draw = bayesian_weights if options.interval == "bayesian_bootstrap" else resampled_weights
    kept, on_boundary = [], 0
    failures: Counter[str] = Counter()
    size = batch_size(problem)
    with progress(options.n_boot, "bootstrap") as advance:
        for start in range(0, options.n_boot, size):
            count = min(size, options.n_boot - start)
            batch = evaluate(problem, draw(problem.sample, count, generator), full_sample)
            succeeded = ~np.logical_or.reduce(list(batch.failures.values()))
            kept.append(batch.estimates.vector[succeeded])
            on_boundary += int((batch.on_boundary & succeeded).sum())
            failures.update({cause: int(failed.sum()) for cause, failed in batch.failures.items()})
            advance(count)
    return np.concatenate(kept), Replicates(options.n_boot, on_boundary, tuple((+failures).items()))


def resampled_weights(sample: Sample, count: int, generator: np.random.Generator) -> RowWeights:
    """How often each row, or its cluster, is drawn. A byte is enough: a count above 255 has odds below 1e-500."""
    units = sample.n_clusters or sample.n_rows
    counts = np.empty((count, units), dtype=np.uint8)
    step = max(1, _DRAWS_AT_ONCE // units)
    offsets = np.arange(step)[:, None] * units
    for start in range(0, count, step):
        batch = counts[start : start + step]
        drawn = generator.integers(0, units, batch.shape)
        drawn += offsets[: len(batch)]
        batch[:] = np.bincount(drawn.ravel(), minlength=batch.size).reshape(batch.shape)
    return counts if sample.cluster is None else counts[:, sample.cluster]


def bayesian_weights(sample: Sample, count: int, generator: np.random.Generator) -> RowWeights:
    """Flat Dirichlet weights with mean one (Rubin, 1981)."""
    weights = generator.standard_exponential((count, sample.n_clusters or sample.n_rows), dtype=np.float32)
    weights /= weights.mean(axis=1, keepdims=True)
    return weights if sample.cluster is None else weights[:, sample.cluster]
