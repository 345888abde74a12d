"""Whether, and how strongly, the arms' differences identify an outcome's slopes on confounded mediators.

The candidates are each arm's constant and covariates. The instruments are the combinations of them that
the outcome's equation does not itself hold.
"""

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..errors import IdentificationError
from ..measurement.multigroup_layout import FIXED, MultigroupLayout, fill
from ..model.specification import Specification
from ..uncertainty.distribution import Normal


def check_instruments(specification: Specification, layout: MultigroupLayout) -> None:
    """Refuse an outcome whose mediators' slopes no data could tell apart."""
    # Rank at arbitrary parameter values is the rank at almost all.
    arbitrary = np.random.default_rng(0).uniform(0.5, 1.5, layout.n_parameters)
    for outcome in specification.outcomes:
        first_stage = _first_stage(layout, layout, outcome, arbitrary)
        rank = np.linalg.matrix_rank(first_stage, tol=1e-9) if first_stage.size else 0
        if rank < len(first_stage):
            mediator = specification.mediators_of(outcome)[0]
            raise IdentificationError(
                f"multigroup_iv has {rank} instruments for the {len(first_stage)} mediator slopes of "
                f"'{outcome}'. Each needs a covariate x whose effect on a mediator differs between arms, as "
                f"in '{mediator} ~ x + {specification.treatment}:x', but whose effect on '{outcome}' does "
                "not."
            )


def instrument_strength(layout: MultigroupLayout, outcome: str, fitted: MultigroupLayout, parameters: Normal) -> float:
    """The least first-stage F among the outcome's mediator slopes, from the `parameters` of `fitted`.

    Each is a Wald test that the instruments move one regressor in a way that they do not move the others,
    after Sanderson and Windmeijer (2016).
    """
    first_stage = _first_stage(layout, fitted, outcome, parameters.estimate)
    count, n_instruments = first_stage.shape
    flat = parameters.map(lambda values: _first_stage(layout, fitted, outcome, values).reshape(*values.shape[:-1], -1))
    covariance = flat.covariance.reshape(count, n_instruments, count, n_instruments)
    statistics = []
    for slope in range(count):
        others, combination = np.arange(count) != slope, np.eye(count)[slope]
        # The second pass weights by the covariance of what the first left unexplained.
        for _ in range(2):
            whiten = _whitening(np.einsum("a,aibj,b->ij", combination, covariance, combination))
            predictors = first_stage[others] @ whiten
            scale = np.maximum(np.linalg.norm(predictors, axis=1), 1e-300)
            solution = np.linalg.lstsq(predictors.T / scale, first_stage[slope] @ whiten)[0]
            combination[others] = -solution / scale
        whiten = _whitening(np.einsum("a,aibj,b->ij", combination, covariance, combination))
        statistics.append(np.sum((combination @ first_stage @ whiten) ** 2) / max(whiten.shape[1] - count + 1, 1))
    return float(min(statistics))


def _first_stage(layout: MultigroupLayout, fitted: MultigroupLayout, outcome: str, parameters: Array) -> Array:
    """(..., slopes, instruments), the instruments' effects on the regressor of each mediator slope."""
    count, row = layout.n_covariates, layout.nodes.index((outcome,))
    slopes, intercepts = fill(fitted.slopes, parameters), fill(fitted.node_intercepts, parameters)
    # Each node as a function of the covariates and the constant.
    reduced = np.zeros((*intercepts.shape, count + 1))
    reduced[..., :count, :count] = np.eye(count)
    for node in range(count, row):
        reduced[..., node, :] = (slopes[..., node, :, None] * reduced).sum(axis=-2)
        reduced[..., node, -1] += intercepts[..., node]
    numbers = layout.slopes[:, row].copy()
    numbers[:, :count] = FIXED
    own = np.unique(numbers[numbers != FIXED])[:, None, None] == numbers
    return np.einsum("san,...anc,aci->...si", own.astype(float), reduced, _instruments(layout, row))


def _instruments(layout: MultigroupLayout, row: int) -> Array:
    """(A, covariates + 1, instruments), contrasts between arms that do not mix covariates."""
    numbers = np.column_stack([layout.slopes[:, row, : layout.n_covariates], layout.node_intercepts[:, row]])
    n_arms, count = numbers.shape
    blocks = []
    for column, by_arm in enumerate(numbers.T):
        if column < count - 1 and by_arm[0] == FIXED:
            blocks.append(np.eye(n_arms))
        elif by_arm[0] == by_arm[1]:
            blocks.append(np.diff(np.eye(n_arms)))
        else:
            blocks.append(np.zeros((n_arms, 0)))
    contrasts = linalg.block_diag(*blocks)
    return contrasts.reshape(count, n_arms, contrasts.shape[1]).transpose(1, 0, 2)


def _whitening(covariance: Array) -> Array:
    """Columns that turn a vector into independent standard normals, leaving out what cannot vary."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    varying = eigenvalues > 1e-9
    return vectors[:, varying] / np.sqrt(eigenvalues[varying]) / scale[:, None]
