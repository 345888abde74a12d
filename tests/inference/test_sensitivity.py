"""Each check against a simulated violation of known size."""

import numpy as np
import pytest

import rapsem_bayes as rb
from tests.support import OBSERVED_MODEL, case, fit, observed_trial, row


def checks(**design):
    return fit(OBSERVED_MODEL, observed_trial(**{"n": 40_000} | design), interval="sandwich").sensitivity()


@pytest.mark.parametrize("standardize", [False, True])
def test_the_curve_returns_to_the_truth_at_the_true_violation(standardize):
    trial = rb.simulate(n=100_000, seed=0, theta_m=0, theta_xr=0.05, reliability=0.7)
    result = fit(trial.model, trial.data, n_boot=100, standardize=standardize)
    assert row(result, "out", "med").ci_lower > 0.15
    # Arms are two code units apart, and all factors have unit variance.
    assert result.sensitivity()["exclusion"].values["explains_all"] == pytest.approx(2 * 0.05, abs=0.012)


def test_the_curve_is_a_refit_with_the_violation_removed():
    data = observed_trial(strength=(0.5, -0.4))
    curve = fit(OBSERVED_MODEL, data, n_boot=200).sensitivity()["exclusion"].table.iloc[-2]
    moderation = data["x1"] / data["x1"].std() - data["x2"] / data["x2"].std()
    removed = data.assign(y=data["y"] - curve.direct_effect * data["y"].std() * data["treat"] * moderation)
    refit = row(fit(OBSERVED_MODEL, removed, n_boot=200), "y", "m")
    np.testing.assert_allclose(
        curve[["estimate", "ci_lower", "ci_upper"]], refit[["estimate", "ci_lower", "ci_upper"]], atol=1e-3
    )


@pytest.mark.parametrize("effect", [0.4, -0.4, 0.0])
def test_the_tipping_point_puts_an_end_of_the_interval_at_zero(effect):
    data = observed_trial(effect=effect)
    check = fit(OBSERVED_MODEL, data, n_boot=200).sensitivity()["exclusion"]
    moderation = data["x1"] / data["x1"].std() + data["x2"] / data["x2"].std()
    removed = data.assign(y=data["y"] - check.values["tipping_point"] * data["y"].std() * data["treat"] * moderation)
    refit = row(fit(OBSERVED_MODEL, removed, n_boot=200), "y", "m")
    assert min(abs(refit.ci_lower), abs(refit.ci_upper)) < 1e-3
    assert ("no longer be distinguishable" if effect else "would be hidden") in check.sentence


def test_a_weak_instrument_has_no_conclusion_to_overturn():
    check = checks(n=500, strength=(0.02, 0))["exclusion"]
    assert np.isnan(check.values["tipping_point"])
    assert "is not established" in check.sentence


def test_overidentification_finds_one_bad_moderator_but_not_a_proportional_violation():
    assert checks(violation=(0.15, 0))["overidentification"].values["p_value"] < 0.001
    proportional = checks(violation=(0.15, 0.12))["overidentification"]
    assert proportional.values["p_value"] > 0.05
    assert "cannot detect" in proportional.sentence


def test_overidentification_and_confounding_tests_hold_their_level():
    found = [
        fit(OBSERVED_MODEL, observed_trial(600, seed, confounding=0), n_boot=200).sensitivity() for seed in range(200)
    ]
    for name in ("overidentification", "confounding"):
        assert np.mean([each[name].values["p_value"] < 0.1 for each in found]) == pytest.approx(0.1, abs=0.055)


def test_leaving_out_the_bad_moderator_recovers_the_truth():
    table = checks(violation=(0.15, 0))["leave_one_out"].table.set_index("left_out")
    assert table.loc["treat:x1", "ci_lower"] < 0.3 < table.loc["treat:x1", "ci_upper"]
    assert table.loc["treat:x2", "ci_lower"] < 0.3 + 0.15 / 0.5 < table.loc["treat:x2", "ci_upper"]


def test_leaving_out_equals_giving_the_interaction_a_direct_effect():
    model, data = case("mixed")
    options = {"n_boot": 50, "tau": 0, "ridge": 0}
    for each in fit(model, data, **options).sensitivity()["leave_one_out"].table.itertuples():
        refit = fit(f"{model}\nout ~ {each.left_out}", data, **options)
        assert each.estimate == pytest.approx(row(refit, "out", "med").estimate, abs=1e-8)


def test_confounding_is_detected_with_its_residual_correlation():
    check = checks(confounding=0.7)["confounding"]
    assert check.values["p_value"] < 0.001
    assert check.values["residual_correlation"] == pytest.approx(0.49 / 1.49, abs=0.04)


def test_robustness_index_and_inverse_moments():
    strong, weak = checks(), checks(strength=(0.1, 0.1))
    assert strong["robustness"].table["ci_lower"][1] > weak["robustness"].table["ci_upper"][1]
    inverse = strong["inverse_moments"].table
    assert list(inverse.index) == list(inverse.columns) == ["1", "treat", "m", "x1", "x2"]
    assert 1 / np.linalg.cond(inverse) == pytest.approx(strong["robustness"].values["inverse_kappa"])
    # The weight is (r - 1/2) (0.5 + 0.5 x1 + 0.4 x2), of which the treatment explains the constant.
    assert inverse.loc["m", "m"] == pytest.approx(1 / (0.25 * (0.5**2 + 0.4**2)), rel=0.1)


def test_every_effect_gets_every_check():
    result = fit(*case("two_mediators"), n_boot=100)
    assert len(result.sensitivity()) == 4 * 8
    assert all(each.sentence.endswith(".") for each in result.sensitivity())
    with pytest.raises(rb.OptionError, match="several effects"):
        result.sensitivity()["exclusion"]
    assert "no spare instrument" in result.sensitivity("med2", "out")["overidentification"].sentence


def test_with_a_weak_instrument_zero_enters_the_robust_set_at_the_tipping_point():
    data = observed_trial(1000, effect=2.0, strength=(0.2, 0.2), confounding=0.3)
    result = fit(OBSERVED_MODEL, data, interval="sandwich")
    assert result.instruments()["weak"].item()
    assert 0.0 not in result.robust_set()
    tipping = result.sensitivity()["exclusion"].values["tipping_point"]
    violation = data["y"].std() * data["treat"] * (data["x1"] / data["x1"].std() + data["x2"] / data["x2"].std())
    for share, inside in ((0.95, False), (1.05, True)):
        refit = fit(OBSERVED_MODEL, data.assign(y=data["y"] - share * tipping * violation), interval="sandwich")
        assert (0.0 in refit.robust_set()) == inside


def test_the_tipping_point_ignores_the_choice_of_reference_level():
    data = observed_trial(effect=0.6)
    found = []
    for labels in ("abc", "cab", "bca"):
        coded = data.assign(x2=np.array(list(labels))[np.digitize(data["x2"], [-0.5, 0.8])])
        found.append(fit(OBSERVED_MODEL, coded, n_boot=100, ridge=0).sensitivity()["exclusion"].values["tipping_point"])
    np.testing.assert_allclose(found, found[0], rtol=1e-3)


def test_effects_at_stated_values_do_not_depend_on_standardizing():
    model, data = case("mixed")
    at, options = {"age": 60, "female": True}, {"n_boot": 0, "ridge": 0}
    plain, scaled = (fit(model, data, standardize=each, **options) for each in (False, True))
    ratio = plain.effects(at).query("effect != 'mediator'")["estimate"] / scaled.effects(at)["estimate"]
    np.testing.assert_allclose(ratio.dropna(), plain.reliability()["variance"].iloc[-1] ** 0.5, rtol=2e-3)
    slopes = plain.tidy().query("lhs == 'med'").set_index("rhs")["estimate"]
    moved = slopes["treat"] + slopes["treat:age"] * (60 - data["age"].mean()) + slopes["treat:female"]
    indirect = plain.effects(at).query("method == 'rapsem' and effect == 'indirect'")["estimate"].item()
    assert indirect == pytest.approx(moved * row(plain, "out", "med").estimate)
