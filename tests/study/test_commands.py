import json

import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.cli import main
from rapsem_bayes.study.power import power
from rapsem_bayes.study.result import load_study


def run(command):
    return main(command.split())


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_simulate_writes_the_data_and_the_model_and_prints_the_truth(tmp_path, capsys):
    assert run("simulate --out a.csv --model-out a.lav --n 50 --theta-m 0.3 --delta_u 0 --seed 2") == 0
    trial = rb.simulate(50, seed=2, theta_m=0.3, delta_u=0)
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), trial.data)
    assert (tmp_path / "a.lav").read_text() == trial.model
    assert f"{trial.truth['mediator']:.4f}" in capsys.readouterr().out


def test_simulate_takes_shapes_and_groups_and_prints_the_ordered_truth(capsys):
    assert run("simulate --out a.csv --n 80 --shape 55,25,12,8 --sites 2 --clusters 4 --randomize-clusters") == 0
    trial = rb.simulate(80, shape="floor", sites=2, clusters=4, randomize_clusters=True)
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), trial.data)
    assert f"{trial.ordered_truth['direct']:.4f}" in capsys.readouterr().out


def test_study_runs_a_file(tmp_path, capsys):
    (tmp_path / "s.toml").write_text("replicates = 2\n[design]\nn = 100\n[options]\nn_boot = 40\n")
    assert run("study s.toml --out results --workers 0 --no-figures") == 0
    assert repr(load_study("results")) in capsys.readouterr().out


def test_power_prints_json(capsys):
    assert run("power --n 200 --theta-m 0.4 --replicates 20 --n-boot 40 --seed 1 --json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["format_version"] == 1
    assert printed["mean_f"] == power(200, theta_m=0.4, replicates=20, n_boot=40, seed=1).mean_f


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --out a.csv --gamma 0.9", "mediator's variance"),
        ("simulate --out a.sav", "End the name in .csv"),
        ("simulate --out a.csv --model-out a.csv", "the same file"),
        ("simulate --out a.csv --model-out absent/a.lav", "does not exist"),
        ("study absent.toml --out results", "cannot read absent.toml"),
        ("power --n 100", "give theta_m"),
        ("power --theta-m 0.2 --sites 5 --site-size 20 --replicates 20 --ordered med,uot", "names 'uot'"),
    ],
)
def test_bad_input_gives_a_message_and_writes_nothing(command, message, tmp_path, capsys):
    assert run(command) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
