"""Known truths and invariances of the multigroup SEM."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from rapsem_bayes.inference.result import Coefficient, Effect
from rapsem_bayes.measurement.multigroup_layout import fill
from rapsem_bayes.sem.arm import ArmModel
from rapsem_bayes.sem.groups import split_by_arm
from rapsem_bayes.sem.layout import make_layout
from rapsem_bayes.sem.multigroup import fit_multigroup
from rapsem_bayes.sem.starts import starting_values
from tests.sem.trial import FACTORS, MEDIATOR, METHODS, MODEL, OUTCOME, estimates, fit, prepared, simulate

ITEMS = [letter + number for letter in "may" for number in "123"]
EFFECT = Effect("mediator", "out", "med")
TRUTH = {
    Coefficient("med", "treat"): 0.5,
    Coefficient("med", "base"): 0.3,
    Coefficient("med", "age"): 0.2,
    Coefficient("med", "treat:base"): 0.5,
    Coefficient("med", "treat:age"): -0.5,
    Coefficient("out", "treat"): 0.25,
    Coefficient("out", "med"): 0.4,
    Coefficient("out", "base"): 0.3,
    Coefficient("out", "age"): -0.2,
    EFFECT: 0.4,
    Effect("direct", "out", arm="1"): 0.25,
    Effect("indirect", "out", "med", "1"): 0.2,
    Effect("total", "out", arm="1"): 0.45,
}


def assert_recovers(result, truth):
    found = estimates(result)
    for quantity, value in truth.items():
        estimate, std_error = found[quantity]
        assert abs(estimate - value) < 4 * std_error < 0.15, quantity
    chisq, df = result.fit_indices["chisq"], result.fit_indices["df"]
    assert chisq < df + 4 * np.sqrt(2 * df)


def with_gaps(data):
    rng = np.random.default_rng(1)
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < 0.1) for name in [*ITEMS, "age"]})


@pytest.mark.parametrize("method", METHODS)
def test_recovers_the_truth_without_confounding(method):
    result = fit(MODEL, simulate(20_000), method)
    assert result.quantities == tuple(TRUTH)
    assert result.warnings == ()
    assert_recovers(result, TRUTH)


def test_only_the_iv_model_survives_confounding_and_values_missing_at_random():
    complete = simulate(20_000, confounding=0.6)
    data = with_gaps(complete).assign(y1=complete.y1)
    data.loc[data.y1 > 1.5, ["m1", "m2", "m3", "age"]] = np.nan
    result = fit(MODEL, data, "multigroup_iv")
    assert result.n_used == 20_000
    assert_recovers(result, TRUTH)
    assert estimates(fit(MODEL, data))[EFFECT][0] > 0.55


def test_intervals_cover_and_the_test_of_fit_keeps_its_mean():
    results = [fit(MODEL, simulate(500, seed, confounding=0.5), "multigroup_iv") for seed in range(200)]
    found = np.array([list(estimates(result).values()) for result in results])
    errors = (found[..., 0] - list(TRUTH.values())) / found[..., 1]
    assert 0.92 < np.mean(np.abs(errors) < 1.96) < 0.98
    assert 0.9 < np.mean([each.fit_indices["chisq"] / each.fit_indices["df"] for each in results]) < 1.1


def test_a_chain_of_mediators_and_two_outcomes():
    data, rng = simulate(20_000), np.random.default_rng(2)
    data["second"] = 0.5 * data.m + data.treat * (0.3 + 0.6 * data.a) + rng.normal(size=len(data))
    data["score"] = 0.2 * data.m - 0.3 * data.second + rng.normal(size=len(data))
    model = MODEL + "second ~ treat + med + base + treat:base\nscore ~ med + second"
    truth = TRUTH | {
        Coefficient("second", "med"): 0.5,
        Effect("mediator", "score", "second"): -0.3,
        Effect("indirect", "score", "med", "1"): 0.1,
        Effect("indirect", "score", "second", "1"): -0.3 * 0.55,
        Effect("total", "score", arm="1"): 0.1 - 0.3 * 0.55,
    }
    for method in ("multigroup", "multigroup_iv"):
        result = fit(model, data, method)
        assert_recovers(result, truth)
        assert estimates(result)[Effect("direct", "score", arm="1")] == pytest.approx((0, 0), abs=1e-9)


def test_a_product_in_the_outcome_equation_frees_that_slope():
    data = simulate(20_000)
    extra = data.treat * (0.3 * (data.m - data.m.mean()) + 0.2 * data.a)
    data[["y1", "y2", "y3"]] += np.outer(extra, [1, 0.8, -1.2])
    truth = {
        Coefficient("out", "treat:med"): 0.3,
        Coefficient("out", "base:treat"): 0.2,
        Effect("mediator", "out", "med", "0"): 0.4,
        Effect("mediator", "out", "med", "1"): 0.7,
        Effect("direct", "out", arm="1"): 0.25,
        Effect("indirect", "out", "med", "1"): 0.35,
    }
    assert_recovers(fit(MODEL + "out ~ treat:med + base:treat", data), truth)


def test_cross_loadings_and_constraints():
    data = simulate(20_000)
    shared = np.random.default_rng(3).normal(0, 0.4, len(data))
    data = data.assign(m2=data.m2 + 0.5 * data.a, y2=data.y2 + shared, m3=data.m3 + shared)
    data = data.assign(a2=data.a2 - 2 * data.a, y1=-2 * data.y1)
    factors = """
        med =~ m1 + m2 + m3
        base =~ a1 + same*a2 + same*a3 + m2
        out =~ -2*y1 + 0.8*y2 + y3
        y2 ~~ m3
        a1 ~~ v*a1
        a2 ~~ v*a2
        m1 ~~ 0.36*m1
    """
    result = fit(factors + MEDIATOR + OUTCOME, data)
    assert_recovers(result, TRUTH)
    # Two loadings and two variances per arm fewer; a cross-loading and a covariance per arm more.
    assert result.fit_indices["df"] == fit(MODEL, data).fit_indices["df"] + 6 - 3


def test_a_lone_indicator_is_the_observed_variable():
    data = simulate(400)
    lone = fit("base =~ a1\nm ~ treat + base + treat:base\ny ~ treat + m + base", data)
    observed = fit("m ~ treat + a1 + treat:a1\ny ~ treat + m + a1", data)
    np.testing.assert_allclose(list(estimates(lone).values()), list(estimates(observed).values()), atol=1e-6)


def test_a_factor_of_no_equation_leaves_the_effect_alone():
    data = simulate(20_000)
    model = "extra =~ m1 + m2 + m3\nm ~ treat + a + age + treat:a + treat:age\ny ~ treat + m + a + age"
    data[["m1", "m2", "m3"]] += np.random.default_rng(4).normal(size=(len(data), 1)) * [1, 0.8, -1.2]
    assert_recovers(fit(model, data), {Effect("mediator", "y", "m"): 0.4})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gaps", [False, True])
def test_order_units_origins_and_names_do_not_matter(method, gaps):
    data = simulate(400, confounding=0.4)
    data = with_gaps(data) if gaps else data
    original = fit(MODEL, data, method)
    units = dict(zip([*ITEMS, "age"], [1e5, 1e-6, -3, 1e-4, 7, 1e8, 1e-3, -1e4, 1, 1e6], strict=True))
    changed = data.assign(**{name: (data[name] + 1e4) * unit for name, unit in units.items()})
    model = MODEL.replace("m2 + m3", "m3 + m2").replace("base + age", "age + base")
    for old, new in {"m2": "größe.1", "a2": "0.5*x ~ y", "y3": "满意 度", "a3": "START"}.items():
        model, changed = model.replace(old, f'"{new}"'), changed.rename(columns={old: new})
    result = fit(model, changed.sample(frac=1, random_state=0).iloc[:, ::-1], method)
    unit = {"med": units["m1"], "base": units["a1"], "out": units["y1"], "age": units["age"], "treat": 1}
    for quantity, pair in estimates(original).items():
        if isinstance(quantity, Coefficient):
            ratio = unit[quantity.lhs] / unit[quantity.rhs.removeprefix("treat:")]
        else:
            ratio = unit["out"] / (unit["med"] if quantity.kind == "mediator" else 1)
        assert np.array(estimates(result)[quantity]) / ratio == pytest.approx(pair, abs=1e-6)
    assert result.fit_indices == pytest.approx(original.fit_indices, abs=1e-6)
    assert result.diagnostics == pytest.approx(original.diagnostics, rel=1e-5)


@pytest.mark.parametrize("gaps", [False, True])
def test_the_observed_information_is_the_derivative_of_the_score(gaps):
    data = with_gaps(simulate(200)) if gaps else simulate(200)
    specification, sample = prepared(FACTORS + "m2 ~~ y2\n" + MEDIATOR + OUTCOME, data).datasets[0]
    layout = make_layout(specification, True, True)
    groups = split_by_arm(specification, sample, layout).patterns
    values = fill(layout.cell_parameters, starting_values(layout, groups))[1] + 0.05

    def score(at):
        model = ArmModel(layout, at)
        likelihood = groups[1].likelihood(model.mean, model.covariance)
        return model.score(likelihood.mean_score, likelihood.covariance_score)

    numerical = [(score(values - step) - score(values + step)) / 2e-6 for step in 1e-6 * np.eye(len(values))]
    model = ArmModel(layout, values)
    analytic = model.observed_information(groups[1], groups[1].likelihood(model.mean, model.covariance))
    np.testing.assert_allclose(analytic, numerical, atol=1e-4)


def test_threads_do_not_disturb_each_other():
    models = [MODEL + extra for extra in ("m1 ~~ y1", "m1 ~~ a1", "a2 ~~ y2")]
    tasks = [prepared(model, simulate(300, seed)).datasets[0] for seed in range(3) for model in models]

    def estimate(task):
        return fit_multigroup(*task, "multigroup", equal_slopes=True, confounded=False).distribution.estimate

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(estimate, tasks))
    np.testing.assert_allclose(together, [estimate(task) for task in tasks], atol=1e-10)


def test_loading_semopy_leaves_the_process_as_it_was():
    script = """
import logging, random, sys, warnings
import numpy as np
from trial import MODEL, fit, simulate

def state():
    root, (_, key, *rest) = logging.getLogger(), np.random.get_state()
    return random.getstate(), list(key), rest, root.handlers[:], root.filters[:], warnings.filters[:]

logging.getLogger().setLevel(logging.INFO)
data = simulate(200)
before = state()
assert "semopy" not in sys.modules
fit(MODEL, data)
assert "semopy" in sys.modules and state() == before
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
