"""The multigroup SEM against lavaan, least squares and a likelihood written with SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from rapsem_bayes.inference.result import Coefficient, Effect
from tests.cases import reference_cases
from tests.sem.trial import METHODS, estimates, fit, simulate

CASES = [case for case in reference_cases() if (case / "multigroup.json").exists()]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_matches_lavaan(case, method):
    expected = json.loads((case / "multigroup.json").read_text())[method]
    result = fit(case / "model.lav", case / "data.csv", method)
    for quantity in (
        Coefficient(expected["lhs"], expected["rhs"]),
        Effect("mediator", expected["lhs"], expected["rhs"]),
    ):
        pair = expected["estimate"], expected["std_error"]
        assert estimates(result)[quantity] == pytest.approx(pair, abs=1e-4)
    assert result.fit_indices == pytest.approx(expected["fit"], abs=1e-4)


def least_squares(target, terms):
    design = np.column_stack([np.ones(len(target)), *terms.values()])
    return dict(zip(terms, np.linalg.lstsq(design, target)[0][1:], strict=True))


@pytest.mark.parametrize("method", ["multigroup_free", "multigroup"])
@pytest.mark.parametrize("codes", [(0, 1), (-1, 1), (1, 2), (5, 2)])
def test_a_fully_interacted_path_model_equals_least_squares(codes, method):
    data = simulate(300)
    data["treat"] = np.array(codes)[data.treat]
    data["female"] += 1
    age = data.age - data.age.mean()
    covariates = {"age": age, "female": data.female, "age:age": age**2, "age:female": age * data.female}
    equations = {}
    for lhs, mains in (("m", covariates), ("y", covariates | {"m": data.m - data.m.mean()})):
        products = {f"treat:{name}": data.treat * values for name, values in mains.items()}
        equations[lhs] = {"treat": data.treat} | mains | products
    model = "\n".join(f"{lhs} ~ {' + '.join(terms)}" for lhs, terms in equations.items())
    result = fit(model, data, method, control=codes[0])
    found = estimates(result)
    for lhs, terms in equations.items():
        for label, value in least_squares(data[lhs], terms).items():
            assert found[Coefficient(lhs, label)][0] == pytest.approx(value, abs=1e-6)
    for code in codes:
        slope = found[Coefficient("y", "m")][0] + code * found[Coefficient("y", "treat:m")][0]
        assert found[Effect("mediator", "y", "m", str(code))][0] == pytest.approx(slope)
    perfect = {"chisq": 0, "df": 0, "cfi": 1, "tli": 1, "rmsea": 0, "srmr": 0}
    assert result.fit_indices == pytest.approx(perfect, abs=1e-6)


def test_three_arms_and_dummies_equal_one_regression_per_arm():
    data = simulate(600)
    data["treat"] = np.where(data.treat == 0, "control", np.resize(["drug", "talk"], 600))
    data["site"] = np.resize(list("pppqqrr"), 600)
    result = fit("m ~ treat + age + site + treat:age\ny ~ treat + m + age + site", data, "multigroup_free")
    found = {quantity: pair[0] for quantity, pair in estimates(result).items()}
    design = pd.get_dummies(data[["m", "age", "site"]], drop_first=True, dtype=float)
    design = (design - design.mean()).assign(one=1.0)

    def per_arm(target, columns):
        return {
            arm: pd.Series(np.linalg.lstsq(columns.loc[rows.index], rows[target])[0], columns.columns)
            for arm, rows in data.groupby("treat")
        }

    mediator, outcome = per_arm("m", design.drop(columns="m")), per_arm("y", design)
    total = per_arm("y", design.drop(columns="m"))
    expected = {Effect("mediator", "y", "m"): outcome["drug"].m}
    for arm in ("drug", "talk"):
        moved = mediator[arm] - mediator["control"]
        assert found[Coefficient("m", f"treat[{arm}]")] == pytest.approx(moved.one)
        assert found[Coefficient("m", f"treat[{arm}]:age")] == pytest.approx(moved.age)
        expected[Effect("direct", "y", arm=arm)] = outcome[arm].one - outcome["control"].one
        expected[Effect("indirect", "y", "m", arm)] = outcome[arm].m * moved.one
        expected[Effect("total", "y", arm=arm)] = total[arm].one - total["control"].one
    assert result.quantities[-len(expected) :] == tuple(expected)
    assert {effect: found[effect] for effect in expected} == pytest.approx(expected)
    average = sum(share * mediator[arm].site_q for arm, share in data.treat.value_counts(True).items())
    assert found[Coefficient("m", "site[q]")] == pytest.approx(average)


def test_one_instrument_gives_the_ratio_of_slope_differences_and_its_f():
    data = simulate(500, confounding=0.5)
    result = fit("m ~ treat + a + treat:a\ny ~ treat + m + a", data, "multigroup_iv")
    arms = [rows for _, rows in data.groupby("treat")]
    on_mediator, on_outcome = ([stats.linregress(rows.a, rows[name]) for rows in arms] for name in "my")
    moved = on_mediator[1].slope - on_mediator[0].slope
    ratio = (on_outcome[1].slope - on_outcome[0].slope) / moved
    assert estimates(result)[Coefficient("y", "m")][0] == pytest.approx(ratio, abs=1e-6)
    variance = sum(line.stderr**2 * (1 - 2 / len(rows)) for line, rows in zip(on_mediator, arms, strict=True))
    assert result.diagnostics["instrument_f"] == pytest.approx(moved**2 / variance, rel=1e-5)


def test_incomplete_rows_give_the_maximum_and_curvature_of_their_own_likelihood():
    data = simulate(300, confounding=0.5)
    data.loc[data.y > 0.8, "m2"] = data.loc[data.m1 > 2, "y"] = data.loc[::7, "a"] = np.nan
    data.loc[:4, "treat"] = np.nan
    columns, shares = ["a", "y", "m1", "m2", "m3"], data.treat.value_counts(True).sort_index()
    blocks = [
        (int(arm), ~np.array(gaps), rows[columns].dropna(axis=1).to_numpy())
        for (arm, *gaps), rows in data.groupby([data.treat, *(data[name].isna() for name in columns)])
    ]

    def minus_log_likelihood(values):
        (on_m, slope, moderation, direct, effect, of_a, level), loadings = values[:7], values[7:9]
        intercepts, own = values[9:12], values[12:].reshape(2, 8)
        moments = []
        for arm, (mean, variance, of_m, of_y, both, *errors) in enumerate(own):
            # Every column in terms of the centred covariate and the two residuals.
            mediator = np.array([slope + arm * moderation, 1, 0])
            outcome = effect * mediator + [of_a, 0, 1]
            weights = np.vstack([[1, 0, 0], outcome, np.outer([1, *loadings], mediator)])
            centred = mean - shares.to_numpy() @ own[:, 0]
            mean_m = arm * on_m + mediator[0] * centred
            mean_y = level + arm * direct + effect * mean_m + of_a * centred
            sources = [[variance, 0, 0], [0, of_m, both], [0, both, of_y]]
            covariance = weights @ sources @ weights.T + np.diag([0, 0, *errors])
            if np.linalg.eigvalsh(covariance)[0] < 1e-6:
                return 1e6
            moments.append((np.r_[mean, mean_y, intercepts + np.r_[1, loadings] * mean_m], covariance))
        return -sum(
            np.sum(stats.multivariate_normal.logpdf(rows, moments[arm][0][seen], moments[arm][1][seen][:, seen]))
            for arm, seen, rows in blocks
        )

    start = [0.5, 0.3, 0.5, 0.25, 0.4, 0.3, 0, 0.8, -1.2, 1, 2, 3, *[0, 1, 0.8, 0.8, 0.25, 0.4, 0.4, 0.4] * 2]
    options = {"gtol": 1e-3, "hess_inv0": np.eye(len(start)) / 300}
    best = optimize.minimize(minus_log_likelihood, start, method="BFGS", options=options)
    steps = 1e-3 * np.eye(len(start))
    rises = np.zeros_like(steps)
    for i, j in zip(*np.triu_indices(len(start)), strict=True):
        step = steps[i] + steps[j] * (i != j)
        rise = minus_log_likelihood(best.x + step) + minus_log_likelihood(best.x - step) - 2 * best.fun
        rises[i, j] = rises[j, i] = rise / 1e-6
    own = np.diag(rises)
    hessian = (rises - own - own[:, None]) / 2 + np.diag(1.5 * own)
    std_errors = np.sqrt(np.diag(np.linalg.inv(hessian)))

    model = "med =~ m1 + m2 + m3\nmed ~ treat + a + treat:a\ny ~ treat + med + a"
    result = fit(model, data, "multigroup_iv")
    found = np.array(list(estimates(result).values()))[:6]
    np.testing.assert_allclose(found[:, 0], best.x[:6], atol=1e-4)
    np.testing.assert_allclose(found[:, 1], std_errors[:6], rtol=1e-3)
    assert result.n_used == 295
    assert [str(each) for each in result.warnings] == ["left out 5 of 300 rows: no treatment value."]
