"""A progress bar that appears only on a terminal, and only once work has taken a while."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 1.0


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each number of finished steps."""
    if not on_terminal():
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=description, delay=QUIET_SECONDS, leave=False, file=sys.stderr) as bar:
        yield bar.update
