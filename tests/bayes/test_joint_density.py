"""The joint model's log-density against a row-by-row computation that shares no code with it."""

import numpy as np
import pytest
from scipy import stats

from rapsem_bayes.bayes.graph import log_density
from rapsem_bayes.bayes.joint_analysis import JointAnalysis
from rapsem_bayes.bayes.settings import Priors
from tests.bayes.trials import MODEL, assert_gradient_equals_finite_differences, bind, nearby, simulate, with_gaps

ITEMS = ["m1", "m2", "m3", "a1", "a2", "a3", "y1", "y2", "y3"]


def row_by_row(analysis, point, data):
    """In the data's units, from the values that a user sees, and the covariates' and means' parameters."""
    shown = {
        name: {label: draws[0] for label, draws in variable.draws.items()}
        for name, variable in analysis.other_variables(point[None]).items()
    }
    slope = {(q.lhs, q.rhs): value[0] for q, value in analysis.quantities(point[None]).items() if hasattr(q, "lhs")}
    parameters = analysis.target.parameters
    free = dict(zip(zip(parameters.kinds, parameters.labels, strict=True), point, strict=True))
    columns, nodes = ["age", *ITEMS], ["age", "base", "med", "out"]
    unit = data[columns].std(ddof=0)
    pooled = data[columns].mean() + unit * [free["z_mean", name] for name in columns]
    base_unit = analysis.model.sds["base",]

    loadings = np.zeros((10, 4))
    loadings[0, 0] = 1
    for row, item in enumerate(ITEMS, 1):
        factor = {"m": "med", "a": "base", "y": "out"}[item[0]]
        loadings[row, nodes.index(factor)] = shown["loading"].get(f"{factor} =~ {item}", 1.0)
    loadings[columns.index("y3"), 2] = shown["loading"]["med =~ y3"]
    errors = np.diag([0, *(shown["item_residual_sd"][item] ** 2 for item in ITEMS)])
    errors[2, 8] = errors[8, 2] = shown["item_residual_covariance"]["m2 ~~ y2"]

    total = 0.0
    for treat, rows in data.groupby("treat"):
        paths = np.zeros((4, 4))
        paths[1, 0] = free["z_covariate_slope", "base ~ age"] * base_unit / unit["age"]
        for column, name in enumerate(nodes[:2]):
            paths[2, column] = slope["med", name] + treat * slope["med", f"treat:{name}"]
        paths[3, :3] = [slope["out", name] for name in nodes[:3]]
        sds = [
            unit["age"] * np.exp(free["z_log_residual_sd", "age"]),
            base_unit * np.exp(free["z_log_residual_sd", "base"]),
            *(shown["residual_sd"][f"{name} | treat={treat}"] for name in nodes[2:]),
        ]
        correlations = np.eye(4)
        correlations[2, 3] = correlations[3, 2] = shown["residual_correlation"][f"med ~~ out | treat={treat}"]
        reach = loadings @ np.linalg.inv(np.eye(4) - paths)
        shift = np.array([0, 0, slope["med", "treat"], slope["out", "treat"]]) * (treat - data.treat.mean())
        mean = pooled.to_numpy() + reach @ shift
        covariance = reach @ (correlations * np.outer(sds, sds)) @ reach.T + errors
        for row in rows[columns].to_numpy():
            seen = ~np.isnan(row)
            total += stats.multivariate_normal.logpdf(row[seen], mean[seen], covariance[np.ix_(seen, seen)])
    jacobian = (data[columns].count() * np.log(unit)).sum()
    return total + jacobian + stats.norm.logpdf(point, parameters.means, parameters.sds).sum()


@pytest.mark.parametrize("missing", [0.0, 0.25])
def test_log_density_equals_scipy_row_by_row(missing):
    data = with_gaps(simulate(n=150), missing)
    analysis = JointAnalysis(*bind(data, MODEL + "med =~ y3\nm2 ~~ y2"), Priors(), confounded=True)
    for seed in range(2):
        point = nearby(analysis.target.parameters, seed, 0.2)
        assert log_density(analysis.target)(point)[0] == pytest.approx(row_by_row(analysis, point, data), rel=1e-11)


def test_gradient_equals_finite_differences():
    data = with_gaps(simulate(n=200), 0.1)
    model = MODEL + "m2 ~~ y2\ntrue_med ~ treat + age + treat:age\nout ~ true_med + treat:med\ntrue_out ~ med"
    analysis = JointAnalysis(*bind(data, model), Priors(residual_correlation=(0.1, 0.3)), confounded=True)
    assert_gradient_equals_finite_differences(analysis.target, nearby(analysis.target.parameters, 1, 0.2))
