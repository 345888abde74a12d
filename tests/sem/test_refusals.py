"""What the multigroup SEM refuses, and what it warns of."""

import numpy as np
import pytest

from rapsem_bayes.errors import (
    BoundaryWarning,
    EstimationError,
    IdentificationError,
    MissingDataWarning,
    UnsupportedError,
    WeakInstrumentWarning,
)
from rapsem_bayes.sem import estimate
from tests.cases import REFERENCE
from tests.sem.trial import FACTORS, MEDIATOR, MODEL, fit, simulate

DATA = simulate(300)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (MODEL + "out ~ base:age", "out ~ base:age"),
        (MODEL + "out ~ med:age", "out ~ med:age"),
        (MODEL + "med ~ treat:base:base", "med ~ treat:base:base"),
        ("m ~ treat + a + treat:a\ny ~ treat + m + a + m:a", "y ~ m:a"),
        (MODEL.replace("=~ a1", "=~ NA*a1") + "base ~~ 1*base", "variance of 'base'"),
        (MODEL.replace("=~ a1", "=~ NA*a1"), "metric of 'base'"),
        (MODEL + "out ~ treat:female", "Add 'out ~ female'"),
        (FACTORS + MEDIATOR + "out ~ med + age + treat:age", "Add 'out ~ treat'"),
    ],
)
def test_models_it_cannot_honour(model, cause):
    with pytest.raises(UnsupportedError, match=cause):
        fit(model, DATA)


def test_clusters():
    with pytest.raises(UnsupportedError, match="cluster"):
        fit(MODEL, DATA.assign(school=np.arange(300) % 20), cluster="school")


def test_a_product_of_an_incomplete_covariate():
    with pytest.raises(UnsupportedError, match="'age:age'"):
        fit(MODEL + "out ~ age:age", DATA.assign(age=DATA.age.mask(DATA.index < 5)))


@pytest.mark.parametrize(
    "model",
    [
        "m ~ treat\ny ~ treat + m",
        MODEL + "out ~ treat:base + treat:age",
        "m ~ treat + a + treat:a\ny ~ treat + m + a + treat:m",
    ],
)
def test_too_few_instruments(model):
    with pytest.raises(IdentificationError, match="instruments"):
        fit(model, DATA, "multigroup_iv")
    assert fit(model, DATA).n_used == 300


def test_the_treatment_is_an_instrument_if_it_has_no_direct_effect():
    result = fit("m ~ treat\ny ~ m", DATA, "multigroup_iv")
    change = DATA.groupby("treat").mean().diff().iloc[1]
    assert result.distribution.estimate[1] == pytest.approx(change.y / change.m, abs=1e-6)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (DATA.assign(age=DATA.age * DATA.treat), "arm '0' there is no variation in 'age'"),
        (DATA.assign(m2=DATA.m2.mask(DATA.treat == 1)), "arm '1' there is no variation in 'm2'"),
        (DATA.assign(m3=DATA.m1 + DATA.m2), "'m1', 'm2', 'm3' are collinear"),
        (DATA.assign(treat=(DATA.index < 8).astype(int)), "arm '1' has 8 rows"),
    ],
)
def test_data_that_leave_an_arm_without_a_solution(data, cause):
    with pytest.raises(EstimationError, match=cause):
        fit(MODEL, data)


def test_an_unidentified_model_names_its_parameters():
    with pytest.raises(EstimationError, match=r"singular.*m\d ~~ m\d"):
        fit(MODEL + "m1 ~~ m2 + m3\nm2 ~~ m3", DATA, "multigroup_free")


def test_an_unfinished_climb_is_no_result(monkeypatch):
    monkeypatch.setattr(estimate, "MAX_STEPS", 2)
    with pytest.raises(EstimationError, match="did not converge"):
        fit(MODEL, DATA)


def test_a_negative_variance_is_reported():
    result = fit(REFERENCE / "heywood" / "model.lav", REFERENCE / "heywood" / "data.csv")
    assert {type(each) for each in result.warnings} == {BoundaryWarning}
    assert "is negative in the arm" in str(result.warnings[0])


def test_a_weak_instrument_is_reported():
    result = fit(MODEL, simulate(500, instrument=0.1), "multigroup_iv")
    assert [type(each) for each in result.warnings] == [WeakInstrumentWarning]
    assert result.diagnostics["instrument_f"] < 10


def test_two_mediators_moved_alike_are_weak_although_each_is_moved_strongly():
    data = simulate(2000)
    data["twin"] = 0.5 * data.treat * (data.a - data.age + 40) + np.random.default_rng(1).normal(size=2000)
    model = MODEL + MEDIATOR.replace("med", "twin")
    assert fit(model, data, "multigroup_iv").diagnostics["instrument_f"] > 50
    assert fit(model + "out ~ twin", data, "multigroup_iv").diagnostics["instrument_f"] < 10


def test_no_fit_indices_without_a_saturated_model():
    data = simulate(300)
    data.loc[data.index >= 12, "m3"] = np.nan
    result = fit(MODEL.replace("m2 + m3", "m2 + -1.2*m3") + "m3 ~~ 0.36*m3", data)
    assert result.fit_indices == {}
    assert [type(each) for each in result.warnings] == [MissingDataWarning]
