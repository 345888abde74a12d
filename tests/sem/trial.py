"""A simulated trial with known coefficients, and a short way to fit it."""

import numpy as np
import pandas as pd

from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.methods.datasets import Datasets
from rapsem_bayes.methods.registry import BUILT_IN
from rapsem_bayes.model.parse import parse_model
from rapsem_bayes.options import Options

FACTORS = "med =~ m1 + m2 + m3\nbase =~ a1 + a2 + a3\nout =~ y1 + y2 + y3\n"
MEDIATOR = "med ~ treat + base + age + treat:base + treat:age\n"
OUTCOME = "out ~ treat + med + base + age\n"
MODEL = FACTORS + MEDIATOR + OUTCOME
METHODS = ("multigroup_free", "multigroup", "multigroup_iv")


def simulate(n, seed=0, confounding=0.0, instrument=0.5):
    """The mediator's effect is 0.4. The columns m, a and y hold the factors themselves."""
    rng = np.random.default_rng(seed)
    treat, female = rng.integers(2, size=(2, n))
    base, age, confounder = rng.normal(size=(3, n))
    med = 0.5 * treat + 0.3 * base + 0.2 * age + instrument * treat * (base - age)
    med += confounding * confounder + rng.normal(0, 0.7, n)
    out = 0.25 * treat + 0.4 * med + 0.3 * base - 0.2 * age + confounding * confounder + rng.normal(0, 0.7, n)
    columns = {"treat": treat, "age": 40 + age, "female": female}
    for letter, factor in (("m", med), ("a", base), ("y", out)):
        columns[letter] = factor
        for number, loading in enumerate((1.0, 0.8, -1.2), 1):
            columns[f"{letter}{number}"] = number + loading * factor + rng.normal(0, 0.6, n)
    return pd.DataFrame(columns)


def prepared(model, data, **data_options):
    return prepare_data(parse_model(model, "treat"), data, DataOptions(**data_options), 0)


def fit(model, data, method="multigroup", **data_options):
    return BUILT_IN[method].run(method, Datasets(prepared(model, data, **data_options), Options()))


def estimates(result):
    """Each quantity's (estimate, standard error)."""
    summary = result.distribution.summary(0.95)
    return dict(zip(result.quantities, zip(summary.estimate, summary.std_error, strict=True), strict=True))
