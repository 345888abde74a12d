import math

import pytest
from scipy import stats

from rapsem_bayes.errors import OptionError
from rapsem_bayes.study.power import power

PERFECT = {"reliability": 1, "reliability_spread": 0, "delta_u": 0}


def textbook_power(n, theta_m, gamma):
    """Of instrumental variables without measurement error. The sum of the covariates has variance 2.6."""
    shared = 2 * (0.224 * 0.316 + 0.24 * 0.277 * 2.6)
    residual = 1 - 0.224**2 - 0.24**2 * 2.6 - theta_m**2 - theta_m * shared
    return stats.norm.cdf(theta_m / math.sqrt(residual / (n * 2.6 * gamma**2)) - 1.96)


def test_the_size_for_a_target_agrees_with_the_textbook_formula():
    found = power(theta_m=0.25, gamma=0.3, target=0.8, replicates=200, n_boot=79, **PERFECT)
    low, high = found.n_interval
    assert low < found.n_needed < high
    assert textbook_power(low, 0.25, 0.3) < 0.85 and textbook_power(high, 0.25, 0.3) > 0.8
    assert found.power == pytest.approx(textbook_power(found.n, 0.25, 0.3), abs=0.1)
    assert f"needs N = {found.n_needed}" in repr(found)


def test_a_weak_instrument_is_pointed_out():
    found = power(200, theta_m=0.1, gamma=0.03, replicates=20, n_boot=40)
    assert found.power < 0.25
    assert "instrument is weak" in repr(found)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either n"),
        ({"n": 100, "target": 0.8}, "either n"),
        ({"target": 80}, "target must be between"),
        ({"target": 0.8, "gamma": 0}, "no sample size"),
        ({"n": 100, "gama": 0.1}, "Did you mean 'gamma'"),
        ({"n": 100, "gamma": 0.9}, "mediator's variance"),
        ({"target": 0.8, "theta_m": 0.01, "n_boot": 40}, "beyond the 20,000"),
        ({"n": 100, "level": 0.999}, "Use at least 1,999"),
        ({"target": 0.99, "replicates": 100}, "replicates=400"),
        ({"site_size": 50}, "either sites"),
        ({"site_size": 50, "sites": 20, "n": 1000}, "leave out n"),
        ({"site_size": 50, "target": 0.8, "instruments": "sites"}, "give site_gamma_sd"),
        ({"site_size": 50, "target": 0.8, "instruments": "sites", "site_gamma_sd": 0}, "site_gamma_sd is 0"),
    ],
)
def test_impossible_plans_are_refused(keywords, message):
    with pytest.raises(OptionError, match=message):
        power(**{"theta_m": 0.2} | keywords)


def test_a_finding_of_the_wrong_sign_is_no_power():
    found = power(1000, theta_m=0.05, theta_xr=-0.1, replicates=20, n_boot=50)
    assert (found.power, found.robust_power) == (0, 0)


def test_the_number_of_strata_for_a_target_agrees_with_the_textbook_formula():
    found = power(theta_m=0.25, gamma=0.3, target=0.8, site_size=20, replicates=200, n_boot=79, **PERFECT)
    low, high = found.sites_interval
    assert low <= found.sites_needed <= high and found.n_needed == 20 * found.sites_needed
    # The ends are rounded up to whole sites.
    assert textbook_power(20 * (low - 1), 0.25, 0.3) < 0.85 and textbook_power(20 * high, 0.25, 0.3) > 0.8
    assert f"needs {found.sites_needed} sites of 20" in repr(found)


def test_sites_as_instruments_are_planned_by_the_robust_set():
    knobs = {"theta_m": 0.4, "sites": 60, "site_size": 50, "instruments": "sites", "moderators": 0}
    strong, absent = (power(site_gamma_sd=each, replicates=20, n_boot=79, **knobs) for each in (0.35, 0))
    assert (strong.n, strong.sites, strong.failed) == (3000, 60, 0)
    assert strong.power == strong.robust_power > 0.8 and absent.power < 0.3
    assert "in 60 sites" in repr(strong) and "power of the robust set" in repr(strong)


def test_ordered_items_take_away_the_power_that_a_floor_only_feigns():
    knobs = {"shape": "floor", "moderators": 1, "gamma_x": 0.5, "theta_x": 0.65, "replicates": 20, "n_boot": 79}
    assert power(8000, theta_m=0.001, **knobs).power > 0.6
    assert power(8000, theta_m=0.001, ordered=True, **knobs).power < 0.3


def test_clusters_are_planned_for():
    knobs = {"theta_m": 0.25, "clusters": 40, "randomize_clusters": True, "moderator_icc": 1, "replicates": 20}
    assert power(2000, icc=0.8, n_boot=79, **knobs).power < 0.6 < power(2000, icc=0, n_boot=79, **knobs).power
