"""The Bayesian methods, as functions from a specification, a sample and options to a result."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array
from ..data.sample import Sample
from ..errors import ModelWarning, PriorWarning, RapsemWarning
from ..inference.result import MethodResult
from ..model.specification import Specification
from ..options import Options, one_of
from ..uncertainty.distribution import Draws
from .analysis import Analysis
from .convergence import check_convergence
from .graph import build_model, pm
from .joint_analysis import JointAnalysis
from .moments import MomentAnalysis
from .posterior import Variable, make_posterior, quantity_variables
from .sampler import sample_chains
from .settings import sampler_settings

METHODS = ("bayes_sem", "bayes_iv", "bayes_moments")
N_REPLICATES = 200
# At this ratio of SDs the prior supplies a quarter of the posterior's precision.
MAX_WIDTH_RATIO = 0.5
MIN_PREDICTIVE_P = 0.01


def fit_bayes(specification: Specification, sample: Sample, options: Options, method: str) -> MethodResult:
    """Sample the posterior of `method`, check the sampler and the fit, and report in the markers' metric."""
    settings = sampler_settings(options.sampler)
    analysis = _analysis(specification, sample, options, method)
    generator = np.random.default_rng(options.seed)
    draws, statistics = sample_chains(analysis.target, settings, generator)
    prior = analysis.draw_prior(N_REPLICATES, generator)
    quantities = analysis.quantities(draws)
    values = np.column_stack(list(quantities.values()))
    checks = analysis.checks(draws[np.linspace(0, len(draws) - 1, N_REPLICATES, dtype=int)], prior, generator)

    monitored = np.hstack([draws, values]).T.reshape(-1, settings.chains, settings.draws)
    diagnostics, sampler_warnings = check_convergence(monitored, statistics)
    diagnostics |= {"prior_width_ratio": _width_ratio(analysis, draws), "predictive_p": checks[0].p_value}
    warnings = (*analysis.warnings, *sampler_warnings, *_doubts(diagnostics))

    variables = quantity_variables(quantities, specification.treatment) | analysis.other_variables(draws)
    for index in analysis.target.parameters.of_kind("z_direct_effect"):
        variables["direct_effect"] = Variable("violation", {"interactions": draws[:, index]})
    prior_variables = quantity_variables(analysis.quantities(prior), specification.treatment)
    posterior = make_posterior(method, variables, prior_variables, statistics, checks)
    return MethodResult(
        method,
        tuple(quantities),
        Draws.posterior(values),
        analysis.target.n_rows,
        warnings,
        diagnostics=diagnostics,
        posterior=posterior,
    )


def pymc_model(specification: Specification, sample: Sample, options: Options, method: str) -> Any:
    """The `pymc.Model` that `fit_bayes` samples, bound to the data.

    Its free variables, named `z_...`, are on the standardized scale; `coefficient` is in the markers' metric.
    """
    analysis = _analysis(specification, sample, options, method)
    model, parameters = build_model(analysis.target)
    if coefficients := analysis.symbolic_coefficients(parameters):
        model.add_coord("term", list(coefficients))
        pm.Deterministic("coefficient", pt.stack(list(coefficients.values())), model=model, dims="term")
    return model


def _analysis(specification: Specification, sample: Sample, options: Options, method: str) -> Analysis:
    priors = sampler_settings(options.sampler).priors
    if one_of("a Bayesian method", method, METHODS) == "bayes_moments":
        return MomentAnalysis(specification, sample, priors, options)
    return JointAnalysis(specification, sample, priors, method)


def _width_ratio(analysis: Analysis, draws: Array) -> float:
    prior_sds = np.array(analysis.target.parameters.sds)
    return float((draws.std(axis=0) / prior_sds)[analysis.watched].max(initial=0))


def _doubts(diagnostics: dict[str, float]) -> list[RapsemWarning]:
    doubts: list[RapsemWarning] = []
    if (ratio := diagnostics["prior_width_ratio"]) > MAX_WIDTH_RATIO:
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
