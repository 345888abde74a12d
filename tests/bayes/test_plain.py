"""The plain form: the same density as the fast one, PyMC's own tools on it, and a user's draws brought back."""

from functools import cache

import numpy as np
import pytest
import xarray
from scipy import stats

import rapsem_bayes as rb
from rapsem_bayes.bayes.compatibility import from_groups, load, to_groups
from rapsem_bayes.bayes.fit import pymc_model
from rapsem_bayes.bayes.graph import log_density
from rapsem_bayes.bayes.pilot import joint_model
from rapsem_bayes.errors import OptionError, UnsupportedError
from rapsem_bayes.options import Options
from tests.bayes.trials import MODEL, bind, nearby, observed, plain_point, simulate, with_gaps

pm, az = load("pymc"), load("arviz")
pytestmark = [
    pytest.mark.usefixtures("without_c_compiler"),
    pytest.mark.filterwarnings("ignore::rapsem_bayes.RapsemWarning"),
]
DATA = with_gaps(simulate(n=400, correlation=0.7), 0.02)
SHORT = {"draws": 300, "tune": 150, "chains": 2, "n_boot": 50}


@cache
def compared(**keywords):
    return rb.compare(
        MODEL, DATA, "treat", methods="rapsem,bayes_sem,bayes_iv", log_likelihood=True, **SHORT, **keywords
    )


def some_draws(method="bayes_iv", count=None):
    return to_groups(compared().posteriors[method])["posterior"].isel(draw=slice(count))


def as_trace(model, posterior):
    """What pm.sample would return for `model`, had it drawn `posterior`."""
    free = posterior[[each.name for each in model.free_RVs]]
    return from_groups(
        {"posterior": pm.compute_deterministics(free, model=model, merge_dataset=True, progressbar=False)}
    )


@pytest.mark.parametrize(
    ("missing", "lines", "priors", "options"),
    [
        (0.0, "", {}, {}),
        (0.2, "med =~ y3\nm2 ~~ y2\na1 ~~ v*a1\nm1 ~~ v*m1", {"direct_effect": (0.1, 0.2)}, {}),
        (0.1, "true_med ~ treat + age + treat:age\nout ~ true_med + treat:med", {}, {}),
        (0.1, "med ~ treat:site", {}, {"strata": "site", "control": 0}),
    ],
)
def test_both_forms_have_the_same_density(missing, lines, priors, options):
    data = with_gaps(simulate(n=150), missing).assign(site=np.arange(150) % 5)
    if options:
        data.loc[::3, "treat"] = 2
    bound = bind(data, MODEL + lines, **options)
    joint = joint_model(*bound, rb.Priors(**priors), confounded=True)
    model = pymc_model(*bound, Options(sampler={"priors": priors}), "bayes_iv", "plain")
    assert [each.name for each in model.observed_RVs] == ["data"] and not model.potentials
    # The fast form's data are standardized.
    jacobian = (data[joint.columns.labels].count() * np.log(data[joint.columns.labels].std(ddof=0))).sum()
    plain, fast = model.compile_logp(), log_density(joint.target)
    for seed in range(2):
        vector = nearby(joint.parameters, seed)
        assert plain(plain_point(model, joint.parameters, vector)) == pytest.approx(
            fast(vector)[0] - jacobian, rel=1e-10
        )


@pytest.mark.parametrize("form", ["fast", "plain"])
def test_a_copy_keeps_the_density_and_the_starting_point(form):
    model = pymc_model(*bind(DATA.assign(m2=-DATA.m2)), Options(), "bayes_iv", form)
    copy = model.copy()
    point = copy.initial_point()
    assert list(np.sign(point["z_loading"])) == [-1, 1, 1, 1, 1, 1]
    assert copy.compile_logp()(point) == model.compile_logp()(point)


def test_the_returned_posterior_predicts_the_data_and_an_intervention():
    model = compared().pymc_model("bayes_iv", form="plain")

    def predicted(model):
        trace = pm.sample_posterior_predictive(some_draws(count=25), model=model, random_seed=0, progressbar=False)
        return trace.posterior_predictive["data"].stack(case=("chain", "draw", "row")).T.to_pandas()

    same = predicted(model)
    np.testing.assert_allclose(same.mean() / same.std(), DATA[same.columns].mean() / same.std(), atol=0.05)
    np.testing.assert_allclose(same.std(), DATA[same.columns].std(), rtol=0.05)
    np.testing.assert_allclose(same.corr(), DATA[same.columns].corr(), atol=0.1)
    control, treated = (predicted(pm.do(model, {"arm": np.full(400, arm, model["arm"].dtype)})) for arm in (0, 1))
    total = some_draws(count=25)["effect"].sel(path="total: treat=1 -> out").mean()
    assert treated.y1.mean() - control.y1.mean() == pytest.approx(float(total), abs=0.01)


def test_prior_predictive_observe_and_the_graph_work():
    model = compared().pymc_model("bayes_iv", form="plain")
    prior = pm.sample_prior_predictive(2, model=model, random_seed=0)
    stored = prior.observed_data["data"].to_pandas()
    np.testing.assert_allclose(stored, DATA[stored.columns])
    other = pm.observe(model, {"data": prior.prior_predictive["data"].values[0, 0]})
    first, second = (each.compile_logp()(model.initial_point()) for each in (model, other))
    assert np.isfinite([first, second]).all() and first != second
    graph = load("pymc.model_graph").ModelGraph(model).make_compute_graph()
    assert "z[out ~ med]" in graph["parameters"] and {"parameters", "arm"} <= graph["data"]


def test_each_rows_log_likelihood_is_that_of_pymc_and_serves_arviz():
    both = compared()
    model, trace = both.pymc_model("bayes_iv", form="plain"), from_groups({"posterior": some_draws(count=3)})
    theirs = to_groups(pm.compute_log_likelihood(trace, model=model, progressbar=False))["log_likelihood"]["data"]
    ours = both.posteriors["bayes_iv"].log_likelihood["data"]
    assert list(ours.row) == list(range(400))
    np.testing.assert_allclose(ours.isel(draw=slice(3)), theirs, rtol=1e-9)
    assert list(az.compare(both.posteriors).index) == ["bayes_iv", "bayes_sem"]
    log_prior = both.posteriors["bayes_iv"].log_prior["z[out ~ med]"]
    np.testing.assert_allclose(log_prior, stats.norm.logpdf(some_draws()["z[out ~ med]"]))
    if hasattr(az, "psense"):
        tight = rb.compare(
            MODEL, DATA, "treat", methods="bayes_iv", log_likelihood=True, priors={"mediator_effect": (0, 0.05)}
        )
        loose, tight = (az.psense(each.posteriors["bayes_iv"], var_names=["effect"]) for each in (both, tight))
        assert float(tight["effect"][0]) > 2 * float(loose["effect"][0])


@pytest.mark.parametrize("keywords", [{}, {"standardize": True}])
def test_unchanged_draws_come_back_as_the_same_result(keywords, tmp_path):
    both = compared(**keywords)
    more = both.with_draws("bayes_iv", as_trace(both.pymc_model("bayes_iv", form="plain"), some_draws()), name="again")
    more.save(tmp_path / "more.rapsem")
    more = rb.load(tmp_path / "more.rapsem")
    for table in (more.effects(), more.tidy(), more.posterior_vs_bootstrap()):
        first, second = (
            table[table.method == name].select_dtypes(["number", "bool"]) for name in ("bayes_iv", "again")
        )
        assert len(first) > 0
        np.testing.assert_allclose(first.astype(float), second.astype(float), rtol=1e-8)
    xarray.testing.assert_allclose(*(more.posteriors[name].log_likelihood["data"] for name in ("bayes_iv", "again")))
    assert any(
        "again" in text.get_text()
        for text in rb.plots.posterior_vs_bootstrap(more).figure.findobj(lambda each: hasattr(each, "get_text"))
    )
    more.report(tmp_path / "more.html")
    assert "again" in (tmp_path / "more.html").read_text(encoding="utf-8")
    assert "again" not in both.posteriors


def test_a_changed_model_is_sampled_and_agrees_with_least_squares():
    data = observed(n=300, violation=0.3)
    data["out"] += 0.3 * data.treat * (data.age - 40) / 10
    both = rb.compare(MODEL[MODEL.index("med ~ treat") :], data, "treat", methods="bayes_sem", **SHORT)
    with both.pymc_model("bayes_sem", form="plain") as model:
        heavy, leak = 0.5 * pm.StudentT("heavy", nu=3), 2 * pm.Normal("leak")
    # Without a compiler PyMC is slow, so what does not concern the outcome's slopes is held fixed.
    means = to_groups(both.posteriors["bayes_sem"])["posterior"].mean(("chain", "draw"))
    held = {each.name: means[each.name].values for each in model.free_RVs if each.name.startswith(("z_", "z[med"))}
    changed = pm.do(model, held | {"z[out ~ med]": heavy, "z[out ~ treat:base]": leak})
    trace = pm.sample(
        80, tune=60, chains=1, model=changed, nuts_sampler="pymc", random_seed=0, progressbar=False, max_treedepth=3
    )
    more = both.with_draws("bayes_sem", trace)
    found = more.tidy().query("method == 'changed' and lhs == 'out'").set_index("rhs")
    base = data.base - data.base.mean()
    design = np.column_stack([data.treat, data.med, base, data.age, data.treat * base, np.ones(300)])
    assert list(found.index) == ["treat", "med", "base", "age", "treat:base"]
    assert (abs(found.estimate - np.linalg.lstsq(design, data.out)[0][:5]) < 0.7 * found.std_error).all()
    assert more.effects().query("method == 'changed'").assumes_no_confounding.all()


def test_freeing_every_instrument_is_warned_of():
    with compared().pymc_model("bayes_iv", form="plain") as model:
        leak = 0.1 * pm.Normal("leak")
    changed = pm.do(model, {"z[out ~ treat:base]": 1 * leak, "z[out ~ treat:age]": -leak})
    draws = some_draws(count=20)
    with pytest.warns(rb.PriorWarning, match="only your priors"):
        compared().with_draws("bayes_iv", as_trace(changed, draws.assign(leak=draws["z[out ~ age]"])))


def test_draws_that_do_not_belong_are_refused():
    both = compared()
    model = both.pymc_model("bayes_iv", form="plain")
    trace = as_trace(model, some_draws(count=5))
    stored = to_groups(pm.sample_prior_predictive(1, model=model, random_seed=0))["observed_data"]
    for arguments, message in [
        (("bayes_sem", trace), "other parameters"),
        (("bayes_iv", both.posteriors["bayes_iv"]), "lack the variable"),
        (("bayes_iv", DATA), "pm.sample"),
        (("bayes_iv", trace, "rapsem"), "no method has yet"),
        (("rapsem", trace), "not a Bayesian"),
        (("bayes_iv", from_groups(to_groups(trace) | {"observed_data": 2 * stored})), "other values of 'data'"),
    ]:
        with pytest.raises(OptionError, match=message):
            both.with_draws(*arguments)


def test_draws_under_another_fixed_prior_are_refused():
    stated, plain = (
        rb.compare(MODEL, DATA, "treat", methods="bayes_sem", priors=each, **SHORT)
        for each in ({"residual_correlation": 0.5}, {})
    )
    model = stated.pymc_model("bayes_sem", form="plain")
    draws = pm.sample_prior_predictive(5, model=model, var_names=["parameters"], random_seed=0)
    trace = from_groups({"posterior": to_groups(draws)["prior"], "constant_data": to_groups(draws)["constant_data"]})
    with pytest.raises(OptionError, match="fixed_entries"):
        plain.with_draws("bayes_sem", trace)


def test_what_cannot_be_given_is_refused():
    with pytest.raises(UnsupportedError, match="no plain form"):
        pymc_model(*bind(DATA), Options(), "bayes_moments", "plain")
    with pytest.raises(OptionError, match="'plain'"):
        compared().pymc_model("bayes_iv", form="plan")
    with pytest.raises(OptionError, match="neither"):
        rb.compare(MODEL, DATA, "treat", methods="bayes_moments", log_likelihood=True)
    with pytest.raises(OptionError, match="True or False"):
        rb.compare(MODEL, DATA, "treat", methods="bayes_iv", log_likelihood="yes")
    several = [simulate(n=200), simulate(n=200).assign(m2=lambda data: data.m2 + 0.1 * data.m3)]
    with pytest.raises(UnsupportedError, match="one data set"):
        rb.compare(MODEL, several, "treat", methods="bayes_iv", log_likelihood=True)
    with pytest.raises(UnsupportedError, match="too narrow"):
        rb.compare(MODEL, several, "treat", methods="bayes_iv", **SHORT).with_draws("bayes_iv", None)
