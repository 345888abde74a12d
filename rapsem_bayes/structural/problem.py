"""A specification and a sample laid out for both stages."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..data.sample import NO_ARM, Sample
from ..measurement.layout import Layout, choose_layout
from ..measurement.scores import MaskedItems, can_be_scored
from ..model.specification import Specification
from ..options import Options
from .plan import Plan, plan_for
from .rows import UsedRows


@dataclass(frozen=True, eq=False)
class Problem:
    """`values` (N, C) are the sample's minus `origins`, which keeps sums of squares accurate.

    block_columns: each CFA block's items among the columns
    used:          the rows that enter stage 2; the others inform the CFA only
    unused:        (reason, count) for those others
    """

    model: Specification
    sample: Sample
    options: Options
    layout: Layout
    plan: Plan
    origins: Array
    values: Array
    block_columns: tuple[Indices, ...]
    used: Indices
    unused: tuple[tuple[str, int], ...]
    rows: UsedRows

    @property
    def arm_clusters(self) -> tuple[int, ...]:
        """How many clusters have used rows in each arm; empty without clusters."""
        if self.sample.cluster is None:
            return ()
        cluster, arm = self.sample.cluster[self.used], self.sample.arm[self.used]
        return tuple(len(np.unique(cluster[arm == index])) for index in range(len(self.sample.arms)))

    @classmethod
    def of(cls, model: Specification, sample: Sample, options: Options) -> "Problem":
        layout, plan = choose_layout(model, options.measurement), plan_for(model)
        as_coded = [name in model.observed and name not in model.centred for name in sample.columns]
        means = sample.values.mean(axis=0)
        if np.isnan(means).any():
            means = np.nanmean(sample.values, axis=0)
        origins = np.where(as_coded, 0.0, means)
        values = sample.values - origins
        columns = tuple(np.array([sample.columns.index(item) for item in each.items]) for each in layout.blocks)
        items = [values[:, columns[group.block][group.item_positions]] for group in layout.groups]
        faults: list[tuple[str, Mask]] = [(f"no value of '{model.treatment}'", sample.arm == NO_ARM)]
        for name in model.observed:
            absent = np.isnan(values[:, sample.columns.index(name)])
            faults.append((f"no value of '{model.coding.variable_of(name)}'", absent))
        for group, answers in zip(layout.groups, items, strict=True):
            reason = f"no item of '{group.factors[0]}'"
            if len(group.factors) > 1:
                reason = f"too few items of {' and '.join(repr(factor) for factor in group.factors)}"
            faults.append((reason, ~can_be_scored(layout.blocks[group.block], group, answers)))
        usable, unused = np.ones(sample.n_rows, dtype=bool), []
        for reason, fault in faults:
            if count := int((usable & fault).sum()):
                unused.append((reason, count))
                usable &= ~fault
        used = np.flatnonzero(usable)
        rows = used if unused else slice(None)
        columns_of = {name: values[rows, sample.columns.index(name)] for name in model.observed}
        codes = dict(zip(model.treatment_columns, sample.arm_codes[sample.arm[rows]].T, strict=True))
        origin = dict(zip(sample.columns, origins, strict=True))
        scored = UsedRows(
            tuple(MaskedItems.of(answers[rows]) for answers in items),
            columns_of | codes,
            np.array([origin.get(name, 0.0) for name in model.variables]),
        )
        return cls(model, sample, options, layout, plan, origins, values, columns, used, tuple(unused), scored)
