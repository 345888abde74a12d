"""Sites, clusters, weights and broken assumptions, checked without the package's estimators."""

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from tests.study.studies import LARGE, latent, regression

SITES = {"sites": 2000, "site_gamma_sd": 0.15, "site_theta_sd": 0.1, "site_mean_sd": 0.3}


def contrast(values, treatment):
    return values[treatment == 1].mean() - values[treatment == -1].mean()


@pytest.mark.parametrize(
    "knobs",
    [
        SITES | {"site_share_gap": 0.4, "site_slope_gap": 0.2, "site_size_spread": 0.5},
        {"clusters": 50_000, "icc": 0.3, "moderator_icc": 1, "randomize_clusters": True},
        {"selection": 0.6, "treated_share": 0.3},
        {"moderators": 20, "active_moderators": 2},
        {"theta_mr": 0.15, "second_mediator": 0.1, "take_up": 0.6, "take_up_slope": 0.6},
    ],
)
def test_factors_keep_their_unit_variance(knobs):
    people = latent(theta_m=0.1, **knobs)
    assert [people.med.var(), people.out.var()] == pytest.approx([1, 1], abs=0.02)


@pytest.mark.parametrize(
    "knobs",
    [
        {"sites": 3, "site_gamma_sd": 0.2, "site_theta_sd": 0.2, "site_mean_sd": 0.3, "theta_mr": 0.1},
        {"theta_mr": 0.15, "treated_share": 0.7},
        {"second_mediator": 0.2},
        {"take_up": 0.6, "take_up_slope": 0.7, "theta_xr": 0.1, "theta_mr": 0.1, "delta_um": 0.1, "delta_ur": 0.2},
    ],
)
def test_the_total_effect_is_the_difference_between_the_arms(knobs):
    trial = rb.simulate(2 * LARGE, theta_m=0.2, outcome="continuous", **knobs)
    assert contrast(trial.data["out"], trial.data["treat"]) == pytest.approx(trial.truth["total"], abs=0.01)


def test_sites_differ_in_their_effects_by_the_stated_sds():
    people = latent(**SITES)
    means = pd.DataFrame({"med": people.med, "out": people.out}).groupby([people.treat, people.site])
    contrasts = means.mean().loc[1] - means.mean().loc[-1]
    noise = (means.var().loc[1] + means.var().loc[-1]).mean() / 50
    assert np.sqrt(contrasts.var() - noise).to_numpy() == pytest.approx([0.3, 0.2], abs=0.02)


def test_two_sites_with_unequal_shares_and_slopes():
    knobs = {"sites": 2, "site_share_gap": 0.34, "site_slope_gap": 0.3, "moderators": 1}
    data = rb.simulate(LARGE, outcome="continuous", observed_covariates=True, **knobs).data
    sites = [rows for _, rows in data.groupby("site")]
    assert [(rows["treat"] == 1).mean() for rows in sites] == pytest.approx([0.33, 0.67])
    assert [regression(rows["out"], rows["cov1"])[0] for rows in sites] == pytest.approx([0.09, 0.39], abs=0.01)


def test_very_unequal_sites_all_keep_both_arms():
    trial = rb.simulate(4000, sites=40, site_size_spread=2, site_share_gap=0.9, instruments="sites", moderators=0)
    arms = pd.crosstab(trial.data["site"], trial.data["treat"])
    assert arms.shape == (40, 2) and arms.to_numpy().min() >= 1
    assert arms.sum(axis=1).max() > 100 * arms.sum(axis=1).min()
    assert trial.model.endswith("med ~ treat + site + treat:site\nout ~ treat + med + site\n")


def test_clusters_lie_within_sites_and_are_randomized_whole():
    knobs = {"sites": 5, "clusters": 8, "cluster_size_spread": 1, "randomize_clusters": True, "moderator_icc": 1}
    clusters = rb.simulate(2000, observed_covariates=True, **knobs).data.groupby("cluster")
    assert (clusters[["site", "treat", "cov1"]].nunique() == 1).all(axis=None)
    assert clusters.first().groupby(["site", "treat"]).size().tolist() == [4] * 10
    assert clusters.size().max() > 10 * clusters.size().min()


def test_residuals_have_the_stated_intraclass_correlation():
    people = latent(clusters=LARGE // 2, icc=0.3)
    residual = people.out - 0.224 * people.treat - 0.24 * people.x
    assert np.corrcoef(residual[::2], residual[1::2])[0, 1] == pytest.approx(0.3, abs=0.01)


def test_only_the_active_moderators_matter():
    people = latent(moderators=12, active_moderators=2)
    slopes = regression(people.med, *(people.treat * people.covariates), people.treat, *people.covariates)
    assert slopes[:12] == pytest.approx([0.232] * 2 + [0] * 10, abs=0.01)
    assert "cov12 =~ x12_1 + x12_2 + x12_3" in rb.simulate(moderators=12, active_moderators=2).model


def test_weights_undo_the_bias_of_informative_sampling():
    data = rb.simulate(LARGE, sampling_bias=0.3, outcome="continuous", observed_covariates=True, moderators=1).data
    design = np.column_stack([np.ones(LARGE), data["treat"], data["cov1"], data["treat"] * data["cov1"]])
    root = np.sqrt(data["weight"].to_numpy())
    assert np.linalg.lstsq(design, data["out"])[0][3] > 0.1
    assert np.linalg.lstsq(design * root[:, None], data["out"] * root)[0] == pytest.approx(
        [0, 0.224, 0.24, 0], abs=0.01
    )


def test_a_chosen_treatment_follows_the_covariates_and_the_confounder():
    people = latent(selection=0.6, treated_share=0.3)
    assert (people.treat == 1).mean() == pytest.approx(0.3, abs=0.005)
    assert np.corrcoef(people.treat, people.x)[0, 1] > 0.25
    assert regression(people.out, people.treat, people.x)[0] > 0.224 + 0.1


def test_the_slope_differs_between_the_arms_and_their_mean_is_the_truth():
    knobs = {"theta_m": 0.1, "theta_mr": 0.1, "delta_u": 0, "treated_share": 0.75}
    people = latent(**knobs)
    arms = [people.treat == code for code in (-1, 1)]
    slopes = [regression(people.out[arm], people.med[arm], people.x[arm])[0] for arm in arms]
    assert slopes == pytest.approx([0, 0.2], abs=0.012)
    assert rb.simulate(**knobs).standardized_truth["mediator"] == pytest.approx(0.15)


@pytest.mark.parametrize("knobs", [{"second_mediator": 0.2}, {"take_up": 0.7, "take_up_slope": 0.6}])
def test_hidden_violations_move_the_interaction_though_the_mediator_has_no_effect(knobs):
    people = latent(**knobs)
    assert regression(people.out, people.treat * people.x, people.treat, people.x)[0] > 0.02
    assert rb.simulate(**knobs).truth["mediator"] == rb.simulate(**knobs).truth["indirect"] == 0


def test_shifts_touch_only_their_own_columns():
    plain, shifted = rb.simulate(), rb.simulate(item_shift=0.2, moderator_shift=0.1)
    change = shifted.data - plain.data
    assert not change[["treat", "m1", "y1", "y2"]].to_numpy().any()
    assert change["y3"].to_numpy() == pytest.approx(0.2 * plain.data["treat"])
    assert (change["a1"] * plain.data["treat"]).between(0.089, 0.1).all()
    assert shifted.truth == plain.truth


def test_repeated_and_copied_rows():
    repeated = rb.simulate(100, rows_per_person=3)
    counts = repeated.data.groupby("id").nunique()
    assert counts[["treat", "a1", "m1", "y1"]].drop_duplicates().to_numpy().tolist() == [[1, 1, 3, 3]]
    assert len(counts) == 100 and repeated.model == rb.simulate().model
    copied = rb.simulate(100, copies=3).data
    assert len(copied) == 300 and copied.drop_duplicates().equals(rb.simulate(100).data)


@pytest.mark.parametrize(
    ("knobs", "message"),
    [
        ({"site_gamma_sd": 0.1}, "no meaning with sites=0"),
        ({"randomize_clusters": True}, "no meaning with clusters=0"),
        ({"instruments": "sites"}, "needs sites"),
        ({"sites": 1}, "makes no groups"),
        ({"sites": 300}, "Use at least 1,200"),
        ({"sites": 2, "site_share_gap": 0.5, "treated_share": 0.2}, "single arm"),
        ({"sites": 9, "site_mean_sd": 0.9}, "differences between sites"),
        ({"moderators": 0}, "no covariate as an instrument"),
        ({"active_moderators": 3}, "cannot exceed"),
        ({"take_up_slope": 0.3}, "take_up below 1"),
        ({"clusters": 10, "randomize_clusters": True, "selection": 0.2}, "cannot choose"),
    ],
)
def test_impossible_situations_are_refused(knobs, message):
    with pytest.raises(rb.OptionError, match=message):
        rb.simulate(**knobs)
