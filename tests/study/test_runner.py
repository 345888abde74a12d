import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rapsem_bayes as rb
from rapsem_bayes.study import folder as storage
from rapsem_bayes.study.result import load_study
from tests.study.studies import VERSION_1, assert_same, run_here


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("study"))


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "copy")


def test_the_folder_holds_what_the_run_returned(finished):
    assert_same(load_study(finished.folder), finished)
    assert finished.is_complete
    assert len(finished.replicates) == 2 * 6 * 2
    assert finished.versions["numpy"] == np.__version__
    written = pd.read_csv(finished.folder / "summary.csv")
    pd.testing.assert_frame_equal(written, finished.summary, check_dtype=False, rtol=1e-5)


def test_a_replicate_can_be_regenerated_and_refitted_by_hand(finished):
    row = finished.replicates.query("condition == 2 and replicate == 5 and method == 'rapsem'").iloc[0]
    trial = load_study(finished.folder).trial(2, 5)
    assert trial.data.equals(rb.simulate(150, seed=row.data_seed, theta_m=0.2, delta_u=0.374).data)
    fit = rb.fit(trial.model, trial.data, treatment="treat", n_boot=40, seed=row.fit_seed)
    refitted = fit.tidy().query("method == 'rapsem' and rhs == 'med'").iloc[0]
    for name in ("estimate", "std_error", "ci_lower", "ci_upper", "p_value"):
        assert refitted[name] == pytest.approx(row[name], rel=1e-9)
    assert row.truth == trial.truth["mediator"]
    assert row.robust_covers == (row.truth in fit.robust_set())
    assert row.robust_width == pytest.approx(fit.robust_set().length)


def test_a_condition_gives_the_same_rows_whatever_else_is_in_the_study(finished, tmp_path):
    design = {"n": 150, "theta_m": 0.2, "delta_u": 0.374}
    alone = run_here(tmp_path, {"design": design, "methods": ["uncorrected"], "replicates": 3}).replicates
    expected = finished.replicates.query("condition == 2 and method == 'uncorrected' and replicate <= 3")
    assert alone["ci_upper"].tolist() == expected["ci_upper"].tolist()


def test_more_replicates_extend_a_study_and_fewer_lose_nothing(finished, tmp_path):
    first = run_here(tmp_path, {"replicates": 4, "method_replicates": {"uncorrected": 2}})
    assert first.summary["replicates"].tolist() == [4, 2, 4, 2]
    extended = run_here(tmp_path, {"title": "longer"})
    assert_same(extended, finished)
    assert len(run_here(tmp_path, {"replicates": 1}).replicates) == 4
    again = run_here(tmp_path)
    assert_same(again, finished)
    assert again.cpu_seconds == extended.cpu_seconds


def test_rows_left_twice_by_an_interrupted_merge_count_once(finished, copy):
    (copy / "parts").mkdir()
    shutil.copy(copy / "replicates.parquet", copy / "parts" / "left.parquet")
    (copy / "parts" / ".half.partial").write_bytes(b"PAR1")
    assert_same(run_here(copy), finished)
    assert not (copy / "parts").exists()


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"seed": 8}, "seed"),
        ({"design": {"n": 150}}, "conditions"),
        ({"methods": ["rapsem"]}, "methods"),
        ({"options": {"n_boot": 50}}, "options"),
    ],
)
def test_a_different_study_is_refused_and_the_folder_kept(finished, copy, changes, difference):
    with pytest.raises(rb.StorageError, match=f"different study, which differs in: {difference}"):
        run_here(copy, changes)
    assert_same(load_study(copy), finished)


def test_folders_that_are_in_use_foreign_or_damaged_are_refused(copy, tmp_path):
    with storage.claimed(copy), pytest.raises(rb.StorageError, match="in use"):
        run_here(copy)
    with pytest.raises(rb.StorageError, match="holds other files"):
        run_here(tmp_path)
    with pytest.raises(rb.StorageError, match="not a study's folder"):
        load_study(tmp_path)
    with pytest.raises(rb.StorageError, match="cannot use"):
        run_here(copy / "summary.csv")
    shutil.copy(VERSION_1 / "replicates.parquet", copy)
    with pytest.raises(rb.StorageError, match="belongs to a different study"):
        load_study(copy)
    (copy / "replicates.parquet").write_bytes(b"PAR1")
    with pytest.raises(rb.StorageError, match=r"cannot read .*replicates\.parquet"):
        load_study(copy)


def test_another_release_does_not_add_to_a_study(copy, monkeypatch):
    monkeypatch.setattr("rapsem_bayes.study.runner.__version__", "99")
    with pytest.raises(rb.StorageError, match="was begun with rapsem-bayes"):
        run_here(copy, {"replicates": 7})


def test_format_1_stays_readable_and_a_newer_format_is_refused(tmp_path):
    old = load_study(VERSION_1)
    assert old.is_complete
    written = pd.read_csv(VERSION_1 / "summary.csv")
    pd.testing.assert_frame_equal(old.summary[written.columns], written, check_dtype=False, rtol=1e-5)
    assert old.trial(1, 2).truth["mediator"] == pytest.approx(old.replicates.query("replicate == 2")["truth"].iloc[0])
    newer = shutil.copytree(VERSION_1, tmp_path / "newer")
    (newer / "study.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(rb.StorageError, match="study format 2"):
        load_study(newer)


def test_an_impossible_condition_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(rb.OptionError, match=r"condition 2 \(gamma = 0.9\).*mediator's variance"):
        run_here(tmp_path / "out", {"design": {"gamma": [0.1, 0.9]}})
    assert not (tmp_path / "out").exists()


def test_failures_are_recorded_and_counted(tmp_path):
    def fussy(model, data, treatment):
        if data["y1"].iloc[0] > 0:
            raise ValueError("too high")
        return {"lhs": "out", "rhs": "med", "estimate": 0.5, "std_error": 0.1}

    result = run_here(tmp_path, {"design": {"n": 100}, "replicates": 10, "methods": ["rapsem"]}, methods=[fussy])
    fails = [bool(result.trial(1, number).data["y1"].iloc[0] > 0) for number in range(1, 11)]
    assert 0 < sum(fails) < 10
    reasons = result.replicates.query("method == 'fussy'")["failure"]
    assert reasons.tolist() == ["ValueError: too high" if each else "" for each in fails]
    assert result.summary[["replicates", "failed"]].to_numpy().tolist() == [[10, 0], [10, sum(fails)]]
    assert result.summary["bias"].iloc[1] == 0.5
    assert f"fussy failed on {sum(fails)} data sets, most often because: ValueError: too high" in repr(result)


def test_data_that_no_method_can_use_are_recorded_too(tmp_path):
    result = run_here(tmp_path, {"design": {"n": 10, "treated_share": 0.01}}, figures=True)
    assert result.summary["failed"].tolist() == [6, 6]
    assert result.replicates["failure"].str.contains("treat").any()
    assert result.figures() == {}


def test_all_effects_are_judged_in_the_metric_of_the_options(tmp_path):
    changes = {"effects": ["total", "direct", "mediator", "indirect"], "methods": ["rapsem", "multigroup_iv"]}
    changes |= {"design": {"n": 20_000, "theta_m": 0.3, "reliability": 0.6}, "replicates": 3}
    summary = run_here(tmp_path, changes | {"options": {"n_boot": 0, "standardize": True}}).summary
    assert summary["truth"].tolist() == pytest.approx([0.3, 0.448, 0.1896, 0.6376] * 2)
    assert summary["bias"].abs().max() < 0.04
    assert summary["cfi"].notna().tolist() == [False] * 4 + [True] * 4


def test_an_own_generator_is_used_and_recognised(tmp_path):
    def scaled(seed, unit=1.0, shift=0.0):
        trial = rb.simulate(150, seed=seed, theta_m=0.2)
        data = trial.data.assign(**{name: unit * trial.data[name] + shift for name in ("y1", "y2", "y3")})
        return rb.SimulatedTrial(data, trial.model, trial.treatment, {"mediator": unit * trial.truth["mediator"]})

    changes = {"design": {"unit": [1.0, 3.0]}, "methods": ["uncorrected"]}
    result = run_here(tmp_path, changes, generator=scaled)
    assert result.summary["bias"][1] == pytest.approx(3 * result.summary["bias"][0])
    assert result.trial(2, 3).data.equals(load_study(tmp_path).trial(2, 3, generator=scaled).data)
    with pytest.raises(rb.OptionError, match="came from 'scaled'"):
        load_study(tmp_path).trial(1, 1)
    scaled.__defaults__ = (1.0, 5.0)
    with pytest.raises(rb.OptionError, match="no longer gives"):
        result.trial(1, 1)
    with pytest.raises(rb.StorageError, match="the data that its generator gives"):
        run_here(tmp_path, changes, generator=scaled)


def test_a_generator_may_fill_one_frame_again_and_again(tmp_path):
    frame = rb.simulate(200).data

    def refilled(seed):
        trial = rb.simulate(200, seed=seed)
        frame[:] = trial.data
        return rb.SimulatedTrial(frame, trial.model, trial.treatment, trial.truth)

    definition = {"replicates": 40, "methods": ["rapsem"], "options": {"n_boot": 0}}
    own = rb.run_study(definition, tmp_path / "own", workers=0, figures=False, generator=refilled)
    ours = rb.run_study(definition | {"design": {"n": 200}}, tmp_path / "ours", workers=0, figures=False)
    assert own.replicates["estimate"].nunique() == 40
    assert own.replicates["estimate"].tolist() == ours.replicates["estimate"].tolist()


def test_faulty_generators_are_refused(tmp_path):
    seeds = iter(range(10))
    for generator, message in [
        (lambda seed: rb.simulate(seed=next(seeds)), "two data sets for one seed"),
        (lambda seed: rb.simulate(seed=seed).data, "must return a SimulatedTrial"),
        (lambda seed: replace(rb.simulate(seed=seed), truth={}), "no value for 'mediator'"),
    ]:
        with pytest.raises(rb.OptionError, match=message):
            run_here(tmp_path, {"design": {}}, generator=generator)
