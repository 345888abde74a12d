"""A study's folder: study.json, replicates.parquet, and under parts/ the rows of a run that has not ended."""

import json
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..atomic import Output, atomic_path
from ..errors import StorageError
from .columns import COLUMNS, KEY
from .definition import Definition
from .workers import Finished

FORMAT_VERSION = 1
MANIFEST, REPLICATES, PARTS, LOCK = "study.json", "replicates.parquet", "parts", ".lock"
SCHEMA = pa.schema(COLUMNS.items())
METADATA_KEY = b"rapsem_bayes"
# A run reads these files before it writes them, and refuses any that are not its own.
_STORE = Output("a study's file", is_ours=lambda path: True)


@dataclass(frozen=True)
class Manifest:
    """`checksums` has a number for the first data set of each condition."""

    definition: Definition
    checksums: list[float]

    def matches(self, condition: int, checksum: float) -> bool:
        """Up to the rounding in which machines differ."""
        return bool(np.isclose(checksum, self.checksums[condition - 1], rtol=1e-9, atol=0))


@dataclass(frozen=True, eq=False)
class Stored:
    """Rows, with every version of each package that made some of them."""

    table: pa.Table
    versions: dict[str, list[str]]
    cpu_seconds: float

    @classmethod
    def of(cls, batches: Sequence[Finished]) -> "Stored":
        table = pa.Table.from_pylist([row for batch in batches for row in batch.rows], SCHEMA)
        versions = _united({name: [each] for name, each in batch.versions.items()} for batch in batches)
        return cls(table, versions, sum(batch.cpu_seconds for batch in batches))

    @property
    def frame(self) -> pd.DataFrame:
        return self.table.to_pandas()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder and hold its lock, which the system frees however the process ends."""
    lock = filelock.FileLock(folder / LOCK, blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / MANIFEST).exists() and any(not each.name.startswith(".") for each in folder.iterdir()):
            raise StorageError(f"{folder} holds other files and no study. Choose a new or empty folder.")
        lock.acquire()
    except filelock.Timeout:
        raise StorageError(f"{folder} is in use by another run. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise StorageError(f"cannot use {folder} as a study's folder: {error.strerror or error}.") from error
    try:
        yield
    finally:
        lock.release()


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise StorageError(f"{folder} is not a study's folder: it has no {MANIFEST}.")
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        _check_version(path, content["format_version"])
        manifest = Manifest(Definition(**content["definition"]), content["checksums"])
        if len(manifest.checksums) != len(manifest.definition.conditions):
            raise ValueError("its conditions and checksums do not match")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StorageError(f"cannot read {path}, which is damaged or not a study's: {error}.") from error
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    with atomic_path(folder / MANIFEST, _STORE) as path:
        content = {"format_version": FORMAT_VERSION, **asdict(manifest)}
        path.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def write_part(folder: Path, definition: Definition, batches: Sequence[Finished]) -> None:
    with suppress(OSError):
        (folder / PARTS).mkdir()
    _write(folder / PARTS / f"{secrets.token_hex(8)}.parquet", definition, Stored.of(batches))


def read_rows(folder: Path, definition: Definition) -> Stored:
    """All rows, each once and in order of their keys."""
    tables, versions, cpu_seconds = [SCHEMA.empty_table()], [], 0.0
    # Parts go first: one that vanishes meanwhile has been merged into the main file, and a retried fit wins.
    for path in [*_parts(folder), folder / REPLICATES]:
        with suppress(FileNotFoundError):
            stored = _read(path, definition)
            tables.append(stored.table)
            versions.append(stored.versions)
            cpu_seconds += stored.cpu_seconds
    table = pa.concat_tables(tables).sort_by([(name, "ascending") for name in KEY])
    is_repeat = table.select(KEY).to_pandas().duplicated().to_numpy()
    return Stored(table.filter(~is_repeat), _united(versions), cpu_seconds)


def merge_parts(folder: Path, definition: Definition) -> None:
    """Safe to interrupt: until the parts are gone their rows are stored twice, and read once."""
    if parts := _parts(folder):
        _write(folder / REPLICATES, definition, read_rows(folder, definition))
    with suppress(OSError):
        for path in [*parts, *folder.glob(f"{PARTS}/.*.partial"), *folder.glob(".*.partial")]:
            path.unlink()
        (folder / PARTS).rmdir()


def _parts(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob(f"{PARTS}/*.parquet") if not path.name.startswith("."))


def _united(versions: Iterable[Mapping[str, Sequence[str]]]) -> dict[str, list[str]]:
    united: dict[str, list[str]] = {}
    for each in versions:
        for name, found in each.items():
            united[name] = sorted({*united.get(name, ()), *found})
    return united


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has study format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade rapsem-bayes."
        )


def _write(target: Path, definition: Definition, stored: Stored) -> None:
    metadata = {"format_version": FORMAT_VERSION, "definition": asdict(definition)}
    metadata |= {"versions": stored.versions, "cpu_seconds": stored.cpu_seconds}
    with atomic_path(target, _STORE) as path, path.open("wb") as file:
        pq.write_table(stored.table.replace_schema_metadata({METADATA_KEY: json.dumps(metadata)}), file)


def _read(path: Path, definition: Definition) -> Stored:
    try:
        table = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read()
        metadata = json.loads(table.schema.metadata[METADATA_KEY])
        _check_version(path, metadata["format_version"])
        if definition.differences(Definition(**metadata["definition"])):
            raise StorageError(f"{path} belongs to a different study. Move it out of the folder.")
        return Stored(table.cast(SCHEMA), metadata["versions"], metadata["cpu_seconds"])
    except FileNotFoundError:
        raise
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise StorageError(
            f"cannot read {path}: {error}. Delete it and run the study again to recompute its replicates."
        ) from error
