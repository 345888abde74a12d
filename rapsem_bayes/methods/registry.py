"""The built-in methods, with all that other code knows of them. PyMC and semopy load only when a method runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from ..errors import UnsupportedError
from ..inference.result import MethodResult
from ..two_stage.analysis import method_result
from .datasets import Datasets
from .standardize import standardized


@dataclass(frozen=True)
class Entry:
    """`run` takes the method's name and the data. `assumes_no_confounding` is None if that is not known.

    description:   completes "We fitted ..." in a methods paragraph
    is_likelihood: it fits measurement and structure at once
    cost:          of a fit, roughly; it sizes a study's batches
    twins:         of a Bayesian method: the bootstrapped method with its assumption, then its model by ML
    differs_by:    why it may disagree with its twins, if not for being a likelihood
    slopes_by_arm: every slope is free in each arm, and that of the first treated arm is reported
    """

    name: str
    run: Callable[[str, Datasets], MethodResult]
    assumes_no_confounding: bool | None
    description: str = ""
    is_likelihood: bool = False
    cost: int = 4
    twins: tuple[str, ...] = ()
    differs_by: str = ""
    slopes_by_arm: bool = False

    @property
    def is_two_stage(self) -> bool:
        return self.run is _two_stage

    @property
    def is_bayesian(self) -> bool:
        return self.run is _bayes


def _two_stage(method: str, datasets: Datasets) -> MethodResult:
    return method_result(
        datasets.uncorrected_analysis if BUILT_IN[method].assumes_no_confounding else datasets.analysis, method
    )


def _multigroup(method: str, datasets: Datasets) -> MethodResult:
    from ..sem.multigroup import fit_multigroup

    entry = BUILT_IN[method]
    fit = partial(fit_multigroup, equal_slopes=not entry.slopes_by_arm, confounded=not entry.assumes_no_confounding)
    return standardized(datasets.pooled(method, lambda model, sample, _: fit(model, sample, method)), datasets)


def _bayes(method: str, datasets: Datasets) -> MethodResult:
    from ..bayes.fit import fit_bayes

    coding = datasets.specification.coding
    if datasets.options.standardize and coding.ordered and coding.by_site:
        raise UnsupportedError(
            "standardize=True takes its SDs from the two-stage fit, which cannot have both ordered= and sites as "
            "instruments. Leave out standardize."
        )
    return standardized(datasets.pooled(method, partial(fit_bayes, method=method)), datasets)


_sem = partial(Entry, run=_multigroup, is_likelihood=True, cost=2, assumes_no_confounding=True)
_posterior = partial(Entry, run=_bayes, is_likelihood=True, cost=50, assumes_no_confounding=False)
_CORRELATED = "correlated mediator and outcome residuals"
_ENTRIES = (
    Entry("rapsem", _two_stage, False, "the rank-preserving structural equation model", cost=1),
    Entry("uncorrected", _two_stage, True, "the two-stage estimator without G-weights", cost=1),
    _sem("multigroup_free", description="a multigroup SEM with all slopes free", slopes_by_arm=True),
    _sem("multigroup", description="a multigroup SEM with the outcome's slopes equal across arms"),
    _sem(
        "multigroup_iv",
        description=f"a multigroup SEM with equal outcome slopes and {_CORRELATED}",
        assumes_no_confounding=False,
    ),
    _posterior(
        "bayes_sem",
        description="a joint Bayesian SEM",
        twins=("uncorrected", "multigroup"),
        assumes_no_confounding=True,
    ),
    _posterior("bayes_iv", description=f"a joint Bayesian SEM with {_CORRELATED}", twins=("rapsem", "multigroup_iv")),
    _posterior(
        "bayes_moments",
        description="a quasi-posterior from RAPSEM's moment conditions",
        twins=("rapsem",),
        is_likelihood=False,
        differs_by="The quasi-posterior weights the interactions by their covariance, which matters if they disagree.",
    ),
)
BUILT_IN = {each.name: each for each in _ENTRIES}
TWO_STAGE = tuple(each.name for each in _ENTRIES if each.is_two_stage)


def built_in(methods: Iterable[str]) -> list[Entry]:
    """Those of `methods` that are not a user's own."""
    return [BUILT_IN[name] for name in methods if name in BUILT_IN]
