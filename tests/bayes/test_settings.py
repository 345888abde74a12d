import subprocess
import sys

import pytest

from rapsem_bayes.bayes.settings import Priors, sampler_settings
from rapsem_bayes.errors import OptionError


def test_a_mapping_from_a_file_equals_the_object():
    settings = sampler_settings({"draws": 50, "tune": None, "priors": {"direct_effect": [0, 0.05]}})
    assert settings.priors == Priors(direct_effect=(0.0, 0.05))
    assert (settings.draws, settings.tune) == (50, sampler_settings({}).tune)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"drawz": 10}, "'drawz' is not a sampler setting.*Did you mean 'draws'"),
        ({"priors": {"loading": 1}}, "'loading' is not a prior.*Did you mean 'loading_sd'"),
        ({"priors": "flat"}, "priors must be"),
        ({"chains": 0}, "chains"),
        ({"draws": 100.5}, "draws"),
        ({"priors": {"coefficient_sd": 0}}, "coefficient_sd"),
        ({"priors": {"residual_correlation": 1}}, "residual_correlation must be between"),
        ({"priors": {"residual_correlation": (0, -1)}}, "SD of the prior residual_correlation"),
        ({"priors": {"direct_effect": (0, 1, 2)}}, "direct_effect needs a mean and an SD"),
        ({"priors": {"direct_effect": float("nan")}}, "direct_effect"),
        ({"priors": {"mediator_effect": 0.3}}, "mediator_effect needs a mean and an SD"),
    ],
)
def test_bad_settings_are_refused_by_name(given, message):
    with pytest.raises(OptionError, match=message):
        sampler_settings(given)


def test_settings_load_no_sampler():
    heavy = "{'pymc', 'pytensor', 'numba', 'arviz', 'nutpie'}"
    script = f"import sys, rapsem_bayes.bayes.settings; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
