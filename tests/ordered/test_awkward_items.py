"""Real items: each oddity gets a sound answer with a note, or a refusal that names the item."""

import json

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.cli import main
from tests.ordered.trials import MEASUREMENT, MODEL, STRUCTURE, factors, trial
from tests.support import codes, compare, fit, quietly, row

DATA = trial(3000, 0, 0.3)


def estimate(data, model=MODEL, **keywords):
    found = fit(model, data, ordered=True, interval="sandwich", **keywords)
    return found, row(found, "out", "med")


USUAL = estimate(DATA)[1]


def test_only_the_order_of_the_codes_counts():
    recoded = DATA.assign(y2=DATA["y2"].map({1: 0, 2: 1, 3: 4, 4: 5}), m3=5 - DATA["m3"]).sample(frac=1, random_state=0)
    found, ours = estimate(recoded)
    assert (ours.estimate, ours.std_error) == pytest.approx((USUAL.estimate, USUAL.std_error), abs=1e-5)
    assert "The codes of 'y2' have gaps" in str(found)
    assert not found.warnings


def test_a_reversed_marker_reverses_its_factor_and_says_so():
    found, ours = estimate(DATA.assign(m1=5 - DATA["m1"]))
    assert ours.estimate == pytest.approx(-USUAL.estimate, abs=1e-5)
    assert "'med' runs against 3 of its 4 items" in str(found)


def test_a_fixed_variance_is_the_standardized_metric():
    model = MODEL.replace("med =~ m1", "med ~~ 1*med\nmed =~ NA*m1").replace("out =~ y1", "out ~~ 1*out\nout =~ NA*y1")
    assert estimate(DATA, model)[1].estimate == pytest.approx(estimate(DATA, standardize=True)[1].estimate, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda data: data.assign(y3=data["y3"].mask(data.index == data["y3"].idxmax(), 5)), "has 'y3' = 5"),
        (lambda data: data.assign(y3=data["y3"].mask((data["treat"] == 0) & (data["y3"] == 4))), "has 'y3' = 4"),
        (lambda data: data.assign(y3=data["y3"].mask((data["treat"] == 0) & (data["y3"] > 1))), "'y3' is constant"),
        (
            lambda data: data.assign(y3=(data["y3"] > 3) & (data["y4"] > 1), y4=data["y4"] > 1),
            "'y3' and 'y4' have an empty",
        ),
        (lambda data: data.assign(x3=data["x4"].mask(data.index % 300 == 0, data["x3"])), "'x3'"),
    ],
    ids=["one person", "an arm lacks it", "constant in an arm", "empty cell", "nearly a copy"],
)
def test_oddities_get_an_answer_and_a_note(change, said):
    found, ours = estimate(change(DATA))
    assert abs(ours.estimate - USUAL.estimate) < 2 * ours.std_error < 1
    assert said in " ".join(str(found).split())
    assert not compare(MODEL, change(DATA), ordered=True, methods="multigroup").failures


def test_a_covariate_that_separates_an_items_answers():
    rare = (DATA["y1"] == 1) & (np.arange(3000) % 120 == 0)
    ours = estimate(DATA.assign(rare=rare), MODEL + "med + out ~ rare")[1]
    assert abs(ours.estimate - USUAL.estimate) < USUAL.std_error


@pytest.mark.parametrize(
    ("model", "change", "keywords", "error", "message"),
    [
        (MODEL + "out ~ x:x", {}, {}, rb.UnsupportedError, "Remove 'out ~ x:x'"),
        (MODEL, {}, {"ordered": ["y5"]}, rb.OptionError, "'y5', which is no item"),
        (MODEL, {}, {"ordered": ["treat"]}, rb.OptionError, "only a predictor"),
        (MODEL, {}, {"ordered": ["out"], "parcels": {"out": 2}}, rb.OptionError, "both ordered and in parcels"),
        (MEASUREMENT + "out =~ y1\n" + STRUCTURE, {}, {}, rb.UnsupportedError, "Put the column itself"),
        (
            MEASUREMENT + STRUCTURE,
            {"out": DATA["y1"] * DATA["treat"]},
            {},
            rb.DataError,
            "'out' is constant in the arm",
        ),
    ],
)
def test_refusals_name_the_cause(model, change, keywords, error, message):
    with pytest.raises(error, match=message):
        fit(model, DATA.assign(**change), **{"ordered": True} | keywords)


def test_an_outcome_that_stays_continuous_is_named():
    found = fit(
        MEASUREMENT + STRUCTURE, DATA.assign(out=DATA[["y1", "y2", "y3", "y4"]].sum(axis=1)), ordered=True, n_boot=0
    )
    assert "ordered=['x', 'med', 'out']" in " ".join(map(str, found.warnings))
    assert "data" in codes(found)


@pytest.mark.parametrize("interval", ["bootstrap", "bayesian_bootstrap", "sandwich"])
def test_copies_within_clusters_add_no_information(interval):
    doubled = pd.concat([DATA.assign(person=DATA.index)] * 2)
    ours = row(fit(MODEL, doubled, ordered=True, cluster="person", interval=interval), "out", "med")
    assert ours.estimate == pytest.approx(USUAL.estimate, abs=1e-4)
    assert ours.std_error == pytest.approx(USUAL.std_error, rel=0.15)


def test_the_multigroup_methods_take_clusters_here():
    doubled = pd.concat([DATA.assign(person=DATA.index)] * 2)
    once, twice = (
        compare(MODEL, data, ordered=True, methods="multigroup", **own)
        for data, own in ((DATA, {}), (doubled, {"cluster": "person"}))
    )
    assert row(twice, "out", "med", "multigroup").std_error == pytest.approx(
        row(once, "out", "med", "multigroup").std_error, rel=1e-3
    )
    assert twice.fit_indices["multigroup"]["chisq"] == pytest.approx(once.fit_indices["multigroup"]["chisq"], rel=5e-3)


def test_everything_that_a_fit_gives(tmp_path, capsys):
    DATA.assign(out=(DATA["y1"] > 1) * 1).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "model.lav").write_text(MEASUREMENT + STRUCTURE)
    arguments = [
        "fit",
        tmp_path / "data.csv",
        "--model",
        tmp_path / "model.lav",
        "--treatment",
        "treat",
        "--ordered",
        "all",
    ]
    arguments += ["--sensitivity", "--json", "--report", tmp_path / "fit.html", "--save", tmp_path / "fit.rapsem"]
    assert main(list(map(str, arguments))) == 0
    printed, loaded = json.loads(capsys.readouterr().out), rb.load(tmp_path / "fit.rapsem")
    assert printed["options"]["ordered"] is True
    assert printed["effects"] == loaded.to_dict()["effects"]
    assert "total, percentage points" in str(loaded)
    assert "polychoric" in (tmp_path / "fit.html").read_text()
    curve = loaded.sensitivity()["unmeasured"].table.set_index("residual_correlation")["estimate"]
    assert curve[0.0] == pytest.approx(row(loaded, "out", "med", "uncorrected").estimate)
    with pytest.raises(rb.UnsupportedError, match="no PyTensor graph"):
        quietly(rb.moment_graph, MODEL, DATA, "treat", ordered=True)


def test_standardizing_a_users_method_asks_only_for_the_coefficients_that_it_needs():
    def returning(lhs):
        return rb.Method(lhs, lambda model, data, treatment, ordered: {"lhs": lhs, "rhs": "treat", "estimate": 0.4})

    data = factors(1000, 0, 0.3)[1].assign(out=lambda latent: np.digitize(latent["out"], [0, 0.8]))
    both = compare(STRUCTURE, data, methods=[returning("med"), returning("out")], ordered=["out"], standardize=True)
    assert row(both, "med", "treat", "med").estimate == pytest.approx(0.4 / data["med"].std(), rel=0.01)
    assert "standardize=True needs 'out ~ med'" in both.failures["out"]
