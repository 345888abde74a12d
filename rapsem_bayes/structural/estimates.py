"""Every number that stage 2 yields for one replicate, as a vector with a name for each entry.

The names, which saved results keep:
  ("rapsem" | "uncorrected" | "weights", lhs, term)    coefficients; "weights" feed the G-weights
  ("reduced", outcome, instrument, target)             the reduced form
  ("bias", outcome, instrument, term)                  a term's bias per unit of the instrument's direct effect
  ("inverse_kappa", outcome, "given" | "standardized")
  ("residual_correlation", outcome, mediator)
  ("centre" | "spread", variable)                      in the data's units
  ("average", variable, ...)                           the mean of a product, in the reported metric
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Tensor
from .plan import Regression, System
from .solve import Stage, units

Name = tuple[str, ...]


class _Part(NamedTuple):
    names: list[Name]
    values: Tensor


@dataclass(frozen=True, eq=False)
class Estimates:
    """`vector` is (..., len(names)); `g_equations` holds each outcome's [M + ridge I, m]."""

    names: tuple[Name, ...]
    vector: Tensor
    g_equations: dict[str, Tensor]


def estimate(stage: Stage, centres: Tensor) -> Estimates:
    """`centres` (..., variables) are the means that were subtracted, zero for a variable left as coded."""
    plan = stage.plan
    plain = {each.lhs: stage.solution(stage.plain_equations(each)) for each in plan.regressions}
    feeding = [stage.solution(stage.modified_equations(each)) for each in plan.mediators]
    parts = [_coefficients("uncorrected", each, plain[each.lhs]) for each in plan.regressions]
    parts += [_coefficients("weights", *pair) for pair in zip(plan.mediators, feeding, strict=True)]
    g_equations = {}
    for system in plan.systems:
        equations, with_instruments = stage.g_equations(system, stage.weights(system, feeding))
        g_equations[system.regression.lhs] = equations
        parts += _outcome_parts(stage, system, equations, with_instruments, plain)
    parts += [
        _Part([("centre", name) for name in plan.model.variables], centres),
        _Part([("spread", name) for name in plan.model.variables], stage.spreads),
        _Part([("average", *names) for names in plan.averaged], stage.averages),
    ]
    names = tuple(name for part in parts for name in part.names)
    return Estimates(names, stage.backend.xp.concatenate([part.values for part in parts], axis=-1), g_equations)


def _coefficients(kind: str, regression: Regression, values: Tensor) -> _Part:
    return _Part([(kind, regression.lhs, term.label) for term in regression.terms], values)


def _outcome_parts(
    stage: Stage, system: System, equations: Tensor, with_instruments: Tensor, plain: dict[str, Tensor]
) -> Iterator[_Part]:
    xp, model, outcome = stage.backend.xp, stage.plan.model, system.regression.lhs
    matrix = equations[..., :-1]
    solved = stage.backend.solve(matrix, xp.concatenate([equations[..., -1:], with_instruments], axis=-1))
    yield _coefficients("rapsem", system.regression, solved[..., 0])
    names: list[Name] = [("inverse_kappa", outcome, "given"), ("inverse_kappa", outcome, "standardized")]
    yield _Part(names, _inverse_kappas(stage, system, matrix))
    if not len(system.instrumented):
        return
    instruments = [model.spelled(names).label for names in system.weighting.instruments]
    terms = [term.label for term in system.weighting.instrumented]
    for kind, table, labels in (
        ("reduced", stage.reduced_form(system), [outcome, *terms]),
        ("bias", solved[..., system.instrumented, 1:].mT, terms),
    ):
        rows, columns = np.indices((len(instruments), len(labels))).reshape(2, -1)
        names = [(kind, outcome, instrument, label) for instrument in instruments for label in labels]
        yield _Part(names, table[..., rows, columns])
    for mediator in stage.plan.mediators:
        if mediator.lhs in model.mediators_of(outcome):
            residuals = (system.regression, solved[..., 0]), (mediator, plain[mediator.lhs])
            correlation = _residual_correlation(stage, *residuals)
            yield _Part([("residual_correlation", outcome, mediator.lhs)], correlation[..., None])


def _inverse_kappas(stage: Stage, system: System, matrix: Tensor) -> Tensor:
    """1/kappa as the paper defines it, and as `standardize=True` would give it."""
    matrices = [matrix]
    if not stage.options.standardize and stage.plan.model.centred:
        unit = units(stage.plan, stage.spreads, system.term_powers, stage.backend)
        ridge = stage.options.ridge * np.eye(len(system.regression.terms))
        matrices.append((matrix - ridge) / (unit[..., :, None] * unit[..., None, :]) + ridge)
    indices = [each[..., -1] / each[..., 0] for each in map(stage.backend.singular_values, matrices)]
    return stage.backend.xp.stack([indices[0], indices[-1]], axis=-1)


def _residual_correlation(stage: Stage, first: tuple[Regression, Tensor], second: tuple[Regression, Tensor]) -> Tensor:
    xp = stage.backend.xp
    identity = np.eye(len(stage.plan.basis))
    residuals = xp.stack(
        [identity[each.columns[-1]] - values @ identity[each.columns[:-1]] for each, values in (first, second)],
        axis=-2,
    )
    moments = residuals @ stage.corrected @ residuals.mT
    covariance, product = moments[..., 0, 1], moments[..., 0, 0] * moments[..., 1, 1]
    # The correction can overshoot a small residual variance; the correlation then stops at one.
    return covariance / xp.sqrt(xp.maximum(product, covariance**2 + 1e-300))
