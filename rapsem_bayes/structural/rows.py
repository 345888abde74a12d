"""The rows that enter stage 2, as NumPy arrays or as the inputs of a PyTensor graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..linalg import NUMPY, Backend, Tensor
from ..measurement.layout import Layout
from ..measurement.scores import MaskedItems, Scoring, scoring
from ..model.specification import Specification
from .atom_means import Factor


class UsedRows(NamedTuple):
    """`items` per scoring group, the observed and treatment `columns`, and the variables' `origins`."""

    items: tuple[MaskedItems, ...]
    columns: dict[str, Tensor]
    origins: Tensor

    def scoring_rules(self, layout: Layout, parameters: Sequence[Tensor], backend: Backend = NUMPY) -> list[Scoring]:
        """One rule per group, from each block's parameters."""
        matrices = [block.matrices(each, backend) for block, each in zip(layout.blocks, parameters, strict=True)]
        groups = zip(layout.groups, self.items, strict=True)
        return [scoring(matrices[group.block], group, items.masks, backend) for group, items in groups]

    def centred(
        self,
        model: Specification,
        layout: Layout,
        parameters: Sequence[Tensor],
        rules: Sequence[Scoring],
        shares: Tensor,
        backend: Backend = NUMPY,
    ) -> tuple[dict[Factor, Tensor], Tensor]:
        """Each variable and error covariance by row, and the centres (..., variables)."""
        values: dict[Factor, Tensor] = dict(self.columns.items())
        for group, items, rule in zip(layout.groups, self.items, rules, strict=True):
            means = parameters[group.block][..., layout.blocks[group.block].size + group.item_positions]
            scores = items.transformed(rule.weights, means)
            for row, factor in enumerate(group.factors):
                values[factor] = scores[..., row, :]
                for column, other in enumerate(group.factors):
                    values[factor, other] = items.by_row(rule.error_cov[..., row, column])
        centres = []
        for name in model.variables:
            centres.append((shares * values[name]).sum(axis=-1) * float(name in model.centred))
            if name in model.centred:
                values[name] = values[name] - centres[-1][..., None]
        return values, self.reported_centres(model, backend.xp.stack(centres, axis=-1))

    def reported_centres(self, model: Specification, centres: Tensor) -> Tensor:
        """Centres in the data's own origins. A factor has none, so its centre is zero."""
        return centres * np.array([name in model.observed for name in model.variables], dtype=float) + self.origins
