"""The one way from the user's data to the data sets that the methods fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..errors import RapsemWarning
from ..model.specification import Specification
from .load import DataSource, load_table
from .options import DataOptions
from .prepare import needed_columns, prepare
from .sample import Sample

__all__ = ["DataOptions", "PreparedData", "prepare_data"]


@dataclass(frozen=True, eq=False)
class PreparedData:
    """One data set, or one per imputation. All have the same terms, arms and coding."""

    datasets: tuple[tuple[Specification, Sample], ...]
    warnings: tuple[RapsemWarning, ...]
    source: str
    input_paths: tuple[Path, ...]


def prepare_data(
    model: Specification, data: DataSource | Sequence[DataSource], options: DataOptions, seed: int
) -> PreparedData:
    """Read and check the data, then impute and parcel. A list holds data sets imputed elsewhere."""
    if isinstance(data, list | tuple) or options.impute or options.parcels:
        raise NotImplementedError("imputation and parcels")
    table = load_table(
        data,  # type: ignore[arg-type]
        needed_columns(model, options.cluster),
        missing=options.missing,
        encoding=options.encoding,
        decimal=options.decimal,
        sheet=options.sheet,
    )
    prepared = prepare(model, table, options.control, options.cluster, options.categorical)
    paths = () if isinstance(data, pd.DataFrame) else (Path(data).expanduser(),)  # type: ignore[arg-type]
    return PreparedData(((prepared.specification, prepared.sample),), prepared.warnings, table.source, paths)
