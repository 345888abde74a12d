"""The CFA against a general-purpose optimiser, and the scores against the paper's formula."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from rapsem_bayes.measurement.cfa import fit_full_sample
from rapsem_bayes.measurement.item_statistics import item_statistics
from rapsem_bayes.measurement.scores import scoring
from rapsem_bayes.structural.full_sample import solve_full_sample
from tests.support import case, fit, items, problem, row

STRUCTURE = "\nf ~ treat + x + treat:x\ng ~ treat + f + x"


def two_factors(missing=0.0, n=300):
    generator = np.random.default_rng(5)
    treat, x = generator.integers(0, 2, n), generator.standard_normal(n)
    f = treat * x + generator.standard_normal(n)
    g = 0.6 * f + generator.standard_normal(n)
    data = pd.DataFrame(items(generator, "a", f, 0.7) | items(generator, "b", g, 0.7))
    data["b3"] += 0.4 * f
    return data.mask(generator.random(data.shape) < missing).assign(treat=treat, x=x)


def by_scipy(data, build, start):
    """Maximise the row-by-row normal likelihood. `build` maps parameters to Lambda, Phi and Psi."""
    values = data.drop(columns=["treat", "x"]).to_numpy()
    masks = [mask for mask in np.unique(~np.isnan(values), axis=0) if mask.any()]
    groups = [(mask, values[(mask == ~np.isnan(values)).all(axis=1)][:, mask]) for mask in masks]

    def deviance(parameters):
        loadings, factor_cov, residual_cov = build(parameters[6:])
        implied = loadings @ factor_cov @ loadings.T + residual_cov
        if np.linalg.eigvalsh(implied)[0] < 1e-6:
            return 1e3
        densities = (stats.multivariate_normal.logpdf(rows, parameters[:6][m], implied[m][:, m]) for m, rows in groups)
        return -sum(map(np.sum, densities)) / len(values)

    return build(optimize.minimize(deviance, [*np.nanmean(values, axis=0), *start], options={"gtol": 1e-6}).x[6:])


@pytest.mark.parametrize("missing", [0, 0.04])
def test_cross_loading_equal_loadings_and_residual_covariance(missing):
    def build(p):
        loadings = np.array([[1, p[0], p[0], 0, 0, p[1]], [0, 0, 0, 1, 0.9, p[2]]]).T
        residual = np.diag(p[6:12])
        residual[1, 4] = residual[4, 1] = p[12]
        return loadings, np.array([[p[3], p[4]], [p[4], p[5]]]), residual

    data = two_factors(missing)
    loadings, factor_cov, residual = by_scipy(data, build, [1, 0.4, 1, 1.5, 0.9, 1.5, *[0.5] * 6, 0])
    result = fit("f =~ a1 + k*a2 + k*a3 + b3\ng =~ b1 + 0.9*b2 + b3\na2 ~~ b2" + STRUCTURE, data, n_boot=0)
    position = {name: at for at, name in enumerate(data)}
    for each in result.loadings().itertuples():
        assert each.loading == pytest.approx(loadings[position[each.item], "fg".index(each.factor)], abs=1e-4)
        assert each.residual_variance == pytest.approx(residual.diagonal()[position[each.item]], abs=1e-4)
    np.testing.assert_allclose(result.reliability()["variance"], factor_cov.diagonal(), atol=1e-4)


def test_other_metrics_rescale_the_effect():
    data, options = two_factors(), {"n_boot": 0, "ridge": 0}
    usual = fit("f =~ a1 + a2 + a3\ng =~ b1 + b2 + b3" + STRUCTURE, data, **options)
    effect = row(usual, "g", "f").estimate
    second_marker = fit("f =~ NA*a1 + 1*a2 + a3\ng =~ b1 + b2 + b3" + STRUCTURE, data, **options)
    assert row(second_marker, "g", "f").estimate == pytest.approx(effect / usual.loadings()["loading"][1])
    unit_variance = fit("f =~ NA*a1 + a2 + a3; f ~~ 1*f\ng =~ b1 + b2 + b3" + STRUCTURE, data, **options)
    assert row(unit_variance, "g", "f").estimate == pytest.approx(effect * usual.reliability()["variance"][0] ** 0.5)


def test_a_reverse_keyed_marker_reverses_the_factor():
    model, data = case("likert_reversed")
    usual, flipped = (row(fit(model, each, n_boot=0), "out", "med") for each in (data, data.eval("m1 = 6 - m1")))
    assert flipped.estimate == pytest.approx(-usual.estimate)


@pytest.mark.parametrize("seed", range(25))
def test_closed_form_for_three_items_equals_the_iteration(seed):
    generator = np.random.default_rng(seed)
    values = np.outer(generator.standard_normal(40), [1, 0.6, -0.8]) + generator.standard_normal((40, 3)) * [0.2, 1, 1]
    block = problem(*case("paper")).measurement.layout.blocks[0]
    statistics = item_statistics(values, np.ones((1, 40)))
    closed, iterated = (
        fit_full_sample(each, statistics, values) for each in (block, replace(block, is_plain_triplet=False))
    )
    np.testing.assert_allclose(closed.parameters, iterated.parameters, atol=1e-7)
    assert closed.on_boundary == iterated.on_boundary


@pytest.mark.parametrize("name", ["mixed", "heywood"])
def test_scores_equal_the_formula_of_wall_and_amemiya(name):
    prepared = problem(*case(name))
    full = solve_full_sample(prepared)
    for group in prepared.measurement.layout.groups:
        matrices = prepared.measurement.layout.blocks[group.block].matrices(full.measured.parameters[group.block][0])
        marker_last = np.roll(np.arange(len(group.item_positions)), -1)
        at = group.item_positions[marker_last]
        free, psi = matrices.loadings[np.ix_(at[:-1], group.factor_positions)], matrices.residual_cov[np.ix_(at, at)]
        contrast = np.hstack([np.eye(len(free)), -free])
        h = psi[-1:] @ contrast.T @ np.linalg.inv(contrast @ psi @ contrast.T)
        weights = np.hstack([-h, 1 + h @ free])
        rule = scoring(matrices, group, np.ones((1, len(at))))
        np.testing.assert_allclose(rule.coefficients[0][:, marker_last], weights, atol=1e-12)
        np.testing.assert_allclose(rule.error_cov[0], weights @ psi[:, -1:], atol=1e-12)


def test_chi_square_of_the_joint_cfa():
    model, data = case("paper_joint")
    prepared = problem(model, data, measurement="joint")
    implied = (
        prepared.measurement.layout.blocks[0].matrices(solve_full_sample(prepared).measured.parameters[0][0]).implied()
    )
    ratio = np.linalg.solve(implied, data.drop(columns="treat").cov(ddof=0).to_numpy())
    indices = fit(model, data, n_boot=0, measurement="joint").to_dict()["measurement"]["fit_indices"]["joint"]
    assert indices["df"] == 78 - 30
    assert indices["chisq"] == pytest.approx(500 * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 12))


@pytest.mark.parametrize("foreign", ["m2", "m3"])
def test_a_null_cross_loading_leaves_omega_alone(foreign):
    model, data = case("paper")
    plain, crossed = (fit(each, data, n_boot=0, measurement="joint") for each in (model, f"{model}\nout =~ {foreign}"))
    np.testing.assert_allclose(crossed.reliability()["omega"], plain.reliability()["omega"], atol=0.002)
