"""Simulated trials with a known truth, and short runs of the Bayesian methods on them."""

import numpy as np
import pandas as pd

from rapsem_bayes.bayes.fit import fit_bayes
from rapsem_bayes.bayes.graph import log_density
from rapsem_bayes.bayes.plain_priors import blocks
from rapsem_bayes.data.pipeline import DataOptions, prepare_data
from rapsem_bayes.inference.result import Effect
from rapsem_bayes.model.parse import parse_model
from rapsem_bayes.options import Options

MEASUREMENT = """
med =~ m1 + m2 + m3
base =~ a1 + a2 + a3
out =~ y1 + y2 + y3
"""
MODEL = (
    MEASUREMENT
    + """
med ~ treat + base + age + treat:base + treat:age
out ~ treat + med + base + age
"""
)
METHODS = ("bayes_sem", "bayes_iv", "bayes_moments")
MEDIATOR = Effect("mediator", "out", "med")
DIRECT = Effect("direct", "out", arm="1")
INDIRECT = Effect("indirect", "out", "med", "1")
TOTAL = Effect("total", "out", arm="1")
TRUTH = {MEDIATOR: 0.3, DIRECT: 0.2, INDIRECT: 0.15, TOTAL: 0.35}


def items(generator, prefix, factor):
    noise = 0.5 * generator.standard_normal((3, len(factor)))
    return {f"{prefix}{k + 1}": k + loading * factor + noise[k] for k, loading in enumerate((1, 0.8, 1.2))}


def simulate(n=2000, seed=0, correlation=0.0, strength=0.6, violation=0.0, two_valued=False):
    """Both residuals have SD 0.7, so a naive slope is too high by `correlation`.

    The columns `true_...` hold the factors. The two moderators act in opposite directions.
    """
    generator = np.random.default_rng(seed)
    treat = generator.integers(0, 2, n)
    base, age, first, second = generator.standard_normal((4, n))
    age = np.sign(age) if two_valued else age
    moderation = treat * (base - age)
    med = 0.5 * treat + 0.2 * base + 0.2 * age + strength * moderation + 0.7 * first
    residual = 0.7 * (correlation * first + np.sqrt(1 - correlation**2) * second)
    out = 0.2 * treat + 0.3 * med + 0.3 * base - 0.2 * age + violation * moderation + residual
    columns = {"treat": treat, "age": 40 + 10 * age, "true_med": med, "true_base": base, "true_out": out}
    for prefix, factor in (("m", med), ("a", base), ("y", out)):
        columns |= items(generator, prefix, factor)
    return pd.DataFrame(columns)


def observed(**design):
    """With the factors themselves as the columns med, base and out."""
    return simulate(**design).rename(columns=lambda name: name.removeprefix("true_"))


def with_gaps(data, share, columns=(*(f"{prefix}{k}" for prefix in "may" for k in (1, 2, 3)), "age")):
    gaps = np.random.default_rng(5).random((len(data), len(columns))) < share
    return data.assign(**data[list(columns)].mask(gaps))


def plain_point(model, parameters, vector):
    """The plain form's values, as PyMC samples them, for a vector of the fast form's parameters."""
    return {
        model.rvs_to_values[model[each.name]].name: vector[each.members if each.dimension else each.members[0]]
        for each in blocks(parameters)
    }


def nearby(parameters, seed, sd=0.15):
    return np.random.default_rng(seed).normal(parameters.starts, sd)


def assert_gradient_equals_finite_differences(target, point, atol=1e-4):
    density = log_density(target)
    numerical = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    np.testing.assert_allclose(density(point)[1], numerical, rtol=1e-5, atol=atol)


def bind(data, model=MODEL, **options):
    return prepare_data(parse_model(model, "treat"), data, DataOptions(**options), 0).datasets[0]


def short(seed=0, **sampler):
    return Options(seed=seed, sampler={"draws": 300, "tune": 150, "chains": 2} | sampler)


def run(method, data, model=MODEL, seed=0, **sampler):
    return fit_bayes(*bind(data, model), short(seed, **sampler), method)


def draws_of(result, quantity):
    return result.distribution.draws[:, result.quantities.index(quantity)]


def assert_recovers(result, truth):
    """Each true value lies within 3.5 posterior SDs."""
    for quantity, value in truth.items():
        draws = draws_of(result, quantity)
        assert abs(np.median(draws) - value) < 3.5 * draws.std(), (quantity, np.median(draws), draws.std())


def assert_same_posterior(first, second):
    """Equal but for Monte Carlo error, in a short run about 0.07 SD in the median and 5% in the SD."""
    assert abs(np.median(first) - np.median(second)) < 0.3 * first.std()
    assert 0.8 < first.std() / second.std() < 1.25


def codes(result):
    return {warning.code for warning in result.warnings}
