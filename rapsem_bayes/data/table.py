"""A table as it was read, before the model gives its columns a meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Indices
from ..errors import RapsemWarning


@dataclass(frozen=True, eq=False)
class Table:
    """Those of the requested columns that exist.

    columns:      not to be changed, since they may be views of the user's data frame. Missing cells are NaN.
                  A column is float64 if all of its cells are numbers or booleans. Any other holds `str`
                  objects, with numbers written as `float` reads them, with a decimal point.
    source:       the file's name, or "the data", for messages
    all_columns:  every column name of the source, to suggest the nearest
    row_numbers:  the number by which the user finds each row in the source
    value_labels: labels of coded numbers, from SPSS or Stata; empty for a Categorical's numbers
    level_orders: the declared order of a categorical text column's levels
    ranked:       those of `level_orders` whose levels run from lowest to highest
    sheet:        the title of the sheet or R object that was read, in a file that may have several
    """

    columns: Mapping[str, NDArray[Any]]
    source: str
    all_columns: tuple[str, ...]
    row_numbers: Indices
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    level_orders: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    warnings: tuple[RapsemWarning, ...] = ()
    ranked: tuple[str, ...] = ()
    sheet: str | None = None

    @cached_property
    def frame(self) -> pd.DataFrame:
        """Made only if needed, since each look-up in a frame costs more than a check of a thousand values."""
        return pd.DataFrame(
            {name: pd.Series(each, dtype=each.dtype, copy=False) for name, each in self.columns.items()}, copy=False
        )

    def place(self, column: str, position: int | np.integer) -> str:
        """Where a cell is, to start a message with."""
        return cell_place(self.source, column, self.row_numbers[position])


def cell_place(source: str, column: str, row_number: int) -> str:
    return f"{source}, column '{column}', row {row_number}"
