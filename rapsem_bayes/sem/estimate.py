"""Maximum likelihood over all arms: Fisher scoring, finished by Newton's method.

Steps and stopping rules are measured in standard errors, so the columns' units do not matter.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..errors import EstimationError, quoted
from ..measurement.multigroup_layout import FIXED, MultigroupLayout, fill, least_determined
from ..measurement.patterns import Likelihood, Patterns
from ..uncertainty.distribution import Normal
from .arm import ArmModel

MAX_STEPS = 100
MAX_HALVINGS = 30
SCORING_STEPS = 10
STRAIGHT_STEPS = 5
WIDE = 24
# The squared length, in standard errors, of the step that remains.
TOLERANCE = 1e-11
# The least eigenvalue of an information matrix with a unit diagonal.
SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class Solution:
    """A local maximum: the parameters, and each arm's fitted means (p,) and covariances (p, p)."""

    parameters: Normal
    log_likelihood: float
    means: tuple[Array, ...]
    covariances: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class _Point:
    layout: MultigroupLayout
    parameters: Array
    arms: list[tuple[ArmModel, Patterns, Likelihood]]

    @cached_property
    def value(self) -> float:
        return sum(likelihood.value for _, _, likelihood in self.arms)

    @cached_property
    def score(self) -> Array:
        return self._summed([model.score(each.mean_score, each.covariance_score) for model, _, each in self.arms])

    @cached_property
    def expected(self) -> Array:
        return self._total(model.expected_information(data, fit) for model, data, fit in self.arms)

    @cached_property
    def observed(self) -> Array:
        return self._total(model.observed_information(data, fit) for model, data, fit in self.arms)

    def bent(self, step: Array) -> Array:
        """`step`, corrected so that the moments change as its tangent promises.

        A weakly identified slope lies in a narrow curved valley, which a straight step leaves at once.
        """
        bent = step
        for _ in range(2):
            cells = fill(self.layout.cell_parameters, self.parameters + bent)
            scores = [
                model.score_towards(ArmModel(self.layout, values), data, fit)
                for values, (model, data, fit) in zip(cells, self.arms, strict=True)
            ]
            achieved = _solve(self.expected, self._summed(scores))
            if achieved is None:
                return step
            bent = bent + step - achieved
        return bent

    def _summed(self, vectors: list[Array]) -> Array:
        numbers = self.layout.cell_parameters
        return np.bincount(numbers[numbers != FIXED], np.array(vectors)[numbers != FIXED]).astype(float)

    def _total(self, matrices: Iterable[Array]) -> Array:
        # `FIXED` indexes the extra last row and column.
        total = np.zeros((len(self.parameters) + 1,) * 2)
        for numbers, matrix in zip(self.layout.cell_parameters, matrices, strict=True):
            np.add.at(total, np.ix_(numbers, numbers), matrix)
        return total[:-1, :-1]


def maximise(layout: MultigroupLayout, groups: Sequence[Patterns], start: Array) -> Solution:
    """Climb from `start` to a maximum at which the parameters are identified, or raise `EstimationError`."""
    point = _evaluate(layout, groups, start)
    if point is None:
        raise EstimationError(
            "the multigroup SEM found no starting values with a positive definite covariance matrix. "
            "Check the fixed variances and covariances."
        )
    remaining = np.inf
    # With many columns and scattered gaps, one Newton step costs more than all the scoring steps that it saves.
    is_costly = any(each.is_scattered and each.observed.shape[1] > WIDE for each in groups)
    near, scoring_steps = (0, 2 * SCORING_STEPS) if is_costly else (1, SCORING_STEPS)
    for count in range(MAX_STEPS):
        # Scoring is the safer far from the maximum, but slow near it if the model fits badly.
        step = _solve(point.observed, point.score) if remaining < near or count >= scoring_steps else None
        if step is None:
            step = _solve(point.expected, point.score)
        if step is None:
            break
        remaining = float(step @ point.score)
        if remaining < TOLERANCE:
            return _solution(point, is_complete=all(group.is_complete for group in groups))
        better = _line_search(point, groups, step, bend=count >= STRAIGHT_STEPS and (not is_costly or remaining > 1e-2))
        if better is None:
            break
        point = better
    raise EstimationError(f"the multigroup SEM did not converge. {_advice(point)}")


def _evaluate(layout: MultigroupLayout, groups: Sequence[Patterns], parameters: Array) -> _Point | None:
    arms = []
    for values, data in zip(fill(layout.cell_parameters, parameters), groups, strict=True):
        model = ArmModel(layout, values)
        likelihood = data.likelihood(model.mean, model.covariance)
        if likelihood is None:
            return None
        arms.append((model, data, likelihood))
    return _Point(layout, parameters, arms)


def _line_search(point: _Point, groups: Sequence[Patterns], step: Array, bend: bool) -> _Point | None:
    rounding = 1e-13 * (abs(point.value) + sum(group.n_rows for group in groups) * len(step))
    for halvings in range(MAX_HALVINGS):
        shorter = step / 2**halvings
        # A step far too long may overflow; it is then refused like any other that does not climb.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            target = point.parameters + (point.bent(shorter) if bend else shorter)
            trial = _evaluate(point.layout, groups, target)
            if trial is not None and trial.value > point.value - rounding:
                return trial
    return None


def _unit_diagonal(information: Array) -> tuple[Array, Array]:
    diagonal = np.abs(np.diag(information))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return information / np.outer(scale, scale), scale


def _solve(information: Array, score: Array) -> Array | None:
    """None unless the information is positive semidefinite."""
    scaled, scale = _unit_diagonal(information)
    try:
        root = linalg.cho_factor(scaled + SINGULAR / 100 * np.eye(len(scale)))
        return linalg.cho_solve(root, score / scale) / scale
    except (linalg.LinAlgError, ValueError):
        return None


def _solution(point: _Point, is_complete: bool) -> Solution:
    for information in (point.expected, point.observed):
        if np.linalg.eigvalsh(_unit_diagonal(information)[0])[0] < SINGULAR:
            raise EstimationError(
                f"the multigroup SEM is not identified: its information matrix is singular. {_advice(point)}"
            )
    # The expected information is wrong if values are missing at random (Kenward and Molenberghs, 1998).
    scaled, scale = _unit_diagonal(point.expected if is_complete else point.observed)
    return Solution(
        Normal(point.parameters, np.linalg.inv(scaled) / np.outer(scale, scale)),
        point.value,
        tuple(model.mean for model, _, _ in point.arms),
        tuple(model.covariance for model, _, _ in point.arms),
    )


def _advice(point: _Point) -> str:
    labels = least_determined(_unit_diagonal(point.expected)[0], point.layout.labels)
    return f"The data say least about {quoted(labels)}; that part needs a simpler model or more data."
