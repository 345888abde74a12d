"""Telling a file's format from its first bytes, since names mislead."""

from pathlib import Path

from ...errors import DataError
from .delimited import read_delimited
from .raw import RawTable, Request, check_size


def read_file(path: Path, request: Request) -> RawTable:
    try:
        check_size(path.name, n_bytes=path.stat().st_size)
        return read_delimited(path.read_bytes(), path.name, request)
    except OSError as error:
        raise DataError(f"cannot read the data file {path}: {error.strerror}.") from error
