"""The CFA's score equations, in the operations that NumPy and PyTensor share."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..arrays import Array
from ..linalg import Backend, Tensor
from ..model.specification import Specification
from .block import Block
from .interface import Scores
from .layout import CfaLayout
from .rows import UsedRows
from .scores import MaskedItems, observed_part

_Data = tuple[tuple[MaskedItems, ...], UsedRows]


class CfaEquations:
    """The `Equations` of all CFAs, from each one's parameters, and its items with their origins."""

    def __init__(
        self,
        model: Specification,
        layout: CfaLayout,
        parameters: Sequence[Array],
        items: Sequence[tuple[Array, Array]],
        rows: UsedRows,
    ) -> None:
        self.model, self.layout, blocks = model, layout, layout.blocks
        self.names = tuple(name for each in blocks for name in (*each.names, *(f"{item} ~ 1" for item in each.items)))
        self.estimates = np.concatenate([[], *parameters])
        origins = (np.r_[np.zeros(block.size), own] for block, (_, own) in zip(blocks, items, strict=True))
        self.origins = np.concatenate([[], *origins])
        self.held = np.concatenate([np.zeros(0, bool), *(each.is_bounded for each in blocks)]) & (self.estimates == 0)
        self.data = tuple(MaskedItems.of(values) for values, _ in items), rows
        self.form: Hashable = (layout, *(each.pattern is None for each in (*self.data[0], *rows.items)))

    def residuals(self, data: _Data, parameters: Tensor, row_weights: Tensor, backend: Backend) -> Tensor:
        """The mean score of the likelihood, (..., parameters): zero at an interior estimate."""
        shares = row_weights / row_weights.sum(axis=-1, keepdims=True)
        parts = zip(self.layout.blocks, data[0], self._by_block(parameters), strict=True)
        return backend.xp.concatenate([_mean_score(*each, shares, backend) for each in parts], axis=-1)

    def scores(self, data: _Data, parameters: Tensor, shares: Tensor, backend: Backend) -> Scores:
        by_block = self._by_block(parameters)
        matrices = [block.matrices(each, backend) for block, each in zip(self.layout.blocks, by_block, strict=True)]
        rules = data[1].scoring_rules(self.layout, matrices, backend)
        return data[1].centred(self.model, self.layout, by_block, rules, shares, backend)

    def _by_block(self, parameters: Tensor) -> list[Tensor]:
        edges = np.cumsum([0, *(block.size + len(block.items) for block in self.layout.blocks)]).tolist()
        return [parameters[..., edges[at] : edges[at + 1]] for at in range(len(self.layout.blocks))]


def _mean_score(block: Block, items: MaskedItems, parameters: Tensor, shares: Tensor, backend: Backend) -> Tensor:
    matrices = block.matrices(parameters, backend)
    both_observed = items.masks[:, :, None] * items.masks[:, None, :]
    precision = backend.inverse(observed_part(matrices.implied(), items.masks, len(block.items))) * both_observed
    by_mean = items.transformed(precision, parameters[..., block.size :])
    if items.pattern is None:
        mean_precision = precision[..., 0, :, :]
    else:
        membership = backend.xp.eye(items.masks.shape[0])[items.pattern]
        mean_precision = (precision * (shares @ membership)[..., None, None]).sum(axis=-3)
    weighted = by_mean * shares[..., None, :]
    gradient = block.gradient(block.directions(matrices, backend), weighted @ by_mean.mT - mean_precision)
    return backend.xp.concatenate([-gradient / 2, weighted.sum(axis=-1)], axis=-1)
