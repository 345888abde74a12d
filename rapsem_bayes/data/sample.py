"""The checked numbers that every method works on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices

NO_ARM = -1


@dataclass(frozen=True, eq=False)
class Sample:
    """The model's columns, in a row order that does not depend on the order of the input.

    Rows are grouped by arm, the control first, and then by stratum.
    Values are as coded: not centred, NaN where missing.

    columns:     the specification's items, then its observed structural variables (C)
    values:      (N, C), not to be changed
    arm:         (N,) index into `arms`; `NO_ARM` where the treatment is missing
    arms:        the arms' labels; the first is the control (A)
    arm_codes:   (A, T) the value of each treatment column in each arm
    cluster:     (N,) cluster numbers from 0, or None
    source_rows: (N,) each row's position in the table that was read
    left_out:    (reason, count) for rows of that table that are not here at all
    strata:      (N,) index into `stratum_labels`, or None
    weights:     (N,) positive sampling weights, or None
    """

    columns: tuple[str, ...]
    values: Array
    arm: Indices
    arms: tuple[str, ...]
    arm_codes: Array
    cluster: Indices | None
    source_rows: Indices
    left_out: tuple[tuple[str, int], ...] = ()
    strata: Indices | None = None
    stratum_labels: tuple[str, ...] = ()
    weights: Array | None = None

    @property
    def n_rows(self) -> int:
        return len(self.values)

    @property
    def n_clusters(self) -> int | None:
        return None if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def is_complete(self) -> bool:
        return not (np.isnan(self.values).any() or (self.arm == NO_ARM).any())

    @property
    def design(self) -> list[str]:
        """The keywords by which the rows are other than independent and alike."""
        given = {"cluster": self.cluster, "strata": self.strata, "weights": self.weights}
        return [keyword for keyword, column in given.items() if column is not None]

    def positions(self, names: Sequence[str]) -> Indices:
        return np.array([self.columns.index(name) for name in names], dtype=np.intp)

    def select(self, names: Sequence[str]) -> Array:
        """The named columns, (N, len(names))."""
        return self.values[:, self.positions(names)]
