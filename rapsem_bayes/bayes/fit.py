"""The Bayesian methods, as functions from a specification, a sample and options to a result."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array
from ..data.sample import Sample
from ..errors import ModelWarning, PriorWarning, RapsemWarning, UnsupportedError
from ..inference.result import MethodResult, Quantity
from ..model.specification import Specification
from ..options import Options, one_of
from ..uncertainty.distribution import Draws
from .analysis import Analysis
from .convergence import check_convergence
from .graph import build_model, pm
from .joint_analysis import JointAnalysis
from .latent import sample_with_latents
from .moments import MomentAnalysis
from .ordered import ordered_target
from .plain import plain_model
from .plain_priors import log_priors, plain_variables
from .pointwise import check_pointwise, row_log_likelihood
from .posterior import Check, Variable, make_posterior, quantity_variables
from .sampler import sample_chains
from .settings import sampler_settings

FORMS = ("fast", "plain")
METHODS = ("bayes_sem", "bayes_iv", "bayes_moments")
N_REPLICATES = 200
# At this ratio of SDs the prior supplies a quarter of the posterior's precision.
MAX_WIDTH_RATIO = 0.5
MIN_PREDICTIVE_P = 0.01


class Sampled(NamedTuple):
    """`draws` (D, P) run through the chains in turn, `statistics` are (chains, draws), `groups` go to ArviZ."""

    draws: Array
    statistics: dict[str, np.ndarray]
    quantities: dict[Quantity, Array]
    checks: list[Check]
    groups: dict[str, dict[str, Variable]]


def fit_bayes(specification: Specification, sample: Sample, options: Options, method: str) -> MethodResult:
    """Sample the posterior of `method`, check the sampler and the fit, and report in the markers' metric."""
    settings = sampler_settings(options.sampler)
    analysis = _analysis(specification, sample, options, method)
    settings.check_memory(len(analysis.target.parameters))
    generator = np.random.default_rng(options.seed)
    joint = analysis.model if isinstance(analysis, JointAnalysis) else None
    if joint and settings.log_likelihood:
        check_pointwise(joint, settings.chains * settings.draws)
    if joint and joint.thresholds:
        draws, statistics = sample_with_latents(ordered_target(joint), settings, generator)
    else:
        draws, statistics = sample_chains(analysis.target, settings, generator)
    prior = analysis.draw_prior(N_REPLICATES, generator)
    groups = {"prior": quantity_variables(analysis.quantities(prior), specification.treatment)}
    if joint and settings.log_likelihood:
        groups["log_likelihood"] = {"data": row_log_likelihood(joint, draws)}
        groups["log_prior"] = log_priors(joint.parameters, draws)
    checks = analysis.checks(thinned(draws), prior, generator)
    sampled = Sampled(draws, statistics, analysis.quantities(draws), checks, groups)
    return result_of(method, analysis, sampled, {"prior_width_ratio": _width_ratio(analysis, draws)})


def result_of(method: str, analysis: Analysis, sampled: Sampled, diagnostics: dict[str, float]) -> MethodResult:
    """`diagnostics` are added to those of the sampler and the predictive checks."""
    draws, statistics, quantities, checks, groups = sampled
    parameters, values = analysis.target.parameters, np.column_stack(list(quantities.values()))
    monitored = np.hstack([draws, values]).T.reshape(-1, *statistics["diverging"].shape)
    convergence, sampler_warnings = check_convergence(monitored, statistics)
    diagnostics = convergence | diagnostics | {"predictive_p": checks[0].p_value}

    variables = quantity_variables(quantities, analysis.specification.treatment) | analysis.other_variables(draws)
    for index in parameters.of_kind("z_direct_effect"):
        variables["direct_effect"] = Variable("violation", {"interactions": draws[:, index]})
    if isinstance(analysis, JointAnalysis):
        variables |= plain_variables(parameters, draws)
    return MethodResult(
        method,
        tuple(quantities),
        Draws.posterior(values),
        analysis.target.n_rows,
        (*analysis.warnings, *sampler_warnings, *_doubts(diagnostics)),
        diagnostics=diagnostics,
        posterior=make_posterior(method, variables, groups, statistics, checks),
    )


def thinned(draws: Array) -> Array:
    """One draw for each replicate of the predictive checks."""
    return draws[np.linspace(0, len(draws) - 1, N_REPLICATES, dtype=int)]


def pymc_model(specification: Specification, sample: Sample, options: Options, method: str, form: str = "fast") -> Any:
    """The `pymc.Model` of the posterior that `fit_bayes` samples, bound to the data.

    Its free variables, named `z...`, are on the standardized scale; `coefficient` is in the markers' metric.
    """
    analysis: Analysis
    if one_of("form", form, FORMS) == "plain":
        analysis = opened_analysis(specification, sample, options, method)
        model, parameters = plain_model(analysis.model)
    else:
        analysis = _analysis(specification, sample, options, method)
        if isinstance(analysis, JointAnalysis) and analysis.model.thresholds:
            raise UnsupportedError("with ordered items the joint model has no fast form. Ask for form='plain'.")
        model, parameters = build_model(analysis.target)
    if coefficients := analysis.symbolic_coefficients(parameters):
        model.add_coord("term", list(coefficients))
        pm.Deterministic("coefficient", pt.stack(list(coefficients.values())), model=model, dims="term")
    return model


def opened_analysis(specification: Specification, sample: Sample, options: Options, method: str) -> JointAnalysis:
    """The analysis behind the plain form that a user gets."""
    analysis = _analysis(specification, sample, options, method, opened=True)
    assert isinstance(analysis, JointAnalysis)
    return analysis


def _analysis(
    specification: Specification, sample: Sample, options: Options, method: str, opened: bool = False
) -> Analysis:
    priors = sampler_settings(options.sampler).priors
    if one_of("a Bayesian method", method, METHODS) == "bayes_moments":
        if opened:
            raise UnsupportedError("bayes_moments has no likelihood, and so no plain form. Use bayes_iv or bayes_sem.")
        return MomentAnalysis(specification, sample, priors, options)
    return JointAnalysis(specification, sample, priors, method == "bayes_iv", opened)


def _width_ratio(analysis: Analysis, draws: Array) -> float:
    prior_sds = np.array(analysis.target.parameters.sds)
    return float((draws.std(axis=0) / prior_sds)[analysis.watched].max(initial=0))


def _doubts(diagnostics: dict[str, float]) -> list[RapsemWarning]:
    doubts: list[RapsemWarning] = []
    if (ratio := diagnostics.get("prior_width_ratio", 0)) > MAX_WIDTH_RATIO:
        doubts.append(
            PriorWarning(
                f"the data say little about the mediator's effect: the posterior is {ratio:.0%} as "
                "wide as the prior. The instrument is weak or the prior tight; try other priors before you "
                "report the interval."
            )
        )
    if diagnostics["predictive_p"] < MIN_PREDICTIVE_P:
        doubts.append(
            ModelWarning(
                f"the model does not reproduce the data (posterior predictive p below "
                f"{MIN_PREDICTIVE_P}). The predictive checks show where."
            )
        )
    return doubts
