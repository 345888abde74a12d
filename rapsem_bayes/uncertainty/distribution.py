"""What is known about a vector of quantities: estimates and their uncertainty, in each of its forms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, Indices

Z_95 = 1.959963984540054
# Maps (..., P) to (..., Q), treating leading axes as a batch.
Transform = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Summary:
    """One entry per quantity, NaN where a method gives none. Also holds a user's method's own figures."""

    estimate: Array
    std_error: Array
    ci_lower: Array
    ci_upper: Array
    p_value: Array

    def summary(self, level: float) -> "Summary":
        return self

    def scaled(self, factors: Array) -> "Summary":
        ends = self.ci_lower * factors, self.ci_upper * factors
        lower, upper = np.where(factors < 0, ends[::-1], ends)
        return Summary(self.estimate * factors, self.std_error * np.abs(factors), lower, upper, self.p_value)


@dataclass(frozen=True, eq=False)
class Normal:
    """An asymptotic covariance (NaN for estimates only), with t intervals if `df` is finite."""

    estimate: Array
    covariance: Array
    df: float = np.inf

    def select(self, positions: Indices) -> "Normal":
        return Normal(self.estimate[positions], self.covariance[np.ix_(positions, positions)], self.df)

    def map(self, transform: Transform) -> "Normal":
        """The delta method, by central differences of a small fraction of each standard error."""
        estimate = transform(self.estimate)
        spread = np.sqrt(np.abs(np.diag(self.covariance)))
        if np.isnan(spread).all():
            return estimates_only(estimate)
        step = np.maximum(1e-4 * spread, 1e-9 * np.abs(self.estimate)) + (spread == 0) * 1e-12
        change = transform(self.estimate + np.diag(step)) - transform(self.estimate - np.diag(step))
        jacobian = change / (2 * step[:, None])
        return Normal(estimate, jacobian.T @ self.covariance @ jacobian, self.df)

    def summary(self, level: float) -> Summary:
        variance = np.maximum(np.diag(self.covariance), 0)
        return _t_summary(self.estimate, np.sqrt(variance), self.df, level)


@dataclass(frozen=True, eq=False)
class Draws:
    """Bootstrap replicates or posterior draws, (D, P), with equal-tailed intervals.

    A posterior has no p-value. A bootstrap's is the smallest level at which its interval leaves out zero.
    `df` is that of the draws' covariance, where it is used for a test.
    """

    estimate: Array
    draws: Array
    is_posterior: bool = False
    df: float = np.inf

    @classmethod
    def posterior(cls, draws: Array) -> "Draws":
        """A posterior, summarised by its median."""
        return cls(np.median(draws, axis=0), draws, is_posterior=True)

    @property
    def covariance(self) -> Array:
        centred = self.draws - self.draws.mean(axis=0)
        return centred.T @ centred / (len(centred) - 1)

    def select(self, positions: Indices) -> "Draws":
        return self.map(lambda values: values.take(positions, axis=-1))

    def map(self, transform: Transform) -> "Draws":
        return Draws(transform(self.estimate), transform(self.draws), self.is_posterior, self.df)

    def summary(self, level: float) -> Summary:
        ordered = np.sort(self.draws, axis=0)
        count = len(ordered)
        # The (count + 1) rule for order statistics keeps the interval's level with few replicates.
        lower, upper = (_order_statistic(ordered, (count + 1) * (1 + side * level) / 2) for side in (-1, 1))
        p_value = np.full(len(self.estimate), np.nan) if self.is_posterior else _percentile_p_value(ordered)
        spread = ordered.std(axis=0, ddof=1) if count > 1 else np.full(len(self.estimate), np.nan)
        return Summary(self.estimate, spread, lower, upper, p_value)


@dataclass(frozen=True, eq=False)
class Pooled:
    """One distribution per imputed data set, combined by Rubin's rules.

    `complete_df` is the residual degrees of freedom that one complete data set would have.
    """

    parts: tuple[Normal | Draws, ...]
    complete_df: float

    @property
    def estimate(self) -> Array:
        return np.mean([part.estimate for part in self.parts], axis=0)

    @property
    def covariance(self) -> Array:
        return np.mean([part.covariance for part in self.parts], axis=0) + self._between

    @property
    def _between(self) -> Array:
        spread = np.cov([part.estimate for part in self.parts], rowvar=False)
        return (1 + 1 / len(self.parts)) * np.atleast_2d(spread)

    @property
    def _between_share(self) -> Array:
        total = np.diag(self.covariance)
        return np.diag(self._between) / np.where(total == 0, 1.0, total)

    @property
    def degrees_of_freedom(self) -> Array:
        """Of each quantity, after Barnard and Rubin (1999)."""
        share, complete = self._between_share, self.complete_df
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        with np.errstate(divide="ignore"):
            return 1 / (share**2 / (len(self.parts) - 1) + 1 / observed)

    @property
    def df(self) -> float:
        """For a joint test: the harmonic mean over the quantities."""
        return float(1 / np.mean(1 / self.degrees_of_freedom))

    @property
    def missing_information(self) -> Array:
        """The fraction of missing information of each quantity."""
        share = self._between_share
        return share + (1 - share) * 2 / (self.degrees_of_freedom + 3)

    def select(self, positions: Indices) -> "Pooled":
        return Pooled(tuple(part.select(positions) for part in self.parts), self.complete_df)

    def map(self, transform: Transform) -> "Pooled":
        return Pooled(tuple(part.map(transform) for part in self.parts), self.complete_df)

    def summary(self, level: float) -> Summary:
        return _t_summary(self.estimate, np.sqrt(np.diag(self.covariance)), self.degrees_of_freedom, level)


Distribution = Normal | Draws | Pooled


def estimates_only(estimate: Array) -> Normal:
    return Normal(estimate, np.full((len(estimate), len(estimate)), np.nan))


def _t_summary(estimate: Array, std_error: Array, df: float | Array, level: float) -> Summary:
    # SciPy's t quantile is not reliable at infinite degrees of freedom.
    df = np.minimum(df, 1e10)
    half_width = special.stdtrit(df, (1 + level) / 2) * std_error
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * special.stdtr(df, -np.abs(estimate / std_error))
    return Summary(estimate, std_error, estimate - half_width, estimate + half_width, p_value)


def _order_statistic(ordered: Array, rank: float) -> Array:
    """Of each sorted column, counted from 1 and interpolated. NaN, which sorts last, spoils its column."""
    below, fraction = divmod(min(max(rank, 1), len(ordered)) - 1, 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, len(ordered) - 1)]
    return np.where(np.isnan(ordered[-1]), np.nan, low + fraction * (high - low))


def _percentile_p_value(ordered: Array) -> Array:
    """Twice the tail beyond zero, interpolated as the quantiles are, so that p and interval agree."""
    positions = np.arange(1, len(ordered) + 1) / (len(ordered) + 1)
    below = np.array([np.interp(0.0, column, positions) for column in ordered.T])
    constant = ordered[0] == ordered[-1]
    return np.where(constant, np.nan, 2 * np.minimum(below, 1 - below))
