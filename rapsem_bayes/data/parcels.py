"""Averaging a factor's items into parcels."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import (
    DataError,
    MeasurementWarning,
    MissingDataWarning,
    OptionError,
    RapsemWarning,
    quoted,
    suggestion,
)
from ..model.specification import Loading, Specification
from .checks import pairwise_correlation
from .options import Parcels
from .rows import keep_rows
from .sample import Sample

Groups = tuple[tuple[str, ...], ...]
# Keeps this stream apart from others that start from the same seed.
_STREAM = 1_002
_LARGEST_SD_RATIO = 5


@dataclass(frozen=True)
class Keying:
    """`reflections` holds, for each reverse-keyed item, the number from which it is subtracted."""

    reflections: Mapping[str, float]
    warnings: tuple[RapsemWarning, ...]


def check_parcels(model: Specification, parcels: Parcels) -> None:
    """Refuse, by name, what cannot be parcelled."""
    for factor, plan in parcels.items():
        if factor not in model.factors:
            raise OptionError(
                f"parcels names '{factor}', but the model's factors are: {quoted(model.factors) or 'none'}."
                f"{suggestion(factor, model.factors)}"
            )
        if obstacle := _obstacle(model, factor) or _fault_in_plan(model.items_of(factor), plan):
            raise OptionError(f"cannot make parcels of '{factor}': {obstacle}")


def find_keying(model: Specification, samples: Sequence[Sample], parcels: Parcels) -> Keying:
    """Items whose first principal component opposes the factor's first item. One verdict for all samples."""
    reflections: dict[str, float] = {}
    messages = []
    for factor in parcels:
        items = model.items_of(factor)
        values = np.concatenate([sample.select(items) for sample in samples])
        correlation, counts = pairwise_correlation(values)
        correlation = np.nan_to_num(correlation)
        component = np.linalg.eigh(correlation)[1][:, -1]
        signs = np.where(component * component[0] < 0, -1.0, 1.0)
        ends = np.nanmin(values, axis=0) + np.nanmax(values, axis=0)
        flipped = {item: float(end) for item, end, sign in zip(items, ends, signs, strict=True) if sign < 0}
        reflections |= flipped
        if flipped:
            messages.append(f"reversed {quoted(flipped)} to agree with '{items[0]}' in the parcels of '{factor}'.")
        # Each item's correlation with the sum of the others, against two of its standard errors.
        agreeing = correlation * np.outer(signs, signs)
        with_rest = agreeing.sum(axis=1) - 1
        rest_variance = np.maximum(agreeing.sum() - 2 * with_rest - 1, 1e-12)
        unclear = with_rest / np.sqrt(rest_variance) < 2 / np.sqrt(counts.diagonal() / len(samples))
        if unclear.any():
            messages.append(
                f"the direction of {quoted(np.array(items)[unclear])} is unclear, for want of a correlation "
                f"with the other items of '{factor}'. Check them, and list a sound item first."
            )
        spread = np.nanstd(values, axis=0)
        if spread.max() > _LARGEST_SD_RATIO * spread.min():
            messages.append(
                f"'{items[spread.argmax()]}' has over {_LARGEST_SD_RATIO} times the SD of "
                f"'{items[spread.argmin()]}' and will dominate its parcel. Put the items on one scale."
            )
    return Keying(reflections, tuple(map(MeasurementWarning, messages)))


def deal_items(model: Specification, parcels: Parcels, seed: int, number: int) -> dict[str, Groups]:
    """Each factor's parcels in data set `number`. A random deal depends on names, not on their order."""
    dealt = {}
    for factor, plan in parcels.items():
        if isinstance(plan, int):
            rng = np.random.default_rng([seed, _STREAM, number, zlib.crc32(factor.encode())])
            items = sorted(model.items_of(factor))
            shuffled = [items[index] for index in rng.permutation(len(items))]
            plan = [shuffled[start::plan] for start in range(plan)]
        dealt[factor] = tuple(tuple(sorted(group)) for group in plan)
    return dealt


def make_parcels(
    model: Specification, sample: Sample, dealt: Mapping[str, Groups], keying: Keying
) -> tuple[Specification, Sample]:
    """Replace the items by their parcels' means.

    A parcel is missing where any of its items is. A mean of the others would have another loading, intercept
    and error variance than the parcel has in the remaining rows.
    """
    columns = dict(zip(sample.columns, sample.values.T, strict=True))
    columns |= {item: end - columns[item] for item, end in keying.reflections.items()}
    taken = {*columns, *model.factors, *model.treatment_columns}
    loadings: list[Loading] = []
    lines = dict(model.first_lines)
    for factor in model.factors:
        own = [loading for loading in model.loadings if loading.factor == factor]
        if factor not in dealt:
            loadings += own
        for number, group in enumerate(dealt.get(factor, ()), 1):
            name = f"{factor}_parcel{number}"
            while name in taken:
                name += "_"
            columns[name] = np.mean([columns[item] for item in group], axis=0)
            present = columns[name][~np.isnan(columns[name])]
            if len(present) < 2 or np.ptp(present) == 0:
                raise DataError(
                    f"the parcel of {quoted(group)} does not vary in the {len(present)} rows that have all "
                    "of these items. Use impute=, or other parcels."
                )
            loadings.append(Loading(factor, name, own[0].fixed if number == 1 else None))
            lines[name] = lines.get(factor, 0)
    coding = replace(model.coding, parcelled=tuple(dealt))
    parcelled = replace(model, loadings=tuple(loadings), coding=coding, first_lines=tuple(lines.items()))
    names = (*parcelled.items, *parcelled.observed)
    sample = replace(sample, columns=names, values=np.column_stack([columns[name] for name in names]))
    has_value = np.asarray(~np.isnan(sample.values).all(axis=1))
    return parcelled, keep_rows(sample, has_value, "no complete parcel or other value")


def unused_answer_warnings(sample: Sample, dealt: Mapping[str, Groups]) -> list[RapsemWarning]:
    """Count the answers that are lost with the parcels that lack an item."""
    warnings: list[RapsemWarning] = []
    for factor, groups in dealt.items():
        present = [~np.isnan(sample.select(group)) for group in groups]
        if unused := sum(int(each[~each.all(axis=1)].sum()) for each in present):
            message = (
                f"a parcel is missing where one of its items is, which leaves {unused:,} answers to the "
                f"items of '{factor}' unused. Use impute=20 to keep them."
            )
            warnings.append(MissingDataWarning(message))
    return warnings


def _obstacle(model: Specification, factor: str) -> str | None:
    own = [loading for loading in model.loadings if loading.factor == factor]
    items = [loading.item for loading in own]
    labels = Counter(loading.label for loading in model.loadings if loading.label)
    for loading in model.loadings:
        if loading.factor != factor and loading.item in items:
            return f"'{loading.item}' also loads on '{loading.factor}'. Remove the cross-loading."
    for loading in own:
        is_marker = loading is own[0] and loading.fixed == 1
        if (loading.fixed is not None and not is_marker) or (loading.label and labels[loading.label] > 1):
            return f"the loading of '{loading.item}' is constrained. Remove the constraint."
    for each in model.covariances:
        is_constraint = each.left != each.right or each.fixed is not None or each.label
        if len(items) > 1 and is_constraint and {each.left, each.right} & set(items):
            return f"'{each.left} ~~ {each.right}' has no meaning for a parcel. Remove it."
    return None


def _fault_in_plan(items: tuple[str, ...], plan: int | Sequence[Sequence[str]]) -> str | None:
    if isinstance(plan, int):
        return f"{plan} parcels need more than its {len(items)} items." if plan >= len(items) else None
    listed = Counter(item for group in plan for item in group)
    for item, count in listed.items():
        if item not in items:
            return f"'{item}' is not one of its items.{suggestion(item, items)}"
        if count > 1:
            return f"'{item}' is listed twice."
    if forgotten := [item for item in items if item not in listed]:
        return f"no parcel holds {quoted(forgotten)}. Add them to one, or remove them from the model."
    return None
