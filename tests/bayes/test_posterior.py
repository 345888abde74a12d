"""The ArviZ object and the PyMC model that users get."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray

from rapsem_bayes.bayes.compatibility import load, posterior_from_bytes, posterior_to_bytes, to_groups
from rapsem_bayes.bayes.fit import pymc_model
from rapsem_bayes.bayes.graph import log_density
from rapsem_bayes.bayes.joint_analysis import JointAnalysis
from rapsem_bayes.bayes.posterior import combine_posteriors, posterior_of_draws, predictive_checks
from rapsem_bayes.bayes.settings import Priors
from rapsem_bayes.errors import OptionError, StorageError
from rapsem_bayes.options import Options
from tests.bayes.trials import MEDIATOR, MODEL, assert_same_posterior, bind, draws_of, nearby, run, simulate

NAMES = {"m2": "Größe / cm", "age": "年龄", "y2": "chain", "a3": "q.1"}


@cache
def oddly_named(seed=0):
    model = MODEL
    for old, new in NAMES.items():
        model = model.replace(old, f"`{new}`")
    return run("bayes_iv", simulate(n=500, seed=seed).rename(columns=NAMES), model)


def assert_identical(first, second):
    assert set(to_groups(first)) == set(to_groups(second))
    for name, group in to_groups(first).items():
        xarray.testing.assert_equal(group, to_groups(second)[name])


def test_arviz_summarizes_it_with_readable_names():
    result = oddly_named()
    table = load("arviz").summary(result.posterior, round_to="none")
    assert {"coefficient[med ~ treat:年龄]", "loading[med =~ Größe / cm]"} <= set(table.index)
    assert table.loc["effect[med -> out]", "mean"] == pytest.approx(draws_of(result, MEDIATOR).mean())
    assert result.posterior.sample_stats["diverging"].sizes == {"chain": 2, "draw": 300}


def test_it_survives_netcdf(tmp_path):
    posterior = oddly_named().posterior
    restored = posterior_from_bytes(posterior_to_bytes(posterior))
    assert type(restored) is type(posterior)
    assert_identical(restored, posterior)
    pd.testing.assert_frame_equal(predictive_checks(restored), predictive_checks(posterior))
    posterior.to_netcdf(str(tmp_path / "posterior.nc"))
    assert_identical(posterior_from_bytes((tmp_path / "posterior.nc").read_bytes()), posterior)


def test_plain_draws_get_the_same_names():
    draws = np.arange(50.0)
    posterior = posterior_of_draws("rapsem", {MEDIATOR: draws}, "treat").posterior
    np.testing.assert_array_equal(posterior["effect"].sel(path="med -> out"), [draws])


def test_a_damaged_file_is_refused():
    content = posterior_to_bytes(oddly_named().posterior)
    for damaged in (b"", b"not netCDF", content[: len(content) // 2]):
        with pytest.raises(StorageError, match="netCDF"):
            posterior_from_bytes(damaged)


def test_imputations_are_combined_by_their_draws():
    parts = [oddly_named(seed) for seed in (0, 1)]
    combined = posterior_from_bytes(posterior_to_bytes(combine_posteriors([each.posterior for each in parts])))
    effect = combined.posterior["effect"].sel(path="med -> out")
    np.testing.assert_array_equal(effect.values.ravel(), np.concatenate([draws_of(each, MEDIATOR) for each in parts]))
    assert list(effect.imputation) == [1, 1, 2, 2]
    p_values = [each.diagnostics["predictive_p"] for each in parts]
    assert predictive_checks(combined).p_value[0] == pytest.approx(np.mean(p_values))
    with pytest.raises(OptionError, match="differ"):
        combine_posteriors([parts[0].posterior, run("bayes_sem", simulate(n=200)).posterior])


@pytest.mark.usefixtures("without_c_compiler")
def test_the_pymc_model_has_the_density_that_is_sampled():
    bound = bind(simulate(n=300, two_valued=True))
    model = pymc_model(*bound, Options(), "bayes_iv")
    analysis = JointAnalysis(*bound, Priors(), confounded=True)
    parameters = analysis.target.parameters
    vector = nearby(parameters, 0, 0.1)
    point = {kind: vector[parameters.of_kind(kind)] for kind in parameters.kinds}
    outputs = [model.logp(), model.dlogp([model["z_loading"]]), *model.replace_rvs_by_values([model["coefficient"]])]
    value, gradient, coefficients = model.compile_fn(outputs, inputs=model.value_vars)(point)
    expected_value, expected_gradient = log_density(analysis.target)(vector)
    assert value == pytest.approx(expected_value)
    np.testing.assert_allclose(gradient, expected_gradient[parameters.of_kind("z_loading")])
    shown = [draws[0] for draws in analysis.quantities(vector[None]).values()]
    np.testing.assert_allclose(coefficients, shown[: len(coefficients)])


@pytest.mark.usefixtures("without_c_compiler")
def test_pymc_samples_the_model_by_itself():
    data = simulate(n=500)
    model = pymc_model(*bind(data), Options(), "bayes_moments")
    trace = load("pymc").sample(
        400,
        tune=300,
        chains=1,
        model=model,
        random_seed=0,
        progressbar=False,
        nuts_sampler="pymc",
        compute_convergence_checks=False,
    )
    theirs = trace.posterior["coefficient"].sel(term="out ~ med").values.ravel()
    assert_same_posterior(draws_of(run("bayes_moments", data), MEDIATOR), theirs)
