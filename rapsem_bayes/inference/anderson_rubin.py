"""The Anderson-Rubin test and its inversion, which hold their level however weak the instruments are.

If theta is the truth, the instruments do not predict y - theta * m. So their reduced-form coefficients
satisfy pi_y - theta * pi_m = 0, a linear hypothesis whose test never divides by pi_m.
"""

import itertools
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import EstimationError
from ..linalg import inverse, pivots, quadratic_form, solve
from ..uncertainty.distribution import Distribution
from .confidence_set import ConfidenceSet
from .record import Analysis
from .residual_unit import ResidualUnit

_GRID_POINTS = 181
_REFINEMENTS = 7
_SECTIONS = 16
# Warnings, summaries, plots and studies all ask for the same set.
_robust_sets: WeakKeyDictionary[Distribution, dict[tuple[str, str], ConfidenceSet]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class AndersonRubin:
    """`coefficients` (k, 1 + E) of k instruments for the outcome and E instrumented terms, in `units`.

    `covariance` is (k, 1 + E, k, 1 + E), estimated on `df` degrees of freedom. A hypothesis is a direction
    b with coefficients @ b = 0. With several terms, the others are profiled out, as in Guggenberger,
    Kleibergen, Mavroeidis and Chen (2012), which is conservative if they too are weakly identified.
    """

    coefficients: Array
    covariance: Array
    units: Array
    df: float

    @classmethod
    def of(cls, coefficients: Array, covariance: Array, df: float) -> "AndersonRubin":
        """Rescales to standard errors near one, so that nothing below depends on the data's units."""
        k, width = coefficients.shape
        variances = np.diag(covariance).reshape(k, width)
        columns = np.exp(np.log(variances).mean(axis=0) / 2)
        scale = np.sqrt((variances / columns**2).mean(axis=1))[:, None] * columns
        scaled = covariance / np.outer(scale, scale)
        return cls(coefficients / scale, scaled.reshape(k, width, k, width), columns[0] / columns, min(df, 1e9))

    @property
    def restrictions(self) -> int:
        return self.coefficients.shape[0] - self.coefficients.shape[1] + 2

    def p_values(self, term: int, values: Array) -> Array:
        """Of the hypotheses that the coefficient of instrumented term number `term` equals each value."""
        angles = np.arctan(values / self.units[1 + term])
        return self._p_value(self._profile(term, angles), self.restrictions)

    def overidentification(self) -> tuple[float, int, float]:
        """The smallest statistic over all coefficients (Hansen's J), its df and its p-value."""
        if self.restrictions == 1:
            return 0.0, 0, np.nan
        statistic = float(self._minimum(np.eye(self.coefficients.shape[1])[None])[0][0])
        return (
            statistic,
            self.restrictions - 1,
            float(self._p_value(np.array(statistic), self.restrictions - 1)),
        )

    def confidence_set(self, term: int, level: float) -> ConfidenceSet:
        count, denominator = self.restrictions, self.df - self.restrictions + 1
        critical = count * self.df / denominator * float(special.fdtri(count, denominator, level))
        is_alone = self.coefficients.shape[1] == 2
        edges = self._roots(critical) if is_alone else self._crossings(term, critical)
        edges = np.concatenate([[-np.inf], edges, [np.inf]])
        angles = np.arctan(edges)
        inside = self._profile(term, (angles[1:] + angles[:-1]) / 2) <= critical
        ends = edges * self.units[1 + term]
        intervals = []
        for is_inside, run in itertools.groupby(range(len(inside)), key=inside.__getitem__):
            if is_inside and (pieces := list(run)):
                intervals.append((float(ends[pieces[0]]), float(ends[pieces[-1] + 1])))
        return ConfidenceSet(tuple(intervals), level)

    def _p_value(self, statistics: Array, count: int) -> Array:
        """Hotelling's reference distribution, since the covariance is itself estimated."""
        denominator = self.df - count + 1
        return special.fdtrc(count, denominator, statistics * denominator / (count * self.df))

    def _roots(self, critical: float) -> Array:
        """Where the statistic equals `critical`: det(V - g g' / critical) = 0, a quadratic eigenproblem."""
        k = len(self.coefficients)
        blocks = self.covariance - np.multiply.outer(self.coefficients, self.coefficients) / critical
        constant, linear, square = (
            blocks[:, 0, :, 0],
            -blocks[:, 0, :, 1] - blocks[:, 1, :, 0],
            blocks[:, 1, :, 1],
        )
        companion = np.vstack([np.eye(k, 2 * k, k), -solve(square, np.hstack([constant, linear]))])
        roots = np.linalg.eigvals(companion)
        return np.sort(roots.real[np.abs(roots.imag) <= 1e-9 * np.abs(roots)])

    def _crossings(self, term: int, critical: float) -> Array:
        best = self._minimum(np.eye(self.coefficients.shape[1])[None])[1][0]
        grid = np.sort(np.r_[np.linspace(-np.pi / 2, np.pi / 2, _GRID_POINTS), np.arctan(-best[1 + term] / best[0])])
        inside = self._profile(term, grid) <= critical
        changes = np.flatnonzero(inside[1:] != inside[:-1])
        low, high = grid[changes], grid[changes + 1]
        for _ in range(_REFINEMENTS if len(changes) else 0):
            sections = np.linspace(low, high, _SECTIONS + 1, axis=1)
            now = self._profile(term, sections[:, 1:-1].ravel()).reshape(len(changes), -1) <= critical
            first = np.c_[now != inside[changes, None], np.ones(len(changes), dtype=bool)].argmax(axis=1)
            low, high = (sections[np.arange(len(changes)), first + side] for side in (0, 1))
        return np.tan((low + high) / 2)

    def _profile(self, term: int, angles: Array) -> Array:
        """The statistic at theta = tan(angle). Angles reach infinite theta without overflow."""
        width = self.coefficients.shape[1]
        spans = np.eye(width)[None, :, np.arange(width) != 1 + term].repeat(len(angles), axis=0)
        spans[:, 0, 0], spans[:, 1 + term, 0] = np.cos(angles), -np.sin(angles)
        return self._statistic(spans[..., 0]) if spans.shape[-1] == 1 else self._minimum(spans)[0]

    def _spread(self, directions: Array) -> tuple[Array, Array]:
        """The covariance of the coefficients with coefficients @ b, and that product's own."""
        crossed = np.einsum("gb,iajb->giaj", directions, self.covariance)
        return crossed, np.einsum("ga,giaj->gij", directions, crossed)

    def _statistic(self, directions: Array) -> Array:
        return quadratic_form(directions @ self.coefficients.T, self._spread(directions)[1])

    def _minimum(self, spans: Array) -> tuple[Array, Array]:
        """Over the directions in each span (G, 1 + E, d), by Gauss-Newton from the LIML direction."""
        weight = inverse(np.einsum("iaja->ij", self.covariance))
        explained = spans.mT @ (self.coefficients.T @ weight @ self.coefficients) @ spans
        noise = spans.mT @ np.einsum("ij,jaib->ab", weight, self.covariance) @ spans
        whiten = inverse(np.linalg.cholesky(noise + 1e-12 * np.eye(spans.shape[-1])))
        start = whiten.mT @ np.linalg.eigh(whiten @ explained @ whiten.mT)[1][..., :1]
        point = start / np.linalg.norm(start, axis=1, keepdims=True)
        value, length = self._statistic((spans @ point)[..., 0]), np.ones((len(spans), 1, 1))
        for _ in range(60):
            directions = (spans @ point)[..., 0]
            crossed, spread = self._spread(directions)
            precision = inverse(spread)
            whitened = precision @ (directions @ self.coefficients.T)[..., None]
            slope = (self.coefficients - (crossed @ whitened[:, None])[..., 0]) @ spans
            # The statistic ignores a direction's length; the outer product removes that freedom.
            step = solve(slope.mT @ precision @ slope + point @ point.mT, slope.mT @ whitened)
            if not (np.abs(length * step) > 1e-6).any():
                break
            trial = point - length * step
            trial /= np.linalg.norm(trial, axis=1, keepdims=True)
            trial_value = self._statistic((spans @ trial)[..., 0])
            better = trial_value < value
            point[better], value[better] = trial[better], trial_value[better]
            length = np.where(better[:, None, None], np.minimum(2 * length, 1), length / 4)
        return value, (spans @ point)[..., 0]


def reduced_form_names(analysis: Analysis, outcome: str) -> list[tuple[str, ...]]:
    identification = analysis.identification(outcome)
    targets = (outcome, *identification.instrumented)
    return [("reduced", outcome, instrument, target) for instrument in identification.instruments for target in targets]


def anderson_rubin(analysis: Analysis, outcome: str, direct_effects: Array | float = 0.0) -> AndersonRubin:
    """The test for one outcome, given the instruments' direct effects on it.

    Its covariance carries the uncertainty of both stages.
    """
    analysis.require_intervals("the robust set")
    identification = analysis.identification(outcome)
    if identification.sites is None:
        k, reduced = len(identification.instruments), analysis.select(reduced_form_names(analysis, outcome))
    else:
        # The sites' N - theta D is zero at the truth too, with one equation for each mediator.
        k, reduced = len(identification.instrumented), identification.sites.equations
    covariance = reduced.covariance
    width = len(covariance) // k
    if not reduced.df > k or np.isnan(pivots(covariance[::width, ::width])).any():
        raise EstimationError(
            f"the robust set for '{outcome}' needs more replicates, clusters or imputations than its {k} instruments."
        )
    coefficients = reduced.estimate.reshape(k, width).copy()
    coefficients[:, 0] -= direct_effects
    return AndersonRubin.of(coefficients, covariance, reduced.df)


def robust_set(analysis: Analysis, outcome: str, term: str, level: float) -> ConfidenceSet:
    position = analysis.identification(outcome).instrumented.index(term)
    return ResidualUnit.of(analysis, outcome, term).reported_set(
        anderson_rubin(analysis, outcome).confidence_set(position, level)
    )


def available_robust_set(analysis: Analysis, outcome: str, term: str) -> ConfidenceSet | None:
    """None where the fit has no uncertainty, or too little information on it."""
    known = _robust_sets.setdefault(analysis.distribution, {})
    if (outcome, term) not in known and analysis.has_intervals:
        with suppress(EstimationError):
            known[outcome, term] = robust_set(analysis, outcome, term, analysis.options.level)
    return known.get((outcome, term))


def overidentification_p(analysis: Analysis, outcome: str) -> float:
    """That the moderators agree; NaN where there is no test."""
    with suppress(EstimationError):
        return anderson_rubin(analysis, outcome).overidentification()[2] if analysis.has_intervals else np.nan
    return np.nan
