"""Running batches of replicates on Dask workers. Rows travel back over the network, so no disk is shared."""

import contextlib
import importlib.metadata
import itertools
import logging
import os
import platform
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cache
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from ..errors import OptionError, RapsemError
from ..progress import notify
from ..version import __version__
from .replicate import Job, Row, Unit

LOOPBACK = "127.0.0.1"
PACKAGES = ("numpy", "scipy", "pandas", "semopy", "pymc", "pytensor", "nutpie", "distributed", "pyarrow")
CONNECT_SECONDS = 10
BATCHES_PER_WORKER = 4
FEWEST_BATCHES_AHEAD = 32
# Dask tells glibc to return freed memory at once, and a fit then spends a quarter of its time on page faults.
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": 1 << 28, "MALLOC_MMAP_THRESHOLD_": 1 << 25}

# semopy and the limit on BLAS threads are not thread-safe, and a cluster's workers may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Finished:
    """A batch's rows, with the versions and the processor time of the process that made them."""

    rows: list[Row]
    versions: dict[str, str]
    cpu_seconds: float


@cache
def package_versions() -> dict[str, str]:
    versions = {"rapsem-bayes": __version__, "python": platform.python_version()}
    for name in PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def run_batch(job: Job, units: Sequence[Unit]) -> Finished:
    with _ONE_AT_A_TIME, threadpool_limits(1):
        start = time.process_time()
        rows = [row for own in job.rows(units) for row in own]
        return Finished(rows, package_versions(), time.process_time() - start)


def _run_sent_batch(job: bytes, units: Sequence[Unit], version: str) -> Finished:
    if version != __version__:
        raise OptionError(f"a worker has rapsem-bayes {__version__}, but this is {version}. Install the same on all.")
    return run_batch(cloudpickle.loads(job), units)


def dask_setup(worker: object) -> None:
    """Dask calls this in each local worker. Ctrl-C reaches workers too, but it is the runner that stops them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def available_cores() -> int:
    from dask.system import cpu_count

    return int(cpu_count())


def run_batches(
    job: Job, batches: Iterable[Sequence[Unit]], workers: int, scheduler: str | None
) -> Generator[Finished, None, None]:
    """Results as they finish: on `scheduler`, on so many local processes, or in this one if `workers` is 0."""
    if scheduler is None and not workers:
        yield from (run_batch(job, units) for units in batches)
        return
    from distributed import KilledWorker, as_completed

    try:
        sent = cloudpickle.dumps(job)
    except Exception as error:
        raise OptionError(
            f"your generator or method cannot be sent to the workers ({error}). Open files and connections "
            "inside the function, or use workers=0."
        ) from error
    waiting = iter(batches)
    with _client(workers, scheduler) as client:
        running = as_completed(loop=client.loop)
        had_workers = True
        try:
            while True:
                present = len(client.nthreads())
                if scheduler and had_workers and not present:
                    notify(
                        f"the scheduler at {scheduler} has no workers, so the study waits for one. "
                        f"Start some with: dask worker {scheduler}"
                    )
                had_workers = bool(present)
                ahead = max(FEWEST_BATCHES_AHEAD, BATCHES_PER_WORKER * present)
                for units in itertools.islice(waiting, max(ahead - running.count(), 0)):
                    running.add(client.submit(_run_sent_batch, sent, units, __version__, pure=False))
                if running.is_empty():
                    return
                for future in running.next_batch():
                    yield future.result()
                    future.release()
        except KilledWorker as error:
            raise RapsemError(
                "one batch of replicates ended several workers in turn, through a crash or a lack of memory. "
                "Finished replicates are saved; use fewer workers, or workers=0 to see the cause."
            ) from error
        except ImportError as error:
            raise RapsemError(f"the workers cannot import what the study needs: {error}.") from error
        except (CancelledError, OSError) as error:
            raise RapsemError(
                "the connection to the scheduler was lost. Finished replicates are saved; run the study again."
            ) from error


@contextlib.contextmanager
def _client(workers: int, scheduler: str | None) -> Iterator[Any]:
    from distributed import Client

    with contextlib.nullcontext(scheduler) if scheduler else _local_cluster(workers) as cluster:
        try:
            client = Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OptionError(
                f"no Dask scheduler answers at {scheduler} ({error}). Give the address that `dask scheduler` "
                "printed, such as tcp://127.0.0.1:8786."
            ) from error
        try:
            yield client
        finally:
            client.close()


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    settings = {
        # Dask always opens an HTTP port, even without a dashboard; leave it nothing to serve.
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        # A daemon may not start processes, as a user's method does with pm.sample(cores=2).
        "distributed.worker.daemon": False,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.nanny.pre-spawn-environ": dask.config.get("distributed.nanny.pre-spawn-environ") | KEEP_MEMORY,
    }
    with (
        dask.config.set(settings),
        _isolated_start(),
        tempfile.TemporaryDirectory(prefix="rapsem-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            memory_limit=0,
            preload=[__name__],
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextlib.contextmanager
def _isolated_start() -> Iterator[None]:
    """Keep new processes from running the user's script again, and Dask's variables out of the user's environment.

    Python imports the main script in each process that it spawns, so a script without a `__main__` guard would
    start the study once per worker. Workers do not need it: the script's functions are sent by value.
    """
    main, environment = vars(sys.modules["__main__"]), dict(os.environ)
    hidden: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)
        for name in set(os.environ) - set(environment):
            del os.environ[name]
        os.environ.update(environment)
