"""One threshold leaves a binary outcome's scale open in each arm."""

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb

MODEL = "med ~ treat + x + treat:x\nout ~ treat + med + x"
EFFECT, STRUCTURAL_SD = 0.3, np.hypot(0.6, 0.5)


def trial(n, treated_noise, seed=0):
    generator = np.random.default_rng(seed)
    treat = generator.integers(0, 2, n)
    x, u, e_med, e_out = generator.standard_normal((4, n))
    med = 0.5 * treat + 0.3 * x + 0.5 * treat * x + 0.6 * u + np.where(treat, treated_noise, 0.4) * e_med
    out = 0.2 * treat + EFFECT * med + 0.6 * x + 0.6 * u + 0.5 * e_out
    return pd.DataFrame({"treat": treat, "x": x, "med": med, "out": (out > 0.4).astype(int)})


def slope(data, **options):
    fit = rb.fit(MODEL, data, "treat", ordered=True, **options)
    return fit.effects().query("method == 'rapsem' and effect == 'mediator'").iloc[0]


@pytest.mark.parametrize("treated_noise", [0.4, 1.0])
def test_the_mediators_variance_may_differ_between_arms(treated_noise):
    found = slope(trial(150_000, treated_noise), interval="sandwich")
    assert found.std_error < 0.04
    assert abs(found.estimate - EFFECT / STRUCTURAL_SD) < 3 * found.std_error


def test_the_estimate_does_not_depend_on_which_answer_is_one():
    data = trial(2000, 1.0)
    flipped = slope(data.assign(out=1 - data["out"]), n_boot=0)
    assert flipped.estimate == pytest.approx(-slope(data, n_boot=0).estimate, abs=1e-5)
