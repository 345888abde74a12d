"""Telling a file's format from its first bytes, since names mislead."""

import gzip
import zlib
from functools import partial
from io import BufferedIOBase
from pathlib import Path

from ...errors import DataError, OptionError
from .delimited import read_delimited
from .parquet import read_parquet
from .raw import FORMATS, RawTable, Request, check_size
from .statistical import read_statistical
from .workbook import read_workbook

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "parquet",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"\x1f\x8b": "gzip",
    b"\xd0\xcf\x11\xe0": "xls",
    # Before release 13, a Stata file starts with its version, its byte order and a 1.
    **{bytes([version, order, 1, 0]): "dta" for version in range(104, 116) for order in (1, 2)},
}
_TEXT = ("text", "gzip")


def read_file(path: Path, request: Request) -> RawTable:
    if "\0" in str(path):
        raise DataError(f"{str(path)[:60]!r} is not the path of a file.")
    try:
        check_size(path.name, n_bytes=path.stat().st_size)
        with path.open("rb") as file:
            kind = _format_of(file.peek(32), path)
            _check_options(kind, path.name, request)
            if kind in _TEXT:
                content = _content(gzip.GzipFile(fileobj=file) if kind == "gzip" else file, path.name)
                return read_delimited(content, path.name, request)
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"cannot read the data file {path}: {reason}.") from error
    if kind == "xlsx":
        return read_workbook(path, request)
    return read_parquet(path, request) if kind == "parquet" else read_statistical(path, kind, request)


def _format_of(head: bytes, path: Path) -> str:
    kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), "text")
    if kind == "xls":
        raise DataError(f"{path.name} is an old (.xls) or password-protected workbook. Save it as {FORMATS}.")
    return "por" if kind == "text" and path.suffix.lower() == ".por" else kind


def _check_options(kind: str, source: str, request: Request) -> None:
    if request.sheet is not None and kind != "xlsx":
        raise OptionError(f"sheet applies to a workbook, and {source} is none. Leave it out.")
    if request.encoding is not None and kind in ("xlsx", "parquet", "por"):
        raise OptionError(f"encoding does not apply to {source}, whose format fixes it. Leave it out.")


def _content(file: BufferedIOBase, source: str) -> bytes:
    """A pipe or a compressed file shows its size only as it is read."""
    blocks, size = [], 0
    for block in iter(partial(file.read, 1 << 24), b""):
        blocks.append(block)
        size += len(block)
        check_size(source, n_bytes=size)
    return b"".join(blocks)
