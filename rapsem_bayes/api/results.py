"""The objects that `fit` and `compare` return."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from ..arrays import Array
from ..checks.sensitivity import checks_of
from ..data.sample import Sample
from ..errors import OptionError, RapsemWarning, UnsupportedError
from ..inference.anderson_rubin import robust_set
from ..inference.confidence_set import ConfidenceSet
from ..inference.record import Analysis
from ..inference.result import Coefficient, Effect, MethodResult
from ..inference.stated_values import stated_request
from ..methods.run import Estimation, two_stage_estimation
from ..options import checked_level
from ..progress import progress
from ..report import frames
from ..report.comparison_summary import comparison_sections
from ..report.defined import defined_frame
from ..report.fit_summary import fit_sections
from ..report.json_result import result_dict
from ..report.paths import sensitivity_analysis
from ..report.section import Section
from ..storage.archive import read_result, write_result
from ..two_stage.analysis import effect_result
from ..uncertainty.distribution import Draws
from .display import Displayed
from .sensitivity import Sensitivity


class Result(Displayed):
    """What a fit and a comparison have in common. Results are made by `fit`, `compare` and `load`."""

    _kind: ClassVar[str]

    def __init__(self, estimation: Estimation, inputs: tuple[Path, ...] = ()) -> None:
        self._estimation, self._inputs = estimation, inputs

    @property
    def warnings(self) -> tuple[RapsemWarning, ...]:
        """Every warning, each with a stable `code`."""
        return self._estimation.warnings

    def tidy(self) -> pd.DataFrame:
        """The coefficients: method, lhs, rhs, estimate, std_error, ci_lower, ci_upper, p_value."""
        return frames.coefficient_frame(self._estimation.results, self._estimation.options.level)

    def defined(self) -> pd.DataFrame:
        """The `:=` lines: method, name, estimate, std_error, ci_lower, ci_upper, p_value."""
        return defined_frame(self._estimation)

    def pooling(self) -> pd.DataFrame:
        """After imputation: each coefficient's Barnard-Rubin df and fraction of missing information."""
        return frames.pooling_frame(self._estimation.results)

    def sensitivity(
        self,
        mediator: str | None = None,
        outcome: str | None = None,
        *,
        direct_effects: Mapping[str, float] | None = None,
    ) -> Sensitivity:
        """How wrong can the assumptions be before the conclusion changes? For every effect, or the one named.

        `direct_effects` supposes, for each moderator named, a change in the treatment's direct effect: in SDs of the
        outcome per SD of that moderator.

        Example:
            >>> trial = rb.simulate(1000, theta_m=0.3)
            >>> fit = rb.fit(trial.model, trial.data, "treat")
            >>> checks = fit.sensitivity(direct_effects={"cov1": 0.05})
            >>> checks["direct_effects"].table["direct_effects"].tolist()
            ['none', 'as stated']
        """
        analysis = sensitivity_analysis(self._estimation, "a sensitivity analysis")
        paths = analysis.paths(mediator, outcome)
        return Sensitivity(tuple(check for path in paths for check in checks_of(analysis, *path, direct_effects)))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return result_dict(self._estimation)

    def save(self, path: str | Path) -> None:
        """Write the whole result to one file that `load` reads. The write is atomic and spares the inputs."""
        write_result(path, self._kind, self._estimation, self._inputs)

    def report(self, path: str | Path) -> None:
        """Write a report: one HTML file that works offline. The write is atomic and spares the inputs."""
        from ..report.pages.page import write_page
        from ..report.pages.result_page import result_page

        with progress(None, "report"):
            write_page(path, result_page(self._estimation), self._inputs)


class Fit(Result):
    """A RAPSEM fit, with the uncorrected estimator beside it."""

    _kind = "fit"

    @property
    def _analysis(self) -> Analysis:
        assert self._estimation.analysis is not None, "a Fit is only made from a finished analysis"
        return self._estimation.analysis

    @property
    def n_used(self) -> int:
        """The number of rows in the regressions."""
        return self._analysis.rows.n_used

    @property
    def condition_number(self) -> dict[str, float]:
        """The paper's kappa for each outcome. It depends on the variables' units."""
        outcomes = self._analysis.specification.outcomes
        return {name: 1 / self._analysis.value("inverse_kappa", name, "given") for name in outcomes}

    def effects(self, at: Mapping[str, object] | None = None) -> pd.DataFrame:
        """The mediator's effect per unit, and the direct, indirect and total effect as treated minus control.

        They are averages over the sample, or hold at the values in `at`: observed variables in the data's
        units, factors as distances from their mean.
        """
        results = self._estimation.results
        if at is not None:
            request = stated_request(self._analysis.specification, at)
            results = tuple(effect_result(self._analysis, each.method, request) for each in results)
        return frames.effect_frame(results, self._estimation.options.level)

    def robust_set(
        self, mediator: str | None = None, outcome: str | None = None, level: float | None = None
    ) -> ConfidenceSet:
        """The Anderson-Rubin set for a mediator's effect, valid however weak the instrument is.

        Example:
            >>> trial = rb.simulate(1000, theta_m=0.3)
            >>> fit = rb.fit(trial.model, trial.data, "treat")
            >>> found = fit.robust_set()
            >>> found.shape, 0.0 in found
            ('bounded', False)
        """
        level = self._estimation.options.level if level is None else checked_level(level)
        return robust_set(self._analysis, *self._analysis.path(mediator, outcome), level)

    def instruments(self) -> pd.DataFrame:
        """The joint first-stage F of each term with a mediator: classical, robust, and given the other terms."""
        return frames.strength_frame(self._analysis)

    def moderation(self) -> pd.DataFrame:
        """Each interaction's effect on the mediator and its F, alone and given the others."""
        return frames.moderation_frame(self._analysis)

    def reliability(self) -> pd.DataFrame:
        """Each factor's omega, its variance, and the error variance of its score."""
        return frames.reliability_frame(self._analysis)

    def loadings(self) -> pd.DataFrame:
        """The CFA's loadings and residual variances."""
        return frames.loading_frame(self._analysis)

    def draws(self, method: str = "rapsem") -> pd.DataFrame:
        """The replicates of a method's coefficients, one column each."""
        return _coefficient_draws(self._estimation.result(method))

    def to_arviz(self, method: str = "rapsem") -> Any:
        """The replicates as an ArviZ object: a posterior, under `interval="bayesian_bootstrap"`."""
        return _as_arviz(self._estimation.result(method), self._estimation)

    def _sections(self) -> list[Section]:
        return fit_sections(self._estimation, self._analysis)


class Comparison(Result):
    """Several methods on the same data, in one metric."""

    _kind = "comparison"

    def __init__(self, estimation: Estimation, inputs: tuple[Path, ...] = (), sample: Sample | None = None) -> None:
        super().__init__(estimation, inputs)
        self._sample = sample

    @property
    def failures(self) -> dict[str, str]:
        """Why each method without a result has none."""
        return dict(self._estimation.failures)

    @property
    def fit_indices(self) -> dict[str, dict[str, float]]:
        """chisq, df, cfi, tli, rmsea and srmr of each multigroup method."""
        return {each.method: dict(each.fit_indices) for each in self._estimation.results if each.fit_indices}

    @property
    def posteriors(self) -> dict[str, Any]:
        """An ArviZ object for each Bayesian method."""
        return {each.method: each.posterior for each in self._estimation.results if each.posterior is not None}

    @property
    def rapsem(self) -> Fit:
        """The RAPSEM fit, for its robust set and sensitivity analysis."""
        self._estimation.result("rapsem")  # Raises if there is none.
        return Fit(two_stage_estimation(self._estimation), self._inputs)

    def effects(self) -> pd.DataFrame:
        """Each method's mediator, direct, indirect and total effect, and whether it assumes no confounding."""
        frame = frames.effect_frame(self._estimation.results, self._estimation.options.level)
        return frame.assign(assumes_no_confounding=frame["method"].map(self._estimation.assumes_no_confounding))

    def posterior_vs_bootstrap(self) -> pd.DataFrame:
        """Each posterior interval beside that of its frequentist twin, for the pairs that were compared."""
        return frames.agreement_frame(self._estimation)

    def predictive_checks(self, method: str) -> pd.DataFrame:
        """The prior and posterior predictive checks of a Bayesian method."""
        from ..bayes.posterior import predictive_checks

        return predictive_checks(self._posterior(method))

    def pymc_model(self, method: str, form: str = "fast") -> Any:
        """The PyMC model of a Bayesian method, bound to the data (to the first imputation, if there are several).

        With `form="plain"`, a joint model has observed data and named priors, to simulate from and to change.
        """
        from ..bayes.fit import pymc_model

        return pymc_model(self._estimation.specification, self._data_of(method), self._estimation.options, method, form)

    def with_draws(self, method: str, trace: Any, name: str = "changed") -> "Comparison":
        """A copy with one more method, `name`: what `pm.sample` gave for the plain form of `method`, changed or not."""
        from ..methods.own_draws import with_own_draws

        estimation = with_own_draws(self._estimation, self._data_of(method), method, trace, name)
        for warning in estimation.warnings[len(self.warnings) :]:
            warnings.warn(warning, stacklevel=2)
        return Comparison(estimation, self._inputs, self._sample)

    def _data_of(self, method: str) -> Sample:
        self._posterior(method)  # Raises unless the method is Bayesian.
        if self._sample is None:
            raise UnsupportedError("a saved result does not hold the data. Call compare again for the PyMC model.")
        return self._sample

    def _posterior(self, method: str) -> Any:
        posterior = self._estimation.result(method).posterior
        if posterior is None:
            raise OptionError(f"'{method}' is not a Bayesian method.")
        return posterior

    def _sections(self) -> list[Section]:
        return comparison_sections(self._estimation)


def load(path: str | Path) -> Fit | Comparison:
    """Read a result that `save` wrote, in this or any earlier release.

    Example:
        >>> trial = rb.simulate(1000, theta_m=0.3)
        >>> rb.fit(trial.model, trial.data, "treat").save("fit.rapsem")
        >>> rb.load("fit.rapsem").n_used
        1000
    """
    kind, estimation = read_result(path)
    return Fit(estimation) if kind == "fit" else Comparison(estimation)


def _draws_of(result: MethodResult) -> Iterator[tuple[Coefficient | Effect, Array]]:
    if not isinstance(result.distribution, Draws):
        raise OptionError("this fit has no replicates: it has n_boot=0, interval='sandwich' or several imputations.")
    return zip(result.quantities, result.distribution.draws.T, strict=True)


def _coefficient_draws(result: MethodResult) -> pd.DataFrame:
    columns = _draws_of(result)
    return pd.DataFrame({f"{each.lhs} ~ {each.rhs}": draws for each, draws in columns if isinstance(each, Coefficient)})


def _as_arviz(result: MethodResult, estimation: Estimation) -> Any:
    from ..bayes.posterior import posterior_of_draws

    averages = {each: draws for each, draws in _draws_of(result) if isinstance(each, Coefficient) or not each.at}
    return posterior_of_draws(result.method, averages, estimation.specification.treatment)
