"""Both stages as a PyTensor graph. The algebra is the NumPy estimator's own, run on symbolic arrays."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..linalg import Backend, Tensor
from ..measurement.block import Block
from ..measurement.layout import Layout
from ..measurement.scores import MaskedItems, observed_part
from ..options import Options
from .atom_means import means_from_rows
from .estimator import Evaluation
from .plan import Plan
from .problem import Problem
from .rows import UsedRows
from .solve import Stage

PYTENSOR = Backend(
    pt,
    pt.linalg.inv,
    # Unlike PyTensor's solve, its inverse runs on a whole stack in one NumPy call.
    lambda matrix, right: pt.linalg.inv(matrix) @ right,
    lambda matrix: pt.linalg.svd(matrix, compute_uv=False),
)


class GraphData(NamedTuple):
    """All that the graph takes from a data set, so that one compiled graph can serve many.

    Shrink factors are constants: they approach one faster than the estimates approach the truth.
    """

    block_items: tuple[MaskedItems, ...]
    used: Tensor
    rows: UsedRows
    n: Tensor
    shrink_factors: dict[tuple[str, str], Tensor]

    @classmethod
    def of(cls, problem: Problem, full_sample: Evaluation) -> "GraphData":
        items = tuple(MaskedItems.of(problem.values[:, columns]) for columns in problem.block_columns)
        shrink_factors = {name: np.array(values[0]) for name, values in full_sample.shrink_factors.items()}
        return cls(items, problem.used, problem.rows, np.array(float(len(problem.used))), shrink_factors)


def map_arrays(function: Callable[[Any], Any], tree: Any) -> Any:
    """Apply `function` to each array in nested tuples and dicts."""
    if isinstance(tree, dict):
        return {key: map_arrays(function, value) for key, value in tree.items()}
    if isinstance(tree, tuple):
        mapped = [map_arrays(function, value) for value in tree]
        return type(tree)(*mapped) if hasattr(tree, "_fields") else tuple(mapped)
    return None if tree is None else function(tree)


def leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, dict | tuple):
        for value in tree.values() if isinstance(tree, dict) else tree:
            yield from leaves(value)
    elif tree is not None:
        yield tree


def placeholders(data: GraphData) -> GraphData:
    """Symbolic inputs in the image of `data`. An axis of length one must be declared, to broadcast."""
    return map_arrays(
        lambda array: pt.tensor(dtype=array.dtype.name, shape=[1 if size == 1 else None for size in array.shape]),
        data,
    )


def split_by_block(layout: Layout, parameters: Tensor) -> list[Tensor]:
    edges = np.cumsum([0, *(block.size + len(block.items) for block in layout.blocks)])
    return [parameters[..., int(edges[at]) : int(edges[at + 1])] for at in range(len(layout.blocks))]


def measurement_equations(layout: Layout, data: GraphData, parameters: Tensor, weights: Tensor) -> Tensor:
    """The mean score of the CFA likelihood, (..., parameters): zero at an interior estimate."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    parts = zip(layout.blocks, data.block_items, split_by_block(layout, parameters), strict=True)
    return pt.concatenate([_block_score(block, items, own, shares) for block, items, own in parts], axis=-1)


def _block_score(block: Block, items: MaskedItems, parameters: Tensor, shares: Tensor) -> Tensor:
    matrices = block.matrices(parameters, PYTENSOR)
    both_observed = items.masks[:, :, None] * items.masks[:, None, :]
    precision = PYTENSOR.inverse(observed_part(matrices.implied(), items.masks, len(block.items))) * both_observed
    pulls = items.transformed(precision, parameters[..., block.size :])
    if items.pattern is None:
        mean_precision = precision[..., 0, :, :]
    else:
        membership = pt.eq(items.pattern[:, None], pt.arange(items.masks.shape[0])).astype("float64")
        mean_precision = (precision * (shares @ membership)[..., None, None]).sum(axis=-3)
    weighted = pulls * shares[..., None, :]
    gradient = block.gradient(block.directions(matrices, PYTENSOR), weighted @ pulls.mT - mean_precision)
    return pt.concatenate([-gradient / 2, weighted.sum(axis=-1)], axis=-1)


def structural_stage(
    plan: Plan, layout: Layout, options: Options, data: GraphData, parameters: Tensor, weights: Tensor
) -> tuple[Stage, Tensor]:
    """The corrected moments as functions of the CFA parameters and the row weights, and the centres."""
    shares = weights[..., data.used]
    shares = shares / shares.sum(axis=-1, keepdims=True)
    by_block = split_by_block(layout, parameters)
    rules = data.rows.scoring_rules(layout, by_block, PYTENSOR)
    values, centres = data.rows.centred(plan.model, layout, by_block, rules, shares, PYTENSOR)
    means = means_from_rows(plan, values, shares, PYTENSOR)
    return Stage.of(plan, means, data.n, options, PYTENSOR, lambda name, *_: data.shrink_factors[name]), centres


def measurement_estimates(problem: Problem, full_sample: Evaluation) -> tuple[Tensor, Tensor]:
    """All blocks' parameters in one vector, and which of them are held at zero."""
    values, held = [np.zeros(0)], [np.zeros(0, dtype=bool)]
    for block, fit in zip(problem.layout.blocks, full_sample.fits, strict=True):
        values.append(fit.parameters[0])
        held.append(block.is_bounded & (values[-1] == 0))
    return np.concatenate(values), np.concatenate(held)
