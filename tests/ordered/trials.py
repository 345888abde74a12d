"""Trials with ordered items, made without the package's generator."""

import numpy as np
import pandas as pd
from scipy import special

SHARES = {
    "symmetric": (10, 20, 40, 20, 10),
    "ceiling": (3, 7, 15, 30, 45),
    "floor": (55, 25, 12, 8),
    "binary": (30, 70),
}
ERROR_SD = 0.82
MEASUREMENT = "x =~ x1 + x2 + x3 + x4\nmed =~ m1 + m2 + m3 + m4\n"
STRUCTURE = "med ~ treat + x + treat:x\nout ~ treat + med + x\n"
MODEL = MEASUREMENT + "out =~ y1 + y2 + y3 + y4\n" + STRUCTURE


def factors(n, seed, effect=0.0):
    """With equal units for all factors, `effect` is the truth in the ordered metric too."""
    generator = np.random.default_rng(seed)
    treat = generator.integers(0, 2, n)
    x, u, e_med, e_out = generator.standard_normal((4, n))
    med = 0.5 * treat + 0.3 * x + 0.4 * treat * x + 0.4 * u + 0.6 * e_med
    out = 0.4 * treat + effect * med + 0.6 * x + 0.4 * u + 0.55 * e_out
    return generator, pd.DataFrame({"treat": treat, "x": x, "med": med, "out": out})


def answers(generator, prefix, factor, shape, count=4):
    found = {}
    for number, shift in enumerate(np.linspace(-0.15, 0.15, count), 1):
        response = factor + ERROR_SD * generator.standard_normal(len(factor))
        if shape is not None:
            response = 1 + np.searchsorted(1.25 * special.ndtri(np.cumsum(SHARES[shape])[:-1] / 100) + shift, response)
        found[f"{prefix}{number}"] = response
    return found


def with_items(generator, latent, shape="floor", outcome_shape=""):
    shapes = shape, shape, shape if outcome_shape == "" else outcome_shape
    columns = {}
    for prefix, name, own in zip("xmy", ("x", "med", "out"), shapes, strict=True):
        columns |= answers(generator, prefix, latent[name].to_numpy(), own)
    return pd.DataFrame(columns).assign(treat=latent["treat"])


def trial(n=2000, seed=0, effect=0.0, shape="floor", outcome_shape=""):
    return with_items(*factors(n, seed, effect), shape, outcome_shape)
