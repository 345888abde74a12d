"""First-stage F statistics: how well the interactions predict each term with a mediator.

They come from least squares on the factor scores, as in the paper's moderation table.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, Indices
from ..linalg import inverse, quadratic_form, solve

# The rule of thumb of Stock, Wright and Yogo (2002), which the paper follows.
WEAK_F = 10.0


@dataclass(frozen=True)
class Strength:
    """The joint test of all instruments for one term.

    Robust means to heteroskedasticity, and to clustering if there are clusters. The conditional statistics
    are those of Sanderson and Windmeijer (2016): what is left after the other instrumented terms are served.
    With one such term they equal the plain ones.
    """

    term: str
    f: float
    df: int
    residual_df: float
    p_value: float
    robust_f: float
    conditional_f: float
    robust_conditional_f: float

    @property
    def weakest_f(self) -> float:
        return min(self.conditional_f, self.robust_conditional_f)

    @property
    def is_weak(self) -> bool:
        return not self.weakest_f >= WEAK_F


@dataclass(frozen=True)
class Moderation:
    """One interaction as the only instrument, and its F beside the others. NaN coefficient for several dummies."""

    term: str
    interaction: str
    coefficient: float
    f: float
    df: int
    p_value: float
    robust_f: float
    f_given_others: float


@dataclass(frozen=True, eq=False)
class _Regression:
    coefficients: Array
    classical: Array
    robust: Array
    residual_df: int

    def wald(self, tested: Indices | slice = slice(None)) -> tuple[float, float]:
        """The classical and the robust statistic. Too few clusters leave the second at zero."""
        vector = self.coefficients[tested]
        statistics = [quadratic_form(vector, each[tested][:, tested]) for each in (self.classical, self.robust)]
        return float(statistics[0]), float(np.nan_to_num(np.maximum(statistics[1], 0)))


def f_p_value(f: float, df: float, residual_df: float) -> float:
    return float(special.fdtrc(df, residual_df, max(f, 0.0)))


def instrument_strength(
    controls: Array,
    instruments: Array,
    instrumented: Array,
    terms: Sequence[str],
    moderators: Sequence[str],
    cluster: Indices | None,
) -> tuple[tuple[Strength, ...], tuple[Moderation, ...]]:
    """From columns as rows: `controls` (c, N), `instruments` (k, N) and the `instrumented` terms (E, N)."""
    projection = inverse(controls @ controls.T)
    instruments, instrumented = (
        each - each @ controls.T @ projection @ controls for each in (instruments, instrumented)
    )
    k = len(instruments)
    n_clusters = 0 if cluster is None else np.count_nonzero(np.bincount(cluster))

    def regress(target: Array, predictors: Array) -> _Regression:
        bread = inverse(predictors @ predictors.T)
        coefficients = bread @ (predictors @ target)
        residuals = target - coefficients @ predictors
        df = len(target) - len(controls) - len(predictors)
        scores, factor = predictors * residuals, len(target) / df
        if cluster is not None:
            scores = np.array([np.bincount(cluster, row) for row in scores])
            factor = n_clusters / (n_clusters - 1) * (len(target) - 1) / df
        robust = factor * bread @ scores @ scores.T @ bread * (cluster is None or n_clusters > len(predictors))
        return _Regression(coefficients, bread * (residuals @ residuals) / df, robust, df)

    joint = [regress(target, instruments) for target in instrumented]
    fitted = np.array([each.coefficients for each in joint]) @ instruments
    strengths, moderations = [], []
    for index, (term, target, full) in enumerate(zip(terms, instrumented, joint, strict=True)):
        classical, robust = conditional = full.wald()
        if len(terms) > 1:
            others = np.delete(np.arange(len(terms)), index)
            through_others = solve(fitted[others] @ fitted[others].T, fitted[others] @ target[:, None])[:, 0]
            conditional = regress(target - through_others @ instrumented[others], instruments).wald()
        conditional_df = k - len(terms) + 1
        p_value = f_p_value(classical / k, k, full.residual_df)
        strengths.append(
            Strength(
                term,
                classical / k,
                k,
                full.residual_df,
                p_value,
                robust / k,
                *(each / conditional_df for each in conditional),
            )
        )
        for moderator in dict.fromkeys(moderators):
            own = np.flatnonzero([each == moderator for each in moderators])
            alone = regress(target, instruments[own])
            f, robust_f = (each / len(own) for each in alone.wald())
            coefficient = float(alone.coefficients[0]) if len(own) == 1 else np.nan
            p_value = f_p_value(f, len(own), alone.residual_df)
            given = full.wald(own)[0] / len(own)
            moderations.append(Moderation(term, moderator, coefficient, f, len(own), p_value, robust_f, given))
    return tuple(strengths), tuple(moderations)
