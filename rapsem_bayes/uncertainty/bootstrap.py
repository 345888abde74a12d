"""The bootstrap and the Bayesian bootstrap of both stages. A replicate is a vector of row weights."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from ..data.sampling import RowWeights
from ..progress import progress
from ..structural.estimator import Evaluation, batch_size, evaluate
from ..structural.problem import Problem

_ALMOST_NOTHING = 1e-6
# A replicate misses all of this many units with odds of about 1e-13.
_NEVER_LOST = 30


@dataclass(frozen=True)
class Replicates:
    """How the replicates fared. Those on the boundary are kept; `failures` is (cause, count).

    Those that `lost_a_category` are kept too: their missing rows count with a weight of almost nothing.
    """

    requested: int = 0
    on_boundary: int = 0
    failures: tuple[tuple[str, int], ...] = ()
    lost_a_category: int = 0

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
    kept, on_boundary, lost = [], 0, 0
    failures: Counter[str] = Counter()
    size = batch_size(problem)
    with progress(options.n_boot, "bootstrap") as advance:
        for start in range(0, options.n_boot, size):
            row_weights = draw(min(size, options.n_boot - start), generator)
            lacking = _lacks_a_category(problem, row_weights)
            if lacking.any():
                row_weights = row_weights + _ALMOST_NOTHING * lacking[:, None] * problem.sampling.observed()
            batch = evaluate(problem, row_weights, full_sample)
            succeeded = ~np.logical_or.reduce(list(batch.failures.values()))
            kept.append(batch.estimates.vector[succeeded])
            on_boundary += int((batch.measured.on_boundary & succeeded).sum())
            lost += int((lacking & succeeded).sum())
            failures.update({cause: int(failed.sum()) for cause, failed in batch.failures.items()})
            advance(len(row_weights))
            # Or two batches of a large sample's weights would be held at once.
            del row_weights
    return np.concatenate(kept), Replicates(options.n_boot, on_boundary, tuple((+failures).items()), lost)


def _lacks_a_category(problem: Problem, row_weights: RowWeights) -> Mask:
    """The replicates that have every arm, but in some arm nobody of a covariate's category."""
    model, sample, used = problem.model, problem.sample, problem.used
    lacking, groups = np.zeros(len(row_weights), dtype=bool), dict[str, list[str]]()
    for name in (name for name, *_ in model.coding.two_valued if name in model.covariates):
        groups.setdefault(model.coding.variable_of(name), []).append(name)
    if not groups or model.coding.ordered:
        return lacking
    units = used if problem.sampling.units.of_row is None else problem.sampling.units.of_row[used]
    for names in groups.values():
        values = sample.select(names)[used]
        cells = ((values > values.min(axis=0)) @ np.arange(1, len(names) + 1)) * len(sample.arms) + sample.arm[used]
        pairs = np.unique(cells * sample.n_rows + units) // sample.n_rows
        for cell, count in zip(*np.unique(pairs, return_counts=True), strict=True):
            if count < _NEVER_LOST:
                lacking |= ~row_weights[:, used[cells == cell]].any(axis=1)
    for arm in range(len(sample.arms)) if lacking.any() else ():
        lacking &= row_weights[:, used[sample.arm[used] == arm]].any(axis=1)
    return lacking
