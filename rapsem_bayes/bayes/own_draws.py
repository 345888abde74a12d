"""From a user's draws of the plain form, perhaps changed, to a result like that of any other method."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..errors import OptionError, PriorWarning, quoted
from ..inference.result import Coefficient, MethodResult
from ..model.specification import Specification
from ..options import Options
from .compatibility import from_groups, to_groups
from .fit import Sampled, opened_analysis, result_of, thinned
from .joint import JointModel
from .joint_checks import posterior_checks
from .plain import fixed_entries, observed_tables
from .plain_priors import VECTOR, vector_labels
from .pointwise import check_pointwise, row_log_likelihood
from .sampler import STATISTICS
from .settings import sampler_settings

# Split R-hat needs two draws in each half of a chain.
MIN_DRAWS = 4


def result_of_trace(
    specification: Specification, sample: Sample, options: Options, method: str, trace: Any
) -> MethodResult:
    """The priors are the user's, so the result has no prior draws or prior checks, and only their `log_prior`."""
    analysis = opened_analysis(specification, sample, options, method)
    joint, groups = analysis.model, _groups(trace)
    by_chain = _parameter_draws(joint, groups["posterior"], method)
    _check_data(joint, groups)
    draws, stored = by_chain.reshape(-1, by_chain.shape[2]), groups.get("sample_stats", {})
    statistics = {"diverging": np.zeros(by_chain.shape[:2], dtype=bool)}
    statistics |= {name: stored[name].values for name in STATISTICS.values() if name in stored}

    excluded = joint.parameters.of_kind("z_excluded")
    closed = {joint.parameters.labels[index] for index in excluded if not draws[:, index].any()}
    quantities = {
        each: values
        for each, values in analysis.quantities(draws).items()
        if not (isinstance(each, Coefficient) and f"{each.lhs} ~ {each.rhs}" in closed)
    }
    further = {}
    if sampler_settings(options.sampler).log_likelihood:
        check_pointwise(joint, len(draws))
        further["log_likelihood"] = {"data": row_log_likelihood(joint, draws)}
    checks = posterior_checks(joint, thinned(draws), np.random.default_rng(options.seed))
    result = result_of(method, analysis, Sampled(draws, statistics, quantities, checks, further), {})
    if "log_prior" in groups:
        own = to_groups(result.posterior)
        log_prior = groups["log_prior"].assign_coords(chain=own["posterior"].chain, draw=own["posterior"].draw)
        result = replace(result, posterior=from_groups(own | {"log_prior": log_prior}))
    is_free = np.ptp(draws, axis=0) > 0
    confounding = joint.parameters.of_kind("z_confounding")
    if excluded and is_free[excluded].all() and is_free[confounding].any() and not specification.coding.by_site:
        message = (
            "every interaction has a direct effect, so only your priors tell the mediator's effect from confounding."
        )
        result = replace(result, warnings=(*result.warnings, PriorWarning(message)))
    return result


def _groups(trace: Any) -> dict[str, Any]:
    is_arviz = hasattr(trace, "children") or callable(getattr(trace, "groups", None))
    if not is_arviz or "posterior" not in (groups := to_groups(trace)):
        raise OptionError("with_draws takes all that pm.sample returns: an ArviZ object with a posterior group.")
    return groups


def _parameter_draws(joint: JointModel, posterior: Any, method: str) -> Array:
    """(chains, draws, P)"""
    source = f"pymc_model('{method}', form='plain')"
    if VECTOR not in posterior:
        raise OptionError(f"the draws lack the variable '{VECTOR}'. Sample {source}, and keep all its variables.")
    if changed := [name for name in (f"do_{VECTOR}", "do_coefficient") if name in posterior]:
        raise OptionError(f"{quoted(changed)} cannot be read back. Apply pm.do to the variables named z... instead.")
    vector = posterior[VECTOR].transpose("chain", "draw", ...)
    if list(vector[vector.dims[2]].values) != vector_labels(joint.parameters):
        raise OptionError(f"the draws have other parameters than {source}. Name the method that they came from.")
    if vector.sizes["draw"] < MIN_DRAWS or not np.isfinite(vector.values).all():
        raise OptionError(f"each chain needs at least {MIN_DRAWS} draws, and every parameter must be finite.")
    return vector.values


def _check_data(joint: JointModel, groups: dict[str, Any]) -> None:
    """The draws are on the scale of one data set and model, and would give wrong effects on that of another."""
    expected: list[tuple[str, str, np.ndarray]] = [("observed_data", *each) for each in observed_tables(joint).items()]
    expected += [
        ("constant_data", "arm", joint.columns.rows.arm),
        ("constant_data", "fixed_entries", fixed_entries(joint)),
    ]
    for group, name, values in expected:
        given = groups[group][name].values if name in groups.get(group, {}) else values
        if given.shape != values.shape or not np.allclose(given, values, rtol=1e-9, equal_nan=True):
            raise OptionError(
                f"the draws were sampled with other values of '{name}' than this comparison has. Call with_draws on "
                "the comparison that gave the model; for other data or priors, call compare again."
            )
