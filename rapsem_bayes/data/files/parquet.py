"""Parquet files, through pyarrow."""

from pathlib import Path

import numpy as np

from .frames import series_cells
from .raw import RawTable, Request, check_size, clean_text, library_errors, locate


def read_parquet(path: Path, request: Request) -> RawTable:
    from pyarrow import parquet

    with library_errors(path.name, "Parquet"), parquet.ParquetFile(path) as file:
        stored = file.schema_arrow.names
        names = tuple(map(clean_text, stored))
        check_size(path.name, n_rows=file.metadata.num_rows)
        columns = {
            # Integers with gaps would otherwise be rounded to floats.
            name: series_cells(file.read([stored[position]])[0].to_pandas(integer_object_nulls=True))
            for name, position in locate(names, request.columns, path.name).items()
        }
        return RawTable(columns, path.name, names, np.arange(1, file.metadata.num_rows + 1))
