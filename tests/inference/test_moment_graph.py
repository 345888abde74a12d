"""The PyTensor graph against NumPy and against finite differences."""

import json

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import rapsem_bayes as rb
from rapsem_bayes.structural.compilation import compile_quickly
from rapsem_bayes.structural.estimates import estimate
from rapsem_bayes.structural.full_sample import solve_full_sample
from rapsem_bayes.structural.graph import GraphData, map_arrays, symbolic_estimator
from tests.cases import reference_cases
from tests.support import OBSERVED_MODEL, case, fit, observed_trial, problem, quietly, row


def graph_of(model, data, **keywords):
    return quietly(rb.moment_graph, model, data, "treat", **keywords)


@pytest.mark.parametrize("folder", reference_cases(), ids=lambda folder: folder.name)
def test_pytensor_equals_numpy(folder):
    options = json.loads((folder / "expected.json").read_text())["options"]
    prepared = problem(folder / "model.lav", folder / "data.csv", **options)
    full = solve_full_sample(prepared)
    parameters, weights = pt.vectors("parameters", "weights")
    stage_one = full.measured.equations()
    data = map_arrays(pt.constant, GraphData.of(prepared, full, stage_one))
    estimator = symbolic_estimator(prepared, stage_one, data, parameters, weights)
    run = compile_quickly([parameters, weights], [estimator.moments.corrected, estimate(estimator).vector])
    moments, vector = run(stage_one.estimates, np.ones(prepared.sample.n_rows))
    np.testing.assert_allclose(moments, full.moments.corrected[0], rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(vector, full.estimates.vector[0], rtol=1e-10, atol=1e-10)
    graph = graph_of(folder / "model.lav", folder / "data.csv", **options)
    np.testing.assert_allclose(graph.evaluate(graph.estimates), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "extra"), [("mixed", "out ~ base:base + treat:med"), ("missing_items", ""), ("heywood", "")]
)
def test_jacobian_against_finite_differences(name, extra):
    model, data = case(name)
    graph = graph_of(f"{model}\n{extra}", data)
    generator = np.random.default_rng(0)
    point = graph.estimates + generator.uniform(0, 0.02, len(graph.names))
    jacobian = graph.jacobian(point)
    for direction in generator.standard_normal((4, len(point))):
        change = graph.evaluate(point + 1e-6 * direction) - graph.evaluate(point - 1e-6 * direction)
        np.testing.assert_allclose(jacobian @ direction, change / 2e-6, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "inputs", [case("small_noisy"), (OBSERVED_MODEL, observed_trial())], ids=["latent", "observed"]
)
def test_the_textbook_sandwich_of_the_graph_is_the_fits(inputs):
    graph = graph_of(*inputs)
    bread = np.linalg.inv(graph.jacobian(graph.estimates))
    variances = dict(zip(graph.names, np.diag(bread @ graph.covariance(graph.estimates) @ bread.T), strict=True))
    result = fit(*inputs, interval="sandwich")
    for each in result.tidy().query("method == 'rapsem'").itertuples():
        assert variances[f"{each.lhs} ~ {each.rhs}"] == pytest.approx(each.std_error**2, rel=1e-8)
        assert (
            graph.estimates[graph.names.index(f"{each.lhs} ~ {each.rhs}")] == row(result, each.lhs, each.rhs).estimate
        )


def test_equations_work_in_a_pymc_model():
    import pymc as pm

    graph = graph_of(*case("small_noisy"))
    with pm.Model() as model:
        parameters = pm.Flat("parameters", shape=len(graph.names))
        pm.Potential("fit", -(graph.equations(parameters) ** 2).sum())
    point = graph.estimates + 0.01
    value = model.compile_logp(mode=pytensor.compile.Mode("py", None))({"parameters": point})
    assert value == pytest.approx(-(graph.evaluate(point) ** 2).sum())


def test_refusals():
    model, data = case("missing_items")
    with pytest.raises(rb.UnsupportedError, match="imputation"):
        graph_of(model, data, impute=2)
    with pytest.raises(rb.OptionError, match="n_boot"):
        graph_of(model, data, n_boot=10)
    with pytest.raises(rb.OptionError, match="expected 53 parameters"):
        graph_of(model, data).evaluate([1.0])
