"""The rows that enter stage 2, as NumPy arrays or as the inputs of a PyTensor graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Mask
from ..data.rows import in_incomplete_strata, rows_without
from ..data.sample import NO_ARM, Sample
from ..linalg import NUMPY, Backend, Tensor
from ..model.specification import Specification
from .block import Matrices
from .interface import ErrorPair, Scores
from .layout import CfaLayout
from .scores import MaskedItems, Scoring, can_be_scored, scoring


class UsedRows(NamedTuple):
    """`items` per scoring group, the observed and treatment `columns`, and the variables' `origins`."""

    items: tuple[MaskedItems, ...]
    columns: dict[str, Tensor]
    origins: Tensor

    def scoring_rules(self, layout: CfaLayout, matrices: Sequence[Matrices], backend: Backend = NUMPY) -> list[Scoring]:
        """One rule per group, from each block's matrices."""
        groups = zip(layout.groups, self.items, strict=True)
        return [scoring(matrices[group.block], group, items.masks, backend) for group, items in groups]

    def centred(
        self,
        model: Specification,
        layout: CfaLayout,
        parameters: Sequence[Tensor],
        rules: Sequence[Scoring],
        shares: Tensor,
        backend: Backend = NUMPY,
    ) -> Scores:
        values: dict[str | ErrorPair, Tensor] = dict(self.columns.items())
        for group, items, rule in zip(layout.groups, self.items, rules, strict=True):
            means = parameters[group.block][..., layout.blocks[group.block].size + group.item_positions]
            scores = items.transformed(rule.coefficients, means)
            for row, factor in enumerate(group.factors):
                values[factor] = scores[..., row, :]
                for column, other in enumerate(group.factors):
                    values[factor, other] = items.by_row(rule.error_cov[..., row, column])
        centres = []
        for name in model.variables:
            centres.append((shares * values[name]).sum(axis=-1) * float(name in model.centred))
            if name in model.centred:
                values[name] = values[name] - centres[-1][..., None]
        return Scores(values, self.reported_centres(model, backend.xp.stack(centres, axis=-1)))

    def reported_centres(self, model: Specification, centres: Tensor) -> Tensor:
        """Centres in the data's own origins. A factor has none, so its centre is zero."""
        return centres * np.array([name in model.observed for name in model.variables], dtype=float) + self.origins


def usable_rows(model: Specification, sample: Sample, layout: CfaLayout) -> tuple[Indices, tuple[tuple[str, int], ...]]:
    """The rows that say something of every structural variable, and (reason, count) for the others."""
    if sample.is_complete and sample.strata is None:
        return np.arange(sample.n_rows), ()
    faults: list[tuple[str, Mask]] = [(f"no value of '{model.treatment}'", sample.arm == NO_ARM)]
    for name in model.observed:
        faults.append((f"no value of '{model.coding.variable_of(name)}'", np.isnan(sample.select([name])[:, 0])))
    for group in layout.groups:
        block, reason = layout.blocks[group.block], f"no item of '{group.factors[0]}'"
        if len(group.factors) > 1:
            reason = f"too few items of {' and '.join(repr(factor) for factor in group.factors)}"
        answers = sample.select([block.items[at] for at in group.item_positions])
        faults.append((reason, ~can_be_scored(block, group, answers)))
    if sample.strata is not None:
        faults.append(in_incomplete_strata(sample, sample.strata, rows_without(faults)[0]))
    return rows_without(faults)
