"""Writing a file so that readers see either the old content or all of the new."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import StorageError


def check_target(path: Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse a path that cannot become a file, or that is one of the analysis's `inputs`."""
    if path.is_dir():
        raise StorageError(f"cannot write {path}: it is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise StorageError(f"cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise StorageError(f"will not overwrite {path}: it is an input of this analysis. Choose another name.")


@contextmanager
def atomic_path(target: str | os.PathLike[str], inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """Yield a temporary path to write to; it replaces `target` when the block ends without error."""
    if not isinstance(target, str | os.PathLike):
        raise StorageError(f"expected the path of a file to write, not {target!r}.")
    path = Path(target).expanduser()
    check_target(path, inputs)
    temporary = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
