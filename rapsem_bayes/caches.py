"""A private temporary folder for libraries that fail if they cannot write their cache."""

import atexit
import os
import shlex
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from .machine import cache_folder, probe_writing


def redirect_unwritable_caches() -> None:
    """Call before PyTensor, Numba or ArviZ is imported. Workers inherit the choice through the environment."""
    # With no temporary folder or no home either, whatever needs no cache must still work.
    with suppress(OSError, RuntimeError):
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        if not _can_write(_pytensor_default()) and "compiledir" not in flags + _pytensor_settings():
            own = f"base_compiledir={shlex.quote((_private_folder() / 'pytensor').as_posix())}"
            os.environ["PYTENSOR_FLAGS"] = f"{flags},{own}" if flags else own
        if not all(_can_write(cache_folder(program)) for program in ("numba", "arviz")):
            # ArviZ has no setting of its own, and Numba follows this one only on Linux.
            os.environ["XDG_CACHE_HOME"] = str(_private_folder())
            if sys.platform != "linux":
                os.environ.setdefault("NUMBA_CACHE_DIR", str(_private_folder() / "numba"))


def _pytensor_default() -> Path:
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"], "PyTensor")
    return Path(os.environ.get("HOME") or Path.home(), ".pytensor")


def _pytensor_settings() -> str:
    """The text of the user's configuration files, whose choice of folder stands."""
    text = ""
    for name in os.environ.get("PYTENSORRC", f"~/.pytensorrc{os.pathsep}~/.pytensorrc.txt").split(os.pathsep):
        with suppress(OSError):
            text += Path(name).expanduser().read_text(errors="replace")
    return text


def _can_write(folder: Path) -> bool:
    """In `folder`, or where it would have to be made."""
    try:
        probe_writing(next(each for each in (folder, *folder.parents) if each.exists()))
    except OSError:
        return False
    return True


@cache
def _private_folder() -> Path:
    """New, and closed to other users, since the libraries run the code that they find in it."""
    folder = tempfile.mkdtemp(prefix="rapsem-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
