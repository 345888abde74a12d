import pandas as pd
import pytest
from matplotlib.text import Text

import rapsem_bayes as rb
from rapsem_bayes.report.study.panels import arrange
from tests.study.studies import run_here

FORMULA, MATHS = "=SUM(A1)", r"_cost $\nonsense{ in $"


def constant(model, data, treatment):
    return {"lhs": "out", "rhs": "med", "estimate": 0.1, "std_error": 0.1}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    conditions = [{"label": FORMULA, "theta_m": 0.0}, {"label": MATHS, "theta_m": 0.3}]
    changes = {"design": {"n": 200}, "conditions": conditions, "methods": ["rapsem", "multigroup"], "replicates": 4}
    return run_here(tmp_path_factory.mktemp("study"), changes, methods=[rb.Method(MATHS, constant)], figures=True)


@pytest.fixture(scope="module")
def figures(result):
    return result.figures()


def test_every_figure_is_saved_and_has_a_caption(result, figures):
    assert len(figures) == 10
    assert {path.stem for path in (result.folder / "figures").iterdir()} == set(figures)
    assert all(figure.caption.endswith(".") for figure in figures.values())


def test_points_are_the_summarys_figures(result, figures):
    *series, guide = figures["bias"].axes[0].lines
    drawn = [value for line in series for value in line.get_ydata()]
    assert (
        drawn
        == result.summary.pivot(index="method", columns="condition", values="median_bias")
        .loc[["rapsem", "multigroup", MATHS]]
        .to_numpy()
        .ravel()
        .tolist()
    )
    assert list(guide.get_ydata()) == [0, 0]
    robust = figures["coverage"].axes[0].lines[3].get_ydata()
    assert list(robust) == result.summary.query("method == 'rapsem'")["robust_coverage"].tolist()


def test_users_text_stays_text(result, figures):
    assert MATHS.replace("$", r"\$") in [each.get_text() for each in figures["bias"].findobj(Text)]
    assert set(pd.read_csv(result.folder / "summary.csv")["label"]) == {f"'{FORMULA}", MATHS}
    assert set(result.summary["label"]) == {FORMULA, MATHS}


def test_figures_of_an_earlier_run_do_not_outlive_it(tmp_path):
    run_here(tmp_path, {"replicates": 1})
    (tmp_path / "figures").mkdir()
    for name in ("bias.png", "mine.png"):
        (tmp_path / "figures" / name).touch()
    run_here(tmp_path, {"replicates": 2})
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.png"]


@pytest.mark.parametrize("methods", [["a"], ["a", "b"]])
def test_each_cell_has_a_place_of_its_own(methods):
    levels = {"n": [1, 2, 3], "gamma": [1, 2], "skew": [1, 2], "method": methods}
    rows = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    rows["condition"] = rows.index // len(methods)
    panels, series = arrange(rows, ["n", "gamma", "skew"])
    assert series == ("skew" if len(methods) == 1 else "method")
    assert sum(len(panel.rows.drop_duplicates([panel.across, series])) for panel in panels) == len(rows)
