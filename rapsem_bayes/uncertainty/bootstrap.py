"""The bootstrap and the Bayesian bootstrap of both stages. A replicate is a vector of row weights."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..progress import progress
from ..structural.estimator import Evaluation, batch_size, evaluate
from ..structural.problem import Problem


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
    draw = problem.sampling.dirichlet if options.interval == "bayesian_bootstrap" else problem.sampling.resampled
    kept, on_boundary = [], 0
    failures: Counter[str] = Counter()
    size = batch_size(problem)
    with progress(options.n_boot, "bootstrap") as advance:
        for start in range(0, options.n_boot, size):
            count = min(size, options.n_boot - start)
            batch = evaluate(problem, draw(count, generator), full_sample)
            succeeded = ~np.logical_or.reduce(list(batch.failures.values()))
            kept.append(batch.estimates.vector[succeeded])
            on_boundary += int((batch.measured.on_boundary & succeeded).sum())
            failures.update({cause: int(failed.sum()) for cause, failed in batch.failures.items()})
            advance(count)
    return np.concatenate(kept), Replicates(options.n_boot, on_boundary, tuple((+failures).items()))
