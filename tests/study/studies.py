"""Small studies that the tests share."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from rapsem_bayes.study.design import Design
from rapsem_bayes.study.people import draw_people
from rapsem_bayes.study.population import population
from rapsem_bayes.study.runner import run_study

VERSION_1 = Path(__file__).parent / "version_1"
LARGE = 200_000
SMALL = {
    "seed": 7,
    "replicates": 6,
    "design": {"n": 150, "theta_m": 0.2, "delta_u": [0.0, 0.374]},
    "options": {"n_boot": 40},
}


def regression(outcome, *predictors):
    return np.linalg.lstsq(np.column_stack([np.ones(len(outcome)), *predictors]), outcome)[0][1:]


def latent(**knobs):
    """The true values behind `simulate(LARGE, **knobs)`."""
    design = Design(LARGE, **knobs)
    people = draw_people(design, 0)
    med, out = population(design).factors(people.causes)
    return SimpleNamespace(
        med=med, out=out, treat=people.causes.treatment, x=people.causes.covariate_sum, **vars(people)
    )


def run_here(folder, changes=None, **keywords):
    return run_study(SMALL | (changes or {}), folder, **({"workers": 0, "figures": False} | keywords))


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.replicates, second.replicates, check_exact=True)
    pd.testing.assert_frame_equal(first.summary, second.summary, check_exact=True)
