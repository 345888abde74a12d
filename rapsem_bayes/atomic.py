"""Writing a file so that readers see either the old content or all of the new, and nobody's work is lost."""

import filecmp
import hashlib
import itertools
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .errors import StorageError
from .machine import cache_folder, probe_writing
from .progress import notify


@dataclass(frozen=True)
class Output:
    """A kind of file that we write. An older file that is not ours is kept under another name.

    is_ours:    tells by the content. Without it, a file is ours while it is just as we last wrote it there
    is_of_kind: a file that fails this is refused. Its name is most likely a slip, and may be that of data which
                a loaded result no longer knows as its input
    """

    noun: str
    is_ours: Callable[[Path], bool] | None = None
    is_of_kind: Callable[[Path], bool] | None = None

    def may_discard(self, path: Path) -> bool:
        if not path.exists():
            return True
        with suppress(OSError):
            return path.stat().st_size == 0 or (self.is_ours or _is_as_written)(path)
        return False


# For a format with no room for a mark: a user's data may well have the columns of a simulated trial.
PLAIN_TEXT = Output("a text file")


def check_target(path: Path, kind: Output, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse a path that cannot become a file, or that is one of the analysis's `inputs`."""
    with _explained(path):
        if path.is_dir():
            raise StorageError(f"cannot write {path}: it is a folder. Give a file name.")
        if not path.parent.is_dir():
            raise StorageError(f"cannot write {path}: the folder {path.parent} does not exist.")
        if path.exists():
            if not path.is_file():
                raise StorageError(f"cannot write {path}: it is a device or a pipe. Give a file name.")
            sources = (Path(each).expanduser() for each in inputs)
            if any(source.exists() and path.samefile(source) for source in sources):
                raise StorageError(f"will not overwrite {path}: it is an input of this analysis. Choose another name.")
            if kind.is_of_kind and path.stat().st_size and not kind.is_of_kind(path):
                raise StorageError(f"will not overwrite {path}: it is not {kind.noun}. Choose another name.")
        probe_writing(path.parent)


@contextmanager
def atomic_path(target: str | os.PathLike[str], kind: Output, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """Yield a temporary path to write to; it becomes `target` when the block ends without error."""
    if not isinstance(target, str | os.PathLike):
        raise StorageError(f"expected the path of a file to write, not {target!r}.")
    path = Path(target).expanduser()
    check_target(path, kind, inputs)
    temporary = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with _explained(path):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if not kind.may_discard(path) and not _are_equal(path, temporary):
                _keep(path)
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()
    if kind.is_ours is None:
        _note_as_written(path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}.") from error


def _are_equal(path: Path, other: Path) -> bool:
    with suppress(OSError):
        return filecmp.cmp(path, other, shallow=False)
    return False


def _keep(path: Path) -> None:
    marks = (f"kept-{number}" if number > 1 else "kept" for number in itertools.count(1))
    names = (f"{path.stem}.{mark}{path.suffix}" for mark in marks)
    kept = next(each for each in map(path.with_name, names) if not os.path.lexists(each))
    path.rename(kept)
    notify(f"{path} was there already, and may be your own work. It is kept as {kept}.")


def _receipt(path: Path) -> Path:
    """Where the digest of what we wrote to `path` is noted."""
    return cache_folder("rapsem_bayes") / "written" / hashlib.sha256(os.fsencode(path.resolve())).hexdigest()


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _is_as_written(path: Path) -> bool:
    return _receipt(path).read_bytes() == _digest(path)


def _note_as_written(path: Path) -> None:
    # Without a receipt, the next write only keeps a file that it could have replaced.
    with suppress(OSError):
        receipt = _receipt(path)
        receipt.parent.mkdir(parents=True, exist_ok=True)
        receipt.write_bytes(_digest(path))
