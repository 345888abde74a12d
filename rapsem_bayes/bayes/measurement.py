"""The joint model's measurement part: loadings, item residuals and their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import IdentificationError, UnsupportedError
from ..model.specification import Loading, Specification
from .columns import Columns, Feature
from .layout import Layout
from .parameters import Linear, Parameters
from .settings import Priors

LOG_TYPICAL_SD = float(np.log(0.6))
TYPICAL_LOADING = 0.75
MEAN_SD = 2.0
ITEM_COVARIANCE_SD = 0.5
# An exact zero would put minus infinity into products with zero.
LOG_ZERO = -400.0


def fixed_variances(specification: Specification) -> dict[str, float]:
    """The factors whose metric is set by their variance."""
    return {
        each.left: each.fixed for each in specification.covariances if each.left in specification.factors and each.fixed
    }


def marked_loadings(specification: Specification) -> tuple[Loading, ...]:
    """The loadings with a marker for every factor. Draws are rescaled where a variance sets the metric."""
    loadings, variances = specification.loadings, fixed_variances(specification)
    for factor in specification.factors:
        own = [each for each in loadings if each.factor == factor and each.fixed != 0]
        if factor not in variances:
            continue
        elsewhere = {each.label for each in loadings if each.factor != factor and each.label}
        if any(each.fixed or each.label in elsewhere for each in own):
            raise UnsupportedError(
                f"the joint Bayesian SEM cannot fix the variance of '{factor}' while one of its loadings is "
                f"fixed or tied to another factor's. Remove '{factor} ~~ {factor}', or free the loading."
            )
        tied = [each for each in own if each is own[0] or (each.label and each.label == own[0].label)]
        loadings = tuple(replace(each, fixed=1.0) if each in tied else each for each in loadings)
    return loadings


def markers(specification: Specification) -> dict[str, tuple[str, float]]:
    """Each factor's first item with a fixed loading, and that loading."""
    found: dict[str, tuple[str, float]] = {}
    for each in marked_loadings(specification):
        if each.fixed:
            found.setdefault(each.factor, (each.item, each.fixed))
    for factor in specification.factors:
        if factor not in found:
            raise IdentificationError(
                f"{specification.place(factor)}: nothing sets the metric of '{factor}'. Fix a loading."
            )
    return found


def add_measurement(
    layout: Layout,
    parameters: Parameters,
    specification: Specification,
    columns: Columns,
    features: Sequence[Feature],
    sds: Mapping[Feature, float],
    priors: Priors,
) -> None:
    """Fill in the layout's first four parts. `sds` standardize the structural `features`."""
    for row, name in enumerate(columns.names):
        layout.means[row] = parameters.add("z_mean", ":".join(name), (0.0, MEAN_SD))
        if name in features:
            layout.loadings[row, features.index(name)] = Linear.constant(sds[name] / columns.sds[row])
            layout.log_item_sds[row] = Linear.constant(LOG_ZERO)

    products, marker_of, loadings = columns.scatters.sum(axis=0), markers(specification), {}
    for each in marked_loadings(specification):
        row = columns.index(each.item)
        unit = sds[each.factor,] / columns.sds[row]
        key = each.label or (each.factor, each.item)
        if each.fixed is None and key not in loadings:
            marker, fixed = marker_of[each.factor]
            # Reverse-keyed items start on their side of zero.
            start = TYPICAL_LOADING * np.sign(products[row, columns.index(marker)] * fixed)
            start /= sum(other.item == each.item for other in specification.loadings)
            label = f"{each.factor} =~ {each.item}"
            loadings[key] = parameters.add("z_loading", label, (0.0, priors.loading_sd), start) * (1 / unit)
        loading = loadings[key] if each.fixed is None else Linear.constant(each.fixed)
        layout.loadings[row, features.index((each.factor,))] = loading * unit
    _add_item_residuals(layout, parameters, specification, columns, priors)


def _add_item_residuals(
    layout: Layout, parameters: Parameters, specification: Specification, columns: Columns, priors: Priors
) -> None:
    stated = [each for each in specification.covariances if each.left in specification.items]
    variances = {each.left: each for each in stated if each.left == each.right}
    covariances = [each for each in stated if each.left != each.right]
    # A fixed covariance needs variances that can hold it from the start.
    start = 0.0 if any(each.fixed for each in covariances) else None
    log_sds: dict[object, Linear] = {}
    for item in specification.items:
        row, variance = columns.index(item), variances.get(item)
        log_unit = float(np.log(columns.sds[row]))
        key = variance.label if variance and variance.label else (item,)
        if variance and variance.fixed is not None:
            log_sds[key] = Linear.constant(np.log(variance.fixed) / 2 if variance.fixed else LOG_ZERO)
        elif key not in log_sds:
            free = parameters.add("z_log_item_sd", item, (LOG_TYPICAL_SD, priors.log_residual_sd), start)
            log_sds[key] = free + Linear.constant(log_unit)
        layout.log_item_sds[row] = log_sds[key] + Linear.constant(-log_unit)

    values: dict[object, Linear] = {}
    for each in covariances:
        column, row = sorted((columns.index(each.left), columns.index(each.right)))
        unit = columns.sds[row] * columns.sds[column]
        name = each.label or (each.left, each.right)
        if each.fixed is not None:
            values[name] = Linear.constant(each.fixed)
        elif each.label in log_sds:
            raise UnsupportedError(
                f"the joint Bayesian SEM cannot set a variance equal to a covariance (label '{each.label}')."
            )
        elif name not in values:
            label = f"{each.left} ~~ {each.right}"
            values[name] = parameters.add("z_item_covariance", label, (0.0, ITEM_COVARIANCE_SD)) * unit
        layout.item_covariances[row, column] = values[name] * (1 / unit)
