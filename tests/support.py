"""Small trials with a known truth, and shortcuts that the tests share."""

import warnings

import numpy as np
import pandas as pd

import rapsem_bayes as rb
from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.model.parse import parse_model
from rapsem_bayes.options import Options
from rapsem_bayes.structural.problem import Problem
from tests.cases import REFERENCE


def quietly(function, *arguments, **keywords):
    """The package's own warnings stay on the result, where the tests read them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RapsemWarning)
        warnings.simplefilter("error", RuntimeWarning)
        return function(*arguments, **keywords)


def fit(model, data, treatment="treat", **keywords):
    return quietly(rb.fit, model, data, treatment, **keywords)


def compare(model, data, treatment="treat", **keywords):
    return quietly(rb.compare, model, data, treatment, **keywords)


def case(name):
    return (REFERENCE / name / "model.lav").read_text(), pd.read_csv(REFERENCE / name / "data.csv")


def problem(model, data, **options):
    prepared = prepare_data(parse_model(model, "treat"), data, DataOptions(), 0)
    return Problem.of(*prepared.datasets[0], Options(**options))


def row(result, lhs, rhs, method="rapsem"):
    return result.tidy().set_index(["method", "lhs", "rhs"]).loc[(method, lhs, rhs)]


def effect(result, kind, method="rapsem", table=None, **keys):
    table = result.effects() if table is None else table
    for name, value in ({"method": method, "effect": kind} | keys).items():
        table = table[table[name] == value]
    assert len(table) == 1, table
    return table.iloc[0]


def codes(result):
    return [warning.code for warning in result.warnings]


def items(generator, prefix, factor, error_sd=1.0, count=3):
    """Items with unit loadings, so that the truth is in the factor's own metric."""
    return {f"{prefix}{at + 1}": at + factor + error_sd * generator.standard_normal(len(factor)) for at in range(count)}


def observed_trial(n=1500, seed=0, effect=0.3, strength=(0.5, 0.4), violation=(0.0, 0.0), confounding=0.7):
    """No latent variables: y = 0.2 treat + effect m + ..., with two moderators and a confounder."""
    generator = np.random.default_rng(seed)
    treat = generator.integers(0, 2, n)
    x1, x2, u, e1, e2 = generator.standard_normal((5, n))
    m = 0.5 * treat + 0.3 * x1 - 0.2 * x2 + treat * (strength[0] * x1 + strength[1] * x2) + confounding * u + e1
    y = 0.2 * treat + effect * m + 0.3 * x1 + treat * (violation[0] * x1 + violation[1] * x2) + confounding * u + e2
    return pd.DataFrame({"treat": treat, "x1": x1, "x2": x2, "m": m, "y": y})


OBSERVED_MODEL = "m ~ treat + x1 + x2 + treat:x1 + treat:x2\ny ~ treat + m + x1 + x2"
