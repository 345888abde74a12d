"""Diagonally weighted least squares, with each row's influence on the estimates and the scaled test of fit."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ...arrays import Array, Indices
from ...data.sampling import Sampling
from ...errors import EstimationError, quoted
from ...linalg import Tensor, unit_diagonal
from ..fit_indices import comparative_indices
from ..multigroup_layout import least_determined
from .implied import ThresholdModel

_MAX_STEPS = 300
# The squared length, in standard errors, of the step that remains.
_TOLERANCE = 1e-9
_BOUND_WEIGHT = 1e4
_SINGULAR = 1e-11
_CELLS_AT_ONCE = 1 << 20


def jacobian(function: Callable[[Tensor], Tensor], point: Array, cells: int = 1) -> Array:
    """(outputs, inputs) by the complex step, which is exact. One evaluation needs about `cells` numbers."""
    steps, size = 1e-30j * np.eye(len(point)), max(1, _CELLS_AT_ONCE // cells)
    parts = (function(point + steps[start : start + size]).imag for start in range(0, len(point), size))
    return np.vstack(list(parts)).T * 1e30


@dataclass(frozen=True, eq=False)
class Solution:
    """`residuals` and `slopes`, their derivatives by the parameters, are multiplied by `scales`: one over an SE."""

    model: ThresholdModel
    parameters: Array
    scales: Array
    residuals: Array
    slopes: Array

    @property
    def discrepancy(self) -> float:
        return float(self.residuals @ self.residuals)

    @cached_property
    def _arm_rows(self) -> list[slice]:
        return [
            slice(*each) for each in itertools.pairwise(np.cumsum([0, *(len(arm.values) for arm in self.model.arms)]))
        ]

    @property
    def at_bound(self) -> Indices:
        """The columns whose standardized loading is held below one."""
        excess = self.residuals[self._arm_rows[-1].stop :].reshape(len(self.model.arms), -1)
        return self.model.bounded[excess.any(axis=0)]

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """The QR decomposition of the slopes with columns of length one, and their lengths."""
        lengths = np.linalg.norm(self.slopes, axis=0)
        return *np.linalg.qr(self.slopes / lengths), lengths

    def derivatives(self, by_parameter: Array) -> Array:
        """By the used rows' weights, of quantities with these derivatives by the parameters.

        The statistics' weights count as fixed.
        """
        basis, triangle, lengths = self._factors
        by_statistic = (
            linalg.solve_triangular(triangle, (by_parameter / lengths).T, trans="T").T @ basis.T * self.scales
        )
        return self._by_row(by_statistic)

    def _by_row(self, by_statistic: Array) -> Array:
        parts = zip(self._arm_rows, self.model.arms, strict=True)
        return np.hstack(
            [by_statistic[:, rows].astype(np.float32) @ arm.derivatives for rows, arm in parts], dtype=float
        )

    def shift_tests(self, columns: list[int]) -> tuple[Array, Array, Array]:
        """For shifting each column by one SD in each treated arm: the scores, their information and derivatives."""
        directions, data = np.zeros((len(self.model.arms) - 1, len(columns), len(self.residuals))), self.model.data
        sds = np.where(data.categories > 0, 1.0, np.nanstd(data.values, axis=0))
        for own, rows, arm in zip(directions, self._arm_rows[1:], self.model.arms[1:], strict=True):
            own[:, rows][:, : len(arm.cut_columns)] = -sds[columns, None] * np.equal.outer(columns, arm.cut_columns)
        free, basis = directions.reshape(-1, len(self.residuals)) * self.scales, self._factors[0]
        free -= free @ basis @ basis.T
        return free @ self.residuals, free @ free.T, self._by_row(free * self.scales)

    def fit_indices(self, sampling: Sampling) -> dict[str, float]:
        """From the scaled and shifted chi-square of Asparouhov and Muthén (2010)."""
        cluster = None if sampling.sample.cluster is None else sampling.sample.cluster[sampling.used]
        arms, size = self.model.arms, self._arm_rows[-1].stop
        is_covariance = np.zeros(size, dtype=bool)
        for rows, arm in zip(self._arm_rows, arms, strict=True):
            is_covariance[rows][arm.covariances] = True
        values, basis = np.concatenate([arm.values for arm in arms]) * self.scales[:size], self._factors[0][:size]
        traces, inner = np.zeros((2, 2)), np.zeros((basis.shape[1],) * 2)
        for rows, influence in self._independent_blocks(cluster):
            projected = basis[rows].T.astype(np.float32) @ influence
            inner += projected @ projected.T
            traces[0] += _traces(influence) - [0, 2 * np.square(projected @ influence.T).sum(dtype=float)]
            traces[1] += _traces(influence[is_covariance[rows]])
        traces[0] += [-np.trace(inner), (inner**2).sum()]
        df, baseline_df = size - len(self.parameters), int(is_covariance.sum())
        chisq = _scaled(float(self.residuals[:size] @ self.residuals[:size]), df, *traces[0])
        baseline = _scaled(float((values[is_covariance] ** 2).sum()), baseline_df, *traces[1])
        indices = comparative_indices(chisq, df, baseline, baseline_df, len(self.model.data.values), len(arms))
        return indices | {"srmr": self._srmr()}

    def _srmr(self) -> float:
        """Of the correlations, averaged over the arms. The diagonal counts, as in lavaan."""
        data, total = self.model.data, 0.0
        for rows, arm, own in zip(self._arm_rows, self.model.arms, data.arms, strict=True):
            sds = np.where(data.categories > 0, 1.0, np.nanstd(data.values[own], axis=0))
            gaps = (self.residuals / self.scales)[rows][arm.covariances] / sds[arm.pairs].prod(axis=0)
            total += len(data.values[own]) * np.sqrt(gaps @ gaps / (len(gaps) + len(arm.responses)))
        return float(total / len(data.values))

    def _independent_blocks(self, cluster: Indices | None) -> Iterator[tuple[slice, Tensor]]:
        """Statistics, and each independent unit's influence on them. Only clusters link the arms."""
        data, totals = self.model.data, []
        for rows, arm, own in zip(self._arm_rows, self.model.arms, data.arms, strict=True):
            influence = arm.derivatives * data.row_weights[own].astype(np.float32)
            influence *= self.scales[rows, None].astype(np.float32)
            if cluster is None:
                yield rows, influence
            else:
                totals += [np.bincount(cluster[own], each, cluster.max() + 1) for each in influence]
        if totals:
            yield slice(len(totals)), np.array(totals)


def _traces(influence: Tensor) -> Array:
    """Of the covariance that these influences give, and of its square."""
    gram = influence @ influence.T if len(influence) < influence.shape[1] else influence.T @ influence
    return np.array([np.trace(gram, dtype=float), np.square(gram).sum(dtype=float)])


def _scaled(statistic: float, df: int, trace: float, trace_of_square: float) -> float:
    if df <= 0 or trace_of_square <= 0:
        return 0.0
    return float(max(df + np.sqrt(df / trace_of_square) * (statistic - trace), 0.0))


def minimize(model: ThresholdModel, start: Array) -> Solution:
    """Gauss-Newton steps, damped where they fail (Levenberg and Marquardt)."""
    n_bounds = len(model.arms) * len(model.bounded)
    observed = np.concatenate([*(arm.values for arm in model.arms), np.zeros(n_bounds)])
    precisions = [(1 - 1 / arm.derivatives.shape[1]) / arm.variances for arm in model.arms]
    scales = np.sqrt(np.concatenate([*precisions, np.full(n_bounds, _BOUND_WEIGHT)]))
    cells, parameters, damping = len(model.arms) * len(model.data.columns) ** 2, start, 0.0

    def residuals_at(point: Array) -> Array:
        try:
            return (observed - model.implied(point)) * scales
        except np.linalg.LinAlgError:
            return np.full(len(observed), np.nan)

    residuals, information = residuals_at(parameters), np.eye(len(start))
    for _ in range(_MAX_STEPS):
        if not np.isfinite(residuals).all():
            break
        slopes = jacobian(model.implied, parameters, cells) * scales[:, None]
        information, gradient = slopes.T @ slopes, residuals @ slopes
        lengths, scaled = np.sqrt(np.maximum(information.diagonal(), 1e-300)), unit_diagonal(information)
        for attempt in range(30):
            step = np.linalg.solve(scaled + (damping + 1e-13) * np.eye(len(start)), gradient / lengths) / lengths
            trial = residuals_at(parameters + step)
            # Only at a kink of a bound can a step stay long in standard errors, yet gain nothing.
            if step @ gradient < _TOLERANCE * (1 + attempt) and (damping == 0 or attempt):
                return _checked(Solution(model, parameters, scales, residuals, slopes), scaled)
            if trial @ trial < residuals @ residuals:
                break
            damping = max(10 * damping, 1e-6)
        parameters, residuals = parameters + step, trial
        damping = damping / 10 if damping > 1e-8 else 0.0
    raise EstimationError(f"the ordered model did not converge. {_advice(model, unit_diagonal(information))}")


def _checked(solution: Solution, information: Array) -> Solution:
    if np.linalg.eigvalsh(information)[0] < _SINGULAR:
        raise EstimationError(f"the ordered model is not identified. {_advice(solution.model, information)}")
    return solution


def _advice(model: ThresholdModel, information: Array) -> str:
    involved = least_determined(information, model.labels)
    return f"The data say least about {quoted(involved)}; that part needs more items, fewer parameters or more data."
