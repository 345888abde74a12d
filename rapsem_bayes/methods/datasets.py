"""The data sets of one analysis: one, or several imputations whose results are pooled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..data.pipeline import PreparedData
from ..data.sample import Sample
from ..errors import IdentificationError, MissingDataWarning, RapsemError
from ..inference.record import Analysis
from ..inference.result import MethodResult
from ..model.specification import Specification
from ..options import Options
from ..progress import progress
from ..structural.problem import Problem
from ..two_stage.analysis import analyse, residual_df
from ..two_stage.pooling import pool_analyses, pool_distributions, pool_indices, pool_means, pool_warnings
from ..uncertainty.distribution import Summary

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Datasets:
    """`needs_intervals` is False if the two-stage analysis serves only to diagnose and to standardize."""

    prepared: PreparedData
    options: Options
    needs_intervals: bool = True
    for_sensitivity: bool = True

    @property
    def specification(self) -> Specification:
        return self.prepared.datasets[0][0]

    @property
    def analysis(self) -> Analysis:
        """The two-stage analysis, which runs once however many methods ask, even if it fails."""
        if isinstance(self._attempt, RapsemError):
            raise self._attempt
        return self._attempt

    @cached_property
    def uncorrected_analysis(self) -> Analysis:
        """The same; or, for a model without an instrument, one of the uncorrected estimator alone."""
        if isinstance(self._attempt, IdentificationError):
            return self._analysed(has_instruments=False)
        return self.analysis

    @cached_property
    def _attempt(self) -> Analysis | RapsemError:
        try:
            return self._analysed(has_instruments=True)
        except RapsemError as error:
            return error

    def _analysed(self, has_instruments: bool) -> Analysis:
        options = self.options if self.needs_intervals else replace(self.options, n_boot=0, interval="bootstrap")

        def run(model: Specification, sample: Sample, own: Options) -> Analysis:
            # Only the first data set keeps the user's seed, and only its rows are checked.
            return analyse(
                Problem.of(model, sample, own, has_instruments, self.for_sensitivity),
                with_checks=own.seed == options.seed,
            )

        analyses = self._each("rapsem", run, options)
        return analyses[0] if len(analyses) == 1 else pool_analyses(analyses)

    def pooled(self, name: str, method: Callable[[Specification, Sample, Options], MethodResult]) -> MethodResult:
        results = self._each(name, method, self.options)
        first = results[0]
        if len(results) == 1:
            return first
        posterior, diagnostics = None, pool_means([each.diagnostics for each in results])
        if first.posterior is not None:
            from ..bayes.posterior import combine_posteriors

            posterior = combine_posteriors([each.posterior for each in results])
        complete_df = residual_df(self.specification, first.n_used, self.prepared.datasets[0][1].n_clusters)
        warnings = pool_warnings([each.warnings for each in results])
        if isinstance(first.distribution, Summary) and np.isnan(first.distribution.std_error).any():
            warnings.append(
                MissingDataWarning("Rubin's rules need a std_error, so estimates without one have no interval.")
            )
        return replace(
            first,
            distribution=pool_distributions([each.distribution for each in results], complete_df),
            warnings=tuple(warnings),
            fit_indices=pool_indices([each.fit_indices for each in results]),
            diagnostics=diagnostics,
            posterior=posterior,
        )

    def _each(self, name: str, run: Callable[[Specification, Sample, Options], Found], options: Options) -> list[Found]:
        datasets = self.prepared.datasets
        if len(datasets) == 1:
            return [run(*datasets[0], options)]
        found = []
        with progress(len(datasets), f"{name}, imputations") as advance:
            for index, (model, sample) in enumerate(datasets):
                try:
                    # A seed per imputation lets their Monte Carlo errors average out.
                    found.append(run(model, sample, replace(options, seed=options.seed + index)))
                except RapsemError as error:
                    raise type(error)(f"imputation {index + 1} of {len(datasets)}: {error}") from error
                advance(1)
        return found
