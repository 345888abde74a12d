"""Setting up the joint model: what it refuses, and the first fit that finds the scale of its priors."""

from dataclasses import replace

import numpy as np
from scipy import stats

from ..arrays import Array
from ..data.sample import Sample
from ..errors import IdentificationError, UnsupportedError, quoted
from ..model.constraints import fixed_variances, markers
from ..model.instruments import excluded_terms
from ..model.specification import Specification
from .columns import Columns, Feature, joint_columns
from .joint import JointModel
from .layout import evaluate
from .measurement import ESTIMATOR, TYPICAL_LOADING
from .sampler import find_mode
from .settings import Priors
from .terms import check_direct_effect
from .thresholds import quantile_thresholds

# On the tangent scale, which makes the prior of a correlation nearly flat between -0.75 and 0.75.
FREE_CORRELATION = (0.0, 0.7)
# The parameters grow with the square of this.
MAX_VARIABLES = 60
PILOT_PRIORS = Priors(coefficient_sd=3.0, loading_sd=3.0)
MAX_EXPLAINED = 0.9


def joint_model(
    specification: Specification, sample: Sample, priors: Priors, confounded: bool, opened: bool = False
) -> JointModel:
    """The model with its priors on the standardized scale. A pilot fit finds the factors' SDs for that.

    The pilot ignores strata, and takes ordered columns as continuous.
    """
    _check_design(specification, sample)
    columns = joint_columns(specification, sample)
    check_direct_effect(specification, priors)
    if confounded and priors.residual_correlation is None:
        _check_identified(specification, columns)
        priors = replace(priors, residual_correlation=FREE_CORRELATION)
    rough_sds = _rough_sds(specification, columns)
    if len(rough_sds) > MAX_VARIABLES:
        raise UnsupportedError(
            f"the joint Bayesian SEM takes up to {MAX_VARIABLES} structural variables, dummies included, and this "
            f"model has {len(rough_sds)}. Merge categories, or use rapsem."
        )
    continuous = replace(specification, coding=replace(specification.coding, ordered=()))
    pooled = columns if columns.n_sites == 1 else columns.with_rows(replace(columns.rows, site=0 * columns.rows.site))
    pilot = JointModel(continuous, sample, pooled, rough_sds, PILOT_PRIORS)
    mode = find_mode(pilot.target)[None]
    sds = dict(pilot.sds)
    for feature, ratio in zip(pilot.features, pilot.layout.pooled_sds(mode, pilot.shares)[0], strict=True):
        if feature not in columns.names:
            sds[feature] *= ratio
    signs = dict(zip(pilot.coefficients, np.sign(pilot.coefficient_values(mode)[0]), strict=True))
    if specification.coding.ordered:
        columns, sds = _in_response_units(specification, pilot, mode, columns, sds)
    if opened:
        columns = replace(columns, rows=columns.rows.in_source_order())
    model = JointModel(specification, sample, columns, sds, priors, signs, opened)
    # Not every sampler searches for the highest mode, so the loadings start on the side that the pilot found.
    for own, found in zip(
        model.parameters.of_kind("z_loading"), mode[0, pilot.parameters.of_kind("z_loading")], strict=True
    ):
        model.parameters.starts[own] = float(np.copysign(model.parameters.starts[own], found))
    return model


def _rough_sds(specification: Specification, columns: Columns) -> dict[Feature, float]:
    sds = dict(zip(columns.names, columns.sds, strict=True))
    for factor, (item, loading) in markers(specification, ESTIMATOR).items():
        sds[factor,] = TYPICAL_LOADING * sds[item,] / abs(loading)
    latent = [name for name in specification.covariates if name in specification.factors]
    rest = (*latent, *(equation.lhs for equation in specification.equations))
    return {each: sds[each] for each in (*columns.names[: columns.n_given], *((name,) for name in rest))}


def _in_response_units(
    specification: Specification, pilot: JointModel, mode: Array, columns: Columns, sds: dict[Feature, float]
) -> tuple[Columns, dict[Feature, float]]:
    """Give each ordered column the SD that its latent response has if the residual SD is 1, and rescale its factor."""
    unexplained = np.exp(2 * evaluate(pilot.layout.log_item_sds, mode)[0])
    residual_variances = pilot.shares @ pilot.layout.residuals(mode)[0][0] ** 2
    column_sds, sds = columns.sds.copy(), dict(sds)
    for name in specification.coding.ordered:
        place, is_item = columns.index(name), name in specification.items
        levels, thresholds = quantile_thresholds(columns.rows.values[:, place])
        # The correlation of the codes with their response, by which all their other correlations shrink.
        attenuation = np.diff(levels) @ stats.norm.pdf(thresholds)
        explained = 1 - (unexplained[place] if is_item else residual_variances[pilot.index(name)])
        column_sds[place] = (1 - np.clip(explained / attenuation**2, 0, MAX_EXPLAINED)) ** -0.5
        if not is_item:
            sds[name,] = column_sds[place]
        for factor, (marker, _) in markers(specification, ESTIMATOR).items():
            if marker == name:
                sds[factor,] *= column_sds[place] / (columns.sds[place] * attenuation)
    return replace(columns, sds=column_sds), sds


def _check_design(specification: Specification, sample: Sample) -> None:
    if sample.cluster is not None:
        raise UnsupportedError(
            "the joint Bayesian SEM takes rows as independent and cannot honour clusters. "
            "Use bayes_moments or rapsem, or leave out the cluster variable."
        )
    if sample.weights is not None:
        raise UnsupportedError(
            "the joint Bayesian SEM is a likelihood and cannot honour sampling weights. Use rapsem, or leave out "
            "weights and add the variables behind them as covariates."
        )
    if sample.strata is not None and (fixed := fixed_variances(specification)):
        raise UnsupportedError(
            f"with strata, the joint Bayesian SEM cannot fix the variance of {quoted(fixed)}. Fix a loading, and "
            "use standardize=True."
        )


def _check_identified(specification: Specification, columns: Columns) -> None:
    for outcome in specification.outcomes:
        mediators = specification.mediators_of(outcome)
        by_site = min(len(specification.coding.by_site), columns.n_sites - 1)
        if len(excluded_terms(specification, outcome)) + by_site < len(mediators):
            raise IdentificationError(
                f"too few terms predict the mediators and are left out of the equation of '{outcome}', so "
                f"confounding cannot be told from the effect. Add a term such as "
                f"'{specification.treatment}:x' to the equation of '{mediators[-1]}', or set the prior "
                "residual_correlation."
            )
