"""Columns outside the model that look like strata, clusters or sampling weights which the call does not name."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..arrays import Indices
from ..errors import DesignWarning
from .outside import Outside
from .rows import MIN_CLUSTERS
from .sample import NO_ARM, Sample

_GROUP = re.compile(
    r"(site|cent(er|re)|strat(um|a)|block|cluster|school|class(room)?|village|clinic|hospital|practice|ward|therapist"
    r"|teacher|lab|country|cohort|household)(id|no|nr|num|number|code)?"
)
_WEIGHT = re.compile(r"(p|s|samp(le|ling)?|survey|design|final|post(strat)?)?(weight|wt|wgt|wght)s?")
_CLEAR_P = 0.001


def unnamed_design_warnings(sample: Sample, outside: Outside) -> Iterator[DesignWarning]:
    groups = outside.named_like(_GROUP) if sample.strata is None and sample.cluster is None else []
    weights = outside.named_like(_WEIGHT) if sample.weights is None else []
    if not (names := [name for name in (*groups, *weights) if name not in outside.table.columns]):
        return
    for name, whole in outside.read(names).items():
        column = whole.iloc[sample.source_rows]
        advice = _as_weights(name, column) if name in weights else _as_groups(name, column.factorize()[0], sample.arm)
        if advice:
            yield DesignWarning(advice, subject=name)


def _as_weights(name: str, column: pd.Series) -> str:
    """Body weight goes by the same name, but does not average about one."""
    if column.dtype != np.float64 or not column.min() >= 0 or not 0.5 < column.mean() < 2 or not column.std() > 0.1:
        return ""
    return f"the column '{name}' looks like sampling weights, but is not used. If it holds them, use weights='{name}'."


def _as_groups(name: str, group: Indices, arm: Indices) -> str:
    known = (group >= 0) & (arm != NO_ARM)
    counts = np.zeros((group.max() + 1, arm.max() + 1))
    np.add.at(counts, (group[known], arm[known]), 1)
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2:
        return ""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    statistic, df = ((counts - expected) ** 2 / expected).sum(), np.prod(np.subtract(counts.shape, 1))
    if not special.chdtrc(df, statistic) < _CLEAR_P or counts.sum() < 2 * len(counts):
        return ""
    if len(counts) >= MIN_CLUSTERS and (np.count_nonzero(counts, axis=1) == 1).all():
        return (
            f"each of the {len(counts):,} groups of '{name}' lies in one arm, so they seem to have been randomized "
            f"whole, and the intervals are too narrow. Use cluster='{name}'."
        )
    return (
        f"the share treated differs between the {len(counts):,} groups of '{name}', which the model leaves out. If the "
        f"treatment was randomized within them, use strata='{name}'; otherwise the estimates may be biased."
    )
