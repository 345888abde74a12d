"""Input that cannot be used names its cause; input that is doubtful draws a warning."""

import numpy as np
import pytest

import rapsem_bayes as rb
from tests.support import OBSERVED_MODEL, case, codes, fit, observed_trial, row

MODEL, DATA = case("paper_joint")
INTERACTIONS = " + treat:cov1 + treat:cov2"


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        ("m3", "m33", rb.DataError, "line 1: 'm33' is not a column.*Did you mean 'm3'"),
        ("treat + med", "treat + med + cov3", rb.DataError, "'cov3' is not a column.*Did you mean 'cov"),
        (INTERACTIONS, "", rb.IdentificationError, "no interaction.*Add 'treat:cov1' to the equation of 'med'"),
        ("treat + med", f"treat + med{INTERACTIONS}", rb.IdentificationError, "no interaction is left"),
        ("med ~ treat", "med ~ out + treat", rb.ModelError, "cycle: .*med.*out"),
        ("med =~ m1", "med =~ NA*m1", rb.IdentificationError, "line 1: the factor 'med' is not identified"),
        ("out ~", "m1 ~~ m2 + m3; m2 ~~ m3\nout ~", rb.IdentificationError, "'med' is not identified"),
    ],
)
def test_models(old, new, error, message):
    with pytest.raises(error, match=message):
        fit(MODEL.replace(old, new, 1), DATA, n_boot=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign(a2=3.0), "'a2' is constant"),
        (lambda data: data.assign(a2=data["m1"]), "'m1' and 'a2'.*duplicates"),
        (lambda data: data.assign(a3=data["a1"] + data["a2"]), "'a3' is a linear combination"),
        (lambda data: data.assign(y2=data["y2"].mask(data.index == 4, np.inf)), "'y2'.*infinite"),
        (lambda data: data.assign(treat=1), "single arm"),
        (lambda data: data.groupby("treat").head(6), "too few rows"),
        (lambda data: data.drop(columns="treat"), "'treat' is not a column"),
    ],
)
def test_data(change, message):
    with pytest.raises(rb.DataError, match=message):
        fit(MODEL, change(DATA), n_boot=0)


@pytest.mark.parametrize(
    "options",
    [
        {"n_boot": -1},
        {"n_boot": 1},
        {"n_boot": 2.5},
        {"level": 95},
        {"tau": -1},
        {"tau": 1e6},
        {"ridge": float("nan")},
        {"seed": None},
        {"measurement": "blocks"},
        {"interval": "wald"},
        {"standardize": "yes"},
        {"interval": "bayesian_bootstrap", "n_boot": 0},
    ],
)
def test_options_are_refused_by_name(options):
    with pytest.raises(rb.OptionError, match=next(iter(options))):
        fit(MODEL, DATA, **options)


def test_block_cfa_cannot_honour_a_link_or_a_two_item_factor():
    with pytest.raises(rb.OptionError, match="links 'med', 'out'"):
        fit(MODEL + "m1 ~~ y1", DATA, measurement="block")
    with pytest.raises(rb.IdentificationError, match="'med' is not identified on its own"):
        fit(MODEL.replace(" + m3", ""), DATA, measurement="block")


def test_two_mediators_need_two_instruments():
    model, data = case("two_mediators")
    with pytest.raises(rb.IdentificationError, match=r"'med2' beside 'med'.*Add 'treat:cov2'"):
        fit(model.replace(" + treat:cov2", ""), data)


def test_collinear_covariates_are_named():
    data = observed_trial().eval("x3 = x1 - 2 * x2")
    with pytest.raises(rb.DataError, match="'x3' is constant or a linear combination"):
        fit(OBSERVED_MODEL + " + x3", data)


def test_an_outcome_that_its_predictors_determine():
    with pytest.raises(rb.DataError, match="'y' is constant or an exact function"):
        fit(OBSERVED_MODEL, observed_trial().eval("y = m + x1"))


def test_a_clean_fit_has_no_warnings():
    assert fit(*case("paper")).warnings == ()


def test_warnings_are_raised_at_the_caller_and_kept():
    with pytest.warns(rb.BoundaryWarning, match="'y2'") as caught:
        result = rb.fit(*case("heywood"), treatment="treat", n_boot=100)
    assert caught[0].filename == __file__
    assert "boundary" in codes(result)
    assert result.to_dict()["replicates"]["on_boundary"] > 50


@pytest.mark.parametrize("n_boot", [0, 200])
def test_ridge_warning_and_its_remedy(n_boot):
    small = DATA.assign(**(DATA.drop(columns="treat") * 0.03))
    (warning,) = fit(MODEL, small, n_boot=n_boot).warnings
    assert isinstance(warning, rb.RidgeWarning)
    assert "standardize=True or ridge=0" in str(warning)
    for remedy in ({"ridge": 0}, {"standardize": True}):
        assert fit(MODEL, small, n_boot=n_boot, **remedy).warnings == ()
    rescued, usual = (row(fit(MODEL, data, n_boot=0, ridge=0), "out", "med") for data in (small, DATA))
    assert rescued.estimate == pytest.approx(usual.estimate)


def test_weak_instrument_leads_the_summary():
    result = fit(OBSERVED_MODEL, observed_trial(strength=(0.05, 0)), n_boot=200)
    assert "weak_instrument" in codes(result)
    assert str(result).index("read the robust set") < str(result).index("Effects on")


def test_rows_left_out_are_counted_by_reason():
    data = DATA.copy()
    data.loc[:2, "treat"] = np.nan
    data.loc[10:14, ["y1", "y2", "y3"]] = np.nan
    data.loc[20:21, "m2"] = np.nan
    result = fit(MODEL, data, n_boot=0)
    assert result.n_used == 492
    assert "3 with no value of 'treat'; 5 with no item of 'out'" in str(result.warnings[0])
    assert "492 of 500 rows, 2 of them with missing items" in str(result)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (OBSERVED_MODEL.replace("y ~ treat + m", "y ~ m"), "assumes that there is no direct effect"),
        (OBSERVED_MODEL.replace("m ~ treat + x1", "m ~ treat"), "without its part 'x1'"),
        (OBSERVED_MODEL.replace("~ treat + m", "~ treat + f").replace("m ~", "f =~ m\nf ~"), "one item"),
    ],
)
def test_hidden_assumptions_are_stated(model, message):
    assert any(message in str(each) for each in fit(model, observed_trial(), n_boot=0).warnings)
