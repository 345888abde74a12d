"""What this machine allows: how much memory, and writing in which folders."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from .errors import OptionError

# Less than the libraries themselves take, so not worth asking the system about.
_ALWAYS_AVAILABLE = 100e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(needed: float, what: str, advice: str, starts_now: bool = True) -> None:
    """Refuse work of `needed` bytes that cannot fit. Compiled code would abort, or the system end the process."""
    if needed > _ALWAYS_AVAILABLE and needed > (limit := memory_limit(starts_now)):
        raise OptionError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and there is room for "
            f"{limit / 1e9:,.1f} GB. {advice}"
        )


def memory_limit(starts_now: bool) -> int:
    """In bytes. For work that `starts_now`, what this process holds counts against a cap on it.

    What other programs hold never counts, so that a call is not refused only now and then.
    """
    import psutil

    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(cap - taken, 0) if starts_now else cap)
    return min(limits)


def probe_writing(folder: Path) -> None:
    """Raise the OSError that writing in `folder` would. Permissions alone mislead on network drives."""
    probe = folder / f".{os.urandom(8).hex()}.partial"
    probe.touch()
    probe.unlink()


def cache_folder(program: str) -> Path:
    """The user's cache for `program`, which may not exist yet."""
    return user_cache_path(program, appauthor=False)
