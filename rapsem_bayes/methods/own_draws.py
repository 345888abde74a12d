"""A user's draws of a changed PyMC model, as one more method of a comparison."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..bayes.own_draws import result_of_trace
from ..data.pipeline import PreparedData
from ..data.sample import Sample
from ..errors import OptionError, UnsupportedError
from .datasets import Datasets
from .registry import BUILT_IN
from .run import Estimation
from .standardize import standardized


def with_own_draws(estimation: Estimation, sample: Sample, method: str, trace: Any, name: str) -> Estimation:
    """`trace` comes from the plain form of `method`. The new result's warnings come last."""
    if not isinstance(name, str) or not name.strip() or name in (*BUILT_IN, *estimation.assumes_no_confounding):
        raise OptionError(f"name must be a text that no method has yet, such as 'heavy_tails', not {name!r}.")
    if "imputation" in estimation.result(method).posterior.posterior.coords:
        raise UnsupportedError(
            "the draws are those of one data set among several, so their intervals are too narrow. Compare without "
            "imputation or repeated parcels: the joint model takes incomplete rows as they are."
        )
    result = result_of_trace(estimation.specification, sample, estimation.options, method, trace)
    prepared = PreparedData(((estimation.specification, sample),), (), estimation.provenance.source, ())
    result = replace(standardized(result, Datasets(prepared, estimation.options, needs_intervals=False)), method=name)
    posterior = result.posterior.posterior
    correlations = [posterior[each].values for each in ("z_confounding", "z_confounding_gap") if each in posterior]
    assumption = not any(map(np.any, correlations)) if correlations else estimation.assumes_no_confounding[method]
    return replace(
        estimation,
        results=(*estimation.results, result),
        assumes_no_confounding={**estimation.assumes_no_confounding, name: assumption},
        warnings=(*estimation.warnings, *(each.reworded(f"{name}: {each}", name) for each in result.warnings)),
    )
