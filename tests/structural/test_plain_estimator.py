"""The fast code against the estimator that the manual writes out plainly."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import rapsem_bayes as rb
from tests.support import fit

PLAIN = runpy.run_path(Path(__file__).parents[2] / "docs" / "plain_estimator.py")["rapsem"]


@pytest.mark.parametrize(("tau", "ridge"), [(5, 1e-4), (0, 0), (2, 0.01)])
@pytest.mark.parametrize("seed", range(4))
def test_the_fast_code_equals_the_plain_estimator(seed, tau, ridge):
    trial = rb.simulate(n=300 + 200 * seed, seed=seed, reliability=0.6, theta_m=0.3, treated_share=0.3 + 0.1 * seed)
    data = trial.data.assign(treat=(trial.data["treat"] + seed % 2) / (1 + seed % 2))
    m, y, a, b = (data[[f"{prefix}{number}" for number in (2, 3, 1)]].to_numpy() for prefix in "myab")
    table = fit(trial.model, data, n_boot=0, tau=tau, ridge=ridge).tidy().query("method == 'rapsem'")
    assert list(table["rhs"]) == ["1", "treat", "med", "cov1", "cov2"]
    np.testing.assert_allclose(table["estimate"], PLAIN(data["treat"], m, y, [a, b], tau, ridge), atol=1e-10)
