"""Causal mediation with latent variables under unmeasured confounding.

The names in `__all__` are the public interface, and stay compatible from release to release.
"""

import importlib
from typing import TYPE_CHECKING

from . import plots
from .api.functions import compare, fit, moment_graph
from .api.results import Comparison, Fit, load
from .api.sensitivity import Sensitivity
from .api.study_report import report_study
from .bayes.settings import Priors
from .checks.sensitivity import Check
from .errors import (
    BoundaryWarning,
    DataError,
    DataWarning,
    DesignWarning,
    EstimationError,
    IdentificationError,
    MeasurementWarning,
    MethodWarning,
    MissingDataWarning,
    ModelError,
    ModelWarning,
    OptionError,
    PriorWarning,
    RapsemError,
    RapsemWarning,
    ReplicateWarning,
    RidgeWarning,
    SamplerWarning,
    ScaleWarning,
    StorageError,
    UnsupportedError,
    WeakInstrumentWarning,
)
from .inference.confidence_set import ConfidenceSet
from .methods.user import Method
from .study.generate import SimulatedTrial, simulate
from .version import __version__

if TYPE_CHECKING:
    from .study.power import Power, power
    from .study.result import StudyResult, load_study
    from .study.runner import run_study

__all__ = [
    "BoundaryWarning",
    "Check",
    "Comparison",
    "ConfidenceSet",
    "DataError",
    "DataWarning",
    "DesignWarning",
    "EstimationError",
    "Fit",
    "IdentificationError",
    "MeasurementWarning",
    "Method",
    "MethodWarning",
    "MissingDataWarning",
    "ModelError",
    "ModelWarning",
    "OptionError",
    "Power",
    "PriorWarning",
    "Priors",
    "RapsemError",
    "RapsemWarning",
    "ReplicateWarning",
    "RidgeWarning",
    "SamplerWarning",
    "ScaleWarning",
    "Sensitivity",
    "SimulatedTrial",
    "StorageError",
    "StudyResult",
    "UnsupportedError",
    "WeakInstrumentWarning",
    "__version__",
    "compare",
    "fit",
    "load",
    "load_study",
    "moment_graph",
    "plots",
    "power",
    "report_study",
    "run_study",
    "simulate",
]

# The runner's libraries would slow every start of the command, so these names load on first use.
_LATE = {"Power": "power", "power": "power", "StudyResult": "result", "load_study": "result", "run_study": "runner"}


def __getattr__(name: str) -> object:
    if name not in _LATE:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f".study.{_LATE[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
