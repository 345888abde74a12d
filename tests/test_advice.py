"""Doing what a refusal advises leads to a fit."""

import re

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from tests.support import OBSERVED_MODEL, case, fit, observed_trial

MODEL, DATA = case("paper_joint")
_extra = np.random.default_rng(5).standard_normal((4, 1500))
TRIAL = observed_trial().assign(x=_extra[0], x3=_extra[1], n=_extra[2], e=_extra[3], g=np.tile(list("abc"), 500))
TRIAL = TRIAL.eval("n = n + treat * (x + x2)").eval("centred = treat * x1").eval("far = treat * (x1 + 3)")


def followed(model, message):
    """The model with every change that the message asks for."""
    for column, term in re.findall(r"column '(\w+)' is [^.]*?(?:\. W|: w)rite '([\w:]+)' in its place", message):
        model = re.sub(rf"\b{column}\b", term, model)
    for terms, lhs in re.findall(r"'([\w: +]+)' to (?:the equation|that) of '(\w+)'", message):
        model += f"\n{lhs} ~ {terms}"
    return model


@pytest.mark.parametrize(
    "model",
    [
        "m ~ treat + x1; y ~ treat + m + x1",
        "m ~ treat; y ~ treat + m",
        "m ~ treat; y ~ treat + m + x1",
        "m ~ treat + g; y ~ treat + m",
        "m ~ treat + x1 + treat:x1; y ~ treat + m + x1 + treat:x1",
        "m ~ treat + x1 + treat:x1; n ~ treat + x1; y ~ treat + m + n + x1",
        "m ~ treat + x1 + treat:x1; n ~ treat + x1 + treat:x1; y ~ treat + m + n + x1",
        "m ~ treat + x1 + x2; n ~ treat + x1 + x2; y ~ treat + m + n + x1 + x2",
        "m ~ treat + x1 + treat:x1; n ~ treat + m; y ~ treat + m + n + x1",
        "m ~ treat + x1 + treat:x1; y ~ treat + m + treat:m + x1 + treat:x1",
        "m ~ treat + x1 + centred; y ~ treat + m + x1",
        "m ~ treat + x1 + centred; y ~ treat + m + x1 + centred",
        "m ~ treat + x1 + far; y ~ treat + m + x1",
    ],
)
@pytest.mark.parametrize("arms", [2, 3])
def test_instruments_in_one_step(model, arms):
    data = TRIAL if arms == 2 else TRIAL.assign(treat=TRIAL["treat"] * (1 + TRIAL.index % 2))
    try:
        result = fit(model, data, n_boot=0, control=0)
    except rb.RapsemError as refusal:
        result = fit(followed(model, str(refusal)), data, n_boot=0, control=0)
    else:
        assert arms == 3, "a second treated arm may supply the instrument"
    assert np.isfinite(result.tidy()["estimate"]).all()


@pytest.mark.parametrize(
    ("line", "advice", "instead", "options"),
    [
        ("out ~ c(p, q)*cov1:cov2", "one label or value, and 'treat:x'", "out ~ p*cov1:cov2", {}),
        ("m2 ~~ equal('m3~~m3')*m2", "the same label", "m2 ~~ k*m2; m3 ~~ k*m3", {}),
        ("m2 ~~ start(1)*m2", "Remove it", "m2 ~~ m2", {}),
        ("m2 ~~ label('v')*m2", "Write the label itself", "m2 ~~ v*m2", {}),
        ("out ~ I(cov1^2)", "a square as x:x", "out ~ cov1:cov1", {}),
        ("out ~ cov1^2", "x:x", "out ~ cov1:cov1", {}),
        ("out ~ cov1*cov2", "write 'cov1:cov2'", "out ~ cov1:cov2", {}),
        ("out ~ p*cov1:cov1 + p*cov2:cov2", "':='", "out ~ p*cov1:cov1 + q*cov2:cov2; gap := p - q", {}),
        ("p == q", "'gap := a - b'", "out ~ p*cov1:cov1 + q*cov2:cov2; gap := p - q", {}),
        ("m2 ~~ 1 - 0.7*m2", "in parentheses", "m2 ~~ (1 - 0.7)*m2", {}),
        ("out ~ scale(age)", "the name alone", "out ~ age", {"standardize": True}),
        ("out ~ log(age)", "as a column", "out ~ log_age", {}),
        ("out ~ age (years)", "needs quotes", "out ~ `age (years)`", {}),
        ("med ~ age; out ~~ age", "'out ~ age'", "med ~ age; out ~ age", {}),
        ("med ~~ out", "Remove it", "", {}),
        ("level: 1", "cluster=", "", {"cluster": "age"}),
        ("p := 2*q", r"'y ~ q\*x'", "out ~ q*age; p := 2*q", {}),
    ],
)
def test_syntax(line, advice, instead, options):
    age = 20.0 + DATA.index % 37
    data = DATA.assign(age=age, log_age=np.log(age), **{"age (years)": age})
    with pytest.raises(rb.ModelError, match=advice):
        fit(f"{MODEL}\n{line}", data, n_boot=0)
    assert fit(f"{MODEL}\n{instead}", data, n_boot=0, **options).n_used == 500


def test_a_second_order_factor():
    rest = "med =~ m1 + m2 + m3; out =~ y1 + y2 + y3; med ~ treat + g + treat:g; out ~ treat + med + g\n"
    with pytest.raises(rb.ModelError, match="load on the items themselves, with one parcel for each lower factor"):
        fit(rest + "g =~ a + b; a =~ a1 + a2 + a3; b =~ b1 + b2 + b3", DATA)
    parcels = {"g": [["a1", "a2", "a3"], ["b1", "b2", "b3"]]}
    assert fit(rest + "g =~ a1 + a2 + a3 + b1 + b2 + b3", DATA, n_boot=0, parcels=parcels).n_used == 500


@pytest.mark.parametrize(
    ("change", "options", "advice", "remedy"),
    [
        ({"y": TRIAL["y"].astype(object).mask(TRIAL.index == 3, "skip")}, {}, "missing=", {"missing": "skip"}),
        ({"y": np.where(TRIAL["y"] > 0, "well", "ill")}, {}, "answers=", {"answers": ["ill", "well"]}),
        ({"x2": np.tile(["1", "2", "other"], 500)}, {}, "categorical=", {"categorical": "x2"}),
        ({"treat": TRIAL["treat"].map({0: "A", 1: "B"})}, {}, "control=", {"control": "A"}),
        ({}, {"missing": "pairwise"}, "missing='listwise'", {"missing": "listwise"}),
        ({}, {"missing": "listwise", "impute": 2}, "not both", {"missing": "listwise"}),
    ],
)
def test_data(change, options, advice, remedy):
    with pytest.raises(rb.RapsemError, match=advice):
        fit(OBSERVED_MODEL, TRIAL.assign(**change), n_boot=0, **options)
    assert fit(OBSERVED_MODEL, TRIAL.assign(**change), n_boot=0, **remedy).n_used >= 1499


def test_too_many_sites():
    model, data = OBSERVED_MODEL + " + site", TRIAL.assign(site=[f"s{at % 60}" for at in range(1500)])
    with pytest.raises(rb.DataError, match="strata='site'"):
        fit(model, data, n_boot=0)
    assert fit(model, data, n_boot=0, strata="site").n_used == 1500


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_file_without_names(tmp_path, separator):
    path, data = tmp_path / "trial.dat", observed_trial(200)
    data.to_csv(path, sep=separator, header=False, index=False)
    with pytest.raises(rb.DataError, match=r"no column names.*Add a first line"):
        fit(OBSERVED_MODEL, path)
    path.write_text(separator.join(data) + "\n" + path.read_text())
    pd.testing.assert_frame_equal(*(fit(OBSERVED_MODEL, each, n_boot=0).tidy() for each in (path, data)))
