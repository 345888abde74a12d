"""Columns outside the model. They are read only if their names say that they bear on the analysis."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from ..errors import DataError
from .table import Table

_NO_LETTER = re.compile(r"[\W_]")
_MOST_READ = 6


def bare_name(name: str) -> str:
    return _NO_LETTER.sub("", name).lower()


@dataclass(frozen=True)
class Outside:
    """`load` reads columns from the source of `table`."""

    table: Table
    load: Callable[[Sequence[str]], Table]

    def named_like(self, pattern: re.Pattern[str]) -> list[str]:
        return [name for name in self.table.all_columns if pattern.fullmatch(bare_name(name))][:_MOST_READ]

    def read(self, names: Sequence[str]) -> dict[str, pd.Series]:
        """Nothing if they are unreadable: a column that the model does not use must not stop the analysis."""
        # One of the model's columns tells the header from a title line such as "site, Berlin".
        anchor = list(self.table.columns)[:1]
        try:
            found = self.load([*anchor, *names])
        except DataError:
            return {}
        return {name: found.frame[name] for name in found.columns if name in names}
