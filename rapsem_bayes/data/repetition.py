"""Signs that the rows are not one for each person: an identifier that repeats, or copies of rows."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Array, Indices
from ..errors import DesignWarning, RapsemWarning
from ..model.specification import Specification
from .outside import Outside
from .sample import Sample

Hashes = NDArray[np.uint64]

_PERSON = re.compile(
    r"(subj(ect)?|sub|participant|part|person|respondent|resp|patient|pat|pt|ppt?|ppn|vpn?|proband|student|pupil|child"
    r"|client|employee|user|worker|mturk|prolificp?|response|record|case|individual|study|usubj|[pscu]|unique|anon)?"
    r"(id|code|no|nr|num|number)|subj(ect)?|participant|person|respondent|patient|ppt?|ppn|vpn?|proband|student|child"
    r"|id(subj(ect)?|participant|person|patient|code|num(ber)?)|name|email"
)
_OCCASION = re.compile(r"(trial|wave|time(point)?|session|visit|occasion|day|week|round|period)(id|no|nr|num|number)?")
_CLEAR_Z = 4.5
_FEWEST_COPIES = 8
_FEWEST_PEOPLE = 10
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_CONSEQUENCE = "Each row counts as a person of its own, which makes the intervals too narrow."


def repetition_warnings(model: Specification, sample: Sample, outside: Outside) -> list[RapsemWarning]:
    message = _repeated_identifier(sample, outside) or _copied_rows(model, sample, outside.table.source)
    return [DesignWarning(message, subject="rows")] if message else []


def _repeated_identifier(sample: Sample, outside: Outside) -> str | None:
    """Numbers that start again in each site repeat too, so the rows of one number must also have more in common."""
    identifiers = [name for name in outside.named_like(_PERSON) if name not in outside.table.columns]
    if not identifiers:
        return None
    occasions = outside.named_like(_OCCASION)
    columns = outside.read([*identifiers, *occasions])
    codes = {name: column.factorize()[0][sample.source_rows] for name, column in columns.items()}
    for name in (each for each in identifiers if each in codes):
        person = codes[name]
        first, second = _neighbours(person, sample.source_rows)
        if sample.cluster is not None:
            apart = sample.cluster[first] != sample.cluster[second]
            first, second = first[apart], second[apart]
        # A column such as 'student' may as well hold yes and no.
        if len(first) < _FEWEST_COPIES or person.max() + 1 < _FEWEST_PEOPLE:
            continue
        # Numbers that restart may follow the allocation, so the arm is no evidence.
        values = sample.values - pd.DataFrame(sample.values).groupby(sample.arm).transform("mean").to_numpy()
        is_long = any(_numbers_occasions(person, codes[each]) for each in occasions if each in codes)
        if is_long or _are_alike(values[first], values[second]):
            known = person[person >= 0]
            return (
                f"{len(known):,} rows of {outside.table.source} have only {len(np.unique(known)):,} "
                f"values of '{name}'. {_CONSEQUENCE} If a person has several rows, use cluster='{name}' "
                f"(--cluster {name}), or keep one row for each."
            )
    return None


def _neighbours(person: Indices, position: Indices) -> tuple[Indices, Indices]:
    """Each row with the next one of the same person in the source, whose order owes nothing to the values."""
    order = np.lexsort((position, person))
    same = (person[order[1:]] == person[order[:-1]]) & (person[order[1:]] >= 0)
    return order[:-1][same], order[1:][same]


def _count(*codes: Indices) -> int:
    return len(np.unique(np.column_stack(codes), axis=0))


def _numbers_occasions(person: Indices, occasion: Indices) -> bool:
    """A time that everybody has for themselves also tells rows apart, but it does not recur."""
    return _count(person, occasion) == len(person) and _count(occasion) <= 2 * np.bincount(person + 1).max()


def _are_alike(first: Array, second: Array) -> bool:
    """Whether some column correlates between paired rows, far beyond chance."""
    for one, other in zip(first.T, second.T, strict=True):
        present = ~np.isnan(one + other)
        one, other = one[present], other[present]
        if len(one) and np.ptp(one) > 0 and np.ptp(other) > 0:
            correlation = np.corrcoef(one, other)[0, 1]
            if correlation > 0.1 and correlation * np.sqrt(len(one)) > _CLEAR_Z:
                return True
    return False


def _copied_rows(model: Specification, sample: Sample, source: str) -> str | None:
    outcomes = {name for outcome in model.outcomes for name in (outcome, *model.items_of(outcome))}
    before = [index for index, name in enumerate(sample.columns) if name not in outcomes]
    # Rounded values repeat by chance, and pairs of them seldom do.
    if _is_all_distinct(sample.values[:, before[0]] + np.pi * sample.values[:, before[-1]]):
        return None
    columns = [*sample.values.T, sample.arm]
    gaps = np.isnan(sample.values)
    rows = np.flatnonzero(gaps.mean(axis=1) < 0.5) if gaps.any() else np.arange(sample.n_rows)
    hashes = np.zeros(sample.n_rows, dtype=np.uint64)
    used: list[int] = []
    found = None
    for added, what in (
        ([*before, len(sample.columns)], "everything but the outcome"),
        (sorted(set(range(len(sample.columns))) - set(before)), "all of the model's columns"),
    ):
        used += added
        for position in added:
            hashes += _hashed(columns[position], position)
        if _is_all_distinct(hashes):
            break
        if count := _count_copies(hashes, {position: columns[position] for position in used}, rows, sample.cluster):
            found = (
                f"{count:,} of the {sample.n_rows:,} rows of {source} repeat another in {what}, far more than chance "
                f"explains. {_CONSEQUENCE} Remove rows that were copied or, if a person has several, name the "
                "column that identifies people with cluster= (--cluster)."
            )
    return found


def _is_all_distinct(column: Array | Hashes) -> bool:
    """Or nearly so, which is a quick way out."""
    ordered = np.sort(column)
    return int(np.count_nonzero(ordered[1:] > ordered[:-1])) + 1 > len(column) - _FEWEST_COPIES


def _hashed(column: NDArray[np.generic], position: int) -> Hashes:
    """The sum over a row's columns identifies the row, and any column can be taken out of it again."""
    bits = np.add(column, 0.0, dtype=float).view(np.uint64) + np.uint64(position + 1)
    for _ in range(2):
        bits ^= bits >> np.uint64(32)
        bits *= _ODD_MULTIPLIER
    return np.asarray(bits)


def _count_copies(
    hashes: Hashes, columns: Mapping[int, NDArray[np.generic]], rows: Indices, cluster: Indices | None
) -> int:
    """The number of surplus rows, or 0 if chance can explain them.

    Where few possible answers make rows equal by chance, about as many differ in just one column. Copies have no
    such near misses, unless all rows were copied alike, and then every count is a multiple of one number.
    """
    n_rows = len(rows)
    if cluster is not None:
        # Copies within a cluster are allowed for.
        rows = rows[~pd.Index(hashes[rows] + _hashed(cluster[rows], max(columns) + 1)).duplicated()]
    numbers, patterns = pd.factorize(hashes[rows])
    counts = np.bincount(numbers)
    examples = np.empty(len(patterns), dtype=np.intp)
    examples[numbers] = rows
    repeated, surplus = int((counts > 1).sum()), int((counts - 1).sum())
    if repeated < _FEWEST_COPIES or surplus < 0.02 * n_rows:
        return 0
    if repeated >= 20 and np.gcd.reduce(counts) > 1:
        return surplus
    for position, column in columns.items():
        near_misses = len(patterns) - len(pd.unique(patterns - _hashed(column[examples], position)))
        if repeated < _FEWEST_COPIES + 4 * near_misses:
            return 0
    return surplus
