"""Telling a file's format from its first bytes, since names mislead."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from ...errors import DataError, OptionError
from .delimited import read_delimited
from .parquet import read_parquet
from .r_data import R_SIGNATURES, read_r_data
from .raw import RawTable, Request, check_size
from .statistical import read_statistical
from .workbook import read_other_workbook, read_workbook

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ\0": "xz",
    **{f"BZh{level}1AY&SY".encode(): "bzip2" for level in range(1, 10)},
    b"\xd0\xcf\x11\xe0": "xls",
    # Before release 13, a Stata file starts with its version, its byte order and a 1.
    **{bytes([version, order, 1, 0]): "dta" for version in range(104, 116) for order in (1, 2)},
}
_UNPACKERS: dict[str, Callable[[Any], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}


def read_file(path: Path, request: Request) -> RawTable:
    if "\0" in str(path):
        raise DataError(f"{str(path)[:60]!r} is not the path of a file.")
    try:
        check_size(path.name, n_bytes=path.stat().st_size)
        with path.open("rb") as file:
            kind = _format_of(file.peek(32), path)
            if kind == "text" or kind in _UNPACKERS:
                content = _content(file if kind == "text" else _UNPACKERS[kind](file), path.name)
                if content.startswith(R_SIGNATURES):
                    return read_r_data(content, path.name, request)
                _check_options(kind, path.name, request)
                return read_delimited(content, path.name, request)
    except (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"cannot read the data file {path}: {reason}.") from error
    _check_options(kind, path.name, request)
    if kind in ("xlsx", "xls"):
        return read_workbook(path, request) if kind == "xlsx" else read_other_workbook(path, request)
    return read_parquet(path, request) if kind == "parquet" else read_statistical(path, kind, request)


def _format_of(head: bytes, path: Path) -> str:
    kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), "text")
    return "por" if kind == "text" and path.suffix.lower() == ".por" else kind


def _check_options(kind: str, source: str, request: Request) -> None:
    if request.sheet is not None and kind not in ("xlsx", "xls"):
        raise OptionError(f"sheet applies to a workbook, and {source} is none. Leave it out.")
    if request.encoding is not None and kind in ("xlsx", "xls", "parquet", "por"):
        raise OptionError(f"encoding does not apply to {source}, whose format fixes it. Leave it out.")


def _content(file: BufferedIOBase, source: str) -> bytes:
    """A pipe or a compressed file shows its size only as it is read."""
    blocks, size = [], 0
    for block in iter(partial(file.read, 1 << 24), b""):
        blocks.append(block)
        size += len(block)
        check_size(source, n_bytes=size)
    return b"".join(blocks)
