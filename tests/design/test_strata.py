import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import rapsem_bayes as rb
from tests.design.trials import MEASURED, MODERATED, sites
from tests.support import codes, compare, effect, fit, row

LATENT = MEASURED + "x =~ x1 + x2 + x3\n" + MODERATED
EXACT = {"n_boot": 0, "ridge": 0}


def test_it_is_two_stage_least_squares_with_dummies_and_inverse_probability_weights():
    data = sites([40, 70, 100, 55], [0.3, 0.5, 0.7, 0.2])
    share = data.groupby("site")["treat"].transform("mean")
    weights = np.where(data["treat"], 1 / share, 1 / (1 - share)) * np.where(
        data["treat"], share.mean(), 1 - share.mean()
    )
    data["x"] -= np.average(data["x"], weights=weights)
    theirs = IV2SLS.from_formula("y ~ C(site) + treat + x + [m ~ I(treat * x)]", data, weights=weights).fit()
    found = fit(MODERATED, data, strata="site", **EXACT)
    for term in ("m", "treat", "x"):
        assert row(found, "y", term).estimate == pytest.approx(theirs.params[term], abs=1e-9)


def test_unequal_shares_bias_only_without_strata():
    data = sites([30_000] * 2, [0.33, 0.67], slopes=[-0.15, 0.15])
    plain = fit(LATENT + "\nm + y ~ site", data, n_boot=0)
    assert row(plain, "y", "m").estimate > 0.42
    assert "strata='site'" in " ".join(map(str, plain.warnings))
    found = fit(LATENT + "\nm + y ~ site", data, strata="site", n_boot=200)
    assert abs(row(found, "y", "m").estimate - 0.3) < 3 * row(found, "y", "m").std_error < 0.08
    assert not found.warnings


def test_effects_are_averages_over_the_participants():
    data = sites([20_000, 20_000], [0.5, 0.1], effect=0)
    data["y"] += data["treat"] * data["site"]
    assert effect(fit(MODERATED, data, strata="site", n_boot=0), "total").estimate == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize("size", [2, 6])
@pytest.mark.parametrize("extra", ["", "\ny ~ x:x"])
def test_tiny_strata_need_less_error_correction(size, extra):
    found = fit(LATENT + extra, sites([size] * (60_000 // size)), strata="site", n_boot=0)
    assert row(found, "y", "m").estimate == pytest.approx(0.3, abs=0.06)
    assert row(found, "y", "x").estimate == pytest.approx(0.4, abs=0.04)
    assert row(found, "m", "treat:x", "uncorrected").estimate == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "sizes", [[2] * 300, [6] * 100, [300, 300], [3] * 40 + [120] * 4], ids=["pairs", "six", "two", "mixed"]
)
def test_standard_errors_match_the_spread_of_the_estimates(sizes):
    tables = [fit(MODERATED, sites(sizes, 0.4, seed), strata="site", n_boot=60).tidy() for seed in range(120)]
    own = pd.concat(tables).query("lhs == 'y' and rhs in ('m', 'treat') and method == 'uncorrected'").groupby("rhs")
    np.testing.assert_allclose(own["std_error"].mean(), own["estimate"].std(), rtol=0.2)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize(
    "keywords", [{}, {"cluster": "room", "weights": "w", "standardize": True}], ids=["plain", "all"]
)
def test_all_kinds_of_interval_agree(keywords, ordered):
    data = sites([300] * 10, np.linspace(0.3, 0.7, 10)).assign(room=np.arange(3000) // 5, w=1 + np.arange(3000) % 3)
    if ordered:
        data = data.assign(
            **{name: pd.qcut(data[name], [0, 0.5, 0.8, 1], labels=False) for name in data.filter(regex=r"\d")}
        )
    tables = [
        fit(LATENT, data, strata="site", ordered=ordered, interval=interval, **keywords).tidy().query("rhs != '1'")
        for interval in ("sandwich", "bootstrap", "bayesian_bootstrap")
    ]
    for table in tables[1:]:
        np.testing.assert_allclose(table["std_error"], tables[0]["std_error"], rtol=0.12)


def test_ordered_items_have_the_strata_absorbed():
    data = sites([40] * 1000, np.tile([0.3, 0.7], 500), slopes=np.tile([-0.15, 0.15], 500))
    exact = fit(MODERATED, data, strata="site", n_boot=0)
    cut = data.assign(
        **{name: pd.qcut(data[name], [0, 0.3, 0.6, 0.85, 1], labels=False) for name in data.filter(regex=r"\d")}
    )
    found = fit(LATENT, cut, strata="site", ordered=True, n_boot=0)
    assert row(found, "y", "m").estimate == pytest.approx(0.3, abs=0.08)
    assert row(found, "y", "m", "uncorrected").estimate == pytest.approx(
        row(exact, "y", "m", "uncorrected").estimate, abs=0.025
    )


@pytest.mark.parametrize("n_sites", [4, 60])
def test_missing_items_and_imputation(n_sites):
    data = sites([3000 // n_sites] * n_sites, np.linspace(0.3, 0.7, n_sites))
    complete = fit(LATENT, data, strata="site", n_boot=100)
    gaps = np.random.default_rng(0).random(data.shape) < 0.15
    holed = data.mask(gaps & data.columns.str.contains(r"\d"))
    for keywords in ({}, {"impute": 3}):
        found = fit(LATENT, holed, strata="site", n_boot=30, **keywords)
        for method in ("rapsem", "uncorrected"):
            usual = row(complete, "y", "m", method)
            assert abs(row(found, "y", "m", method).estimate - usual.estimate) < 1.5 * usual.std_error


def test_naming_the_strata_is_optional_and_labels_and_order_do_not_matter():
    data = sites([50] * 8, 0.4)
    usual = fit(MODERATED, data, strata="site", n_boot=50).tidy()
    named = fit(
        MODERATED + "\nm + y ~ site",
        data.assign(site="s" + data["site"].astype(str)).sample(frac=1),
        strata="site",
        n_boot=50,
    )
    pd.testing.assert_frame_equal(named.tidy(), usual, rtol=1e-4)


def test_strata_that_lack_an_arm_are_left_out_and_counted():
    data = sites([50] * 8, [0.5] * 6 + [0, 1])
    data.loc[0, "site"] = np.nan
    found = fit(MODERATED, data, strata="site", n_boot=0)
    assert found.n_used == 299
    assert "1 with no stratum; 100 with a stratum that lacks an arm (2 such strata)" in str(found.warnings[0])
    assert "impute" not in str(found.warnings[0])
    pd.testing.assert_frame_equal(found.tidy(), fit(MODERATED, data.iloc[1:300], strata="site", n_boot=0).tidy())


def test_a_moderator_that_is_constant_within_strata():
    data = sites([40] * 400, moderation=0)
    data["z"] = data["site"] % 5 - 2.0
    data["m"] += 0.4 * data["treat"] * data["z"]
    data["y"] += 0.3 * 0.4 * data["treat"] * data["z"] + data["z"]
    found = fit("m ~ treat + z + treat:z\ny ~ treat + m + z", data, strata="site", n_boot=100)
    assert abs(row(found, "y", "m").estimate - 0.3) < 3 * row(found, "y", "m").std_error < 0.1
    assert [str(each)[:35] for each in found.warnings] == ["'z' is constant within each stratum"]


def test_rivals_honour_strata_or_say_that_they_cannot():
    own = rb.Method(
        "own", lambda model, data, treatment, strata: {"lhs": "y", "rhs": "m", "estimate": data[strata].nunique()}
    )
    deaf = rb.Method("deaf", lambda model, data, treatment: {"lhs": "y", "rhs": "m", "estimate": 0})
    methods = ["rapsem", "multigroup", "bayes_moments", own, deaf]
    both = compare(
        MODERATED, sites([400] * 5, np.linspace(0.2, 0.8, 5)), strata="site", methods=methods, draws=500, chains=2
    )
    assert "cannot honour strata" in both.failures["multigroup"]
    assert "no parameter `strata`" in both.failures["deaf"]
    assert row(both, "y", "m", "own").estimate == 5
    assert (
        abs(row(both, "y", "m", "bayes_moments").estimate - row(both, "y", "m").estimate)
        < 0.3 * row(both, "y", "m").std_error
    )


@pytest.mark.parametrize(
    ("extra", "keywords", "error", "message"),
    [
        ("\ny ~ treat:site", {}, rb.ModelError, "Remove 'y ~ treat:site'"),
        ("", {"strata": "treat"}, rb.OptionError, "another role"),
        ("", {"strata": "sight"}, rb.DataError, "strata variable 'sight' is not a column"),
        ("", {"cluster": "room"}, rb.DataError, "must lie within strata"),
        ("", {"strata": "same_as_arm"}, rb.DataError, "lacks an arm"),
    ],
)
def test_refusals(extra, keywords, error, message):
    data = sites([50] * 4).assign(room=np.arange(200) % 10).eval("same_as_arm = treat")
    with pytest.raises(error, match=message):
        fit(MODERATED + extra, data, **{"strata": "site"} | keywords)


def test_columns_of_the_design_that_the_call_does_not_name():
    data = sites([100] * 12).assign(weight=np.random.default_rng(0).normal(70, 10, 1200))
    assert codes(fit(MODERATED, data, n_boot=0)) == []
    for changed, advice in (
        (sites([100] * 12, np.linspace(0.2, 0.8, 12)), {"strata": "site"}),
        (sites([20] * 60, np.arange(60) % 2), {"cluster": "site"}),
        (data.assign(weight=data["weight"] / 70), {"weights": "weight"}),
    ):
        ((keyword, column),) = advice.items()
        assert f"{keyword}='{column}'" in str(fit(MODERATED, changed, n_boot=0).warnings[0])
        assert codes(fit(MODERATED, changed, n_boot=0, **advice)) == []
