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


def messages(model, data, **keywords):
    return " ".join(map(str, fit(model, data, **{"n_boot": 0} | keywords).warnings))


def test_a_label_that_names_a_column_is_pointed_out():
    data = observed_trial().assign(age=np.arange(1500) % 7, sex=np.arange(1500) % 2)
    assert "the column 'age' is not in the model" in messages(OBSERVED_MODEL + " + age*sex", data)


def test_a_slope_at_a_code_that_nobody_has():
    model, data = OBSERVED_MODEL + " + treat:m", observed_trial(strength=(0.8, 0.8))
    assert "slope at 'treat' = 0" in messages(model, data.eval("treat = treat + 1"), control=1)
    assert "slope at" not in messages(model, data)


def test_marker_warnings_concern_the_marker():
    assert messages(MODEL.replace("y3", "y3 + m3"), DATA) == ""
    junk = DATA.assign(junk=0.1 * DATA["m1"] + np.random.default_rng(0).standard_normal(500))
    assert "'junk' sets the metric" in messages(MODEL.replace("m1", "NA*m1 + 1*junk"), junk)
    assert "runs against 2 of its 3 items, because 'm1'" in messages(MODEL, DATA.eval("m1 = -m1"))


@pytest.mark.parametrize("function", [rb.fit, rb.compare])
def test_a_fit_that_fails_still_names_a_stray_code(function):
    model, data = case("paper")
    # In rows of their own, the codes swamp the items' covariances.
    data = data.mask((np.random.default_rng(0).random(data.shape) < 0.05) & (data.columns != "treat"), -99)
    keywords = {"methods": ["rapsem"]} if function is rb.compare else {}
    with pytest.raises(rb.EstimationError, match=r"first check the data: the value -99 .* missing=-99"):
        function(model, data, "treat", n_boot=100, measurement="joint", **keywords)


def test_few_clusters_in_one_arm():
    data = observed_trial().assign(school=np.arange(1500) % 40)
    assert "only 3 clusters in the arm '1'" in messages(
        OBSERVED_MODEL, data.eval("treat = school < 3"), cluster="school", interval="bayesian_bootstrap", n_boot=100
    )
    with pytest.raises(rb.DataError, match="single cluster"):
        fit(OBSERVED_MODEL, data.eval("treat = school < 1"), cluster="school")


def test_an_empty_robust_set_is_a_warning():
    assert "is empty" in messages(OBSERVED_MODEL, observed_trial(violation=(0.6, -0.6)), n_boot=100)


def test_more_error_than_variance():
    with pytest.raises(rb.DataError, match="'m1' is fixed at 9, but its whole variance"):
        fit(MODEL + "m1 ~~ 9*m1", DATA)


def test_a_factor_in_no_equation_costs_no_rows():
    data = DATA.copy()
    data.loc[data["y1"] > 0, ["b1", "b2", "b3"]] = np.nan
    model = MODEL.replace(" + treat:cov2", "").replace(" + cov2", "")
    with_it, without = fit(model, data, n_boot=0), fit(model.replace("cov2 =~ b1 + b2 + b3", ""), data, n_boot=0)
    assert with_it.n_used == 500
    np.testing.assert_allclose(with_it.tidy()["estimate"], without.tidy()["estimate"])


def test_effects_that_the_model_fixes_have_no_row():
    result = fit(OBSERVED_MODEL.replace("y ~ treat + m", "y ~ m"), observed_trial(), n_boot=0)
    assert set(result.effects()["effect"]) == {"mediator", "indirect", "total"}


@pytest.mark.parametrize(
    ("at", "message"),
    [({"agee": 1}, "Did you mean 'age'"), ({"female": 2}, "coded 0/1"), ({"age": "x"}, "number"), ({}, "must map")],
)
def test_stated_values(at, message):
    with pytest.raises(rb.OptionError, match=message):
        fit(*case("mixed"), n_boot=0).effects(at)
