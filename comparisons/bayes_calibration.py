"""Simulation-based calibration of bayes_iv (Talts et al., 2018): `python comparisons/bayes_calibration.py`.

PyMC draws parameters and a data set from the plain form's priors, and the fast form is sampled on that data set. If
both are right, the true value's rank among the posterior's draws is uniform. Writes bayes_calibration.csv beside this
file.

A fit takes its priors' units from its data. Calibration needs priors that are known beforehand, so here the units
are those of one template trial.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
from scipy import stats

import rapsem_bayes as rb
from rapsem_bayes.bayes.graph import pm
from rapsem_bayes.bayes.joint import JointModel
from rapsem_bayes.bayes.pilot import joint_model
from rapsem_bayes.bayes.plain import plain_model
from rapsem_bayes.bayes.sampler import sample_chains
from rapsem_bayes.bayes.settings import SamplerSettings
from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.model.parse import parse_model

N = 500
SETTINGS = SamplerSettings(draws=495, tune=200, chains=2)
# This leaves 99 nearly independent draws, and so 100 possible ranks.
THINNING = 10
RANKED = {"mediator": ("z_coefficient", "out ~ med"), "confounding": ("z_confounding", "med ~~ out")}


def template() -> JointModel:
    trial = rb.simulate(N, seed=0)
    bound = prepare_data(parse_model(trial.model, trial.treatment), trial.data, DataOptions(), 0).datasets[0]
    return joint_model(*bound, rb.Priors(), confounded=True)


def ranks(model: JointModel, truth: np.ndarray, data: np.ndarray, seed: int) -> dict[str, int]:
    columns = model.columns
    fitted = replace(
        model, columns=columns.with_rows(replace(columns.rows, values=(data - columns.means) / columns.sds))
    )
    draws, statistics = sample_chains(fitted.target, SETTINGS, np.random.default_rng(seed))
    below = (draws[::THINNING] < truth).sum(axis=0)
    found = {name: below[model.parameters.labelled(kind, [label])[0]] for name, (kind, label) in RANKED.items()}
    return found | {"divergences": statistics["diverging"].sum()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=300)
    count, model = parser.parse_args().data_sets, template()
    # Compiling would take longer than the draws.
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        prior = pm.sample_prior_predictive(count, model=plain_model(model)[0], random_seed=0)
    pairs = zip(prior.prior["parameters"].values[0], prior.prior_predictive["data"].values[0], strict=True)
    table = pd.DataFrame([ranks(model, *pair, seed) for seed, pair in enumerate(pairs)])
    table.to_csv(Path(__file__).with_suffix(".csv"), index_label="data_set")
    for name in RANKED:
        tenths = np.bincount(table[name] // 10, minlength=10)
        print(f"{name}: ranks by tenths {tenths}, chi-square p = {stats.chisquare(tenths).pvalue:.2f}")
    print(f"{(table['divergences'] > 0).sum()} of {count} fits had divergences; their ranks are counted too.")


if __name__ == "__main__":
    main()
