"""`:=` lines, against the replicates, the effects and the delta method by hand."""

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from tests.support import compare, effect, fit, observed_trial, row

DATA = observed_trial(600)
MODEL = """
m ~ a*treat + x1 + x2 + a3*x1:treat + treat:x2
y ~ cp*treat + b*m + x1 + x2
ab := a*b
total := cp +
  ab
"""


def defined(result, name, method="rapsem"):
    return result.defined().set_index(["method", "name"]).loc[(method, name)]


def test_from_the_replicates():
    result = fit(MODEL + "odd := sqrt(abs(a - a3)) / exp(-b)^2", DATA, n_boot=199)
    assert list(result.defined()) == ["method", "name", "estimate", "std_error", "ci_lower", "ci_upper", "p_value"]
    first = result.draws("uncorrected")
    for method in ("rapsem", "uncorrected"):
        draws = np.sqrt(np.abs(first["m ~ treat"] - first["m ~ x1:treat"])) * np.exp(2 * result.draws(method)["y ~ m"])
        found = defined(result, "odd", method)
        assert [found.ci_lower, found.ci_upper] == pytest.approx(np.sort(draws)[[4, 194]])
        assert found.std_error == pytest.approx(draws.std())


@pytest.mark.parametrize("options", [{"n_boot": 0}, {"standardize": True, "n_boot": 50}, {"impute": 3, "n_boot": 50}])
def test_the_usual_lines_are_the_effects(options):
    result = fit(MODEL, DATA.assign(y=DATA["y"].mask(DATA.index < 30)), **options)
    for name, kind in (("ab", "indirect"), ("total", "total")):
        assert defined(result, name).estimate == pytest.approx(effect(result, kind).estimate)


def test_by_the_delta_method_for_the_multigroup_methods():
    result = compare(MODEL + "square := b^2", DATA, methods=["multigroup", "multigroup_iv"])
    for method in ("multigroup", "multigroup_iv"):
        slope = row(result, "y", "m", method)
        assert defined(result, "square", method).std_error == pytest.approx(2 * slope.estimate * slope.std_error)
        assert defined(result, "ab", method).estimate == pytest.approx(effect(result, "indirect", method).estimate)


def test_in_every_output_and_after_saving(tmp_path):
    result = fit(MODEL, DATA, n_boot=50)
    result.save(tmp_path / "fit.rapsem")
    loaded = rb.load(tmp_path / "fit.rapsem")
    pd.testing.assert_frame_equal(loaded.defined(), result.defined())
    assert loaded.to_dict()["defined"] == result.defined().to_dict("records")
    loaded.report(tmp_path / "fit.html")
    for text in (str(loaded), (tmp_path / "fit.html").read_text(encoding="utf-8")):
        assert "total := cp + ab" in text
        assert "at centred covariates" in text


def test_a_treatment_in_words_keeps_its_label():
    words = DATA.assign(treat=DATA["treat"].map({0: "control", 1: "therapy"}), x2=np.where(DATA["x2"] > 0, "m", "f"))
    result = fit(MODEL.replace("treat:x2", "k*treat:x2") + "same := k", words, n_boot=0)
    assert defined(result, "same").estimate == pytest.approx(row(result, "m", "treat:x2[m]", "uncorrected").estimate)


@pytest.mark.parametrize(
    ("line", "data", "has_estimate", "message"),
    [
        ("p := log(-a)", DATA, False, "undefined at the estimates"),
        ("p := sqrt(b - 0.01)", observed_trial(600, effect=0.2, strength=(0.3, 0.3)), True, "% of the draws"),
        ("y ~~ v*y; p := b/v", DATA, False, "'v' labels a loading, a variance or an intercept"),
        ("p := a", DATA.assign(treat=DATA["treat"] * (1 + DATA.index % 2)), False, "stands for 2 coefficients"),
    ],
)
def test_a_missing_figure_has_its_reason(line, data, has_estimate, message):
    result = fit(MODEL + line, data, n_boot=200, control=0)
    found = defined(result, "p")
    assert np.isnan(found.ci_lower)
    assert np.isnan(found.estimate) != has_estimate
    assert any(message in str(each) and each.subject == "p" for each in result.warnings)
    assert "p := " in str(result)


def test_a_method_that_lacks_a_coefficient():
    def own(model, data, treatment):
        return pd.DataFrame({"lhs": ["y"], "rhs": ["m"], "estimate": [0.5], "std_error": [0.1]})

    result = compare(MODEL + "twice := 2*b", DATA, methods=["uncorrected", own], n_boot=0)
    assert defined(result, "twice", "own").estimate == 1
    assert np.isnan(defined(result, "ab", "own").estimate)
    assert "under 'own', 'ab' has no value, because there is no coefficient 'm ~ treat'." in map(str, result.warnings)
