"""Ordered items in the joint model."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rapsem_bayes as rb
from rapsem_bayes.bayes.columns import joint_columns
from rapsem_bayes.bayes.compatibility import load
from rapsem_bayes.bayes.fit import fit_bayes
from rapsem_bayes.bayes.graph import log_density
from rapsem_bayes.bayes.joint_analysis import JointAnalysis
from rapsem_bayes.bayes.latent import Coordinates
from rapsem_bayes.bayes.ordered import ordered_target
from rapsem_bayes.bayes.pilot import joint_model
from rapsem_bayes.bayes.plain import plain_model
from rapsem_bayes.errors import UnsupportedError
from tests.bayes.trials import (
    MODEL,
    assert_gradient_equals_finite_differences,
    bind,
    nearby,
    plain_point,
    short,
    simulate,
    with_gaps,
)

pytestmark = [
    pytest.mark.usefixtures("without_c_compiler"),
    pytest.mark.filterwarnings("ignore::rapsem_bayes.RapsemWarning"),
]
OBSERVED = "true_med ~ treat + age + treat:age\ny1 ~ treat + true_med + age\ny2 ~ treat + true_med + age"


def cut(data, names, shares=(0.5, 0.75, 0.9)):
    return data.assign(**{name: np.digitize(data[name], data[name].quantile(shares)) for name in names})


def test_the_sampled_density_is_that_of_the_plain_form():
    ordered = ["m1", "m2", "y1", "y2", "y3"]
    data = with_gaps(cut(simulate(n=120), ordered), 0.15).assign(site=np.arange(120) % 3)
    joint = joint_model(*bind(data, MODEL + "med =~ y3", ordered=ordered, strata="site"), rb.Priors(), True)
    model, density = plain_model(joint)[0], log_density(ordered_target(joint))
    plain, gaps = model.compile_logp(), []
    for seed in range(3):
        vector, factors = nearby(joint.parameters, seed), np.random.default_rng(seed).normal(0, 0.7, (120, 2))
        point = plain_point(model, joint.parameters, vector) | {"z_factor": factors}
        gaps.append(plain(point) - density(np.r_[vector, factors.ravel()])[0])
    assert np.ptp(gaps) < 1e-8


def test_the_gradient_equals_finite_differences():
    data = with_gaps(cut(simulate(n=60), ["m1", "m2", "y1", "y2", "true_out"]), 0.15)
    model = MODEL + "m2 ~~ y2\nm1 ~~ a1\ntrue_out ~ treat + med + base + age"
    target = ordered_target(joint_model(*bind(data, model, ordered=True), rb.Priors(), True))
    point = np.r_[nearby(target.parameters, 0), np.random.default_rng(0).normal(0, 0.7, 60 * target.n_latent)]
    assert_gradient_equals_finite_differences(target, point)


def test_two_ordered_outcomes_have_the_likelihood_of_a_bivariate_probit():
    """Integrating out one person's latent values, in both forms, against SciPy with the parameters that a user sees."""
    specification, sample = bind(cut(simulate(n=80), ["y1", "y2"]), OBSERVED, ordered=True)
    analysis = JointAnalysis(specification, sample, rb.Priors(), confounded=False)
    joint, vector = analysis.model, nearby(analysis.model.parameters, 0)
    vector[joint.parameters.of_kind("z_association")] = 0.8
    shown = {
        label: draws[0]
        for each in analysis.other_variables(vector[None]).values()
        for label, draws in each.draws.items()
    }
    slope = {
        (each.lhs, each.rhs): value[0]
        for each, value in analysis.quantities(vector[None]).items()
        if hasattr(each, "lhs")
    }
    assert shown["y1 | treat=0"] == pytest.approx(1) and shown["y2 | treat=1"] == pytest.approx(1)
    centres = dict(
        zip(
            joint.columns.labels,
            joint.columns.means + joint.columns.sds * vector[joint.parameters.of_kind("z_mean")],
            strict=True,
        )
    )
    first = dict(zip(sample.columns, sample.values[0], strict=True))
    distances = {name: first[name] - centres[name] for name in ("true_med", "age")} | {"treat": -sample.arm.mean()}
    means = [sum(slope[outcome, name] * value for name, value in distances.items()) for outcome in ("y1", "y2")]
    normal = stats.multivariate_normal(means, np.eye(2) + shown["y1 ~~ y2 | treat=0"] * (1 - np.eye(2)))

    def expected(answers):
        cuts = np.array([[-20, *(shown[f"{name} | t{k}"] for k in (1, 2, 3)), 20] for name in ("y1", "y2")])
        return np.log(normal.cdf(cuts[[0, 1], answers + 1], lower_limit=cuts[[0, 1], answers]))

    def integrated(density, reach):
        steps = np.linspace(-reach, reach, 25)
        return special.logsumexp([density(np.array([one, other])) for one in steps for other in steps])

    def both_forms(answers):
        for place, levels, answer in zip(joint.thresholds.places, joint.thresholds.levels, answers, strict=True):
            joint.columns.rows.values[0, place] = levels[answer]
        model, sampled, rest = plain_model(joint)[0], log_density(ordered_target(joint)), np.zeros((79, 2))
        plain, point = model.compile_logp(), plain_point(model, joint.parameters, vector)
        return np.array([
            integrated(lambda own: sampled(np.r_[vector, own, rest.ravel()])[0], 10),
            integrated(lambda own: plain(point | {"z_shared": np.vstack([own, rest])}), 6),
        ])  # fmt: skip

    one, other = np.array([0, 1]), np.array([3, 2])
    np.testing.assert_allclose(both_forms(one) - both_forms(other), expected(one) - expected(other), atol=0.005)


def test_the_plain_form_simulates_answers_with_the_moments_that_the_checks_expect():
    ordered = ["m1", "m2", "m3", "y1", "y2"]
    joint = joint_model(*bind(cut(simulate(n=2000), ordered), MODEL + "m2 ~~ y2", ordered=ordered), rb.Priors(), True)
    vector, pm = nearby(joint.parameters, 1), load("pymc")
    vector[joint.parameters.of_kind("z_item_covariance")] = 0.15
    model = pm.do(plain_model(joint)[0], {"parameters": vector})
    answers = pm.draw(model["answers"], 50, random_seed=0)[:, joint.columns.rows.arm == 1].reshape(-1, 5).astype(int)
    places = joint.thresholds.places
    values = np.column_stack([levels[own] for levels, own in zip(joint.thresholds.levels, answers.T, strict=True)])
    means, covariances = joint.thresholds.moments(vector[None], *joint.implied_moments(vector[None]))
    np.testing.assert_allclose(values.mean(axis=0), means[0, 1, 0, places], atol=0.02)
    np.testing.assert_allclose(np.cov(values.T), covariances[0, 1][np.ix_(places, places)], atol=0.03)


def test_the_samplers_coordinates_count_their_jacobian_and_pass_on_the_gradient():
    normal, points = np.random.default_rng(0).standard_normal, []
    own = 0.3 * normal((4, 2, 2))
    coordinates = Coordinates(normal(11), normal((3, 3)), [0, 2], normal((2, 8)), 0.3 * normal((2, 2)), own + own.mT)

    def original(point):
        points.append(point)
        return -point @ point / 2, -point

    leftovers = []
    for position in normal((2, 11)):
        values = np.array(
            [coordinates.density(original, position + step)[0] for step in 1e-6 * np.r_[np.eye(11), -np.eye(11)]]
        )
        jacobian = (np.array(points[-22:-11]) - points[-11:]) / 2e-6
        value, gradient = coordinates.density(original, position)
        np.testing.assert_allclose(gradient, (values[:11] - values[11:]) / 2e-6, rtol=1e-5, atol=1e-6)
        leftovers.append(value - original(points[-1])[0] - np.linalg.slogdet(jacobian)[1])
    assert leftovers[0] == pytest.approx(leftovers[1], abs=1e-5)


def test_the_posterior_agrees_with_its_twins():
    ordered = ["m1", "m2", "m3", "y1", "y2", "y3"]
    data, sampler = cut(simulate(n=600, correlation=0.5), ordered), {"draws": 300, "tune": 100, "chains": 1}
    both = rb.compare(MODEL, data, "treat", methods="rapsem,multigroup_iv,bayes_iv", ordered=True, **sampler)
    table = both.posterior_vs_bootstrap()
    assert len(table) == 6 and (table["shift"].abs() < 1).all() and table.width_ratio.between(0.7, 1.4).all()
    assert 0.05 < both.predictive_checks("bayes_iv").p_value[0] < 0.95
    assert both.predictive_checks("bayes_iv").notna().all(axis=None)
    with pytest.raises(UnsupportedError, match="form='plain'"):
        both.pymc_model("bayes_iv")


def test_standardizing_an_ordered_outcome_keeps_the_interval_as_wide_as_rapsems():
    generator = np.random.default_rng(1)
    treat, (x, u, e_med, e_out) = generator.integers(0, 2, 800), generator.standard_normal((4, 800))
    med = (0.5 + 0.6 * x) * treat + 0.3 * x + 0.6 * (u + e_med)
    out = np.digitize(0.2 * treat + 0.8 * med + 0.3 * x + 0.6 * (u + e_out), [-1, 0, 1, 2])
    data, model = (
        pd.DataFrame({"treat": treat, "x": x, "med": med, "out": out}),
        "med ~ treat + x + treat:x\nout ~ treat + med + x",
    )
    both = rb.compare(model, data, "treat", methods="rapsem,bayes_moments", ordered=True, standardize=True)
    widths = both.effects().query("effect == 'mediator'").eval("ci_upper - ci_lower")
    np.testing.assert_allclose(*widths, rtol=0.15)


def test_a_count_is_merged_as_for_rapsem():
    data = simulate(n=400).assign(y1=lambda each: np.round(10 * np.exp(each.y1 / each.y1.std())))
    columns = joint_columns(*bind(data, OBSERVED, ordered=["y1"]))
    assert len(np.unique(columns.rows.values[:, columns.index("y1")])) <= 20 < data.y1.nunique()


def test_the_checks_find_a_residual_covariance_that_the_model_lacks():
    data = simulate(n=400)
    shared = np.random.default_rng(1).standard_normal(400)
    data = cut(data.assign(m2=data.m2 + shared, y2=data.y2 + shared), ["m1", "m2", "m3"])
    result = fit_bayes(*bind(data, ordered=True), short(draws=100, tune=50, chains=1), "bayes_sem")
    assert result.diagnostics["predictive_p"] < 0.01


@pytest.mark.parametrize(
    ("lines", "sampler", "message"),
    [
        ("m1 ~~ 0.5*m1", {}, "'m1'"),
        ("m1 ~~ v*m1\nm2 ~~ v*m2", {}, "'m1'"),
        ("", {"log_likelihood": True}, "log_likelihood"),
    ],
)
def test_what_ordered_items_rule_out_is_named(lines, sampler, message):
    with pytest.raises(UnsupportedError, match=message):
        fit_bayes(*bind(cut(simulate(n=200), ["m1", "m2"]), MODEL + lines, ordered=True), short(**sampler), "bayes_iv")
