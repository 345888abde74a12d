"""Saved results: a zip archive of JSON, NumPy arrays and netCDF posteriors. Nothing in it is executed."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import Output, atomic_path
from ..errors import RapsemError, RapsemWarning, StorageError
from ..methods.run import Estimation
from ..report.json_result import result_dict
from .migrations import FORMAT_VERSION, migrated
from .records import BY_CLASS, BY_KIND

FORMAT = "rapsem_bayes result"
MAX_BYTES = 8 << 30
SUFFIX = ".rapsem"
_MANIFEST, _SUMMARY = "manifest.json", "summary.json"


def _is_our_result(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, zlib.error, RuntimeError), zipfile.ZipFile(path) as existing:
        if {_MANIFEST, _SUMMARY} <= set(existing.namelist()):
            with existing.open(_MANIFEST) as manifest:
                return FORMAT.encode() in manifest.read(100)
    return False


RESULT = Output("a saved result", _is_our_result, lambda path: path.suffix == SUFFIX or _is_our_result(path))


def write_result(path: str | Path, kind: str, estimation: Estimation, inputs: Iterable[Path]) -> None:
    with (
        atomic_path(path, RESULT, inputs) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "result": _encode(estimation, archive),
        }
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
        # For other programs, and for people: the figures without this package.
        archive.writestr(_SUMMARY, json.dumps(result_dict(estimation), allow_nan=False, indent=1))


def read_result(path: str | Path) -> tuple[str, Estimation]:
    """The kind of result ("fit" or "comparison") and its content."""
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise StorageError(f"{path} unpacks to more than {MAX_BYTES >> 30} GiB; it is not a saved result.")
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT or manifest["kind"] not in ("fit", "comparison"):
                raise ValueError("another format")
            if (version := manifest["format_version"]) > FORMAT_VERSION:
                raise StorageError(
                    f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade rapsem_bayes."
                )
            estimation = _decode(migrated(manifest["result"], version), archive)
            if not isinstance(estimation, Estimation):
                raise ValueError("no result in it")
            return manifest["kind"], estimation
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror or error}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, RapsemError) as error:
        raise StorageError(f"{path} is not a result saved by rapsem_bayes, or it is damaged ({error}).") from error


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    def member(suffix: str, content: bytes) -> str:
        name = f"{len(archive.namelist())}.{suffix}"
        archive.writestr(name, content)
        return name

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return [_encode(each, archive) for each in value]
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return {"array": member("npy", buffer.getvalue())}
    if isinstance(value, RapsemWarning):
        return {"warning": value.code, "message": str(value), "method": value.method, "subject": value.subject}
    if record := BY_CLASS.get(type(value)):
        fields = {key: getattr(value, name) for key, name in record.fields.items()}
        posterior = fields.pop("posterior", None)
        encoded = {name: _encode(each, archive) for name, each in fields.items()}
        if posterior is not None:
            from ..bayes.compatibility import posterior_to_bytes

            encoded["posterior"] = {"netcdf": member("nc", posterior_to_bytes(posterior))}
        return {"record": record.kind, "fields": encoded}
    if isinstance(value, Mapping):
        return {"mapping": {key: _encode(each, archive) for key, each in value.items()}}
    raise TypeError(f"a {type(value).__name__} has no place in the saved format")


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case list():
            return tuple(_decode(each, archive) for each in value)
        case {"float": text}:
            return float(text)
        case {"array": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"warning": code, "message": message, "method": method, "subject": subject}:
            kind = next((each for each in RapsemWarning.__subclasses__() if each.code == code), RapsemWarning)
            return kind(message, method=method, subject=subject)
        case {"record": name, "fields": dict() as fields}:
            record = BY_KIND[name]
            return record.holder(**{record.fields[key]: _decode(each, archive) for key, each in fields.items()})
        case {"mapping": dict() as entries}:
            return {key: _decode(each, archive) for key, each in entries.items()}
        case {"netcdf": name}:
            from ..bayes.compatibility import posterior_from_bytes

            return posterior_from_bytes(archive.read(name))
        case dict():
            raise ValueError(f"unknown entry {sorted(value)}")
    return value
