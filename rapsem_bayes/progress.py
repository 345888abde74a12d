"""Telling the user what goes on: one line of progress, on a terminal or in a notebook, once work takes a while."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from typing import Any

QUIET_SECONDS = 1.0
REFRESH_SECONDS = 0.25
LOG_SECONDS = 30.0


@dataclass(eq=False)
class _Task:
    description: str
    total: int | None
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start

    def advance(self, steps: int) -> None:
        self.done += steps

    def __str__(self) -> str:
        from tqdm import tqdm

        count = " {n:,}/{total:,}" if self.total else ""
        clock = " [{elapsed}, {remaining} left]" if self.total and self.done else " [{elapsed}]"
        layout = "{desc}" + count + clock
        return tqdm.format_meter(self.done, self.total, self.seconds, prefix=self.description, bar_format=layout)


class _Line:
    """The tasks that are under way, from the outermost in, as one line of text for `show`."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show, self._lock = show, threading.Lock()
        self._tasks: list[_Task] = []

    def refresh(self) -> None:
        with self._lock:
            self._show(" | ".join(str(each) for each in tuple(self._tasks) if each.seconds >= QUIET_SECONDS))

    @contextmanager
    def showing(self, task: _Task) -> Iterator[Callable[[int], None]]:
        def advance(steps: int) -> None:
            task.advance(steps)
            # The first step tells how long the rest will take.
            if task.done == steps and task.seconds >= QUIET_SECONDS:
                self.refresh()

        self._tasks.append(task)
        try:
            yield advance
        finally:
            self._tasks.remove(task)


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def notify(message: str) -> None:
    """Say something about the run, as opposed to its result."""
    _write("note: " + "".join(each if each.isprintable() else repr(each)[1:-1] for each in message) + "\n")


@contextmanager
def progress(total: int | None, description: str, logged: bool = False) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each number of finished steps. Without a `total`, only the time is shown.

    Work that is `logged` writes a line now and then where nobody watches, as in a batch job.
    """
    task = _Task(description, total)
    if (line := _LINE.get()) is not None:
        with line.showing(task) as advance:
            yield advance
    elif in_notebook() or on_terminal():
        with _new_line() as line, line.showing(task) as advance:
            yield advance
    elif logged:
        with _every(LOG_SECONDS, lambda: _write(f"{task}\n")):
            yield task.advance
    else:
        yield task.advance


@contextmanager
def _new_line() -> Iterator[_Line]:
    line = _Line(_InNotebook() if in_notebook() else _OnTerminal())
    token = _LINE.set(line)
    try:
        with _every(REFRESH_SECONDS, line.refresh):
            yield line
    finally:
        _LINE.reset(token)
        # With no task left, this wipes it.
        line.refresh()


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """In a thread, since a single step may take minutes."""
    ended = threading.Event()

    def repeat() -> None:
        while not ended.wait(seconds):
            action()

    # The context tells a notebook which cell the output belongs to.
    thread = threading.Thread(target=copy_context().run, args=(repeat,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


class _OnTerminal:
    _width = 0

    def __call__(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        if text or self._width:
            # The cursor returns to the start, so that any other message overwrites the line.
            _write(f"\r{text.ljust(self._width)}\r")
        self._width = len(text)


class _InNotebook:
    """An output that is updated in place, and needs no widgets."""

    _handle: Any = None
    _text = ""

    def __call__(self, text: str) -> None:
        if text == self._text:
            return
        self._text, content = text, {"text/plain": text}
        if self._handle is None:
            self._handle = sys.modules["IPython"].display.display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)


def _write(text: str) -> None:
    # A log that is closed or full must not end the work.
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()
