"""The runner with real worker processes, all on loopback."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

import rapsem_bayes as rb
from rapsem_bayes.study.result import load_study
from tests.study.studies import SMALL, assert_same, run_here

# Without a __main__ guard, as users write them. Workers stall on one data set, so the run cannot finish.
STALLING_SCRIPT = """
import functools, json, sys, time
import rapsem_bayes as rb
from rapsem_bayes.study.runner import run_study

@functools.wraps(rb.simulate)
def simulate(**keywords):
    if keywords["seed"] == int(sys.argv[3]):
        time.sleep(600)
    return rb.simulate(**keywords)

run_study(json.loads(sys.argv[1]), sys.argv[2], workers=1, generator=simulate)
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("study"))


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def python(*arguments, cwd, stderr=subprocess.DEVNULL):
    process = psutil.Popen([sys.executable, *map(str, arguments)], cwd=cwd, stderr=stderr, start_new_session=True)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in [*process.children(recursive=True), process]:
                each.kill()
        process.wait()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_two_workers_give_the_same_results_even_if_one_dies(expected, tmp_path):
    parent, died, fatal_seed = os.getpid(), tmp_path / "died", int(expected.replicates["data_seed"].iloc[5])

    def mortal(**keywords):
        if os.getpid() != parent and keywords["seed"] == fatal_seed and not died.exists():
            died.touch()
            os._exit(1)
        return rb.simulate(**keywords)

    environment = dict(os.environ)
    assert_same(run_here(tmp_path / "out", workers=2, generator=mortal), expected)
    assert died.exists()
    assert dict(os.environ) == environment


def test_a_killed_run_listened_on_loopback_leaves_no_workers_and_resumes(expected, tmp_path):
    script, out = tmp_path / "script.py", tmp_path / "out"
    script.write_text(STALLING_SCRIPT)

    def simulate(**keywords):
        return rb.simulate(**keywords)

    with python(script, json.dumps(SMALL), out, expected.replicates["data_seed"].iloc[-1], cwd=tmp_path) as run:
        wait_for(lambda: list(out.glob("parts/*.parquet")) or run.poll() is not None)
        children = run.children(recursive=True)
        sockets = [each for process in (run, *children) for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        with pytest.raises(rb.StorageError, match="in use"):
            run_here(out, generator=simulate)
        run.kill()
        run.wait()
        wait_for(lambda: all(map(has_ended, children)))
    interrupted = load_study(out)
    assert 0 < len(interrupted.replicates) < len(expected.replicates)
    assert "not finished" in repr(interrupted)
    assert_same(run_here(out, generator=simulate), expected)


def test_ctrl_c_saves_and_stops_without_a_traceback(tmp_path):
    (tmp_path / "long.toml").write_text("replicates = 100000\n[design]\nn = 100\n[options]\nn_boot = 0\n")
    # A test run in the background inherits an ignored SIGINT.
    start = "import signal as s, rapsem_bayes.cli as c; s.signal(s.SIGINT, s.default_int_handler); exit(c.main())"
    command = ("-c", start, "study", "long.toml", "--out", "out", "--workers", 1)
    with python(*command, cwd=tmp_path, stderr=subprocess.PIPE) as run:
        wait_for(lambda: list(tmp_path.glob("out/parts/*.parquet")) or run.poll() is not None)
        os.killpg(run.pid, signal.SIGINT)
        assert run.communicate(timeout=120)[1].decode().strip() == "interrupted"
    assert run.returncode == 130
    assert len(load_study(tmp_path / "out").replicates) > 0


def test_a_separate_scheduler_gives_the_same_results_and_stays_up(expected, tmp_path, monkeypatch):
    contact = tmp_path / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact)
    worker = ("-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads", 2, *local)
    notes = []
    with ExitStack() as running:

        def start_worker(note):
            notes.append(note)
            running.enter_context(python(*worker, cwd=tmp_path))

        # The worker comes only once the study has said that it waits for one.
        monkeypatch.setattr("rapsem_bayes.study.workers.notify", start_worker)
        scheduler = running.enter_context(
            python("-m", "distributed.cli.dask_scheduler", "--port", 0, *local, cwd=tmp_path)
        )
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        assert_same(run_here(tmp_path / "out", workers=None, scheduler=address), expected)
        assert scheduler.poll() is None
    (note,) = notes
    assert "has no workers" in note
    assert note.endswith(f"dask worker {address}")


def test_a_method_may_start_processes_on_a_local_worker(tmp_path):
    def parallel(model, data, treatment):
        child = multiprocessing.get_context("spawn").Process(target=sys.exit, args=(3,))
        child.start()
        child.join()
        return {"lhs": "out", "rhs": "med", "estimate": child.exitcode, "std_error": 0.1}

    changes = {"replicates": 1, "methods": []}
    result = run_here(tmp_path, changes, workers=1, methods=[parallel])
    assert result.replicates["estimate"].tolist() == [3, 3]


def test_a_fault_on_a_worker_stops_the_study(tmp_path):
    def greedy(model, data, treatment):
        raise MemoryError

    with pytest.raises(rb.RapsemError, match="stopped by the machine, not by its data: MemoryError"):
        run_here(tmp_path, workers=1, methods=[greedy])
    assert load_study(tmp_path).replicates.empty


def test_an_address_without_a_scheduler_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("rapsem_bayes.study.workers.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(rb.OptionError, match="no Dask scheduler answers"):
            run_here(tmp_path, workers=None, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_function_that_cannot_be_sent_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(rb.OptionError, match="cannot be sent to the workers"):
        run_here(tmp_path, workers=1, methods=[rb.Method("locked", lambda model, data, treatment: lock)])
