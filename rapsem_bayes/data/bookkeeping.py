"""Columns outside the model by which other programs say that some rows are not participants."""

from ..errors import DataError, DataWarning, RapsemWarning
from .outside import Outside

# As mice, SPSS, SAS and Stata name them.
_IMPUTATION_COUNTERS = (".imp", "Imputation_", "_Imputation_", "_mi_m")
_UNWANTED = {
    "filter_$": (0, "are switched off by an SPSS filter"),
    "DistributionChannel": ("preview", "are Qualtrics previews"),
}


def bookkeeping_warnings(outside: Outside) -> list[RapsemWarning]:
    """Refuse stacked imputations, and warn of rows marked as unwanted."""
    table = outside.table
    warnings: list[RapsemWarning] = []
    for name in (*_IMPUTATION_COUNTERS, *_UNWANTED):
        if name not in table.all_columns or (values := outside.read([name]).get(name)) is None:
            continue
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
