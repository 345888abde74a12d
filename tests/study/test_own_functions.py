"""What a study does when the user's generator or method misbehaves."""

from dataclasses import replace

import numpy as np
import pytest

import rapsem_bayes as rb

STUDY = {"replicates": 4, "methods": ["rapsem"], "options": {"n_boot": 50}}


def run(folder, study=STUDY, **keywords):
    return rb.run_study(study, folder, workers=0, figures=False, **keywords)


def changed(change):
    def generator(seed):
        return change(rb.simulate(200, seed=seed))

    return generator


@pytest.mark.parametrize(
    "change",
    [
        lambda trial: replace(trial, model=trial.model.replace("med + cov1 + cov2", "med + cov1")),
        lambda trial: replace(trial, data=trial.data.eval("treat = -treat")),
    ],
)
def test_another_model_or_assignment_is_another_study(change, tmp_path):
    run(tmp_path, generator=changed(lambda trial: trial))
    with pytest.raises(rb.StorageError, match="a different study"):
        run(tmp_path, STUDY | {"replicates": 5}, generator=changed(change))


def test_faults_of_a_generator_are_named(tmp_path):
    with pytest.raises(rb.OptionError, match="needs 'size'"):
        run(tmp_path, generator=lambda seed, size: rb.simulate(size, seed=seed))
    with pytest.raises(rb.OptionError, match="must be a mapping"):
        run(tmp_path, generator=changed(lambda trial: replace(trial, truth=0.0)))


def test_missing_intervals_data_warnings_and_idle_options_are_reported(tmp_path):
    def no_error(model, data, treatment):
        return {"lhs": "out", "rhs": "med", "estimate": 0.1, "std_error": np.nan}

    stray = changed(
        lambda trial: replace(trial, data=trial.data.assign(m2=trial.data["m2"].mask(trial.data.index < 2, -99)))
    )
    result = run(tmp_path, STUDY | {"methods": []}, generator=stray, methods=[no_error])
    assert result.summary[["no_interval", "warned"]].to_numpy().tolist() == [[4, 4]]
    assert "lacks an interval in 4 rows" in repr(result)
    assert "'n_boot' had no effect" in repr(result)
