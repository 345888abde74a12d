"""The notebooks run as they stand, and their stored outputs are fit to publish."""

import json
import re
from pathlib import Path

import nbformat
import numpy as np
import papermill
import pytest

import rapsem_bayes as rb
from tests.support import OBSERVED_MODEL, observed_trial

FOLDER = Path(__file__).parents[1] / "notebooks"
TEMPLATE = "2_sensitivity_report.ipynb"
# For each notebook: its reduced size, and a phrase that its outputs must then hold.
REDUCED = {
    "1_getting_started.ipynb": ({"n_boot": 100}, "Instrument strength"),
    TEMPLATE: (
        {"n_boot": 100, "draws": 100, "correlations": [0.4], "direct_effect_sds": [0.05], "boosts": [0.4]},
        "Prior SD of the direct effect",
    ),
    "3_posterior_against_bootstrap.ipynb": ({"n_boot": 100, "draws": 100}, "Posterior against its frequentist twin"),
    "4_your_own_study.ipynb": ({"replicates": 3, "n_boot": 50}, "first_items"),
    "5_project_star.ipynb": ({"n_boot": 100, "imputations": 3}, "Weak instrument: read the robust set"),
    "6_likert_items.ipynb": ({"n_boot": 100}, "ordered categories are modelled"),
    "7_multi_site_trial.ipynb": ({"n_boot": 100}, "Sites as instruments"),
}
# Written to standard error on purpose, so that a reader knows why a cell takes long.
NOTICE = "Compiling the Bayesian model"


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def text_of(notebook):
    return "\n".join(each.get("text") or each.get("data", {}).get("text/plain", "") for each in outputs(notebook))


def noise(notebook):
    lines = (line for each in outputs(notebook) if each.get("name") == "stderr" for line in each.text.splitlines())
    return [line for line in lines if not line.startswith(NOTICE)]


def execute(name, folder, parameters):
    assert set(parameters) <= set(papermill.inspect_notebook(FOLDER / name))
    return papermill.execute_notebook(FOLDER / name, None, parameters, cwd=folder, progress_bar=False)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.name)
def test_a_stored_notebook_ran_from_top_to_bottom_and_shows_nothing_of_the_machine(path):
    assert path.name in REDUCED
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert noise(notebook) == []
    assert not [each for each in outputs(notebook) if each.output_type == "error"]
    assert not re.search(
        r"/(tmp|home|root|work|Users)/|site-packages", text_of(notebook) + json.dumps(notebook.metadata)
    )
    assert path.stat().st_size < 300_000


@pytest.mark.notebooks
@pytest.mark.parametrize("name", REDUCED)
def test_a_notebook_runs_at_reduced_size(name, tmp_path):
    parameters, phrase = REDUCED[name]
    notebook = execute(name, tmp_path, parameters)
    assert noise(notebook) == []
    assert phrase in text_of(notebook)
    assert "no method gave a result" not in text_of(notebook)
    assert any("image/png" in each.get("data", {}) for each in outputs(notebook))


@pytest.mark.notebooks
def test_the_template_takes_files_with_text_arms_categories_and_clusters(tmp_path):
    data = observed_trial(600, strength=(0.1, 0.5))
    data = data.assign(
        treat=np.where(data["treat"] == 1, "course", "waiting"),
        x2=np.array(["a", "b", "c"])[np.digitize(data["x2"], [-0.5, 0.5])],
        school=np.arange(600) % 50,
    )
    data.to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / "trial.lav").write_text(OBSERVED_MODEL)
    options = {"cluster": "school", "control": "waiting"}
    parameters = {"data": "trial.csv", "model": "trial.lav", "options": options, "n_boot": 100}
    notebook = execute(TEMPLATE, tmp_path, parameters | {"correlations": [], "direct_effect_sds": [], "boosts": [0, 1]})
    own, boosted = re.findall(r"^[01] +([\d.]+)", text_of(notebook).partition("Boosting treat:x2")[2], re.MULTILINE)
    assert f"{float(own):.1f}" in text_of(notebook).partition("Instrument strength")[2].splitlines()[2]
    assert float(boosted) > 2 * float(own)
    assert "50 clusters of &#39;school&#39;" in (tmp_path / "sensitivity.html").read_text(encoding="utf-8")


@pytest.mark.notebooks
@pytest.mark.parametrize(
    ("design", "options", "phrase"),
    [
        ({"shape": "floor", "reliability": 0.6}, {"ordered": True}, "cannot be boosted"),
        ({"sites": 30, "instruments": "sites", "site_gamma_sd": 0.2}, {"strata": "site"}, "cannot be boosted"),
        ({"sites": 4, "sampling_bias": 0.3}, {"strata": "site", "weights": "weight"}, "Boosting treat:cov"),
    ],
    ids=["ordered", "sites", "weights"],
)
def test_the_template_takes_ordered_items_sites_and_weights(design, options, phrase, tmp_path):
    trial = rb.simulate(1200, **design)
    trial.data.to_csv(tmp_path / "trial.csv", index=False)
    parameters = {"data": "trial.csv", "model": trial.model, "options": options, "n_boot": 100}
    notebook = execute(TEMPLATE, tmp_path, parameters | {"correlations": [], "direct_effect_sds": [], "boosts": [0, 1]})
    assert phrase in text_of(notebook)
    assert (tmp_path / "sensitivity.html").exists()
