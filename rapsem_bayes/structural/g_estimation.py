"""Stage 2 in the paper's steps, from the corrected moments to the coefficients. NumPy and PyTensor both run it.

Equations are held as [M, m], (..., terms, terms + 1), and solved by inv(M) m.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..linalg import Tensor
from ..measurement.interface import ArmMoments
from .indexing.plan import OutcomePlan, Regression
from .leave_out import LeaveOut, SiteSums
from .modification import Modification
from .moments import CorrectedMoments, SplitMoments, units


class GSolution(NamedTuple):
    """`alpha` solves the `equations`. `bias` (..., terms, k) is its shift per unit of an instrument's direct effect."""

    g_weights: Tensor
    equations: Tensor
    alpha: Tensor
    bias: Tensor


@dataclass(frozen=True, eq=False)
class GEstimator:
    """`leave_out` replaces an outcome's equations for its mediators. Only with `own_products_out` are sites' noise
    taken from theirs. `by_arm` and `arm_codes` serve a binary outcome, whose scale in each arm is another
    `if_unconfounded`."""

    moments: CorrectedMoments
    modification: Modification
    ridge: float
    leave_out: Mapping[str, LeaveOut] = field(default_factory=dict)
    own_products_out: bool = False
    by_arm: ArmMoments | None = None
    arm_codes: Tensor = None
    if_unconfounded: "GEstimator | None" = None

    def mediator_equations(self, mediator: Regression) -> Tensor:
        """The mediator model, whose coefficients (the paper's gamma) go into the G-weights."""
        own = self.moments.split.select(mediator.columns, mediator.columns)
        shrink_factor = self.modification.shrink_factor(
            ("g_weights", mediator.lhs), own.raw, -own.correction, is_symmetric=True
        )
        return own.modified(shrink_factor)[..., :-1, :]

    def gammas(self) -> list[Tensor]:
        return [self.solution(self.mediator_equations(each)) for each in self.moments.plan.mediators]

    def g_weights(self, outcome: OutcomePlan, gammas: list[Tensor]) -> Tensor:
        """W: each term's weight as a combination of the basis, such as (r - E[r]) (gamma_r + gamma_xr x)."""
        backend = self.moments.backend
        return outcome.g_weights.evaluate(backend.xp.concatenate([*gammas, self.moments.treatment_means], -1), backend)

    def g_estimate(self, outcome: OutcomePlan, gammas: list[Tensor]) -> GSolution:
        """alpha = inv(M1 + s M2 + v I) (m1 + s m2), with the shrink factor s and the ridge v."""
        columns, size = outcome.regression.columns, len(outcome.regression.terms)
        g_weights = self.g_weights(outcome, gammas)
        if outcome.regression.lhs in self.leave_out or not outcome.is_g_estimable:
            return self._with_other_equations(outcome, g_weights)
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
        name = "reduced", outcome.regression.lhs
        modified = own.modified(self.modification.shrink_factor(name, r1, r2, is_symmetric=True))
        solved = self.moments.backend.solve(modified[..., :size], modified[..., size:])
        return solved[..., size - len(outcome.instruments) :, :]

    def flat_reduced_form(self, outcome: OutcomePlan) -> Tensor:
        rows, columns = np.indices((len(outcome.instruments), len(outcome.targets))).reshape(2, -1)
        return self.reduced_form(outcome)[..., rows, columns]

    def instrument_gram(self, outcome: OutcomePlan) -> Tensor:
        """The instruments' corrected cross-moments, net of the controls."""
        inverse, count = self.moments.backend.inverse, len(outcome.weighting.controls)
        return inverse(
            inverse(self.moments.corrected[..., outcome.regressors[:, None], outcome.regressors])[..., count:, count:]
        )

    def _with_other_equations(self, outcome: OutcomePlan, g_weights: Tensor) -> GSolution:
        """Given the mediators' effects, the other terms are their own weights. Without any instrument, all are."""
        backend, columns, size = self.moments.backend, outcome.regression.columns, len(outcome.regression.terms)
        wanted = np.concatenate([columns, outcome.instruments])
        equations = self.moments.corrected[..., columns[:-1, None], wanted]
        if (leave_out := self.leave_out.get(outcome.regression.lhs)) is not None:
            rows, places = np.eye(size)[:, outcome.instrumented], np.eye(len(wanted))
            if isinstance(leave_out, SiteSums):
                own = self._site_equations(outcome, leave_out) @ places[np.r_[size, outcome.instrumented]]
            else:
                own = leave_out.at(self.reduced_form(outcome), backend) @ places[np.r_[size, outcome.instrumented]]
                own = own + leave_out.by_direct_effect @ places[size + 1 :]
            equations = equations * (1 - rows.sum(axis=1, keepdims=True)) + rows @ own
        solved = backend.solve(equations[..., :size], equations[..., size:])
        return GSolution(g_weights, equations[..., : size + 1], solved[..., 0], solved[..., 1:])

    def _site_equations(self, outcome: OutcomePlan, sites: SiteSums) -> Tensor:
        moments, plan = self.moments, self.moments.plan
        assert moments.strata is not None
        products, noise = sites.moments(
            moments.strata.shares / sites.shares, len(outcome.site_controls), moments.backend
        )
        net = products - noise if self.own_products_out else products
        if moments.standardize and plan.model.centred:
            unit = units(plan, moments.spreads, plan.product_powers[:, plan.raw[0, outcome.targets]], moments.backend)
            net = net / (unit[..., :, None] * unit[..., None, :])
        return net[..., 1:, :]

    def solution(self, equations: Tensor) -> Tensor:
        return self.moments.backend.solve(equations[..., :-1], equations[..., -1:])[..., 0]

    def _r_matrix(self, equations: Tensor, outcome_square: Tensor) -> Tensor:
        """[[M, m], [m', the outcome's own moment]]."""
        concatenate = self.moments.backend.xp.concatenate
        last_row = concatenate([equations[..., -1], outcome_square[..., None]], axis=-1)
        return concatenate([equations, last_row[..., None, :]], axis=-2)
