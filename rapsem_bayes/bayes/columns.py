"""The data of the joint model: standardized columns, row by row and summed by arm, site and missing-data pattern."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices, Mask
from ..data.sample import NO_ARM, Sample
from ..errors import DataError, quoted
from ..measurement.ordered.responses import categorized
from ..measurement.patterns import SINGULAR, find_patterns
from ..model.instruments import observed_products
from ..model.specification import Specification

# A structural variable, or a product of observed covariates, as sorted names.
Feature = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Rows:
    """N people: standardized `values` (N, p) with NaN, their `arm` and `site`, and their place in the `source`."""

    values: Array
    arm: Indices
    site: Indices
    source: Indices

    def in_source_order(self) -> "Rows":
        order = np.argsort(self.source)
        return Rows(self.values[order], self.arm[order], self.site[order], self.source[order])

    def summed(self) -> tuple[Mask, Array, Indices]:
        """`observed`, `scatters` and `cell_starts` of `Columns`."""
        counts, cells = np.zeros((self.arm.max() + 1, self.site.max() + 1), dtype=np.intp), []
        for arm, site in np.ndindex(counts.shape):
            if (members := (self.arm == arm) & (self.site == site)).any():
                cells.append(find_patterns(self.values[members]))
                counts[arm, site] = len(cells[-1].sizes)
        observed = np.concatenate([each.observed for each in cells])
        centres = np.column_stack([np.concatenate([each.means for each in cells]), np.ones(len(observed))])
        scatters = centres[:, :, None] * centres[:, None, :]
        scatters[:, :-1, :-1] += np.concatenate([each.covariances for each in cells])
        scatters *= np.concatenate([each.sizes for each in cells])[:, None, None]
        ends = counts.cumsum().reshape(counts.shape)
        return observed, scatters, np.column_stack([ends[:, 0] - counts[:, 0], ends])


@dataclass(frozen=True, eq=False)
class Columns:
    """p columns, the `n_given` observed covariates and their products first, in K patterns sorted by arm and site.

    means, sds:  (p,) over the rows that have the column; they standardize it
    observed:    (K, p)
    scatters:    (K, p + 1, p + 1) sums of products of (standardized row, 1), with zero for a missing value
    cell_starts: (A, S + 1) where each site's patterns begin in each arm. Without strata there is one site
    """

    names: tuple[Feature, ...]
    n_given: int
    means: Array
    sds: Array
    rows: Rows
    observed: Mask
    scatters: Array
    cell_starts: Indices

    @property
    def sizes(self) -> Array:
        return self.scatters[:, -1, -1]

    @property
    def arm_sizes(self) -> Array:
        return np.bincount(self.rows.arm).astype(float)

    @property
    def n_rows(self) -> int:
        return len(self.rows.arm)

    @property
    def n_sites(self) -> int:
        return self.cell_starts.shape[1] - 1

    @property
    def cells(self) -> Indices:
        """(K,) each pattern's arm * S + site."""
        counts = np.diff(self.cell_starts).ravel()
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def labels(self) -> list[str]:
        return [":".join(each) for each in self.names]

    def with_rows(self, rows: Rows) -> "Columns":
        """Other people, standardized in the same way."""
        return Columns(self.names, self.n_given, self.means, self.sds, rows, *rows.summed())

    def index(self, name: str) -> int:
        return self.names.index((name,))

    @cached_property
    def covariance(self) -> Array:
        """A rough one, for starting values: a missing value counts as zero."""
        products = self.scatters.sum(axis=0) / self.n_rows
        return products[:-1, :-1] - np.outer(products[-1, :-1], products[-1, :-1])

    @cached_property
    def missing(self) -> Indices:
        """(K, p + 1) each pattern's missing columns, and their count in the last place."""
        places = np.argsort(self.observed, axis=1, kind="stable")
        return np.ascontiguousarray(np.column_stack([places, (~self.observed).sum(axis=1)]))

    def select(self, kept: list[int]) -> "Columns":
        """Some of the columns, none of them given, in the same patterns."""
        scatters = self.scatters[:, [*kept, -1]][:, :, [*kept, -1]]
        names, observed = tuple(self.names[index] for index in kept), self.observed[:, kept]
        rows = replace(self.rows, values=self.rows.values[:, kept])
        return Columns(names, 0, self.means[kept], self.sds[kept], rows, observed, scatters, self.cell_starts)


def joint_columns(specification: Specification, sample: Sample) -> Columns:
    """Rows without an arm are left out; all others count with the values that they have."""
    given: list[Feature] = [(name,) for name in specification.covariates if name in specification.observed]
    given += observed_products(specification, "joint Bayesian SEM")
    rest = [(name,) for name in sample.columns if (name,) not in given]
    in_arm = sample.arm != NO_ARM
    values = sample.select([each[0] for each in (*given, *rest) if len(each) == 1])[in_arm]
    names = (*given, *rest)
    for position, feature in enumerate(given):
        if len(feature) > 1:
            parts = sample.select(feature)[in_arm]
            centres = np.nanmean(parts, axis=0) * [name in specification.centred for name in feature]
            values = np.insert(values, position, (parts - centres).prod(axis=1), axis=1)
    for feature, column in zip(names, values.T, strict=True):
        if not np.fmax.reduce(column) > np.fmin.reduce(column):
            raise DataError(f"'{':'.join(feature)}' does not vary among the rows with a treatment. Remove it.")
    for column in (values[:, names.index((name,))] for name in specification.coding.ordered):
        present = ~np.isnan(column)
        levels, numbers = categorized(column[present])
        column[present] = levels[numbers]
    means, sds = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    site = np.zeros(sample.n_rows, dtype=np.intp) if sample.strata is None else sample.strata
    site = np.unique(site[in_arm], return_inverse=True)[1]
    rows = Rows((values - means) / sds, sample.arm[in_arm], site, sample.source_rows[in_arm])
    columns = Columns(names, len(given), means, sds, rows, *rows.summed())
    _check_independent(columns.select([at for at, each in enumerate(names) if each[0] not in specification.items]))
    return columns


def _check_independent(columns: Columns) -> None:
    """If an observed variable follows from the others, the likelihood has no bound."""
    scatter = columns.scatters[columns.observed.all(axis=1)].sum(axis=0)
    # Too few complete rows prove nothing, unless they are all the rows.
    if len(scatter) < scatter[-1, -1] or scatter[-1, -1] == columns.n_rows:
        eigenvalues, vectors = np.linalg.eigh(scatter / scatter[-1, -1])
        if eigenvalues[0] < SINGULAR:
            involved = (":".join(columns.names[at]) for at in np.flatnonzero(np.abs(vectors[:-1, 0]) > 1e-4))
            raise DataError(f"one of {quoted(involved)} follows exactly from the others. Remove it from the model.")
