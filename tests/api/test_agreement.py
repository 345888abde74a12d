"""The posterior-against-bootstrap check, on results whose intervals are known."""

from dataclasses import replace

import numpy as np
import pytest

import rapsem_bayes as rb
from rapsem_bayes.inference.result import Effect, MethodResult
from rapsem_bayes.uncertainty.distribution import Normal
from tests.support import OBSERVED_MODEL, fit, observed_trial

Z = 1.959964


def agreement(posterior, twin, strength=(0.5, 0.4), warnings=()):
    estimation = fit(OBSERVED_MODEL, observed_trial(strength=strength), n_boot=0)._estimation
    results = [
        MethodResult(
            name, (Effect("mediator", "y", "m"),), Normal(np.array([mean]), np.array([[sd**2]])), 1500, warnings
        )
        for name, (mean, sd) in (("bayes_iv", posterior), ("rapsem", twin))
    ]
    estimation = replace(
        estimation, results=tuple(results), assumes_no_confounding={"bayes_iv": False, "rapsem": False}
    )
    (found,) = rb.Comparison(estimation).posterior_vs_bootstrap().itertuples()
    return found


def test_figures():
    found = agreement((0.3, 0.05), (0.1, 0.1))
    assert (found.shift, found.width_ratio) == pytest.approx((2, 0.5))
    assert found.overlap == pytest.approx((0.15 * Z - 0.2) / (0.15 * Z + 0.2))
    assert not found.same_conclusion
    assert "likelihood" in found.cause


def test_agreement_needs_no_cause():
    found = agreement((0.31, 0.1), (0.3, 0.1))
    assert found.same_conclusion
    assert found.cause == ""


def test_likely_causes():
    assert "other side of zero" in agreement((0.2, 0.1), (0.19, 0.1)).cause
    assert "instrument is weak" in agreement((0, 0.5), (0, 2), strength=(0, 0)).cause
    assert "not have converged" in agreement((0, 0.5), (0, 2), warnings=(rb.SamplerWarning("R-hat"),)).cause
