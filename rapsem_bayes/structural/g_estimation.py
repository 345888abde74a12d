"""Stage 2 in the paper's steps, from the corrected moments to the coefficients. NumPy and PyTensor both run it.

Equations are held as [M, m], (..., terms, terms + 1), and solved by inv(M) m.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Tensor
from .indexing.plan import OutcomePlan, Regression
from .modification import Modification
from .moments import CorrectedMoments, SplitMoments


class GSolution(NamedTuple):
    """`alpha` solves the `equations`. `bias` (..., terms, k) is its shift per unit of an instrument's direct effect."""

    g_weights: Tensor
    equations: Tensor
    alpha: Tensor
    bias: Tensor


@dataclass(frozen=True, eq=False)
class GEstimator:
    moments: CorrectedMoments
    modification: Modification
    ridge: float

    def mediator_equations(self, mediator: Regression) -> Tensor:
        """The mediator model, whose coefficients (the paper's gamma) go into the G-weights."""
        own = self.moments.split.select(mediator.columns, mediator.columns)
        shrink_factor = self.modification.shrink_factor(("g_weights", mediator.lhs), own.raw, -own.correction)
        return own.modified(shrink_factor)[..., :-1, :]

    def g_weights(self, outcome: OutcomePlan, gammas: list[Tensor]) -> Tensor:
        """W: each term's weight as a combination of the basis, such as (r - E[r]) (gamma_r + gamma_xr x)."""
        backend = self.moments.backend
        return outcome.g_weights.evaluate(backend.xp.concatenate([*gammas, self.moments.treatment_means], -1), backend)

    def g_estimate(self, outcome: OutcomePlan, gammas: list[Tensor]) -> GSolution:
        """alpha = inv(M1 + s M2 + v I) (m1 + s m2), with the shrink factor s and the ridge v."""
        columns, size = outcome.regression.columns, len(outcome.regression.terms)
        g_weights = self.g_weights(outcome, gammas)
        # W' [terms, outcome, instruments] / N. The instruments ride along for the sensitivity analysis.
        wanted = np.concatenate([columns, outcome.instruments])
        weighted = SplitMoments(*(g_weights @ each[..., wanted] for each in self.moments.split))
        outcome_square = SplitMoments(*(each[..., columns[-1], columns[-1]] for each in self.moments.split))
        r1 = self._r_matrix(weighted.raw[..., : size + 1], outcome_square.raw)
        r2 = -self._r_matrix(weighted.correction[..., : size + 1], outcome_square.correction)
        modified = weighted.modified(self.modification.shrink_factor(("rapsem", outcome.regression.lhs), r1, r2))
        equations = modified[..., : size + 1] + self.ridge * np.eye(size, size + 1)
        solved = self.moments.backend.solve(equations[..., :size], modified[..., size:])
        return GSolution(g_weights, equations, solved[..., 0], solved[..., 1:])

    def uncorrected_equations(self, regression: Regression) -> Tensor:
        """The estimator that ignores confounding: each term is its own weight. It has the full error correction."""
        return self.moments.corrected[..., regression.columns[:-1, None], regression.columns]

    def reduced_form(self, outcome: OutcomePlan) -> Tensor:
        """The instruments' coefficients for the outcome and each instrumented term, (..., k, 1 + E)."""
        size = len(outcome.regressors)
        own = self.moments.split.select(outcome.regressors, np.concatenate([outcome.regressors, outcome.targets]))
        r1, r2 = own.raw[..., :size], -own.correction[..., :size]
        modified = own.modified(self.modification.shrink_factor(("reduced", outcome.regression.lhs), r1, r2))
        solved = self.moments.backend.solve(modified[..., :size], modified[..., size:])
        return solved[..., size - len(outcome.instruments) :, :]

    def solution(self, equations: Tensor) -> Tensor:
        return self.moments.backend.solve(equations[..., :-1], equations[..., -1:])[..., 0]

    def _r_matrix(self, equations: Tensor, outcome_square: Tensor) -> Tensor:
        """[[M, m], [m', the outcome's own moment]]."""
        concatenate = self.moments.backend.xp.concatenate
        last_row = concatenate([equations[..., -1], outcome_square[..., None]], axis=-1)
        return concatenate([equations, last_row[..., None, :]], axis=-2)
