"""Sites and many moderators as instruments, against slow computations that leave each own product out by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rapsem_bayes as rb
from tests.design.trials import BY_SITE, MEASURED, sites
from tests.support import codes, fit, row

UNEQUAL = {"sizes": np.arange(10, 34), "shares": np.linspace(0.3, 0.7, 24), "spread": 0.8, "direct": 0.1}


def slow_moments(data):
    """The sum over all pairs of different people of their part in the sites' weighted cross-product."""
    groups = [each for _, each in data.groupby("site")]
    precision = np.array([len(each) * each["treat"].var(ddof=0) for each in groups])
    centring = np.diag(precision) - np.outer(precision, precision) / precision.sum()
    total = np.zeros(2)
    for (i, first), (j, second) in itertools.product(enumerate(groups), repeat=2):
        for a, b in itertools.product((0, 1), repeat=2):
            left, right = (
                first.loc[first["treat"] == a, "m"].to_numpy(),
                second.loc[second["treat"] == b, ["y", "m"]].to_numpy(),
            )
            pairs = np.ones((len(left), len(right))) - np.eye(len(left), len(right)) * (i == j and a == b)
            total += centring[i, j] * (-1) ** (a + b) * left @ pairs @ right / pairs.sum()
    return total


def test_the_estimate_and_the_set_equal_a_slow_leave_out_computation():
    data = sites(**UNEQUAL).query("site >= 14")
    found, (numerator, denominator) = fit(BY_SITE, data, strata="site", n_boot=50), slow_moments(data)
    assert row(found, "y", "m").estimate == pytest.approx(numerator / denominator, abs=1e-9)
    without = np.array([slow_moments(data[data["site"] != site]) for site in range(14, 24)])
    table = found.sensitivity()["leave_one_out"].table.set_index("left_out")
    np.testing.assert_allclose(table["estimate"][list(map(str, range(14, 24)))], without[:, 0] / without[:, 1])
    ends = [end for interval in found.robust_set(level=0.7).intervals for end in interval]
    for end in ends:
        t_value = (numerator - end * denominator) / (3 * np.std(without @ [1, -end]))
        assert abs(t_value) == pytest.approx(stats.t.ppf(0.85, 9))
    assert len(ends) == 2
    assert "only 10 sites" in " ".join(map(str, found.warnings))


def test_without_the_jackknife_it_is_two_stage_least_squares():
    data = sites(**UNEQUAL)
    dummies = fit(BY_SITE + "\nm + y ~ site", data, categorical="site", n_boot=0, ridge=0)
    assert "strata='site'" in " ".join(map(str, dummies.warnings))
    means = data.groupby(["site", "treat"])[["m", "y"]].mean()
    contrasts, precision = (
        means.xs(1, level=1) - means.xs(0, level=1),
        data.groupby("site")["treat"].agg(lambda each: len(each) * each.var(ddof=0)),
    )
    slope = np.polyfit(contrasts["m"], contrasts["y"], 1, w=np.sqrt(precision))[0]
    assert row(fit(BY_SITE, data, strata="site", jackknife=False, n_boot=0), "y", "m").estimate == pytest.approx(slope)


def test_latent_variables_without_bias_and_with_coverage():
    trials = (sites([60] * 40, np.linspace(0.3, 0.7, 40), seed, spread=0.45, direct=0.1) for seed in range(120))
    fits = [fit(MEASURED + BY_SITE + "\nm + y ~ x", data, strata="site", n_boot=40) for data in trials]
    assert np.median([row(each, "y", "m").estimate for each in fits]) == pytest.approx(0.3, abs=0.04)
    assert np.mean([0.3 in each.robust_set() for each in fits]) >= 0.89
    spreads = [each.to_dict()["sites"][0]["sd_effect_on_mediator"]["m"] for each in fits]
    assert np.median(spreads) == pytest.approx(0.45, abs=0.03)


@pytest.mark.parametrize("single", [False, True])
def test_each_clusters_own_product_is_left_out(single):
    generator, n_sites = np.random.default_rng(0), 1500
    rooms = pd.DataFrame({"site": np.repeat(np.arange(n_sites), 4), "treat": np.tile([0, 0, 1, 1], n_sites)})
    if single:
        rooms = rooms[rooms.index % 8 != 3]
    u = generator.standard_normal(len(rooms))
    rooms["m"] = rooms["treat"] * generator.standard_normal(n_sites)[rooms["site"]] + u
    data = rooms.assign(room=rooms.index, y=0.3 * rooms["m"] + u).loc[rooms.index.repeat(3)]
    data[["m", "y"]] += 0.3 * generator.standard_normal((len(data), 1)) * [1, 0.3] + generator.standard_normal(
        (len(data), 2)
    ) * [0, 0.3]
    assert row(fit(BY_SITE, data, strata="site", n_boot=0), "y", "m").estimate > 0.7
    found = fit(BY_SITE, data, strata="site", cluster="room", n_boot=100)
    assert abs(row(found, "y", "m").estimate - 0.3) < 3 * row(found, "y", "m").std_error < 0.25
    assert ("an arm has one cluster" in " ".join(map(str, found.warnings))) == single


def test_several_mediators_and_arms():
    generator, n = np.random.default_rng(1), 36_000
    site, arm = np.arange(n) // 90, np.arange(n) % 3
    effects = 0.6 * generator.standard_normal((2, 400, 3))[:, site, arm]
    u, *errors = generator.standard_normal((4, n))
    first, second = effects[0] + u + errors[0], effects[1] + 0.5 * effects[0] + u + errors[1]
    y = 0.2 * arm + 0.4 * first - 0.2 * second + u + errors[2]
    data = pd.DataFrame({"site": site, "treat": arm, "a": first, "b": second, "y": y})
    found = fit("a + b ~ treat + treat:site\ny ~ treat + a + b", data, strata="site", control=0, n_boot=100)
    for term, truth in (("a", 0.4), ("b", -0.2), ("treat[2]", 0.4)):
        assert abs(row(found, "y", term).estimate - truth) < 3 * row(found, "y", term).std_error < 0.1
    assert 0.4 in found.robust_set("a")
    assert found.robust_set("b").length < 0.15
    assert len(rb.plots.sites(found, Figure().subplots(), mediator="b").collections) == 2


def test_all_kinds_of_interval_imputation_saving_and_the_report(tmp_path):
    data, model = sites([50] * 80, spread=0.8), MEASURED + BY_SITE
    fits = [
        fit(model, data, strata="site", standardize=True, interval=each)
        for each in ("sandwich", "bootstrap", "bayesian_bootstrap")
    ]
    for each in fits[1:]:
        np.testing.assert_allclose(each.effects()["std_error"], fits[0].effects()["std_error"], rtol=0.15)
    assert row(fits[0], "y", "m").estimate == pytest.approx(fits[0].robust_set(level=1e-4).intervals[0][0], abs=1e-4)
    pooled = fit(
        model,
        data.assign(y1=data["y1"].mask(data.index % 9 == 0)),
        strata="site",
        standardize=True,
        impute=2,
        n_boot=40,
    )
    assert pooled.robust_set().length == pytest.approx(fits[0].robust_set().length, rel=0.2)
    pooled.save(tmp_path / "fit.rapsem")
    assert str(rb.load(tmp_path / "fit.rapsem")) == str(pooled)
    pooled.report(tmp_path / "fit.html")
    assert "must be unrelated to a site" in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize(
    ("model", "keywords", "error", "message"),
    [
        (BY_SITE + " + treat:m", {}, rb.IdentificationError, "Remove 'treat:m'"),
        (
            BY_SITE + " + x1\nx1 ~ treat + x + treat:x",
            {},
            rb.IdentificationError,
            "Add 'treat:site' to the equation of 'x1'",
        ),
        (BY_SITE, {"ordered": ["y"]}, rb.UnsupportedError, "cannot be combined with 'treat:site'"),
        (BY_SITE, {"cluster": "site"}, rb.DataError, "two independent"),
    ],
)
def test_refusals(model, keywords, error, message):
    with pytest.raises(error, match=message):
        fit(model, sites(**UNEQUAL), strata="site", **keywords)


def test_cells_without_residuals_leave_the_robust_f_sane():
    data = sites([40] * 12, spread=0.5)
    data["m"] = data["m"].where(data["site"] > 3, data.groupby(["site", "treat"])["m"].transform("mean"))
    strength = fit(BY_SITE + "\nm + y ~ site", data, categorical="site", n_boot=0).instruments().iloc[0]
    assert strength.robust_f == pytest.approx(strength.f, rel=0.3)


NAMES = [f"x{at}" for at in range(20)]
MANY = f"m ~ treat + {' + '.join(f'{name} + treat:{name}' for name in NAMES)}\ny ~ treat + m + {' + '.join(NAMES)}"


def many_moderators(seed, n=800):
    generator = np.random.default_rng(seed)
    treat, x, (u, e_m, e_y) = (
        generator.integers(0, 2, n),
        generator.standard_normal((20, n)),
        generator.standard_normal((3, n)),
    )
    m = 0.5 * treat + (0.2 + 0.33 * treat) * x[:3].sum(axis=0) + 0.7 * u + 0.7 * e_m
    return pd.DataFrame(x.T, columns=NAMES).assign(treat=treat, m=m, y=0.3 * m + 0.3 * x[0] + 0.7 * u + 0.7 * e_y)


@pytest.mark.parametrize("size", [1, 4])
def test_the_jackknife_of_moderators_equals_a_slow_computation(size):
    data = many_moderators(0, 300).assign(room=np.arange(300) // size)
    controls = np.column_stack([np.ones(300), data[["treat", *NAMES]]])
    columns = np.column_stack([data[["y", "m"]], data[NAMES].mul(data["treat"], axis=0)])
    (y, m), instruments = np.split((columns - controls @ np.linalg.lstsq(controls, columns)[0]).T, [2])
    projection = instruments.T @ np.linalg.pinv(instruments.T) * np.not_equal.outer(*[data["room"].to_numpy()] * 2)
    found = fit(MANY, data, jackknife=True, n_boot=0, cluster="room" if size > 1 else None)
    assert row(found, "y", "m").estimate == pytest.approx(m @ projection @ y / (m @ projection @ m), abs=1e-9)


def test_the_default_names_the_jackknife_which_removes_the_bias():
    trials = [many_moderators(seed) for seed in range(80)]
    plain = [fit(MANY, each, n_boot=0) for each in trials]
    assert np.median([row(each, "y", "m").estimate for each in plain]) > 0.38
    assert all("jackknife=True" in " ".join(map(str, each.warnings)) for each in plain)
    rows = pd.DataFrame([row(fit(MANY, each, jackknife=True, n_boot=60), "y", "m") for each in trials])
    assert rows["estimate"].median() == pytest.approx(0.3, abs=0.05)
    assert rows["std_error"].mean() == pytest.approx(rows["estimate"].std(), rel=0.25)


@pytest.mark.parametrize("ordered", [False, True])
def test_with_a_strong_instrument_the_jackknife_changes_little(ordered):
    trial = rb.simulate(n=3000, theta_m=0.3, likert=5)
    plain, *others = (
        fit(trial.model, trial.data, ordered=ordered, **own)
        for own in ({}, {"jackknife": True}, {"jackknife": True, "interval": "sandwich"})
    )
    for found in others:
        np.testing.assert_allclose(found.effects()["estimate"], plain.effects()["estimate"], atol=0.01)
        np.testing.assert_allclose(found.effects()["std_error"], plain.effects()["std_error"], rtol=0.1)
        tipping = (each.sensitivity()["exclusion"].values["bias_per_unit"] for each in (found, plain))
        assert next(tipping) == pytest.approx(next(tipping), rel=0.05)
        assert codes(found) == codes(plain)
