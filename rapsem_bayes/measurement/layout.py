"""Which CFAs to fit, and whether they are identified."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..arrays import Indices
from ..errors import IdentificationError, OptionError, quoted
from ..linalg import unit_diagonal
from ..model.specification import Covariance, Loading, Specification
from .block import Block, Matrices, build_block

_MOST_ANCHORS = 8


@dataclass(frozen=True, eq=False)
class Group:
    """Factors whose scores depend on each other's items, as positions within block number `block`."""

    block: int
    factors: tuple[str, ...]
    factor_positions: Indices
    item_positions: Indices
    fills_block: bool
    has_independent_errors: bool


@dataclass(frozen=True, eq=False)
class CfaLayout:
    """`mode` is "block", "joint", or "none" for a model without factors.

    `anchors` are factors that stand for observed variables. They join the CFA only to identify a two-item factor.
    """

    mode: str
    blocks: tuple[Block, ...]
    groups: tuple[Group, ...]
    anchors: tuple[str, ...] = ()


def choose_layout(model: Specification, measurement: str) -> CfaLayout:
    """Resolve `measurement`, and refuse a measurement model that cannot be estimated."""
    layout, unidentified = cfa_layout(model, measurement)
    if unidentified:
        alone = layout.mode == "block" and len(model.factors) > 1
        raise IdentificationError(
            f"{model.place(unidentified[0])}: the factor {quoted(unidentified)} is not identified"
            f"{' on its own' if alone else ''}. A factor needs a fixed loading or variance, and three items "
            "with uncorrelated errors; two are enough with equal loadings, or under measurement='auto'."
        )
    return layout


def linked_factors(model: Specification, by_labels: bool = False) -> list[tuple[str, ...]]:
    """The factors, grouped where they share an item or a residual covariance (or a label)."""
    reach = {factor: {("name", factor)} for factor in model.factors}
    for each in model.loadings:
        reach[each.factor] |= {("name", each.item)}
        if by_labels and each.label and each.fixed is None:
            reach[each.factor] |= {("label", each.label)}
    for entry in model.covariances:
        for keys in reach.values():
            if {("name", entry.left), ("name", entry.right)} & keys:
                keys.add(("pair", f"{entry.left} ~~ {entry.right}"))
                if by_labels and entry.label and entry.fixed is None:
                    keys.add(("label", entry.label))
    groups: list[set[str]] = []
    for factor in model.factors:
        touching = [group for group in groups if any(reach[factor] & reach[other] for other in group)]
        groups = [group for group in groups if group not in touching] + [{factor}.union(*touching)]
    return [tuple(factor for factor in model.factors if factor in group) for group in groups]


@lru_cache(maxsize=64)
def cfa_layout(model: Specification, measurement: str) -> tuple[CfaLayout, tuple[str, ...]]:
    """The layout, and the factors that it leaves unidentified."""
    if not model.factors:
        return CfaLayout("none", (), ()), ()
    links = [group for group in linked_factors(model, by_labels=True) if len(group) > 1]
    if measurement == "block" and links:
        raise OptionError(
            f"measurement='block' fits each factor alone, but the model links {quoted(links[0])} by a "
            "cross-loading, a residual covariance or a label. Use measurement='joint'."
        )
    is_joint = measurement == "joint" or bool(links)
    sets = [model.factors] if is_joint else [(factor,) for factor in model.factors]
    blocks = tuple(build_block(model, factors) for factors in sets)
    unidentified = tuple(factor for block in blocks for factor in _unidentified(block))
    if unidentified and measurement == "auto" and not is_joint:
        return cfa_layout(model, "joint")
    anchors: tuple[str, ...] = ()
    if unidentified and is_joint:
        anchored = _anchored(model)
        blocks, anchors = (build_block(anchored, anchored.factors),), anchored.factors[len(model.factors) :]
        unidentified = tuple(factor for factor in unidentified if factor in _unidentified(blocks[0]))
    # A factor that is in no equation needs no score, so a row without its items is still of use.
    scored = [factors for factors in linked_factors(model) if set(factors) & set(model.variables)]
    groups = tuple(_group(model, blocks, factors) for factors in scored)
    return CfaLayout("joint" if is_joint else "block", blocks, groups, anchors), unidentified


def _anchored(model: Specification) -> Specification:
    """With the treatment and the first few observed variables, outcomes and mediators first, as exact factors."""
    observed = sorted(model.observed, key=lambda name: (name in model.covariates, name not in model.centred))
    names = (*model.treatment_columns, *observed[:_MOST_ANCHORS])
    loadings = (Loading(f"{name} (observed)", name, 1.0) for name in names)
    exact = (Covariance(name, name, 0.0) for name in names)
    return replace(model, loadings=(*model.loadings, *loadings), covariances=(*model.covariances, *exact))


def _group(model: Specification, blocks: tuple[Block, ...], factors: tuple[str, ...]) -> Group:
    number, block = next(pair for pair in enumerate(blocks) if factors[0] in pair[1].factors)
    items = {each.item for each in model.loadings if each.factor in factors}
    positions = np.array([block.factors.index(factor) for factor in factors])
    return Group(
        number,
        factors,
        positions,
        np.flatnonzero([item in items for item in block.items]),
        factors == block.factors,
        not any(each.left != each.right and each.left in items for each in model.covariances),
    )


def generic_matrices(block: Block) -> Matrices:
    """The block at arbitrary parameter values, where only its structure can make a matrix singular."""
    generator = np.random.default_rng(0)
    return block.matrices(generator.uniform(0.5, 1.5, block.size + len(block.items)))


def _unidentified(block: Block) -> tuple[str, ...]:
    """The factors that a null direction of the information matrix touches."""
    matrices = generic_matrices(block)
    touched = ~matrices.loadings.any(axis=0)
    if block.size:
        information = block.information(block.directions(matrices), np.eye(len(block.items)))
        values, vectors = np.linalg.eigh(unit_diagonal(information))
        loose = np.flatnonzero(np.abs(vectors[:, values < 1e-10]).max(axis=1, initial=0) > 1e-4)
        touched |= np.isin(block.slots.factor_cov.diagonal(), loose)
        touched |= np.isin(block.slots.loadings, loose).any(axis=0)
        if len(loose) and not touched.any():
            touched = matrices.loadings[np.isin(block.slots.residual_cov, loose).any(axis=0)].any(axis=0)
    if np.linalg.matrix_rank(matrices.loadings) < len(block.factors) and not touched.any():
        touched[:] = True
    return tuple(factor for factor, bad in zip(block.factors, touched, strict=True) if bad)
