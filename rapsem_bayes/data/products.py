"""Columns that pass for baseline covariates, but are made from the treatment or a mediator.

An effect holds the covariates fixed while the treatment changes, which cannot be done with such a column.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Indices
from ..errors import DesignWarning, ModelError, ModelWarning, RapsemWarning
from ..model.specification import Specification, Term
from .cells import arm_slices
from .checks import pairwise_correlation
from .sample import NO_ARM, Sample

_MOST_ROWS = 500
_FEWEST_ROWS = 20
# The share of a column's non-additive variance that the product may leave, which allows for rounding.
_UNEXPLAINED = 0.02
_OFF_CENTRE_SDS = 0.25
_CHANCE = 5e-4


@dataclass(frozen=True)
class _Product:
    """`column` is `cause` times `partner`, less constants. It is flat in `cause` at `offset` SDs from their mean."""

    column: str
    cause: str
    partner: str
    offset: float


def check_products(model: Specification, sample: Sample) -> tuple[Specification, list[RapsemWarning]]:
    """Refuse a product that would put the effects far from the sample's average, and warn of the others."""
    # Rows without an arm come last.
    count = np.count_nonzero(sample.arm != NO_ARM)
    rows = slice(0, count, 1 + count // _MOST_ROWS)
    values = sample.values[rows]
    with_treatment = _with_treatment(model, sample.columns, values, sample.arm[rows])
    with_mediators = _with_mediators(model, dict(zip(sample.columns, values.T, strict=True)))
    found = _one_way(model, [*with_treatment, *with_mediators])
    terms = {
        each.column: Term((each.cause, model.coding.variable_of(each.partner)))
        for each in found
        if each.column in model.covariates and each.partner not in (each.cause, *model.items)
        if each.cause == model.treatment or each.partner not in model.mediators
    }
    advice = " ".join(
        f"{model.place(column)}: the column '{column}' is the product of '{term.variables[0]}' and "
        f"'{term.variables[1]}', but passes for a baseline covariate. Write '{term.label}' in its place."
        for column, term in terms.items()
    )
    if any(each.offset > _OFF_CENTRE_SDS for each in found if each.column in terms):
        raise ModelError(f"{advice} As it stands, the effects would be wrong.")
    warnings: list[RapsemWarning] = [_unwritable(model, each) for each in found if each.column not in terms]
    if terms:
        warnings.append(ModelWarning(f"{advice} As it stands, the effects may be biased.", subject=", ".join(terms)))
    warnings += _confined_warnings(model, sample, {each.column for each in found})
    return replace(model, product_columns=tuple(terms.items())) if terms else model, warnings


def _unwritable(model: Specification, product: _Product) -> ModelWarning:
    factor = next((name for name in model.factors if product.partner in model.items_of(name)), None)
    advice = (
        f"Remove such product indicators and their factor, and write '{product.cause}:{factor}'."
        if factor
        else "Remove it."
    )
    return ModelWarning(
        f"the column '{product.column}' is the product of '{product.cause}' and '{product.partner}', so it was not "
        f"measured before the treatment and biases the effects. {advice}",
        subject=product.column,
    )


def _suspects(model: Specification) -> list[str]:
    return [name for name in model.covariates if name in model.observed and model.coding.variable_of(name) == name]


def _with_treatment(model: Specification, names: Sequence[str], values: Array, arm: Indices) -> Iterator[_Product]:
    """Within each arm, such a column is constant or a linear function of its partner."""
    arms = (rows for rows in arm_slices(arm, arm[-1] + 1) if rows.stop > rows.start)
    within = np.abs([pairwise_correlation(values[rows])[0] for rows in arms])
    is_candidate = (within > 0.97).any(axis=0) & ~(within <= 0.97).any(axis=0) & ~np.eye(len(names), dtype=bool)
    suspects = {*_suspects(model), *(item for name in model.covariates for item in model.items_of(name))}
    for first, second in zip(*np.nonzero(is_candidate), strict=True):
        if names[first] in suspects and names[second] not in model.outcomes:
            dummies = (arm[:, None] == np.unique(arm)[1:]).astype(float)
            for _, offset in _fit_products(values[:, [first]], dummies, values[:, second]):
                yield _Product(names[first], model.treatment, names[second], offset)


def _with_mediators(model: Specification, columns: Mapping[str, Array]) -> Iterator[_Product]:
    suspects = _suspects(model)
    mediators = [name for name in model.mediators if name in columns]
    if not suspects or not mediators:
        return
    values = np.column_stack([columns[name] for name in suspects])
    for mediator, partner in itertools.product(mediators, (*suspects, *mediators)):
        for index, offset in _fit_products(values, columns[mediator][:, None], columns[partner]):
            yield _Product(suspects[index], mediator, partner, offset)


def _fit_products(targets: Array, cause: Array, partner: Array) -> Iterator[tuple[int, float]]:
    """The columns of `targets` (N, K) that `cause` (N, T), `partner` (N,) and their product determine, with offsets."""
    values = np.column_stack([partner, cause, targets])
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < _FEWEST_ROWS:
        return
    spread, width = values.std(axis=0), 1 + cause.shape[1]
    values = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    additive = np.column_stack([np.ones(len(values)), values[:, :width]])
    full = np.column_stack([additive, values[:, 1:width] * values[:, :1]])
    left = []
    for design in (additive, full):
        slopes = np.linalg.lstsq(design, values[:, width:])[0]
        left.append(((values[:, width:] - design @ slopes) ** 2).mean(axis=0))
    for index in np.flatnonzero((left[0] > 1e-4) & (left[1] < _UNEXPLAINED * left[0])):
        target = values[:, width + index]
        # Two rare answers can coincide by chance.
        if (target != np.median(target)).sum() >= _FEWEST_ROWS / 2:
            alone, product = slopes[2 : 1 + width, index], slopes[1 + width :, index]
            yield int(index), float(np.linalg.norm(alone) / np.linalg.norm(product))


def _one_way(model: Specification, found: list[_Product]) -> list[_Product]:
    """Under -1/+1 coding, each of two columns is the other's product. The model and the names then decide."""

    def likeness(name: str) -> tuple[int, int, int]:
        uses = sum(name in term.variables for equation in model.equations for term in equation.terms)
        return -uses, len(name), (*model.items, *model.observed).index(name)

    pairs = {(each.column, each.partner) for each in found}
    kept: dict[str, _Product] = {}
    for each in found:
        if (each.partner, each.column) not in pairs or likeness(each.column) > likeness(each.partner):
            kept.setdefault(each.column, each)
    return list(kept.values())


def _confined_warnings(model: Specification, sample: Sample, explained: set[str]) -> Iterator[DesignWarning]:
    """A covariate that has one value throughout an arm, beyond what randomization could do by chance."""
    two_level = [columns[0] for name, columns in model.coding.dummies if len(columns) == 1]
    for column in (*_suspects(model), *two_level):
        if column in explained or column not in sample.columns:
            continue
        values = sample.values[:, sample.columns.index(column)]
        present = ~np.isnan(values) & (sample.arm != NO_ARM)
        for arm, label in enumerate(sample.arms):
            own = present & (sample.arm == arm)
            if not own.any() or np.ptp(values[own]) > 0:
                continue
            units = np.arange(sample.n_rows) if sample.cluster is None else sample.cluster
            counts = [len(np.unique(units[rows])) for rows in (present, own, present & (values != values[own][0]))]
            if _chance_of_none(*counts) < _CHANCE:
                yield _confined(model, column, label, len(np.unique(values[present])))
                break


def _chance_of_none(total: int, drawn: int, marked: int) -> float:
    """That a random draw of `drawn` units holds none of the `marked`."""
    if drawn + marked > total:
        return 0.0
    above, below = (total - marked, total - drawn), (total, total - marked - drawn)
    return math.exp(sum(math.lgamma(n + 1) for n in above) - sum(math.lgamma(n + 1) for n in below))


def _confined(model: Specification, column: str, arm: str, n_values: int) -> DesignWarning:
    name, treatment = model.coding.variable_of(column), model.treatment
    advice = (
        f"If it is the dummy of a further arm, the effects are wrong: put all arms in one column, name that with "
        f"treatment= and its control with control=, and write it in place of '{treatment}' and '{name}'."
        if n_values <= 3
        else f"If it is a product with the treatment, the effects are wrong: write '{treatment}:x' in its place."
    )
    return DesignWarning(
        f"'{name}' has a single value throughout the arm {arm} of '{treatment}', which randomization does not "
        f"explain. {advice}",
        subject=name,
    )
