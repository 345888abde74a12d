"""Times the estimator on the reference cases: `make benchmark`, on an idle machine.

    python comparisons/benchmark.py [--star FOLDER] [--wsc-math FOLDER] [--skip-large]

A FOLDER holds a real trial as data.csv and model.lav. Project STAR has its clusters in the column `classroom`.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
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
import json, resource, sys, time
import rapsem_bayes as rb
design, options = json.loads(sys.argv[1])
trial = rb.simulate(**design)
start = time.perf_counter()
rb.fit(trial.model, trial.data, "treat", **options)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e6))
"""
SITES = {"instruments": "sites", "moderators": 0, "site_gamma_sd": 0.15}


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
    figure = f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.2f} s"
    print(f"{what:62}{figure:>9}  {note}", flush=True)


def time_fit(what: str, folder: Path, repeats: int, extra: str = "", function: Callable = rb.fit, **keywords) -> None:
    model, data = f"{(folder / 'model.lav').read_text()}\n{extra}", pd.read_csv(folder / "data.csv")
    show(what, median_seconds(lambda: function(model, data, "treat", **keywords), repeats))


def time_alone(what: str, design: dict, **options) -> None:
    seconds, gigabytes = map(float, python("-c", LARGE_SAMPLE, json.dumps([design, options])).split())
    show(what, seconds, f"peak memory {gigabytes:.2f} GB")


def time_questionnaire(what: str, items: int, missing: float, function: Callable) -> None:
    """Four factors with `items` in all, at N = 1,000."""
    trial = rb.simulate(n=1000, items=items // 4, reliability=0.5)
    gaps = np.random.default_rng(0).random(trial.data.shape) < missing
    data = trial.data.mask(gaps & (trial.data.columns != "treat"))
    show(what, median_seconds(lambda: function(trial.model, data, "treat"), 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--star", type=Path, metavar="FOLDER")
    parser.add_argument("--wsc-math", type=Path, metavar="FOLDER")
    parser.add_argument("--skip-large", action="store_true", help="leave out N = 1,000,000")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rb.RapsemWarning)
    paper = REFERENCE / "paper"

    print("Median wall time. A fit has 1,000 replicates unless stated.")
    # These come first, since a child's peak memory starts at its parent's.
    time_alone("sandwich with a moderator of 50 levels", {"n": 1000, "sites": 50, **SITES}, interval="sandwich")
    for sites in (100, 2000):
        time_alone(f"{sites:,} sites of 100 as instruments", {"n": 100 * sites, "sites": sites, **SITES}, strata="site")
    for n in (10_000, 100_000, 1_000_000)[: 2 if arguments.skip_large else 3]:
        time_alone(f"the paper's design at N = {n:,}", {"n": n})
    for n in (20_000, 200_000):
        time_alone(f"ordered items with a floor at N = {n:,}", {"n": n, "shape": "floor"}, ordered=True)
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
    time_questionnaire("120 items", 120, 0, rb.fit)
    time_questionnaire("120 items, 5% missing", 120, 0.05, rb.fit)
    time_questionnaire("60 items, 5% missing, the default compare", 60, 0.05, rb.compare)
    time_fit("floor, ordered", REFERENCE.parent / "ordered" / "cases" / "floor", 9, ordered=True)
    if arguments.wsc_math:
        time_fit("wsc_math, ordered", arguments.wsc_math, 3, ordered=True)


if __name__ == "__main__":
    main()
