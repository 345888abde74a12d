"""With many terms the sandwich takes differences in NumPy. It must equal the graph's derivatives."""

import numpy as np
import pytest

import rapsem_bayes as rb
from rapsem_bayes.uncertainty import autodiff, sandwich


@pytest.mark.parametrize("options", [{}, {"cluster": "group", "weights": "size", "standardize": True}])
def test_differences_equal_the_graphs_derivatives(monkeypatch, options):
    trial, generator = rb.simulate(n=600, items=4, moderators=1, seed=3), np.random.default_rng(0)
    data = trial.data.assign(
        region=generator.choice(list("abc"), 600), group=np.arange(600) // 5, size=generator.uniform(0.5, 2, 600)
    )
    model = f"{trial.model}\nmed ~ region + treat:region\nout ~ region"
    by_graph = rb.fit(model, data, "treat", interval="sandwich", **options).effects()
    monkeypatch.setattr(sandwich, "WIDEST_GRAPH", 0)
    monkeypatch.delattr(autodiff, "differentiated")
    by_differences = rb.fit(model, data, "treat", interval="sandwich", **options).effects()
    np.testing.assert_allclose(by_differences["std_error"], by_graph["std_error"], rtol=1e-4)
