import io
import re
import sys
import threading

import nbformat
import papermill
import pytest

from rapsem_bayes import progress as module
from rapsem_bayes.progress import progress
from tests.study.studies import run_here

IN_A_CELL = """
import threading
from rapsem_bayes import progress as module

module.QUIET_SECONDS, module.REFRESH_SECONDS = 0, 0.01
publisher, seen, shown = get_ipython().display_pub, [], threading.Event()
publish = publisher.publish

def recording(data, **keywords):
    publish(data, **keywords)
    seen.append(data["text/plain"])
    if "3/10" in seen[-1]:
        shown.set()

publisher.publish = recording
with module.progress(10, "bootstrap") as advance:
    advance(3)
    assert shown.wait(60)
"""


class Stream(io.StringIO):
    """Standard error, on which a test can wait for a text."""

    def __init__(self, awaited, is_terminal):
        super().__init__()
        self.awaited, self.is_terminal, self.seen = awaited, is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def flush(self):
        if re.search(self.awaited, self.getvalue()):
            self.seen.set()


@pytest.fixture(autouse=True)
def without_delays(monkeypatch):
    for name, seconds in {"QUIET_SECONDS": 0, "REFRESH_SECONDS": 0.01, "LOG_SECONDS": 0.01}.items():
        monkeypatch.setattr(module, name, seconds)


def test_nested_work_shares_one_line_that_is_wiped(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(r"\rfit \[.*\] \| bootstrap 3/1,000 \[.* left\]", True))
    with progress(None, "fit"), progress(1000, "bootstrap") as advance:
        advance(3)
        assert stream.seen.wait(60)
    assert re.fullmatch(r"[^\n]*\r +\r", stream.getvalue())


def test_without_a_terminal_a_study_logs_lines_and_nothing_else_does(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stderr", stream := Stream(r"fits 0/2 ", False))

    def waiting(model, data, treatment):
        with progress(10, "inner"):
            stream.seen.wait(60)
        return {"lhs": "out", "rhs": "med", "estimate": 0.0, "std_error": 1.0}

    run_here(tmp_path, {"replicates": 1, "methods": []}, methods=[waiting])
    assert re.fullmatch(r"(fits \d/2 \[.*\]\n)+", stream.getvalue())


@pytest.mark.notebooks
def test_a_notebook_shows_one_output_and_empties_it(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(IN_A_CELL)])
    notebook.metadata["kernelspec"] = {"name": "python3", "language": "python", "display_name": "Python"}
    nbformat.write(notebook, tmp_path / "progress.ipynb")
    (output,) = papermill.execute_notebook(tmp_path / "progress.ipynb", None, progress_bar=False).cells[0].outputs
    assert (output.output_type, output.data) == ("display_data", {"text/plain": ""})
