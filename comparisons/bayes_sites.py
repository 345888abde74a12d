"""Sites as instruments, by partial pooling and by the leave-out estimator: `python comparisons/bayes_sites.py`.

Writes bayes_sites.csv beside this file. It is a script, not a study, because its methods differ in their options.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import rapsem_bayes as rb

DESIGN = {
    "theta_m": 0.25,
    "moderators": 0,
    "instruments": "sites",
    "site_theta_sd": 0.05,
    "site_mean_sd": 0.3,
    "site_size_spread": 0.5,
    "site_share_gap": 0.3,
}
# The number of sites, and the SD of their effects on the mediator: treated minus control is twice this.
CELLS = ((40, 0.15), (15, 0.15), (40, 0.05))
SITE_SIZE = 100
SAMPLER = {"draws": 600, "tune": 200, "chains": 1}


def replicate(sites: int, spread: float, seed: int) -> Iterator[dict[str, object]]:
    trial = rb.simulate(sites * SITE_SIZE, sites=sites, site_gamma_sd=spread, seed=seed, **DESIGN)
    truth, arguments = trial.truth["mediator"], (trial.model, trial.data, "treat")
    both = rb.compare(
        *arguments, methods="rapsem,uncorrected,bayes_iv", strata="site", n_boot=200, seed=seed, **SAMPLER
    )
    if both.failures:
        raise RuntimeError(f"data set {seed}: {both.failures}")
    cell = {"sites": sites, "site_gamma_sd": spread}
    for row in both.effects().query("effect == 'mediator'").itertuples():
        covers, length = row.ci_lower <= truth <= row.ci_upper, row.ci_upper - row.ci_lower
        if row.method == "rapsem":
            robust = both.rapsem.robust_set()
            covers, length = truth in robust, robust.length
        warned = any(each.code == "prior" for each in both.warnings if each.method == row.method)
        yield cell | {
            "method": row.method,
            "error": row.estimate - truth,
            "covers": covers,
            "length": length,
            "warned": warned,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=100)
    count = parser.parse_args().data_sets
    warnings.simplefilter("ignore", rb.RapsemWarning)
    rows = pd.DataFrame(row for cell in CELLS for seed in range(count) for row in replicate(*cell, seed))
    summary = rows.groupby(["sites", "site_gamma_sd", "method"], sort=False).agg(
        data_sets=("error", "size"),
        median_bias=("error", "median"),
        median_absolute_error=("error", lambda errors: errors.abs().median()),
        coverage=("covers", "mean"),
        median_length=("length", lambda lengths: np.quantile(lengths, 0.5, method="lower")),
        unbounded=("length", lambda lengths: np.isinf(lengths).mean()),
        prior_warnings=("warned", "mean"),
    )
    summary.round(3).to_csv(Path(__file__).with_suffix(".csv"))
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
