"""The joint model's measurement part: loadings, item residuals and their priors."""

from collections.abc import Mapping

import numpy as np

from ..errors import UnsupportedError
from ..model.constraints import covariance_entries, loading_entries, marked_loadings, markers
from ..model.specification import Specification
from .columns import Columns, Feature
from .layout import JointLayout
from .parameters import Linear, Parameters
from .settings import Priors

LOG_TYPICAL_SD = float(np.log(0.6))
TYPICAL_LOADING = 0.75
MEAN_SD = 2.0
ITEM_COVARIANCE_SD = 0.5
# An exact zero would put minus infinity into products with zero.
LOG_ZERO = -400.0
ESTIMATOR = "the joint Bayesian SEM"


def add_measurement(
    layout: JointLayout,
    parameters: Parameters,
    specification: Specification,
    columns: Columns,
    sds: Mapping[Feature, float],
    priors: Priors,
) -> None:
    """Fill in the layout's first four parts. `sds` standardize the structural variables, and give their order."""
    features = tuple(sds)
    for row, name in enumerate(columns.names):
        layout.means[row] = parameters.add("z_mean", ":".join(name), (0.0, MEAN_SD))
        if name in features:
            layout.loadings[row, features.index(name)] = Linear.constant(sds[name] / columns.sds[row])
            layout.log_item_sds[row] = Linear.constant(LOG_ZERO)

    products, marker_of, loadings = columns.covariance, markers(specification, ESTIMATOR), {}
    for each in loading_entries(marked_loadings(specification, ESTIMATOR)):
        row = columns.index(each.right)
        unit = sds[each.left,] / columns.sds[row]
        if each.fixed is None and each.key not in loadings:
            marker, fixed = marker_of[each.left]
            # Reverse-keyed items start on their side of zero.
            start = TYPICAL_LOADING * np.sign(products[row, columns.index(marker)] * fixed)
            start /= sum(other.item == each.right for other in specification.loadings)
            loadings[each.key] = parameters.add("z_loading", each.name, (0.0, priors.loading_sd), start) * (1 / unit)
        loading = loadings[each.key] if each.fixed is None else Linear.constant(each.fixed)
        layout.loadings[row, features.index((each.left,))] = loading * unit
    _add_item_residuals(layout, parameters, specification, columns, priors)


def _add_item_residuals(
    layout: JointLayout, parameters: Parameters, specification: Specification, columns: Columns, priors: Priors
) -> None:
    entries = covariance_entries(specification, specification.items)
    covariances = [each for each in entries if each.left != each.right]
    # A fixed covariance needs variances that can hold it from the start.
    start = 0.0 if any(each.fixed for each in covariances) else None
    log_sds: dict[object, Linear] = {}
    for each in (each for each in entries if each.left == each.right):
        row = columns.index(each.left)
        log_unit = float(np.log(columns.sds[row]))
        if each.left in specification.coding.ordered:
            if each.fixed not in (None, 1) or isinstance(each.key, str):
                raise UnsupportedError(
                    f"{ESTIMATOR} fixes the residual variance of the ordered item '{each.left}' at 1, so it cannot "
                    "be stated, tied to another, or a factor's only item. Take the item as continuous, or free it."
                )
            log_sds[each.key] = Linear.constant(0.0)
        elif each.fixed is not None:
            log_sds[each.key] = Linear.constant(np.log(each.fixed) / 2 if each.fixed else LOG_ZERO)
        elif each.key not in log_sds:
            free = parameters.add("z_log_item_sd", each.left, (LOG_TYPICAL_SD, priors.log_residual_sd), start)
            log_sds[each.key] = free + Linear.constant(log_unit)
        layout.log_item_sds[row] = log_sds[each.key] + Linear.constant(-log_unit)

    values: dict[object, Linear] = {}
    for each in covariances:
        column, row = sorted((columns.index(each.left), columns.index(each.right)))
        unit = columns.sds[row] * columns.sds[column]
        if each.fixed is not None:
            values[each.key] = Linear.constant(each.fixed)
        elif each.key in log_sds:
            raise UnsupportedError(f"{ESTIMATOR} cannot set a variance equal to a covariance (label '{each.key}').")
        elif each.key not in values:
            values[each.key] = parameters.add("z_item_covariance", each.name, (0.0, ITEM_COVARIANCE_SD)) * unit
        layout.item_covariances[row, column] = values[each.key] * (1 / unit)
