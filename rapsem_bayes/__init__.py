"""Causal mediation with latent variables under unmeasured confounding.

The names in `__all__` are the public interface, and stay compatible from release to release.
"""

from . import plots
from .api.functions import compare, fit, moment_graph
from .api.results import Comparison, Fit, load
from .api.sensitivity import Sensitivity
from .api.study_report import report_study
from .bayes.settings import Priors
from .errors import (
    BoundaryWarning,
    DataError,
    DataWarning,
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
    StorageError,
    UnsupportedError,
    WeakInstrumentWarning,
)
from .inference.confidence_set import ConfidenceSet
from .inference.sensitivity import Check
from .methods.user import Method
from .study.generate import SimulatedTrial, simulate
from .study.power import Power, power
from .study.result import StudyResult, load_study
from .study.runner import run_study
from .version import __version__

__all__ = [
    "BoundaryWarning",
    "Check",
    "Comparison",
    "ConfidenceSet",
    "DataError",
    "DataWarning",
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
