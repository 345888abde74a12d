"""The joint model in plain PyMC. This file is its definition; the fast form computes the same density.

For a person in a given arm and site, the standardized structural variables and columns are

    variables = intercepts + slopes @ variables + residuals
    columns   = means + loadings @ variables + item residuals

`joint.py` says which entries of these matrices are free, fixed or equal.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array
from .distributions import inverse_root, normal_rows, ordered_probit, pm, times_own
from .joint import JointModel
from .layout import evaluate
from .parameters import LinearMap
from .plain_priors import add_priors
from .sites import site_shifts

# Of the variance that an ordered response shares with nothing else, the share that the probit integrates out.
PROBIT_SHARE = 0.8


def plain_model(joint: JointModel) -> tuple[Any, Any]:
    """The model, and its parameters as one vector."""
    layout, rows = joint.layout, joint.columns.rows
    p, q = layout.loadings.shape
    with pm.Model(coords={"row": rows.source}, model=None) as model:
        arm = pm.Data("arm", rows.arm, dims="row")
        pm.Data("fixed_entries", fixed_entries(joint))
        parameters = add_priors(joint.parameters)

        tangents = _matrix(layout.tangents, parameters)
        stretch = pt.sqrt(1 + tangents**2)
        correlations = tangents / stretch + (tangents / stretch).mT + np.eye(q)
        residual_sds = pt.exp(_matrix(layout.log_sds, parameters) + ~layout.is_ordered * pt.log(stretch).sum(axis=2))
        residual_root = residual_sds[:, :, None] * pt.linalg.cholesky(correlations)
        lower = _matrix(layout.item_covariances, parameters)
        item_covariance = lower + lower.T + np.eye(p) * pt.exp(2 * _matrix(layout.log_item_sds, parameters))

        # From here on, the columns and then the structural variables form one normal vector.
        loadings, means = _matrix(layout.loadings, parameters), _matrix(layout.means, parameters)
        paths = pt.concatenate([loadings, np.eye(q)]) @ inverse_root(np.eye(q) - _matrix(layout.slopes, parameters))
        intercepts = _matrix(layout.intercepts, parameters)[:, None]
        if joint.sites:
            intercepts += site_shifts(pt, parameters, *map(pt.as_tensor, joint.sites.arguments.values()))
        by_cell = (intercepts @ paths.mT).reshape((-1, p + q)) + pt.concatenate([means, np.zeros(q)])
        expected = by_cell[arm * joint.columns.n_sites + rows.site]
        root = paths @ residual_root
        covariances = root @ root.mT + pt.zeros((p + q, p + q))[:p, :p].set(item_covariance)

        if joint.thresholds:
            _observe_ordered(joint, parameters, expected, covariances, arm)
        else:
            _observe_continuous(joint, list(range(p)), expected[:, :p], covariances[:, :p, :p], arm)
    return model, parameters


def fixed_entries(joint: JointModel) -> Array:
    """What the priors fix, such as a stated residual correlation. It is kept with the draws, to tell whose they are."""
    zeros, layout = np.zeros((1, len(joint.parameters))), joint.layout
    return np.concatenate([evaluate(each, zeros).ravel() for each in (layout.tangents, layout.slopes)])


def observed_tables(joint: JointModel) -> dict[str, Array]:
    """The continuous columns in the data's units, and the ordered ones as category numbers from 0."""
    columns, thresholds = joint.columns, joint.thresholds
    data = columns.means + columns.sds * columns.rows.values
    if thresholds is None:
        return {"data": data}
    return {"data": np.delete(data, thresholds.places, axis=1), "answers": thresholds.categories(columns.rows.values)}


def _observe_continuous(joint: JointModel, places: list[int], expected: Any, covariances: Any, arm: Any) -> None:
    """The columns at `places`, in the data's units."""
    columns = joint.columns
    means, sds = columns.means[places], columns.sds[places]
    pm.modelcontext(None).add_coord("column", [columns.labels[place] for place in places])
    moments = means + sds * expected, covariances * np.outer(sds, sds)
    normal_rows("data", *moments, arm, len(joint.shares), ("row", "column"), observed_tables(joint)["data"])


def _observe_ordered(joint: JointModel, parameters: Any, expected: Any, covariances: Any, arm: Any) -> None:
    """Each person gets values of the ordered items' factors. Given those, such items are independent probits.

    That fails for an ordered outcome and an item with a residual covariance. These responses are `entangled`, and
    each person also gets the part of them that they share with others.
    """
    assert joint.thresholds is not None
    model, layout, columns, ordered = pm.modelcontext(None), joint.layout, joint.columns, joint.thresholds.places
    p, n_arms = len(columns.names), len(joint.shares)
    factors, entangled = joint.latent_parts()
    continuous = [place for place in range(p) if place not in ordered]
    kept, f, e = [*(p + row for row in factors), *entangled, *continuous], len(factors), len(entangled)
    expected, covariances = expected[:, kept], covariances[:, kept][:, :, kept]
    responses = pt.zeros((columns.n_rows, p)) + _matrix(layout.means, parameters)
    sds = pt.as_tensor(np.tile(1 / columns.sds, (n_arms, 1)))
    if entangled:
        # Below these variances, independent noise can be split off whatever the correlations are.
        limits = 1 / abs(pt.linalg.inv(covariances)[:, f : f + e, f : f + e]).sum(axis=2)
        sds = sds[:, entangled].set(pt.sqrt(PROBIT_SHARE * limits))
        covariances -= pt.zeros((n_arms, 1, len(kept)))[:, 0, f : f + e].set(PROBIT_SHARE * limits) * np.eye(len(kept))

    root, standard = pt.linalg.cholesky(covariances), []
    if factors:
        model.add_coord("factor", [joint.features[row][0] for row in factors])
        values = normal_rows("z_factor", expected[:, :f], covariances[:, :f, :f], arm, n_arms, ("row", "factor"))
        responses += values @ _matrix(layout.loadings[:, factors], parameters).T
        standard.append(times_own(inverse_root(root[:, :f, :f]), arm, values - expected[:, :f], n_arms))
    if entangled:
        model.add_coord("response", [columns.labels[place] for place in entangled])
        standard.append(pm.Normal("z_shared", dims=("row", "response")))
    given = expected[:, f:] + times_own(root[:, f:, : f + e], arm, pt.concatenate(standard, axis=1), n_arms)
    if entangled:
        responses = responses[:, entangled].set(given[:, :e])
    if continuous:
        rest = root[:, f + e :, f + e :]
        _observe_continuous(joint, continuous, given[:, e:], rest @ rest.mT, arm)

    model.add_coord("ordered_column", [columns.labels[place] for place in ordered])
    thresholds = _matrix(joint.thresholds.entries, pt.exp(parameters))
    observed = observed_tables(joint)["answers"]
    ordered_probit(
        "answers", responses[:, ordered], sds[:, ordered][arm], thresholds, ("row", "ordered_column"), observed
    )


def _matrix(entries: np.ndarray, parameters: Any) -> Any:
    return LinearMap.of(entries.flat)(parameters).reshape(entries.shape)
