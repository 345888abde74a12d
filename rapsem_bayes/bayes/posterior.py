"""The ArviZ object of a fit: making it, reading its predictive checks, and combining several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray

from ..arrays import Array
from ..errors import OptionError
from ..inference.result import Coefficient, Quantity
from ..version import __version__
from .compatibility import from_groups, to_groups

CHECKS = "predictive_checks"


@dataclass(frozen=True, eq=False)
class Variable:
    """Draws (D, K) of K labelled quantities, which run along `dimension`. Without one, it is a single quantity."""

    dimension: str
    draws: Mapping[Any, Array]


@dataclass(frozen=True, eq=False)
class Check:
    """A statistic of the data and of R replicated data sets, each drawn with its own parameters.

    predictive: "prior" or "posterior", where those parameters come from
    observed:   (R,) a misfit depends on the parameters; other statistics repeat one value
    """

    predictive: str
    statistic: str
    observed: Array
    replicated: Array

    @property
    def p_value(self) -> float:
        return float(np.mean(np.heaviside(self.replicated - self.observed, 1)))


def quantity_variables(values: Mapping[Quantity, Array], treatment: str) -> dict[str, Variable]:
    coefficients, effects = {}, {}
    for quantity, draws in values.items():
        if isinstance(quantity, Coefficient):
            coefficients[f"{quantity.lhs} ~ {quantity.rhs}"] = draws
        elif quantity.kind == "mediator":
            arm = f" | {treatment}={quantity.arm}" if quantity.arm else ""
            effects[f"{quantity.mediator} -> {quantity.outcome}{arm}"] = draws
        else:
            path = filter(None, (f"{treatment}={quantity.arm}", quantity.mediator, quantity.outcome))
            effects[f"{quantity.kind}: {' -> '.join(path)}"] = draws
    return {"coefficient": Variable("term", coefficients), "effect": Variable("path", effects)}


def make_posterior(
    method: str,
    variables: Mapping[str, Variable],
    others: Mapping[str, Mapping[str, Variable]],
    statistics: Mapping[str, np.ndarray],
    checks: Sequence[Check],
) -> Any:
    """`statistics` are (chains, draws); the draws of `variables` run through the chains in turn.

    `others` are further groups. That named "prior" has draws of its own, in one chain.
    """
    chains = len(statistics["diverging"])
    posterior = _draws_group(method, variables, chains)
    sample_stats = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    checked = {}
    for name in (each.name for each in fields(Check)):
        values = np.array([getattr(check, name) for check in checks])
        checked[name] = ("check", "replicate")[: values.ndim], values
    groups = {
        "posterior": posterior,
        "sample_stats": xarray.Dataset(sample_stats, {"chain": posterior.chain, "draw": posterior.draw}),
        **{name: _draws_group(method, each, 1 if name == "prior" else chains) for name, each in others.items()},
        CHECKS: xarray.Dataset(checked),
    }
    return from_groups(groups)


def posterior_of_draws(method: str, values: Mapping[Quantity, Array], treatment: str) -> Any:
    """Independent draws, such as bootstrap replicates, as an ArviZ object with one chain."""
    return from_groups({"posterior": _draws_group(method, quantity_variables(values, treatment), 1)})


def _draws_group(method: str, variables: Mapping[str, Variable], chains: int) -> Any:
    arrays: dict[str, Any] = {}
    coordinates = {"chain": np.arange(chains)}
    for name, variable in variables.items():
        if variable.draws:
            stacked = np.column_stack(list(variable.draws.values())).reshape(chains, -1, len(variable.draws))
            coordinates["draw"] = np.arange(stacked.shape[1])
            if variable.dimension:
                arrays[name] = ("chain", "draw", variable.dimension), stacked
                coordinates[variable.dimension] = np.array(list(variable.draws))
            else:
                arrays[name] = ("chain", "draw"), stacked[..., 0]
    return xarray.Dataset(arrays, coordinates, {"method": method, "rapsem_bayes_version": __version__})


def predictive_checks(posterior: Any) -> pd.DataFrame:
    """One row per check, with the median and the central 95% of the replicated statistic.

    `p_value` is the share of replicates at or above the observed value. A misfit is bad when it is near zero,
    any other statistic when it is near zero or one.
    """
    stored = to_groups(posterior).get(CHECKS)
    if stored is None:
        raise OptionError("this posterior holds no predictive checks. Pass one that a Bayesian method returned.")
    names = [each.name for each in fields(Check)]
    rows = [
        (
            str(check.predictive),
            str(check.statistic),
            np.median(check.observed),
            *np.quantile(check.replicated, [0.5, 0.025, 0.975]),
            check.p_value,
        )
        for check in map(Check, *(stored[name].values for name in names))
    ]
    return pd.DataFrame(rows, columns=[*names, "lower", "upper", "p_value"])


def combine_posteriors(posteriors: Sequence[Any]) -> Any:
    """The draws of all imputed data sets, as further chains with the coordinate `imputation`.

    Chains of different imputations differ by design, so R-hat says nothing about the combined object.
    """
    if not posteriors:
        raise OptionError("there are no posteriors to combine.")
    parts, combined = [to_groups(each) for each in posteriors], {}
    for name in parts[0]:
        along = "replicate" if name == CHECKS else "chain"
        try:
            groups = [part[name] for part in parts]
            joined = xarray.concat(groups, along, data_vars="minimal", join="exact", compat="equals")
        except (KeyError, ValueError) as error:
            raise OptionError(
                "the posteriors cannot be combined: they differ in their model or number of draws."
            ) from error
        if along == "chain":
            imputation = np.repeat(np.arange(1, len(parts) + 1), [each.sizes["chain"] for each in groups])
            joined = joined.assign_coords(chain=np.arange(len(imputation)), imputation=("chain", imputation))
        combined[name] = joined
    return from_groups(combined)
