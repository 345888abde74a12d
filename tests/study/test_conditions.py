"""Conditions with their own options and expected warnings."""

import warnings

import pytest

import rapsem_bayes as rb
from rapsem_bayes.study.definition import read_definition
from rapsem_bayes.study.replicate import Job
from tests.study.studies import assert_same, run_here

CONDITIONS = [
    {"expected_warning": ["scale", "weak_instrument"]},
    {"expected_warning": "sampler", "options": {"cluster": "cluster", "standardize": True}},
]
STUDY = {"design": {"n": 150, "clusters": 12, "gamma": 0.02, "theta_m": 0.2}, "conditions": CONDITIONS}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run_here(tmp_path_factory.mktemp("study"), STUDY)


@pytest.mark.parametrize("condition", [1, 2])
def test_a_replicate_is_the_fit_with_its_conditions_options_and_has_all_its_warnings(finished, condition):
    row = finished.replicates.query(f"condition == {condition} and method == 'rapsem'").iloc[0]
    trial, options = finished.trial(condition, 1), CONDITIONS[condition - 1].get("options", {})
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        fit = rb.fit(trial.model, trial.data, "treat", n_boot=40, seed=row.fit_seed, **options)
    effect = fit.effects().query("method == 'rapsem' and effect == 'mediator'").iloc[0]
    assert [row.estimate, row.ci_lower] == pytest.approx([effect.estimate, effect.ci_lower])
    assert row.truth == (trial.standardized_truth if options else trial.truth)["mediator"]
    assert set(row.warnings.split()) == {each.message.code for each in raised} != set()


def test_only_an_expected_warning_flags_a_fit(finished, tmp_path):
    summary = finished.summary.query("method == 'rapsem'")
    assert summary["warned_weak_instrument"].tolist() == [1, 1]
    assert summary["flagged"].tolist() == [1, 0]
    assert "silent_miss" in repr(finished)
    assert_same(rb.load_study(finished.folder), finished)
    rb.report_study(finished, tmp_path / "study.html")
    assert "fit_options" in (tmp_path / "study.html").read_text()


def test_other_options_in_a_condition_make_another_study(finished):
    with pytest.raises(rb.StorageError, match="differs in: conditions"):
        run_here(finished.folder, STUDY | {"conditions": [CONDITIONS[0], {"expected_warning": "sampler"}]})


def test_each_condition_gets_the_truth_that_suits_its_options():
    conditions = [{"options": {"ordered": each}} for each in (False, "all", ["out"])]
    job = Job(read_definition({"design": {"shape": "floor", "theta_m": 0.3}, "conditions": conditions})[0], rb.simulate)
    trial = job.trial(1, 1)
    truths = [trial.truth, trial.ordered_truth, trial.truth_for(ordered=["out"])]
    assert [job.truth(trial, number) for number in (1, 2, 3)] == [{"mediator": each["mediator"]} for each in truths]
    assert len({each["mediator"] for each in truths}) == 3
    with pytest.raises(rb.OptionError, match="ordered_truth has no value"):
        job.truth(rb.SimulatedTrial(trial.data, trial.model, "treat", trial.truth), 2)


def test_a_generator_may_keep_a_keyword_named_options():
    definition, _ = read_definition({"design": {"options": [4, 5]}}, lambda seed, options: None)
    assert definition.parameters(2) == {"options": 5}


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ({"options": {"strat": "site"}}, "Did you mean 'strata'"),
        ({"options": {"n_boot": 1}}, "gives no spread"),
        ({"options": {"level": 0.9}}, "level cannot differ"),
        ({"expected_warning": "scales"}, "Did you mean 'scale'"),
    ],
)
def test_mistakes_in_a_condition_are_refused(condition, message):
    with pytest.raises(rb.OptionError, match=message):
        read_definition({"conditions": [condition]})
