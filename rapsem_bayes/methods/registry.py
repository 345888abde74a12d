"""The built-in methods. Those that need PyMC or semopy import it only when they run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..inference.rapsem import method_result
from ..inference.result import MethodResult
from .datasets import Datasets
from .standardize import standardized


@dataclass(frozen=True)
class Entry:
    """`family` is "two_stage", "multigroup", "bayes" or "user". None means that the assumption is not known."""

    name: str
    run: Callable[[Datasets], MethodResult]
    family: str
    assumes_no_confounding: bool | None


def _two_stage(method: str, datasets: Datasets) -> MethodResult:
    return method_result(datasets.analysis, method)


def _multigroup(method: str, datasets: Datasets) -> MethodResult:
    from ..sem.multigroup import fit_multigroup

    return standardized(datasets.pooled(method, partial(fit_multigroup, method=method)), datasets)


def _bayes(method: str, datasets: Datasets) -> MethodResult:
    from ..bayes.fit import fit_bayes

    return standardized(datasets.pooled(method, partial(fit_bayes, method=method)), datasets)


BUILT_IN = {
    name: Entry(name, partial(run, name), family, naive)
    for name, run, family, naive in (
        ("rapsem", _two_stage, "two_stage", False),
        ("uncorrected", _two_stage, "two_stage", True),
        ("multigroup_free", _multigroup, "multigroup", True),
        ("multigroup", _multigroup, "multigroup", True),
        ("multigroup_iv", _multigroup, "multigroup", False),
        ("bayes_sem", _bayes, "bayes", True),
        ("bayes_iv", _bayes, "bayes", False),
        ("bayes_moments", _bayes, "bayes", False),
    )
}
