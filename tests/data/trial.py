"""A small trial, and short ways to prepare it."""

import numpy as np
import pandas as pd

from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.model.parse import parse_model

MODEL = """
med =~ m1 + m2 + m3
med ~ treat + x + treat:x
y ~ treat + med + x
"""


def make_trial(n=80, seed=0):
    rng = np.random.default_rng(seed)
    treat = np.arange(n) % 2
    x = rng.normal(size=n)
    med = treat * (0.5 + x) + rng.normal(size=n)
    items = {f"m{number}": med + 0.6 * rng.normal(size=n) for number in (1, 2, 3)}
    return pd.DataFrame({"treat": treat, "x": x, **items, "y": 0.4 * med + rng.normal(size=n)}).round(4)


def prepared(data, model=MODEL, seed=0, **options):
    return prepare_data(parse_model(model, "treat"), data, DataOptions(**options), seed)


def sample_of(data, model=MODEL, **options):
    ((_, sample),) = prepared(data, model, **options).datasets
    return sample


def in_source_order(sample, name):
    return sample.select([name])[np.argsort(sample.source_rows), 0]


def messages(result):
    return "\n".join(map(str, result.warnings))
