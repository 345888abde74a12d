"""Bias and coverage of RAPSEM when values are missing at random: `python comparisons/missing_data.py`.

Writes missing_data.csv beside this file. It is a script, not a study, because its methods differ in how they
prepare the data.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rapsem_bayes as rb

N = 600
IMPUTATIONS = 5
REPLICATES = 100


def with_gaps(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A fifth drop out before the outcome, the more often the higher their mediator; two items have gaps too."""
    generator = np.random.default_rng([seed, 1])

    def selected(cause: pd.Series) -> np.ndarray:
        return generator.random(len(data)) < 1 / (1 + np.exp(1.5 - (cause - cause.mean()) / cause.std()))

    gaps = data.copy()
    gaps.loc[selected(data["m1"]), ["y1", "y2", "y3"]] = np.nan
    gaps.loc[selected(data["a1"]), "m2"] = np.nan
    gaps.loc[selected(-data["m1"]), "a2"] = np.nan
    return gaps


def one_trial(seed: int) -> list[dict[str, object]]:
    trial = rb.simulate(N, seed=seed, theta_m=0.3, gamma=0.4, reliability=0.75, moderators=1)
    gaps, truth = with_gaps(trial.data, seed), trial.truth["mediator"]
    rows = []
    for name, data, impute in (("complete", trial.data, 0), ("default", gaps, 0), ("imputed", gaps, IMPUTATIONS)):
        fit = rb.fit(trial.model, data, "treat", impute=impute, n_boot=REPLICATES, seed=seed)
        found = fit.effects().iloc[0]
        covered = found.ci_lower <= truth <= found.ci_upper
        rows.append(
            {"data": name, "error": found.estimate - truth, "covered": covered, "robust": truth in fit.robust_set()}
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    warnings.simplefilter("ignore", rb.RapsemWarning)
    rows = pd.DataFrame([row for seed in range(trials) for row in one_trial(seed)])
    summary = rows.groupby("data").agg(
        trials=("error", "size"),
        bias=("error", "mean"),
        bias_mcse=("error", "sem"),
        empirical_se=("error", "std"),
        coverage=("covered", "mean"),
        coverage_mcse=("covered", "sem"),
        robust_coverage=("robust", "mean"),
    )
    summary.to_csv(Path(__file__).with_suffix(".csv"), float_format="%.4f")
    print(summary.round(4).to_string())


if __name__ == "__main__":
    main()
