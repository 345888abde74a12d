"""Times the estimator on the reference cases: `make benchmark`, on an idle machine.

    python comparisons/benchmark.py [--star FOLDER] [--skip-large]

FOLDER holds Project STAR as data.csv and model.lav, with the clusters in the column `classroom`.
"""

import argparse
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import rapsem_bayes as rb

REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "reference"

# Run in a process of its own, so that imports and peak memory are its alone.
FIRST_SANDWICH = """
import sys, time
start = time.perf_counter()
import pathlib, rapsem_bayes as rb
rb.fit(pathlib.Path(sys.argv[1], "model.lav"), pathlib.Path(sys.argv[1], "data.csv"), "treat", interval="sandwich")
print(time.perf_counter() - start)
"""
LARGE_SAMPLE = """
import resource, sys, time
import rapsem_bayes as rb
trial = rb.simulate(n=int(sys.argv[1]))
start = time.perf_counter()
rb.fit(trial.model, trial.data, "treat")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e6))
"""


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def show(what: str, seconds: float, note: str = "") -> None:
    print(f"{what:62}{f'{1000 * seconds:.0f} ms' if seconds < 1 else f'{seconds:.2f} s':>9}  {note}", flush=True)


def time_fit(what: str, folder: Path, repeats: int, extra: str = "", function: Callable = rb.fit, **keywords) -> None:
    model, data = f"{(folder / 'model.lav').read_text()}\n{extra}", pd.read_csv(folder / "data.csv")
    show(what, median_seconds(lambda: function(model, data, "treat", **keywords), repeats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--star", type=Path, metavar="FOLDER")
    parser.add_argument("--skip-large", action="store_true", help="leave out N = 1,000,000")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rb.RapsemWarning)
    paper = REFERENCE / "paper"

    print("Median wall time. A fit has 1,000 replicates unless stated.")
    time_fit("paper, block CFA", paper, 41)
    time_fit("paper, block CFA, 100 replicates", paper, 41, n_boot=100)
    time_fit("paper, estimates only", paper, 41, n_boot=0)
    time_fit("paper, joint CFA", paper, 9, measurement="joint")
    second_order = "med ~ cov1:cov2 + cov1:cov1 + treat:cov1:cov2; out ~ cov1:cov2 + cov1:cov1"
    time_fit("paper with products of latent covariates (J = 2)", paper, 5, second_order)
    time_fit("missing_items", REFERENCE / "missing_items", 5)
    if arguments.star:
        time_fit("STAR, clustered", arguments.star, 5, cluster="classroom")
    for method in ("multigroup_free", "multigroup", "multigroup_iv"):
        time_fit(f"paper_joint, compare with {method}", REFERENCE / "paper_joint", 21, "", rb.compare, methods=method)
    first_calls = [float(python("-c", FIRST_SANDWICH, paper)) for _ in range(3)]
    show("paper, first sandwich with all imports", statistics.median(first_calls))
    time_fit("paper, a later sandwich", paper, 9, interval="sandwich")
    command = ("-m", "rapsem_bayes", "fit", paper / "data.csv", "--model", paper / "model.lav", "--treatment", "treat")
    show("paper, the whole `rapsem fit` process", median_seconds(lambda: python(*command), 7))
    for n in (10_000, 100_000, 1_000_000)[: 2 if arguments.skip_large else 3]:
        seconds, gigabytes = map(float, python("-c", LARGE_SAMPLE, n).split())
        show(f"the paper's design at N = {n:,}", seconds, f"peak memory {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
