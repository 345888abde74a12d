"""What the ordered CFA says about the measurement: loadings, reliability, fit, and what was awkward."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...arrays import Array, Indices
from ...errors import BoundaryWarning, MeasurementWarning, RapsemWarning, quoted
from ...linalg import diagonal, unit_diagonal
from ...model.constraints import fixed_variances
from ..quality import FactorQuality, ItemQuality, MeasurementQuality, item_keys
from .latent_moments import LatentMoments
from .least_squares import Solution
from .normal import bivariate_cdf, density

# Beyond this share of its variance explained by the other variables, a factor is hardly a thing of its own.
_NEARLY_DETERMINED = 0.95
_LISTED_PAIRS = 5


def ordered_quality(latent: LatentMoments) -> MeasurementQuality:
    model, solution = latent.model, latent.solution
    threshold_model, parameters = solution.model, solution.parameters
    loadings, residuals = threshold_model.measurement(parameters)
    residuals = np.tensordot(latent.shares, residuals, 1)
    means, implied = _pooled(latent.shares, *threshold_model.column_moments(parameters))
    variances = _pooled(latent.shares, *threshold_model.node_moments(parameters))[1].diagonal()
    standardized = loadings * np.sqrt(variances / implied.diagonal()[:, None])
    cuts = threshold_model.threshold_columns
    limits = (threshold_model.thresholds(parameters) - means[cuts]) / np.sqrt(implied.diagonal()[cuts])
    factors = []
    for name in model.factors:
        at = threshold_model.layout.nodes.index((name,))
        variance, keys = fixed_variances(model).get(name, variances[at]), item_keys(standardized, at)
        common, whole = (
            _sum_variance(keys, each, implied.diagonal(), cuts, limits) for each in (implied - residuals, implied)
        )
        stretch = np.sqrt(variances[at] / variance)
        items = tuple(
            ItemQuality(
                threshold_model.data.names[row],
                float(loadings[row, at] * stretch),
                float(standardized[row, at]),
                float(residuals[row, row]),
            )
            for row in np.flatnonzero(loadings[:, at])
        )
        factors.append(FactorQuality(name, float(variance), common / whole, np.nan, items))
    indices = solution.fit_indices(latent.sampling)
    return MeasurementQuality(
        "joint" if factors else "none",
        tuple(factors),
        {"joint": indices} if factors else {},
        (*threshold_model.data.notes, *_aberrant_notes(solution)),
    )


def _aberrant_notes(solution: Solution) -> Iterator[str]:
    names, arms = solution.model.data.names, solution.model.arms
    pairs = dict.fromkeys(f"'{names[a]}' with '{names[b]}'" for arm in arms for a, b in arm.pairs.T[arm.has_aberrant])
    if pairs:
        listed = ", ".join(list(pairs)[:_LISTED_PAIRS]) + (", ..." if len(pairs) > _LISTED_PAIRS else "")
        yield f"In correlating {listed}, all but impossible pairs of answers were passed over as slips."


def _pooled(shares: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    gaps = means - shares @ means
    return shares @ means, np.tensordot(shares, covariances, 1) + (gaps.T * shares) @ gaps


def _sum_variance(keys: Array, covariance: Array, variances: Array, cuts: Indices, limits: Array) -> float:
    """Of the keyed sum of the answers, if their latent responses had this covariance (Green and Yang, 2009).

    An ordered answer is the number of its thresholds, at the standardized `limits`, that the response exceeds.
    """
    cuts, limits = cuts[keys[cuts] != 0], limits[keys[cuts] != 0]
    rho = np.clip(covariance / np.sqrt(np.outer(variances, variances)), -1 + 1e-12, 1 - 1e-12)[np.ix_(cuts, cuts)]
    h, k = np.meshgrid(limits, limits)
    among_ordered = keys[cuts] @ (bivariate_cdf(h, k, rho) - special.ndtr(h) * special.ndtr(k)) @ keys[cuts]
    continuous = keys * ~np.isin(np.arange(len(keys)), cuts)
    slopes = keys * np.bincount(cuts, density(limits), len(keys)) / np.sqrt(variances)
    return float(among_ordered + (continuous + 2 * slopes) @ covariance @ continuous)


def ordered_cautions(solution: Solution, arms: tuple[str, ...]) -> Iterator[RapsemWarning]:
    threshold_model, data = solution.model, solution.model.data
    names = np.array(data.names)
    for name in names[solution.at_bound]:
        yield BoundaryWarning(
            f"the standardized loading of '{name}' would reach one, and is held at 0.99. If it is a factor's first "
            "item, the factor's unit is arbitrary: list another first, or use standardize=True.",
            subject=name,
        )
    pairs = dict.fromkeys(
        " and ".join(f"'{name}'" for name in names[pair])
        for arm in threshold_model.arms
        for pair in arm.pairs.T[arm.is_steadied]
    )
    if pairs:
        listed = "; ".join(list(pairs)[:_LISTED_PAIRS]) + (
            f" (of {len(pairs)} pairs)" if len(pairs) > _LISTED_PAIRS else ""
        )
        yield MeasurementWarning(
            f"in some arm, {listed} have an empty cell or a correlation of nearly one. A weak prior keeps it below "
            "one. If two items say the same, or one is hardly ever endorsed, remove it.",
            subject="pairs",
        )
    for label, rows in zip(arms, data.arms, strict=True):
        for name in names[~data.varies(rows)]:
            message = f"'{name}' is constant in the arm '{label}', where its factor rests on the other items."
            yield MeasurementWarning(message, subject=name)
    negative = (diagonal(threshold_model.measurement(solution.parameters)[1]) < 0).any(axis=0)
    for name in names[negative]:
        yield BoundaryWarning(
            f"the residual variance of '{name}' is negative in some arm. Check its factor's items.", subject=name
        )


def determined_factor_cautions(latent: LatentMoments) -> Iterator[RapsemWarning]:
    """Two factors that are nearly one leave so little to explain that small changes to the model swing the estimate."""
    threshold_model, model = latent.solution.model, latent.model
    correlations = unit_diagonal(threshold_model.node_moments(latent.solution.parameters)[1])
    names = np.array([":".join(node) for node in threshold_model.layout.nodes])
    is_latent = np.isin(names, (*model.factors, *model.coding.ordered))
    largest = np.triu(np.abs(correlations).max(axis=0), 1) * (is_latent[:, None] | is_latent)
    for pair in np.argwhere(largest**2 > _NEARLY_DETERMINED):
        items = [set(model.items_of(name)) for name in names[pair]]
        is_linked = any(all(own & {each.left, each.right} for own in items) for each in model.covariances)
        advice = (
            "Report the estimates of another plausible model beside them."
            if is_linked or not all(items)
            else "If they share their wording, as pre-test and post-test do, add a residual covariance ('~~') for "
            "each repeated item."
        )
        yield MeasurementWarning(
            f"as latent responses, {quoted(names[pair])} correlate at {largest[*pair]:.3f} in some arm, so small "
            f"changes to the model can swing the estimates. {advice}",
            subject=", ".join(names[pair]),
        )
