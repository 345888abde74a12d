import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.text import Text

import rapsem_bayes as rb
from tests.report import results
from tests.support import effect, observed_trial, row

PLOTS = [getattr(rb.plots, name) for name in rb.plots.__all__]


def drawn(plot, result, **keywords):
    ax = Figure().subplots()
    assert plot(result, ax, **keywords) is ax
    return ax


def texts(ax):
    return "\n".join(each.get_text() for each in ax.findobj(Text))


def lines(ax, **properties):
    matching = (
        each for each in ax.lines if all(getattr(each, f"get_{key}")() == value for key, value in properties.items())
    )
    return [each.get_xydata() for each in matching if len(each.get_xydata())]


def test_forest_draws_each_estimate_and_interval_beside_its_method():
    fit = results.observed()
    ax = drawn(rb.plots.forest, fit, effect="indirect")
    segments = [each.tolist() for each in lines(ax)]
    for y, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True):
        found = effect(fit, "indirect", label.get_text())
        assert [[found.estimate, y]] in segments
        assert [[found.ci_lower, y], [found.ci_upper, y]] in segments
    assert len(ax.get_yticks()) == 2


def test_forest_shows_an_unbounded_set_with_arrows_and_flags_the_estimate():
    ax = drawn(rb.plots.forest, results.weak())
    assert not results.weak().robust_set().is_bounded
    assert [lines(ax, marker=marker)[0][0, 0] for marker in "<>"] == list(ax.get_xlim())
    assert "weak instrument" in texts(ax)


def test_forest_keeps_a_row_for_a_failed_method_and_a_group_for_each_effect():
    assert "no result" in texts(drawn(rb.plots.forest, results.awkward_names()))
    headings = [
        each for each in texts(drawn(rb.plots.forest, results.large_model())).splitlines() if "per unit" in each
    ]
    assert len(headings) == 2 + 3


def test_a_heavy_tailed_posterior_is_cut_and_says_how_much_is_missing():
    ax = drawn(rb.plots.posterior_vs_bootstrap, results.with_posterior())
    bootstrap, posterior = (each.get_data() for each in ax.patches if isinstance(each, StepPatch))
    assert bootstrap.values @ np.diff(bootstrap.edges) == pytest.approx(1, abs=0.01)
    # Quartiles of -1 and 1 put the fences of a standard Cauchy at 7.
    area = posterior.values @ np.diff(posterior.edges)
    assert area == pytest.approx(2 / np.pi * np.arctan(7), abs=0.02)
    assert f"bayes_iv, posterior ({1 - area:.0%} lies further out)" in texts(ax)
    assert np.ptp(ax.get_xlim()) < 1


@pytest.mark.parametrize("make", [lambda: results.latent(impute=2), results.without_rapsem])
def test_a_method_without_replicates_is_labelled_as_an_approximation(make):
    shown = texts(drawn(rb.plots.posterior_vs_bootstrap, make()))
    assert "normal approximation" in shown
    assert "bootstrap" not in shown


def test_moderation_lines_are_each_arms_regression():
    data = observed_trial()
    ax = drawn(rb.plots.moderation, results.observed(), moderators="x1")
    for arm, line in enumerate(lines(ax, marker="none")):
        own = data[data["treat"] == arm]
        assert np.polyfit(*line.T, 1)[0] == pytest.approx(np.polyfit(own["x1"], own["m"], 1)[0])
    assert arm == 1


def test_a_categorical_moderator_shows_the_mean_of_each_labelled_category():
    data = observed_trial(600)
    ax = drawn(rb.plots.moderation, results.awkward_names(), moderators="x2")
    groups = np.digitize(data["x2"], [-0.5, 0.5])
    expected = (data["m"] - data["m"].mean()).groupby([data["treat"], groups]).mean()
    order = [["$a", "</", "Ελ"].index(label.get_text()[:2]) for label in ax.get_xticklabels()]
    for arm in (0, 1):
        np.testing.assert_allclose(lines(ax)[arm][:, 1], expected[arm][order])


def test_the_tipping_point_is_marked_where_the_band_reaches_zero():
    ax = drawn(rb.plots.sensitivity, results.observed())
    check = results.observed().sensitivity()["exclusion"]
    marked = lines(ax, linestyle="--")[0][0, 0]
    assert np.interp(marked, check.table["direct_effect"], check.table["ci_lower"]) == pytest.approx(0, abs=0.005)


def test_the_p_value_curve_is_above_the_level_exactly_on_the_robust_set():
    ((lower, upper),) = results.observed().robust_set().intervals
    x, p_values = max(lines(drawn(rb.plots.robust_set, results.observed())), key=len).T
    away = ~np.isin(x, [lower, upper])
    np.testing.assert_array_equal((p_values > 0.05)[away], ((lower < x) & (x < upper))[away])
    np.testing.assert_allclose(p_values[~away], 0.05, rtol=1e-6)


def test_the_path_diagram_takes_each_equation_from_its_method():
    fit = results.observed()
    shown = texts(drawn(rb.plots.path_diagram, fit)).splitlines()
    assert f"{row(fit, 'y', 'm').estimate:.3f}*" in shown
    assert f"{row(fit, 'm', 'treat:x1', 'uncorrected').estimate:.3f}*" in shown
    assert f"{row(fit, 'y', 'm', 'uncorrected').estimate:.3f}*" not in shown
    assert f"{row(results.weak(), 'y', 'm').estimate:.3f}†" in texts(drawn(rb.plots.path_diagram, results.weak()))


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("plot", PLOTS)
def test_names_stay_text_on_a_loaded_result_and_no_setting_changes(plot, tmp_path):
    (results.awkward_sites() if plot is rb.plots.sites else results.awkward_names()).save(tmp_path / "saved")
    before = dict(matplotlib.rcParams.copy())
    ax = drawn(plot, rb.load(tmp_path / "saved"))
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert results.DOLLARS in texts(ax)
    assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize(
    ("plot", "make", "keywords", "message"),
    [
        ("sensitivity", lambda: results.observed(n_boot=0), {}, "n_boot=0"),
        ("robust_set", lambda: results.observed(n_boot=0), {}, "n_boot=0"),
        ("posterior_vs_bootstrap", lambda: results.observed(n_boot=0), {}, "n_boot=0"),
        ("robust_set", results.without_rapsem, {}, "needs 'rapsem' or 'uncorrected' among the methods"),
        ("robust_set", results.large_model, {}, "Choose with mediator="),
        ("posterior_vs_bootstrap", results.large_model, {}, "Choose with mediator="),
        ("moderation", results.large_model, {}, "Choose with mediator="),
        ("moderation", results.observed, {"moderators": "x3"}, "'x1', 'x2'"),
        ("forest", results.observed, {"effect": "indirekt"}, "Did you mean 'indirect'"),
        ("forest", results.observed, {"mediator": "z"}, "mediators are 'm'"),
        ("forest", results.observed, {"ax": "direct"}, "one matplotlib Axes"),
        ("forest", lambda: results.observed().tidy(), {}, "not a DataFrame"),
        ("path_diagram", results.observed, {"method": "bayes_iv"}, "not among the methods"),
    ],
)
def test_a_refusal_gives_its_reason_and_leaves_no_figure(plot, make, keywords, message):
    before = pyplot.get_fignums()
    with pytest.raises(rb.OptionError, match=message):
        getattr(rb.plots, plot)(make(), **keywords)
    assert pyplot.get_fignums() == before


def test_without_an_axes_a_plot_makes_its_own_figure():
    ax = rb.plots.forest(results.observed())
    assert ax.figure.number in pyplot.get_fignums()
    pyplot.close(ax.figure)


def test_importing_the_plots_does_not_load_matplotlib():
    code = "import sys, rapsem_bayes.plots; sys.exit('matplotlib' in sys.modules or 'jinja2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
