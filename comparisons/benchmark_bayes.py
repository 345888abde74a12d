"""Speed of the Bayesian methods: effective draws of the mediator's effect per CPU second, and compile time.

    python comparisons/benchmark_bayes.py [--skip-per-person]
    python comparisons/benchmark_bayes.py --ordered FOLDER...
    python comparisons/benchmark_bayes.py --diagnostics

The data follow the paper's design: four factors with three items each, two arms, confounded. A rate divides
by the CPU time of the whole fit, with tuning and checks, after one fit has compiled the model.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rapsem_bayes as rb
from rapsem_bayes.bayes.compatibility import load
from rapsem_bayes.bayes.convergence import bulk_ess, r_hat, tail_ess
from rapsem_bayes.bayes.fit import METHODS, fit_bayes
from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.data.sample import Sample
from rapsem_bayes.model.parse import parse_model
from rapsem_bayes.model.specification import Specification
from rapsem_bayes.options import Options

FACTORS = ("cov1", "cov2", "med", "out")
MODEL = "".join(f"{name} =~ {name}_1 + {name}_2 + {name}_3\n" for name in FACTORS) + (
    "med ~ treat + cov1 + cov2 + treat:cov1 + treat:cov2\nout ~ treat + med + cov1 + cov2"
)
SIZES = (1_000, 100_000)
HEADER = f"{'model':<22}{'N':>9}{'CPU s':>9}{'ESS':>8}{'ESS / s':>10}{'median':>8}"


def trial(n: int) -> tuple[Specification, Sample]:
    generator = np.random.default_rng(0)
    treat = generator.choice([-1, 1], n)
    cov1, cov2, confounder, first, second = generator.standard_normal((5, n))
    med = 0.3 * treat + (0.3 + 0.25 * treat) * (cov1 + cov2) + 0.4 * confounder + 0.6 * first
    out = 0.1 * treat + 0.3 * med + 0.2 * (cov1 + cov2) + 0.4 * confounder + 0.6 * second
    items = {
        f"{name}_{number}": factor + 0.6 * generator.standard_normal(n)
        for name, factor in zip(FACTORS, (cov1, cov2, med, out), strict=True)
        for number in (1, 2, 3)
    }
    data = pd.DataFrame({"treat": treat, **items})
    return prepare_data(parse_model(MODEL, "treat"), data, DataOptions(), 0).datasets[0]


def report(name: str, n: int, draws: np.ndarray, seconds: float) -> None:
    """`draws` are (chains, draws)."""
    ess = float(load("arviz").ess(draws))
    print(f"{name:<22}{n:>9,}{seconds:>9.2f}{ess:>8.0f}{ess / seconds:>10.1f}{np.median(draws):>8.3f}", flush=True)


def marginal(method: str, n: int) -> None:
    bound = trial(n)
    start = time.process_time()
    posterior = fit_bayes(*bound, Options(), method).posterior
    seconds = time.process_time() - start
    report(method, n, posterior.posterior["effect"].sel(path="med -> out").values, seconds)


def per_person(n: int) -> None:
    """The model of bayes_iv as it is usually written, with each person's factors as parameters."""
    pm, nutpie = load("pymc"), load("nutpie")
    specification, sample = trial(n)
    treat = sample.arm_codes[sample.arm, 0]
    with pm.Model() as model:
        g, b = pm.Normal("g", shape=5), pm.Normal("b", shape=3)
        effect, confounding, association = (pm.Normal(name) for name in ("effect", "confounding", "association"))
        sds = pm.LogNormal("sds", np.log(0.6), 1, shape=4)
        cov1 = pm.Normal("cov1", 0, sds[0], shape=n)
        cov2 = pm.Normal("cov2", association * cov1, sds[1])
        expected = g[0] * treat + (g[1] + g[2] * treat) * cov1 + (g[3] + g[4] * treat) * cov2
        med = pm.Normal("med", expected, sds[2])
        explained = b[0] * treat + b[1] * cov1 + b[2] * cov2 + effect * med + confounding * (med - expected)
        out = pm.Normal("out", explained, sds[3])
        for name, factor in zip(FACTORS, (cov1, cov2, med, out), strict=True):
            loadings = pm.math.concatenate(
                [np.ones(1), pm.Normal(f"{name}_loadings", 0, 1, shape=2, initval=np.ones(2))]
            )
            means = pm.Normal(f"{name}_means", 0, 2, shape=3) + factor[:, None] * loadings
            noise = pm.LogNormal(f"{name}_noise", np.log(0.6), 1, shape=3)
            pm.Normal(f"{name}_items", means, noise, observed=sample.select(specification.items_of(name)))
    start = time.process_time()
    # Loadings start at one, or chains could settle on a mirrored factor.
    jittered = {each for each in model.free_RVs if not each.name.endswith("loadings")}
    compiled = nutpie.compile_pymc_model(model, var_names=["effect"], jitter_rvs=jittered)
    compiling = time.process_time() - start
    trace = nutpie.sample(compiled, draws=1000, tune=300, chains=2, seed=1, progress_bar=False, save_warmup=False)
    report("one vector per person", n, trace.posterior["effect"].values, time.process_time() - start - compiling)
    print(f"The per-person model compiled in {compiling:.1f} s.")


def ordered_case(folder: Path) -> None:
    """Both joint models beside their multigroup twins, on a case's first rows. The times include the twin's."""
    data, ordered = pd.read_csv(folder / "data.csv").head(SIZES[0]), json.loads((folder / "ordered.json").read_text())
    for method, twin in (("bayes_iv", "multigroup_iv"), ("bayes_sem", "multigroup")):
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rb.RapsemWarning)
            keywords = {
                "methods": [twin, method],
                "ordered": ordered["ordered"],
                "draws": 700,
                "tune": 150,
                "chains": 1,
            }
            both = rb.compare(folder / "model.lav", data, "treat", **keywords)
        draws = both.posteriors[method].posterior["effect"].sel(path="med -> out").values
        report(f"{folder.name[:12]} {method}", SIZES[0], draws, time.process_time() - start)
        row, check = both.posterior_vs_bootstrap().iloc[0], both.predictive_checks(method).iloc[0]
        print(
            f"    from {twin}: {row['shift']:+.2f} SE, width ratio {row.width_ratio:.2f}; predictive p {check.p_value}"
        )


def diagnostics() -> None:
    """R-hat and both effective sample sizes for as many variables as a fit checks, by the package and by ArviZ."""
    arviz, bound = load("arviz"), trial(SIZES[0])
    fit_bayes(*bound, Options(sampler={"draws": 20}), "bayes_iv")
    times = [time.process_time()]
    posterior = fit_bayes(*bound, Options(), "bayes_iv").posterior.posterior
    times.append(time.process_time())
    checked = (values.values for name, values in posterior.items() if name.startswith(("z", "coefficient", "effect")))
    draws = np.concatenate([each.reshape(*each.shape[:2], -1) for each in checked], axis=2).transpose(2, 0, 1).copy()
    r_hat(draws), bulk_ess(draws), tail_ess(draws)
    times.append(time.process_time())
    for each in draws:
        arviz.rhat(each), arviz.ess(each), arviz.ess(each, method="tail", prob=(0.05, 0.95))
    whole, own, theirs = np.diff([*times, time.process_time()])
    print(
        f"{len(draws)} variables: {own:.2f} s of a fit's {whole:.2f} s; ArviZ {arviz.__version__} takes {theirs:.2f} s"
    )


def first_fit_overhead() -> None:
    """What a process's first fit of each kind costs beyond its second."""
    bound, extra = trial(SIZES[0]), []
    for method in METHODS[1:]:
        times = [time.process_time()]
        for _ in range(2):
            fit_bayes(*bound, Options(sampler={"draws": 100, "tune": 100, "chains": 1}), method)
            times.append(time.process_time())
        extra.append(f"{method} {2 * times[1] - times[0] - times[2]:.1f} s")
    print(", ".join(extra))


def compile_times() -> None:
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        for state in ("cold", "cached"):
            command = [sys.executable, __file__, "--first-fit"]
            print(f"Compiling, {state}: {subprocess.check_output(command, env=os.environ | caches, text=True).strip()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--skip-per-person", action="store_true", help="leave out the slow reference model")
    parser.add_argument("--ordered", nargs="+", type=Path, metavar="FOLDER", help="only these cases with ordered items")
    parser.add_argument("--diagnostics", action="store_true", help="only time the convergence diagnostics")
    parser.add_argument("--first-fit", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.first_fit:
        first_fit_overhead()
        return
    if arguments.diagnostics:
        diagnostics()
        return
    if arguments.ordered:
        print(HEADER)
        for folder in arguments.ordered:
            ordered_case(folder)
        return
    compile_times()
    for method in METHODS:
        fit_bayes(*trial(SIZES[0]), Options(sampler={"draws": 20}), method)
    print(f"\n{HEADER}")
    for method in METHODS:
        for n in SIZES:
            marginal(method, n)
    if not arguments.skip_per_person:
        per_person(SIZES[0])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
