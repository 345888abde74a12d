"""Strata in the joint model."""

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.bayes.fit import fit_bayes
from rapsem_bayes.bayes.joint_analysis import JointAnalysis
from rapsem_bayes.bayes.pilot import joint_model
from rapsem_bayes.errors import IdentificationError, UnsupportedError
from tests.bayes.trials import (
    MEDIATOR,
    MODEL,
    TOTAL,
    assert_gradient_equals_finite_differences,
    assert_recovers,
    bind,
    draws_of,
    nearby,
    short,
    simulate,
    with_gaps,
)

SITES = "med ~ treat + treat:site\nout ~ treat + med"


def multisite(n_sites=30, mimicry=0.0, sizes=(60, 400)):
    """Large sites treat few people, and have high means and large effects. The mediator's effect is 0.3.

    With `mimicry`, a site's direct effect follows its effect on the mediator. Returns the sites' effects too.
    """
    generator = np.random.default_rng(0)
    is_large = np.arange(n_sites) % 2
    site = np.repeat(np.arange(n_sites), np.array(sizes)[is_large])
    treat = (generator.random(len(site)) < 0.5 - 0.35 * is_large[site]).astype(int)
    moved = 0.5 * generator.standard_normal(n_sites) + is_large
    x, confounder, first, second = generator.standard_normal((4, len(site)))
    med = is_large[site] + (moved[site] + 0.5 * x) * treat + 0.6 * (confounder + first)
    out = is_large[site] + (0.2 + mimicry * moved[site]) * treat + 0.3 * med + 0.6 * (confounder + second)
    return pd.DataFrame({"site": site, "treat": treat, "x": x, "size": is_large[site], "med": med, "out": out}), moved


def fitted(data, model, method="bayes_iv"):
    return fit_bayes(*bind(data, model, strata="site"), short(), method)


def test_sites_as_instruments_remove_the_confounding_and_are_pooled():
    data, moved = multisite()
    result = fitted(data, SITES)
    assert_recovers(result, {MEDIATOR: 0.3, TOTAL: 0.2 + 0.3 * moved[data.site].mean()})
    assert draws_of(result, MEDIATOR).std() < 0.08
    assert np.median(draws_of(fitted(data, SITES, "bayes_sem"), MEDIATOR)) > 0.6
    deviations = result.posterior.posterior["site_deviation"].mean(("chain", "draw")).to_series()
    pooled = deviations[[f"med ~ treat=1 | site={site}" for site in range(30)]].to_numpy()
    raw = data.groupby(["site", "treat"]).med.mean().unstack().diff(axis=1)[1].to_numpy()
    assert np.corrcoef(pooled, moved)[0, 1] > 0.9
    assert pooled[::2].std() < raw[::2].std()


def test_sites_that_are_no_instruments_may_have_any_direct_effect():
    data, moved = multisite(mimicry=0.5)
    result = fitted(data, "med ~ treat + x + treat:x\nout ~ treat + med + x")
    assert_recovers(result, {MEDIATOR: 0.3, TOTAL: 0.2 + 0.8 * moved[data.site].mean()})
    assert result.diagnostics["predictive_p"] > 0.01


def test_a_covariate_of_the_sites_can_be_the_moderator():
    data, moved = multisite()
    result = fitted(data, "med ~ treat + size + treat:size\nout ~ treat + med + size")
    assert_recovers(result, {MEDIATOR: 0.3, TOTAL: 0.2 + 0.3 * moved[data.site].mean()})
    assert result.diagnostics["predictive_p"] > 0.01


def test_the_gradient_equals_finite_differences():
    data = with_gaps(simulate(n=150), 0.1).assign(site=np.arange(150) % 4)
    target = joint_model(*bind(data, strata="site"), rb.Priors(), True).target
    assert_gradient_equals_finite_differences(target, nearby(target.parameters, 0))


def test_a_doubt_about_the_interactions_says_that_it_spares_the_sites():
    def warnings_of(model, **priors):
        bound = bind(multisite(6)[0], model, strata="site")
        return [str(each) for each in JointAnalysis(*bound, rb.Priors(**priors), confounded=True).warnings]

    both = "med ~ treat + x + treat:x + treat:site\nout ~ treat + med + x"
    assert not warnings_of(both)
    assert not warnings_of(both.replace(" + treat:site", ""), direct_effect=(0, 0.1))
    assert "does not apply to 'treat:site'" in warnings_of(both, direct_effect=(0, 0.1))[0]
    with pytest.raises(UnsupportedError, match="does not apply to 'treat:site'"):
        warnings_of(SITES, direct_effect=(0, 0.1))


def test_what_strata_rule_out_is_named():
    with pytest.raises(IdentificationError, match="too few terms"):
        fitted(multisite(4)[0], "med ~ treat\nout ~ treat + med")
    with pytest.raises(UnsupportedError, match="up to 375 strata"):
        fitted(multisite(400, sizes=(30, 60))[0], SITES)
    with pytest.raises(UnsupportedError, match="variance of 'med'"):
        fitted(simulate(n=200).assign(site=np.arange(200) % 4), MODEL.replace("~ m1", "~ NA*m1") + "med ~~ 1*med")
