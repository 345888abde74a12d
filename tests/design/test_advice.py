"""Where a design is misnamed, the message names the way out."""

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from tests.support import OBSERVED_MODEL, fit, observed_trial

SITES = np.arange(1500) % 30


def test_randomized_groups_passed_as_strata_are_sent_to_cluster():
    data = observed_trial().assign(site=SITES, treat=SITES % 2)
    with pytest.raises(rb.DataError, match="use cluster= in place of strata="):
        fit(OBSERVED_MODEL, data, strata="site", n_boot=0)
    assert fit(OBSERVED_MODEL, data, cluster="site", n_boot=0).effects()["estimate"].notna().all()


def test_a_mediator_of_the_whole_site_is_named():
    with pytest.raises(rb.DataError, match="'m' is constant within each stratum"):
        fit(OBSERVED_MODEL, observed_trial().assign(site=SITES, m=np.sin(SITES)), strata="site", n_boot=0)


def test_the_sites_robust_set_does_not_depend_on_the_jackknife():
    trial = rb.simulate(n=2000, sites=25, instruments="sites", moderators=0, site_gamma_sd=0.2)
    with_it, without = (
        fit(trial.model, trial.data, strata="site", jackknife=each, n_boot=50) for each in (True, False)
    )
    assert with_it.robust_set().intervals == without.robust_set().intervals
    assert with_it.effects()["estimate"][0] != without.effects()["estimate"][0]


def test_the_measured_confounders_do_not_depend_on_the_arms_codes():
    data = observed_trial()
    first, second = (
        fit(OBSERVED_MODEL, each, n_boot=50).sensitivity()["measured_confounders"].table["residual_correlation"]
        for each in (data, data.assign(treat=1 - data["treat"]))
    )
    np.testing.assert_allclose(first, second)


def test_a_scored_dont_know_is_named():
    trial, words = rb.simulate(n=500, shape="symmetric"), ["Never", "Seldom", "Often", "Always", "Don't know"]
    data = trial.data.assign(y1=np.array(words)[trial.data["y1"].astype(int) - 1])
    assert any("is scored as an answer in 'y1'" in str(each) for each in fit(trial.model, data, answers=words).warnings)
    declared = fit(trial.model, data, answers=words, missing=["Don't know"], n_boot=0)
    assert not any("is scored" in str(each) for each in declared.warnings)


def test_the_advice_on_a_parcelled_floor_leads_to_the_ordered_model():
    trial = rb.simulate(n=4000, items=6, shape="floor", moderators=1, theta_x=0.6)
    found = fit(trial.model, trial.data, parcels={"out": 3}, n_boot=50).warnings
    assert any(isinstance(each, rb.ScaleWarning) and "Leave out parcels=" in str(each) for each in found)


def sites_with_a_floor(seed, floor):
    """The mediator has no effect. The higher a site's level, the more the treatment moves its mediator."""
    generator, site = np.random.default_rng(seed), np.arange(8000) % 40
    treat, level = generator.integers(0, 2, len(site)), generator.normal(0, 0.6, 40)[site]
    m = level + treat * (0.6 + 0.5 * level) + generator.standard_normal(len(site))
    y = level + 0.8 * treat + generator.standard_normal(len(site))
    return pd.DataFrame({"site": site, "treat": treat, "m": m, "y": np.maximum(y, floor)})


@pytest.mark.parametrize(("floor", "is_warned"), [(0.4, True), (-np.inf, False)])
def test_a_floor_that_passes_for_mediation_across_sites(floor, is_warned):
    result = fit("m ~ treat + treat:site\ny ~ treat + m", sites_with_a_floor(0, floor), strata="site", n_boot=200)
    assert (0.0 not in result.robust_set()) == is_warned
    assert any(isinstance(each, rb.ScaleWarning) for each in result.warnings) == is_warned
