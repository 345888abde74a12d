"""The paper's empirical workflow, on a simulated SPSS file of the same shape."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.support import compare, effect

N, CONTROLS = 590, 150
SCALES = {"interest": 4, "diligence": 4, "support": 4, "activation": 6, "task": 2}
MODERATORS = ["interest", "diligence", "support"]
METHODS = ["rapsem", "uncorrected", "multigroup_free"]


def model(covariates):
    lengths = {name: SCALES[name] for name in (*covariates, "task")} | {"knowledge": 15}
    lines = [f"{name} =~ {' + '.join(f'{name}{at + 1}' for at in range(count))}" for name, count in lengths.items()]
    lines.append(f"task ~ treat + {' + '.join(covariates)} + {' + '.join(f'treat:{name}' for name in MODERATORS)}")
    lines.append(f"knowledge ~ treat + task + {' + '.join(covariates)}")
    return "\n".join(lines)


@pytest.fixture
def spss_file(tmp_path):
    """Task interest has no effect on knowledge, and cognitive activation drives both."""
    generator = np.random.default_rng(2026)
    treated = np.arange(N) >= CONTROLS
    factors = {name: generator.standard_normal(N) for name in (*MODERATORS, "activation")}
    moderators = sum(factors[name] for name in MODERATORS)
    factors["task"] = (0.35 - 0.45 * treated) * moderators + 0.3 * treated + 0.7 * factors["activation"]
    factors["task"] += 0.5 * generator.standard_normal(N)
    knowledge = 0.2 * treated + 0.15 * moderators + 0.7 * factors["activation"] + 0.6 * generator.standard_normal(N)
    columns = {
        f"{name}{at + 1}": 1.0 + np.digitize(factors[name] + 0.6 * generator.standard_normal(N), [-1, 0, 1])
        for name, count in SCALES.items()
        for at in range(count)
    }
    for at, difficulty in enumerate(np.linspace(-1, 1, 15)):
        columns[f"knowledge{at + 1}"] = 1.0 * (knowledge + generator.standard_normal(N) > difficulty)
    answers = pd.DataFrame(columns)
    answers = answers.mask(generator.random(answers.shape) < 0.04, -99)
    path = tmp_path / "study.sav"
    pyreadstat.write_sav(
        answers.assign(treat=np.where(treated, 1.0, 2.0)),
        str(path),
        missing_ranges={name: [-99] for name in columns},
        variable_value_labels={"treat": {1: "explaining", 2: "control"}},
    )
    return path


def test_full_and_reduced_model_with_imputation_and_parcels(spss_file):
    options = {"methods": METHODS, "impute": 20, "n_boot": 100}
    full = compare(model([*MODERATORS, "activation"]), spss_file, parcels={"knowledge": 3, "activation": 3}, **options)
    reduced = compare(model(MODERATORS), spss_file, parcels={"knowledge": 3}, **options)
    for result in (full, reduced):
        summary = result.to_dict()
        assert result.failures == {}
        assert (summary["n_used"], summary["n_imputations"]) == (N, 20)
        assert summary["arms"][0] == {"arm": "2 (control)", "n": CONTROLS}
        assert result.pooling()["missing_information"].between(0, 1, inclusive="neither").all()
        assert effect(result, "mediator").ci_lower < 0 < effect(result, "mediator").ci_upper
        assert 0.0 in result.rapsem.robust_set()
    for naive in METHODS[1:]:
        assert effect(full, "mediator", naive).ci_lower < 0 < effect(reduced, "mediator", naive).ci_lower
