"""Sensitivity to confounding, which needs no instrument, and stated violations of the exclusion restriction."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import rapsem_bayes as rb
from tests.support import OBSERVED_MODEL, compare, effect, fit, items, observed_trial, row

NO_INTERACTION = "m ~ treat + x1 + x2\ny ~ treat + m + x1 + x2"


def residual(data, target, *predictors):
    design = np.column_stack([np.ones(len(data)), data[list(predictors)]])
    return data[target] - design @ np.linalg.lstsq(design, data[target])[0]


def test_without_an_interaction_it_is_the_formula_of_imai_keele_and_yamamoto(tmp_path):
    data = observed_trial(strength=(0, 0))
    both = compare(NO_INTERACTION, data, methods=["rapsem", "uncorrected", "multigroup"], n_boot=200)
    assert list(both.failures) == ["rapsem"]
    check = both.sensitivity()["unmeasured"]
    of_mediator, of_outcome = (residual(data, name, "treat", "x1", "x2") for name in "my")
    tipping, rho = np.corrcoef(of_mediator, of_outcome)[0, 1], check.table["residual_correlation"]
    expected = of_outcome.std() / of_mediator.std() * (tipping - rho * np.sqrt((1 - tipping**2) / (1 - rho**2)))
    assert check.values["tipping_point"] == pytest.approx(tipping)
    np.testing.assert_allclose(check.table["estimate"], expected)
    np.testing.assert_allclose(check.table["indirect"], expected * row(both, "m", "treat", "uncorrected").estimate)
    assert 0 < check.values["interval_reaches_zero"] < tipping
    with_mediator = np.corrcoef(*(residual(data, name, "treat", "x2") for name in ("x1", "m")))[0, 1]
    with_outcome = np.corrcoef(*(residual(data, name, "treat", "x2", "m") for name in ("x1", "y")))[0, 1]
    assert check.values["strongest_covariate"] == pytest.approx(abs(with_mediator * with_outcome))
    both.save(tmp_path / "both.rapsem")
    loaded = rb.load(tmp_path / "both.rapsem")
    loaded.report(tmp_path / "both.html")
    assert "The curve of confounding" in (tmp_path / "both.html").read_text()
    assert rb.plots.unmeasured(loaded, Figure().subplots()).get_xlabel().startswith("Correlation of the residuals")


def test_all_methods_are_standardized_without_an_instrument():
    data = observed_trial(strength=(0, 0))
    both = compare(NO_INTERACTION, data, methods=["uncorrected", "multigroup"], standardize=True, n_boot=0)
    assert row(both, "y", "m", "multigroup").estimate == pytest.approx(
        row(both, "y", "m", "uncorrected").estimate, abs=0.01
    )
    with pytest.raises(rb.IdentificationError, match="treat:x1"):
        fit(NO_INTERACTION, data)


def test_at_the_true_correlation_the_curve_has_the_true_effect():
    data = observed_trial(100_000, confounding=1.0)
    data = data.assign(
        **items(np.random.default_rng(1), "m", data["m"]), **items(np.random.default_rng(2), "y", data["y"])
    )
    found = fit("m =~ m1 + m2 + m3\ny =~ y1 + y2 + y3\n" + OBSERVED_MODEL, data, n_boot=20)
    at_truth = found.sensitivity()["unmeasured"].table.set_index("residual_correlation").loc[0.5]
    assert at_truth["estimate"] == pytest.approx(0.3, abs=0.015)
    assert at_truth["indirect"] == pytest.approx(0.15, abs=0.015)
    assert effect(found, "mediator", "uncorrected").estimate > 0.7


def test_with_a_weak_instrument_it_leads(tmp_path):
    found = fit(OBSERVED_MODEL, observed_trial(500, strength=(0.05, 0)), n_boot=200)
    assert next(iter(found.sensitivity())).name == "unmeasured"
    assert "would be zero if the residuals" in " ".join(str(found).split("Assumptions")[0].split())
    found.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert page.index('id="sensitivity"') < page.index('id="effects"')


@pytest.mark.parametrize("control", [0, 1])
def test_stated_direct_effects_recover_the_truth_and_directions_are_printed(control):
    data = observed_trial(100_000, strength=(0.5, -0.4), violation=(0.1, 0.15))
    found, sign = fit(OBSERVED_MODEL, data, n_boot=20, control=control), 1 - 2 * control
    stated = {"x1": sign * 0.1 / data["y"].std(), "x2": 0}
    assert found.sensitivity(direct_effects=stated)["direct_effects"].values["estimate"] < 0.2
    stated["x2"] = sign * 0.15 / data["y"].std()
    checks = found.sensitivity(direct_effects=stated)
    assert checks["direct_effects"].values["estimate"] == pytest.approx(0.3, abs=0.03)
    exclusion = checks["exclusion"]
    assert (exclusion.values["direction[x1]"], exclusion.values["direction[x2]"]) == (sign, -sign)
    assert f"{'rises' if sign > 0 else 'falls'} with 'x1'" in exclusion.sentence
    along = found.sensitivity(direct_effects={"x1": 0.1 * sign, "x2": -0.1 * sign})["direct_effects"].values["estimate"]
    assert along == pytest.approx(row(found, "y", "m").estimate - 0.1 * exclusion.values["bias_per_unit"])
    with pytest.raises(rb.OptionError, match="Did you mean 'x1'"):
        found.sensitivity(direct_effects={"x11": 0.1})
