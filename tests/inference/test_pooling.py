"""Rubin's rules, worked by hand."""

import numpy as np
import pytest
from scipy import stats

import rapsem_bayes as rb
from rapsem_bayes.two_stage.pooling import pooled_f
from tests.support import case, compare, fit, row


@pytest.fixture(scope="module")
def imputations():
    model, data = case("paper_joint")
    generator = np.random.default_rng(0)
    noisy = [
        data.assign(**{name: data[name] + generator.normal(0, 0.8, len(data)) for name in ("m1", "y1")})
        for _ in range(5)
    ]
    return model, noisy


def test_rubins_rules_with_barnard_rubin_degrees_of_freedom(imputations):
    model, datasets = imputations
    singles = [row(fit(model, each, n_boot=100, seed=at), "out", "med") for at, each in enumerate(datasets)]
    estimates = np.array([each.estimate for each in singles])
    within, between = np.mean([each.std_error**2 for each in singles]), estimates.var(ddof=1)
    total = within + 1.2 * between
    share, complete = 1.2 * between / total, 500 - 6
    old, observed = 4 / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    df = old * observed / (old + observed)
    result = fit(model, datasets, n_boot=100)
    pooled = row(result, "out", "med")
    assert (pooled.estimate, pooled.std_error) == pytest.approx((estimates.mean(), total**0.5))
    assert pooled.ci_upper == pytest.approx(estimates.mean() + stats.t.ppf(0.975, df) * total**0.5)
    ratio = 1.2 * between / within
    figures = result.pooling().set_index(["method", "lhs", "rhs"]).loc["rapsem", "out", "med"]
    assert tuple(figures) == pytest.approx((df, (ratio + 2 / (df + 3)) / (ratio + 1)))


def test_diagnostics_are_pooled(imputations):
    model, datasets = imputations
    singles, pooled = [fit(model, each, n_boot=0) for each in datasets], fit(model, datasets, n_boot=100)
    np.testing.assert_allclose(
        pooled.reliability()["omega"], np.mean([each.reliability()["omega"] for each in singles], axis=0)
    )
    assert 1 / pooled.condition_number["out"] == pytest.approx(
        np.mean([1 / each.condition_number["out"] for each in singles])
    )
    assert 10 < pooled.instruments()["f"][0] < np.mean([each.instruments()["f"][0] for each in singles])
    assert row(pooled, "out", "med").estimate in pooled.robust_set()
    assert pooled.sensitivity()["exclusion"].values["tipping_point"] > 0
    assert "pooled over 5 imputations" in str(pooled)


def test_d2_by_hand():
    # The roots of the Wald statistics 4, 9 and 16 have variance 1, so r = 4/3.
    assert pooled_f([4, 9, 16], 1) == pytest.approx(((29 / 3 - 2 * 4 / 3) / (7 / 3), 2 * (1 + 3 / 4) ** 2))
    assert pooled_f([5, 5, 5], 2)[0] == pytest.approx(5)


def test_other_methods_are_pooled_too(imputations):
    model, datasets = imputations
    singles = [compare(model, each, methods="multigroup") for each in datasets]
    pooled = compare(model, datasets, methods="multigroup")
    rows = [row(each, "out", "med", "multigroup") for each in singles]
    variance = np.mean([each.std_error**2 for each in rows]) + 1.2 * np.var([each.estimate for each in rows], ddof=1)
    assert row(pooled, "out", "med", "multigroup").std_error == pytest.approx(variance**0.5)


def test_imputation_noise_is_not_taken_for_misfit():
    ratios = []
    for seed in range(6):
        trial = rb.simulate(400, seed=seed, moderators=1, reliability=0.7)
        gaps = trial.data.mask(
            (np.random.default_rng(seed).random(trial.data.shape) < 0.15) & (trial.data.columns != "treat")
        )
        indices = compare(trial.model, gaps, methods="multigroup", impute=5).fit_indices["multigroup"]
        ratios.append(indices["chisq"] / indices["df"])
    # The model is right, so the ratio is about one. The mean of the chi-squares gives nearly two.
    assert np.mean(ratios) == pytest.approx(1, abs=0.3)


def test_identical_imputations_leave_fit_indices_alone():
    model, data = case("paper_joint")
    single, pooled = (compare(model, each, methods="multigroup").fit_indices for each in (data, [data, data]))
    assert pooled["multigroup"] == pytest.approx(single["multigroup"])
