"""`compare`: one metric, failures, options and the user's own methods."""

import inspect

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.data.options import KEYWORDS
from tests.support import OBSERVED_MODEL, case, codes, compare, effect, fit, observed_trial, row

MODEL, DATA = case("paper_joint")


def least_squares(model, data, treatment):
    design = np.column_stack([np.ones(len(data)), data[[treatment, "m", "x1", "x2"]]])
    estimates, (squares,), *_ = np.linalg.lstsq(design, data["y"])
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (len(data) - 5))
    return {"lhs": ["y", "y"], "rhs": [treatment, "m"], "estimate": estimates[1:3], "std_error": errors[1:3]}


def test_rapsem_in_a_comparison_is_the_fit():
    both, alone = compare(MODEL, DATA, n_boot=100), fit(MODEL, DATA, n_boot=100)
    pd.testing.assert_frame_equal(both.tidy().head(len(alone.tidy())), alone.tidy())
    assert str(both.rapsem) == str(alone)
    assert set(both.fit_indices["multigroup"]) == {"chisq", "df", "cfi", "tli", "rmsea", "srmr"}


@pytest.mark.parametrize("standardize", [False, True])
def test_one_metric_for_all_methods_under_confounding(standardize):
    trial = rb.simulate(n=30_000, seed=2, theta_m=0.2, reliability=0.7)
    truth = trial.standardized_truth if standardize else trial.truth
    methods = ["rapsem", "uncorrected", "multigroup_free", "multigroup", "multigroup_iv"]
    effects = compare(trial.model, trial.data, methods=methods, n_boot=100, standardize=standardize).effects()
    for each in effects.query("effect != 'total'").itertuples():
        misses = abs(each.estimate - truth[each.effect]) / each.std_error
        assert misses > 4 if each.assumes_no_confounding else misses < 3, each


def test_a_method_that_cannot_honour_an_option_is_reported_and_the_others_stay():
    result = compare(MODEL, DATA.assign(school=np.arange(500) // 5), cluster="school", n_boot=100)
    assert set(result.failures) == {"multigroup", "multigroup_iv"}
    assert "cluster" in result.failures["multigroup"]
    assert set(result.tidy()["method"]) == {"rapsem", "uncorrected"}
    assert codes(result) == ["method_failed"] * 2
    assert "no result" in str(result)
    assert result.rapsem.warnings == ()


def test_latent_products_are_reported_as_unsupported():
    result = compare(f"{MODEL}\nout ~ cov1:cov2", DATA, methods="rapsem,multigroup", n_boot=0)
    assert "cov1:cov2" in result.failures["multigroup"]


def test_a_weak_instrument_is_reported_without_rapsem_among_the_methods():
    result = compare(OBSERVED_MODEL, observed_trial(strength=(0.03, 0)), methods="multigroup")
    assert "weak_instrument" in codes(result)
    with pytest.raises(rb.OptionError, match="not among the methods"):
        result.rapsem  # noqa: B018


@pytest.mark.parametrize("standardize", [False, True])
def test_a_method_of_ones_own(standardize):
    data = observed_trial().eval("treat = 3 - 2 * treat")
    own = rb.Method("ols", least_squares, assumes_no_confounding=True)
    result = compare(OBSERVED_MODEL, data, methods=["uncorrected", own], control=3, standardize=standardize)
    for kind in ("mediator", "direct"):
        ours, theirs = effect(result, kind, "uncorrected"), effect(result, kind, "ols")
        assert theirs.estimate == pytest.approx(ours.estimate)
        assert (theirs.ci_lower, theirs.ci_upper) == pytest.approx((ours.ci_lower, ours.ci_upper), abs=0.015)
        assert theirs.assumes_no_confounding


def test_an_own_method_gets_a_model_and_data_that_fit_takes():
    def again(model, data, treatment, cluster, seed):
        return fit(model, data, treatment, cluster=cluster, seed=seed, n_boot=50).tidy().query("method == 'rapsem'")

    data = DATA.assign(site=np.array(["x", "y y", "z"])[np.arange(500) % 3], school=np.arange(500) // 5)
    model = f"{MODEL}\nmed ~ site; out ~ site"
    result = compare(model, data, methods=["rapsem", again], cluster="school", seed=4, n_boot=50)
    assert result.failures == {}
    pd.testing.assert_series_equal(
        row(result, "out", "site[y y]"), row(result, "out", "site[y y]", "again"), check_names=False
    )


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda model, data, treatment: 1 / 0, "ZeroDivisionError"),
        (lambda model, data, treatment: {"lhs": "out", "rhs": "med"}, "lacks the column 'estimate'"),
        (lambda model, data, treatment: {"lhs": "out", "rhs": "mood", "estimate": 1}, "not a term of the model"),
        (lambda model, data, treatment: {"lhs": "out", "rhs": "med", "estimate": np.nan}, "not a finite number"),
    ],
)
def test_an_own_method_that_fails(function, reason):
    assert reason in compare(MODEL, DATA, methods=["rapsem", rb.Method("mine", function)], n_boot=0).failures["mine"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"methods": ["rapsen"]}, "Did you mean 'rapsem'"),
        ({"methods": []}, "at least one"),
        ({"methods": "rapsem,rapsem"}, "each method once"),
        ({"methods": [rb.Method("rapsem", print)]}, "built-in"),
        ({"nboot": 10}, "Did you mean 'n_boot'"),
        ({"draws": 100}, "draws is for the Bayesian methods"),
        ({"methods": "bayes_iv", "priors": {"residual_corelation": 0}}, "residual_correlation"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(rb.OptionError, match=message):
        compare(MODEL, DATA, **keywords)


def test_no_result_at_all_is_an_error():
    with pytest.raises(rb.EstimationError, match=r"no method gave a result.*cluster"):
        compare(MODEL, DATA.assign(school=np.arange(500) // 5), cluster="school", methods="multigroup")


def test_options_that_no_method_follows_are_reported():
    result = compare(MODEL, DATA, methods="multigroup", tau=0, measurement="block")
    assert [str(each).split()[0] for each in result.warnings] == ["'tau'", "measurement='block'"]


@pytest.mark.parametrize(("stated", "assumed"), [(None, [True, False]), (0, [True, True]), (0.3, [False, False])])
def test_a_stated_residual_correlation_decides_what_is_assumed(stated, assumed):
    sampler = {"priors": rb.Priors(residual_correlation=stated), "draws": 50, "tune": 50, "chains": 1}
    summary = compare(MODEL, DATA, methods="bayes_sem,bayes_iv", **sampler).to_dict()
    assert [each["assumes_no_confounding"] for each in summary["methods"]] == assumed


def test_posteriors_of_imputations_are_combined_by_their_draws():
    result = compare(*case("missing_items"), methods="rapsem,bayes_iv", impute=3, n_boot=50, draws=100, chains=2)
    draws = result.posteriors["bayes_iv"].posterior["coefficient"].sel(term="out ~ med").to_numpy()
    assert draws.shape == (3 * 2, 100)
    assert row(result, "out", "med", "bayes_iv").estimate == pytest.approx(np.median(draws))
    assert result.posterior_vs_bootstrap()["overlap"].min() > 0.5


def test_rows_are_counted_for_the_methods_that_ran():
    data = observed_trial()
    data.loc[:399, "x1"] = np.nan
    result = compare(OBSERVED_MODEL, data, methods="multigroup")
    assert (result.to_dict()["n_used"], result.warnings) == (1500, ())
    assert "Rows used: multigroup 1,500." in str(result)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (OBSERVED_MODEL.replace("m + x1 + x2", "m + x1"), "'x2' acts as an instrument"),
        (OBSERVED_MODEL.replace(" + treat:x2", ""), "'treat:x2' is used as a further instrument"),
    ],
)
def test_multigroup_iv_names_instruments_that_the_model_does_not_state(model, message):
    (warning,) = compare(model, observed_trial(), methods="rapsem,multigroup_iv", n_boot=0).warnings
    assert message in str(warning)


def test_parcels_are_on_record():
    result = fit(*case("likert_reversed"), parcels={"out": 3}, n_boot=0)
    (deal,) = result.to_dict()["parcels"]
    assert fit(*case("likert_reversed"), parcels=deal, n_boot=0).tidy().equals(result.tidy())


def test_a_warning_about_another_method_stays_out_of_the_rapsem_fit():
    both = compare(*case("paper_joint"), methods=["rapsem", "multigroup"], measurement="block", n_boot=0)
    assert [each.method for each in both.warnings if "does not apply" in str(each)] == ["multigroup"]
    assert list(map(str, both.rapsem.warnings)) == list(map(str, fit(*case("paper_joint"), n_boot=0).warnings))


def test_every_declared_option_reaches_the_signature_and_the_saved_result(tmp_path):
    fit(*case("unmodified"), n_boot=0).save(tmp_path / "fit.rapsem")
    saved = rb.load(tmp_path / "fit.rapsem").to_dict()["options"]
    for name, declared in KEYWORDS.items():
        assert inspect.signature(rb.fit).parameters[name].default == declared.default
        assert f"{name}: " in rb.fit.__doc__
        assert name in saved
