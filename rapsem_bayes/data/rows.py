"""The order of a sample's rows, and leaving rows out with a reason."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices, Mask
from ..errors import DataError
from .sample import NO_ARM, Sample

MIN_ARM_SIZE = 5
MIN_CLUSTERS = 4


def canonical_order(
    columns: Mapping[str, Array], arm: Indices, strata: Indices | None, others: Sequence[NDArray[Any]], kept: Indices
) -> Indices:
    """Sort by arm, stratum, value and the `others`, so that a seed gives the same replicates in any row order."""
    arm_key = np.where(arm == NO_ARM, arm.max() + 1, arm).astype(np.uint8)
    group = arm_key if strata is None else arm_key.astype(np.intp) * (strata.max() + 1) + strata
    keys: list[NDArray[Any]] = [group, *(columns[name] for name in sorted(columns)), *others]
    order = kept[np.argsort(keys[1][kept])]
    order = order[np.argsort(group[order], kind="stable")]
    # Only rows that tie in the first column, or lack it, need the others.
    groups, leading = group[order], keys[1][order]
    ties = np.flatnonzero(~(leading[1:] > leading[:-1]) & (groups[1:] == groups[:-1]))
    is_tied = np.zeros(len(order), dtype=bool)
    is_tied[ties] = is_tied[ties + 1] = True
    tied = order[is_tied]
    order[is_tied] = tied[np.lexsort([key[tied] for key in reversed(keys)])]
    return order


def number_clusters(labels: Indices) -> Indices:
    """Number clusters by first appearance, so that their names do not matter."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def rows_without(faults: Iterable[tuple[str, Mask]]) -> tuple[Indices, tuple[tuple[str, int], ...]]:
    """The rows with none of the faults, and (reason, count) for the others. A row counts under its first fault."""
    sound, counts = np.array(True), []
    for reason, fault in faults:
        if count := int((sound & fault).sum()):
            counts.append((reason, count))
        sound = sound & ~fault
    return np.flatnonzero(sound), tuple(counts)


def in_incomplete_strata(sample: Sample, strata: Indices, counted: Indices | Mask) -> tuple[str, Mask]:
    """The reason, and the rows of strata in which the `counted` rows lack an arm: nothing can be compared there."""
    has_arm = np.zeros((len(sample.stratum_labels), len(sample.arms)), dtype=bool)
    has_arm[strata[counted], sample.arm[counted]] = True
    n_arms = has_arm.sum(axis=1)
    count = int(((n_arms > 0) & (n_arms < len(sample.arms))).sum())
    reason = "a stratum that lacks an arm"
    if count > 1:
        reason += f" ({count:,} such strata)"
    if (n_arms < 2).all():
        reason += "; if whole groups were randomized, use cluster= in place of strata="
    return reason, (n_arms < len(sample.arms))[strata]


def keep_rows(sample: Sample, kept: Mask, reason: str) -> Sample:
    """The sample without the other rows, which `left_out` counts under `reason`."""
    if kept.all():
        return sample
    smaller = replace(
        sample,
        values=sample.values[kept],
        arm=sample.arm[kept],
        cluster=None if sample.cluster is None else number_clusters(sample.cluster[kept]),
        strata=None if sample.strata is None else sample.strata[kept],
        weights=None if sample.weights is None else sample.weights[kept],
        source_rows=sample.source_rows[kept],
        left_out=(*sample.left_out, (reason, int((~kept).sum()))),
    )
    check_groups(smaller)
    return smaller


def check_groups(sample: Sample) -> None:
    """Refuse an arm with too few rows, and too few clusters."""
    reasons = "".join(f" {count} rows were left out: {reason}." for reason, count in sample.left_out)
    for arm, label in enumerate(sample.arms):
        if (size := np.count_nonzero(sample.arm == arm)) < MIN_ARM_SIZE:
            raise DataError(f"too few rows: the arm '{label}' has {size}, and needs {MIN_ARM_SIZE}.{reasons}")
    if sample.n_clusters is not None and sample.n_clusters < MIN_CLUSTERS:
        raise DataError(
            f"the cluster variable has {sample.n_clusters} clusters; at least {MIN_CLUSTERS} are needed.{reasons}"
        )
