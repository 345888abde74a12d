"""Columns outside the model by which other programs say that some rows are not participants."""

from collections.abc import Callable, Sequence

import pandas as pd

from ..errors import DataError, DataWarning, RapsemWarning
from .table import Table

# As mice, SPSS, SAS and Stata name them.
_IMPUTATION_COUNTERS = (".imp", "Imputation_", "_Imputation_", "_mi_m")
_UNWANTED = {
    "filter_$": (0, "are switched off by an SPSS filter"),
    "DistributionChannel": ("preview", "are Qualtrics previews"),
}


def bookkeeping_warnings(table: Table, read: Callable[[Sequence[str]], Table]) -> list[RapsemWarning]:
    """Refuse stacked imputations, and warn of rows marked as unwanted. `read` fetches further columns."""
    warnings: list[RapsemWarning] = []
    for name in (*_IMPUTATION_COUNTERS, *_UNWANTED):
        if name not in table.all_columns:
            continue
        try:
            values = read([name]).frame[name]
        except DataError:
            # A column that the model does not use must not stop the analysis by being unreadable.
            values = pd.Series([], dtype=float)
        if name in _UNWANTED:
            mark, meaning = _UNWANTED[name]
            if count := int((values == mark).sum()):
                message = f"{count:,} rows of {table.source} {meaning} (column '{name}'), but were analysed."
                warnings.append(DataWarning(f"{message} Delete them if they should not count."))
        elif values.nunique() > 1:
            raise DataError(
                f"{table.source} stacks {values.nunique()} imputations, numbered by '{name}', which would pass for "
                "one large sample. Split it, and pass the imputed data sets as a list."
            )
    return warnings
