"""Against the authors' R package, on every reference case."""

import json

import numpy as np
import pytest

from tests.cases import reference_cases
from tests.support import case, fit, row


@pytest.fixture(scope="module", params=reference_cases(), ids=lambda folder: folder.name)
def fitted(request):
    folder = request.param
    expected = json.loads((folder / "expected.json").read_text())
    result = fit(folder / "model.lav", folder / "data.csv", expected["treatment"], n_boot=0, **expected["options"])
    return result, expected


def test_estimates(fitted):
    result, expected = fitted
    ours = {(each.method, each.lhs, each.rhs): each.estimate for each in result.tidy().itertuples()}
    theirs = {(each["method"], each["lhs"], each["rhs"]): each["estimate"] for each in expected["estimates"]}
    assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-4)
    assert result.n_used == expected["n_used"]


def test_condition_number_and_shrink_factor(fitted):
    result, expected = fitted
    assert result.condition_number == pytest.approx(expected["condition_number"], rel=1e-3)
    assert result.to_dict()["shrink_factor"] == pytest.approx(expected["shrink_factor"], abs=1e-9)


def test_mediator_regression_behind_the_weights(fitted):
    result, expected = fitted
    for mediator, coefficients in expected["weights_mediator_model"].items():
        for term, value in coefficients.items():
            ours = result._analysis.value("g_weights", mediator, "1" if term == "intercept" else term)
            assert ours == pytest.approx(value, rel=1e-4, abs=1e-4)


def test_measurement_model(fitted):
    result, expected = fitted
    for each in result.loadings().itertuples():
        assert each.loading == pytest.approx(expected["loadings"][each.factor][each.item], abs=1e-4)
        assert each.residual_variance == pytest.approx(expected["residual_variances"][each.item], rel=1e-4, abs=1e-4)
    errors = expected["score_error_covariance"]
    error_variance = dict(zip(errors["rows"], np.diag(errors["values"]), strict=True))
    for each in result.reliability().itertuples():
        unit = result._analysis.value("spread", each.factor) if expected["options"].get("standardize") else 1
        assert each.score_error_variance / unit**2 == pytest.approx(error_variance[each.factor], rel=1e-4, abs=1e-4)
        # The R package sums signed loadings, so a reverse-keyed item lowers its omega. We reflect such items.
        loadings = np.array(list(expected["loadings"][each.factor].values()))
        odds = expected["omega"][each.factor] / (1 - expected["omega"][each.factor])
        odds *= (np.abs(loadings).sum() / loadings.sum()) ** 2
        assert each.omega == pytest.approx(odds / (1 + odds), abs=1e-4)


@pytest.mark.parametrize(("name", "mode"), [("paper", "block"), ("mixed", "joint")])
def test_auto_is_block_only_if_every_factor_stands_alone(name, mode):
    assert fit(*case(name), n_boot=0).to_dict()["measurement"]["mode"] == mode


def test_bootstrap_standard_error():
    # Both sides are Monte Carlo estimates from 20,000 replicates, each good to about 0.5%.
    assert row(fit(*case("paper"), n_boot=20_000), "out", "med").std_error == pytest.approx(0.0725, rel=0.025)
