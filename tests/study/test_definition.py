from pathlib import Path

import numpy as np
import pytest

from rapsem_bayes.errors import OptionError, StorageError
from rapsem_bayes.study.definition import read_definition
from rapsem_bayes.study.generate import simulate
from rapsem_bayes.study.replicate import Job

COMPARISONS = Path(__file__).parents[2] / "comparisons"


def test_lists_are_crossed_and_conditions_override_the_design():
    blocks = [{"label": "weak", "gamma": [0.0, 0.1]}, {"n": 50}]
    definition, _ = read_definition({"design": {"n": np.array([100, 200])}, "conditions": blocks})
    assert [tuple(each.values()) for each in definition.conditions] == [
        (100, "weak", 0.0),
        (100, "weak", 0.1),
        (200, "weak", 0.0),
        (200, "weak", 0.1),
        (50, "", 0.232),
    ]
    assert definition.parameters(5) == {"n": 50, "gamma": 0.232}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"replicate": 5}, "'replicate' is not a key of a study. Did you mean 'replicates'"),
        ({"design": {"gama": 0.1}}, "Did you mean 'gamma'"),
        ({"conditions": [{"deltau": 0.1}]}, "Did you mean 'delta_u'"),
        ({"options": {"nboot": 10}}, "Did you mean 'n_boot'"),
        ({"sampler": {"draw": 10}}, "Did you mean 'draws'"),
        ({"sampler": {"priors": {"loadings_sd": 1}}}, "Did you mean 'loading_sd'"),
        ({"methods": ["rapsen"]}, "Did you mean 'rapsem'"),
        ({"method_replicates": {"multigroup": 5}}, "'multigroup' is not a method of this study"),
        ({"effects": ["indirekt"]}, "Did you mean 'indirect'"),
        ({"effects": []}, "effects is empty"),
        ({"replicates": 0}, "replicates must be"),
        ({"design": {"seed": 1}}, "seed cannot differ"),
        ({"design": {"n": []}}, "n must be"),
        ({"design": {"n": [100, 100]}}, "occurs twice"),
        ({"design": {"n": range(10, 200), "items": range(2, 90)}}, "more than 10,000 conditions"),
        ({"design": 3}, "must be a table"),
        ({"conditions": []}, "one or more tables"),
        ({"format_version": 2, "novelty": 1}, "format_version 2 is newer"),
    ],
)
def test_mistakes_are_refused_by_name(given, message):
    with pytest.raises(OptionError, match=message):
        read_definition(given)


def test_a_generator_needs_a_seed_and_names_that_do_not_clash():
    with pytest.raises(OptionError, match="keyword `seed`"):
        read_definition({}, lambda n: None)
    with pytest.raises(OptionError, match="column 'bias'"):
        read_definition({"design": {"bias": 1}}, lambda seed, bias: None)


def test_faulty_files_are_named(tmp_path):
    path = tmp_path / "study.toml"
    with pytest.raises(StorageError, match=r"cannot read .*study\.toml"):
        read_definition(path)
    path.write_text("seed = 1\nreplicates = \n")
    with pytest.raises(OptionError, match=r"study\.toml is not a TOML file.*line 2"):
        read_definition(path)


@pytest.mark.parametrize(
    ("name", "conditions"), [("quick", 4), ("confounding", 36), ("power", 192), ("posterior", 4), ("limits", 14)]
)
def test_the_projects_studies_are_valid(name, conditions):
    assert len(read_definition(COMPARISONS / f"{name}.toml")[0].conditions) == conditions


@pytest.mark.parametrize("name", ["ordered", "sites", "hard_cases"])
def test_every_condition_of_the_harder_studies_gives_the_columns_that_its_options_name(name):
    definition = read_definition(COMPARISONS / f"{name}.toml")[0]
    for number in range(1, len(definition.conditions) + 1):
        trial = Job(definition, simulate).trial(number, 1)
        assert set(definition.fit_options(number)[1].design_columns.values()) <= set(trial.data)
        assert trial.truth["mediator"] == 0
