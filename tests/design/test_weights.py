import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import rapsem_bayes as rb
from tests.design.trials import MEASURED, MODERATED, sites
from tests.support import compare, fit, row

LATENT = MEASURED + "x =~ x1 + x2 + x3\n" + MODERATED
DATA = sites([1500]).drop(columns="site").assign(w=np.random.default_rng(0).integers(1, 5, 1500))


@pytest.mark.parametrize(("extra", "gaps"), [("", 0), ("\ny ~ x:x", 0), ("", 0.1)])
def test_whole_numbers_give_the_estimates_of_copied_rows_but_not_their_errors(extra, gaps):
    data = DATA.mask((np.random.default_rng(1).random(DATA.shape) < gaps) & DATA.columns.str.contains(r"\d"))
    weighted = fit(LATENT + extra, data, weights="w", tau=0, n_boot=200).tidy()
    copied = fit(LATENT + extra, data.loc[data.index.repeat(data["w"])], tau=0, n_boot=200).tidy()
    np.testing.assert_allclose(weighted["estimate"], copied["estimate"], atol=1e-6)
    assert (weighted["std_error"] > 1.3 * copied["std_error"]).all()


def test_with_ordered_items_they_give_nearly_the_estimates_of_copied_rows():
    data = DATA.assign(**{name: pd.qcut(DATA[name], 3, labels=False) for name in DATA.filter(regex=r"\d")})
    weighted = row(fit(LATENT, data, weights="w", ordered=True), "y", "m")
    copied = row(fit(LATENT, data.loc[data.index.repeat(data["w"])], ordered=True, n_boot=0), "y", "m")
    assert abs(weighted.estimate - copied.estimate) < 0.05 * weighted.std_error


@pytest.mark.parametrize("interval", ["bootstrap", "bayesian_bootstrap", "sandwich"])
def test_weighted_two_stage_least_squares_on_any_scale(interval):
    theirs = IV2SLS.from_formula("y ~ 1 + treat + x + [m ~ I(treat * x)]", DATA, weights=DATA["w"]).fit()
    found, scaled = (
        fit(MODERATED, DATA.assign(w=DATA["w"] * by), weights="w", ridge=0, interval=interval) for by in (1, 1e6)
    )
    assert row(found, "y", "m").estimate == pytest.approx(theirs.params["m"])
    assert row(found, "y", "m").std_error == pytest.approx(
        theirs.std_errors["m"], rel=1e-3 if interval == "sandwich" else 0.08
    )
    assert found.instruments()["robust_f"].item() == pytest.approx(
        theirs.first_stage.diagnostics["f.stat"].item(), rel=0.01
    )
    pd.testing.assert_frame_equal(scaled.tidy(), found.tidy(), rtol=1e-4)


def test_zero_and_missing_weights_are_counted_and_negative_ones_refused():
    data = DATA.assign(w=np.r_[0, 0, np.nan, DATA["w"][3:]])
    assert "1 with no weight; 2 with a weight of zero" in str(fit(MODERATED, data, weights="w", n_boot=0).warnings[0])
    with pytest.raises(rb.DataError, match="the weight -9 is negative"):
        fit(MODERATED, data.fillna(-9), weights="w")
    assert "cannot honour weights" in compare(MODERATED, DATA, weights="w", n_boot=0).failures["multigroup"]


def test_very_uneven_weights_draw_a_warning():
    found = fit(MODERATED, DATA.assign(w=np.r_[300, 300, np.ones(1498)]), weights="w", n_boot=0)
    assert "Trim the weights" in " ".join(map(str, found.warnings))
