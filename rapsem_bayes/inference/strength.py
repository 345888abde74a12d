"""First-stage F statistics: how well the interactions predict each term with a mediator.

They come from least squares on the factor scores, as in the paper's moderation table, or else from a Wald test.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, Indices
from ..linalg import inverse, quadratic_form, solve

# The rule of thumb of Stock, Wright and Yogo (2002), which the paper follows.
WEAK_F = 10.0
# The cut-off of Mikusheva and Sun (2022), for an estimate that leaves own products out.
WEAK_MANY_F = 4.14
# Below this ratio of robust to classical variance, some contrast has had next to no residuals to judge by.
_DEGENERATE = 1e-3


@dataclass(frozen=True)
class Strength:
    """The joint test of all instruments for one term.

    Robust means to heteroskedasticity, and to clustering if there are clusters. The conditional statistics
    are those of Sanderson and Windmeijer (2016): what is left after the other instrumented terms are served.
    With one such term they equal the plain ones. `many_instrument_f` is the F-tilde of Mikusheva and Sun (2022), where
    it applies.
    """

    term: str
    f: float
    df: int
    residual_df: float
    p_value: float
    robust_f: float
    conditional_f: float
    robust_conditional_f: float
    many_instrument_f: float = np.nan

    @property
    def weakest_f(self) -> float:
        return min(self.conditional_f, self.robust_conditional_f)

    @property
    def figure(self) -> str:
        """The statistic by which it is judged, for a sentence."""
        name = "robust F" if self.robust_conditional_f < self.conditional_f - 0.05 else "F"
        plain = f"{name} = {self.weakest_f:.1f}"
        if np.isnan(self.many_instrument_f):
            return plain
        return f"many-instrument F = {self.many_instrument_f:.1f} (weak below {WEAK_MANY_F:g}), {plain}"

    @property
    def is_weak(self) -> bool:
        return not (self.weakest_f >= WEAK_F or self.many_instrument_f >= WEAK_MANY_F)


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

    def classical_wald(self, tested: Indices | slice = slice(None)) -> float:
        return float(quadratic_form(self.coefficients[tested], self.classical[tested][:, tested]))

    def wald(self) -> tuple[float, float]:
        """The classical and the robust statistic. Too few clusters leave the second at zero.

        Where some cell has no residuals, the robust one would be astronomic. Montiel Olea and Pflueger's (2013)
        effective F then takes its place.
        """
        vector, robust, statistic = self.coefficients, self.robust, self.classical_wald()
        if len(vector) > 1 and robust.any() and np.isfinite(ratio := solve(self.classical, robust)).all():
            ratios = np.linalg.eigvals(ratio).real
            if ratios.min() < _DEGENERATE * ratios.mean():
                return statistic, statistic / float(ratios.mean())
        return statistic, float(np.fmax(quadratic_form(vector, robust), 0))


class LeastSquaresStage:
    """From columns as rows: `controls` (c, N), `instruments` (k, N) and the `instrumented` terms (E, N)."""

    def __init__(
        self, controls: Array, instruments: Array, instrumented: Array, cluster: Indices | None, n_absorbed: int
    ) -> None:
        projection = inverse(controls @ controls.T)
        self._instruments, self._targets = (
            each - each @ controls.T @ projection @ controls for each in (instruments, instrumented)
        )
        self._cluster, self._df = cluster, controls.shape[1] - len(controls) - n_absorbed
        self.gram = self._instruments @ self._instruments.T

    def regress(self, combination: Array, own: Indices) -> _Regression:
        """A combination of the instrumented terms on some of the instruments."""
        target, predictors, cluster = combination @ self._targets, self._instruments[own], self._cluster
        bread = inverse(self.gram[own[:, None], own])
        coefficients = bread @ (predictors @ target)
        residuals, df = target - coefficients @ predictors, self._df - len(own)
        scores, factor = predictors * residuals, len(target) / df
        if cluster is not None:
            count = np.count_nonzero(np.bincount(cluster))
            scores = np.array([np.bincount(cluster, row) for row in scores])
            factor = count / (count - 1) * (len(target) - 1) / df * (count > len(own))
        return _Regression(
            coefficients, bread * (residuals @ residuals) / df, factor * bread @ scores @ scores.T @ bread, df
        )


@dataclass(frozen=True, eq=False)
class WaldStage:
    """From the `coefficients` (k, E) and their covariance (k, E, k, E), which is robust already."""

    coefficients: Array
    covariance: Array
    gram: Array
    residual_df: int

    def regress(self, combination: Array, own: Indices) -> _Regression:
        passed_on = solve(self.gram[own[:, None], own], self.gram[own])
        covariance = passed_on @ np.einsum("a,iajb,b->ij", combination, self.covariance, combination) @ passed_on.T
        return _Regression(passed_on @ self.coefficients @ combination, covariance, covariance, self.residual_df)


FirstStage = LeastSquaresStage | WaldStage


def f_p_value(f: float, df: float, residual_df: float) -> float:
    return float(special.fdtrc(df, residual_df, max(f, 0.0)))


def instrument_strength(
    first_stage: FirstStage, terms: Sequence[str], moderators: Sequence[str]
) -> tuple[tuple[Strength, ...], tuple[Moderation, ...]]:
    k, every, identity = len(moderators), np.arange(len(moderators)), np.eye(len(terms))
    joint = [first_stage.regress(target, every) for target in identity]
    coefficients = np.array([each.coefficients for each in joint])
    explained = coefficients @ first_stage.gram @ coefficients.T
    strengths, moderations = [], []
    for index, (term, target, full) in enumerate(zip(terms, identity, joint, strict=True)):
        classical, robust = conditional = full.wald()
        if len(terms) > 1:
            others = np.delete(np.arange(len(terms)), index)
            through_others = solve(explained[np.ix_(others, others)], explained[others, index, None])[:, 0]
            conditional = first_stage.regress(target - through_others @ identity[others], every).wald()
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
            alone = first_stage.regress(target, own)
            f, robust_f = (each / len(own) for each in alone.wald())
            coefficient = float(alone.coefficients[0]) if len(own) == 1 else np.nan
            p_value = f_p_value(f, len(own), alone.residual_df)
            given = full.classical_wald(own) / len(own)
            moderations.append(Moderation(term, moderator, coefficient, f, len(own), p_value, robust_f, given))
    return tuple(strengths), tuple(moderations)
