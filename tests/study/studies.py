"""Small studies that the tests share."""

from pathlib import Path

import pandas as pd

from rapsem_bayes.study.runner import run_study

VERSION_1 = Path(__file__).parent / "version_1"
SMALL = {
    "seed": 7,
    "replicates": 6,
    "design": {"n": 150, "theta_m": 0.2, "delta_u": [0.0, 0.374]},
    "options": {"n_boot": 40},
}


def run_here(folder, changes=None, **keywords):
    return run_study(SMALL | (changes or {}), folder, **({"workers": 0, "figures": False} | keywords))


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.replicates, second.replicates, check_exact=True)
    pd.testing.assert_frame_equal(first.summary, second.summary, check_exact=True)
