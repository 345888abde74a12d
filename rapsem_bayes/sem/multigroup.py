"""The three multigroup methods."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.sample import NO_ARM, Sample
from ..errors import (
    BoundaryWarning,
    EstimationError,
    MissingDataWarning,
    RapsemWarning,
    UnsupportedError,
    WeakInstrumentWarning,
    quoted,
)
from ..inference.result import MethodResult
from ..inference.strength import WEAK_F
from ..linalg import unit_diagonal
from ..measurement.fit_indices import fit_indices
from ..measurement.multigroup_layout import MultigroupLayout, fill
from ..model.instruments import unrandomized_instrument_warnings, unstated_instrument_warnings
from ..model.specification import Specification
from .estimate import Solution, maximise
from .groups import split_by_arm
from .instruments import check_instruments, instrument_strength
from .layout import make_layout
from .ordered import OrderedArms
from .quantities import quantities_at
from .starts import starting_values

_UNHONOURED = {
    "cluster": "its standard errors assume independent rows",
    "weights": "its likelihood counts every row once",
    "strata": "it has one mean for each arm, and takes the arms as alike",
}
_NO_INDICES = "there are no fit indices: too few values are observed together to fit the saturated model."


def fit_multigroup(
    specification: Specification, sample: Sample, method: str, *, equal_slopes: bool, confounded: bool
) -> MethodResult:
    """Fit one group per arm with equal loadings and item intercepts or thresholds.

    `method` only names the result. `equal_slopes` and `confounded` are those of `make_layout`.
    """
    for keyword in sample.design:
        if keyword == "strata" or not specification.coding.ordered:
            raise UnsupportedError(
                f"{method} cannot honour {keyword}: {_UNHONOURED[keyword]}. Use the method rapsem, or leave out "
                f"{keyword}."
            )
    layout = make_layout(specification, equal_slopes, confounded)
    if confounded:
        check_instruments(specification, layout)
    arms: Any = (OrderedArms if specification.coding.ordered else _NormalArms)(specification, sample, layout)
    groups = arms.groups
    solution, strengths = _fit_confounded(specification, layout, arms) if confounded else (arms.fit(layout), {})

    def reported(parameters: Array) -> Array:
        return np.stack([*quantities_at(parameters, specification, sample, layout, groups).values()], axis=-1)

    warnings = list(_weak_instrument_warnings(strengths))
    if confounded:
        warnings += [*unrandomized_instrument_warnings(specification), *unstated_instrument_warnings(specification)]
    warnings += [*_boundary_warnings(sample, layout, solution.parameters.estimate), *arms.warnings(solution)]
    indices = arms.fit_indices(layout, solution)
    if np.isnan(indices["chisq"]):
        indices = {}
        warnings.append(MissingDataWarning(_NO_INDICES))
    return MethodResult(
        method,
        tuple(quantities_at(solution.parameters.estimate, specification, sample, layout, groups)),
        solution.parameters.map(reported),
        arms.n_rows,
        tuple(warnings),
        indices,
        ({"instrument_f": min(strengths.values())} if strengths else {}) | arms.outcome_sds(solution),
    )


class _NormalArms:
    """Continuous items, by full-information maximum likelihood. `OrderedArms` has the same methods."""

    def __init__(self, specification: Specification, sample: Sample, layout: MultigroupLayout) -> None:
        self.sample, self.groups = sample, split_by_arm(specification, sample, layout)
        self.n_rows = self.groups.n_rows

    def fit(self, layout: MultigroupLayout, instrumented: bool = False) -> Solution:
        return maximise(layout, self.groups.patterns, starting_values(layout, self.groups.patterns, instrumented))

    def fit_indices(self, layout: MultigroupLayout, solution: Solution) -> dict[str, float]:
        return fit_indices(self.groups.patterns, solution.means, solution.covariances, layout.n_parameters)

    def outcome_sds(self, solution: Solution) -> dict[str, float]:
        return {}

    def warnings(self, solution: Solution) -> Iterator[RapsemWarning]:
        if count := int((self.sample.arm == NO_ARM).sum()):
            yield MissingDataWarning(f"left out {count} of {self.sample.n_rows} rows: no treatment value.")


def _fit_confounded(
    specification: Specification, layout: MultigroupLayout, arms: Any
) -> tuple[Solution, dict[str, float]]:
    """The solution, and the instruments' strength for each outcome."""

    def strengths_in(fitted: MultigroupLayout, solution: Solution) -> dict[str, float]:
        outcomes = filter(specification.mediators_of, specification.outcomes)
        return {name: instrument_strength(layout, name, fitted, solution.parameters) for name in outcomes}

    # The confounded fit bends the first stage towards the outcome, which flatters a weak instrument.
    free, strengths = make_layout(specification, False, False), {}
    with suppress(EstimationError):
        strengths = strengths_in(free, arms.fit(free))
    weakest = min(strengths.values(), default=np.nan)
    solutions, failures = [], []
    for instrumented in (True, False):
        try:
            solutions.append(arms.fit(layout, instrumented))
        except EstimationError as failure:
            failures.append(failure)
        # Weak instruments can put the maximum out of reach of either start.
        if solutions and weakest >= WEAK_F:
            break
    if solutions:
        best = max(solutions, key=lambda solution: solution.log_likelihood)
        return best, strengths or strengths_in(layout, best)
    if weakest < WEAK_F:
        raise EstimationError(
            f"multigroup_iv found no finite estimate: the instrument is weak (F = {weakest:.1f}). Read the "
            "robust set of the method rapsem instead."
        ) from failures[0]
    raise failures[0]


def _weak_instrument_warnings(strengths: dict[str, float]) -> Iterator[RapsemWarning]:
    for outcome, strength in strengths.items():
        if strength < WEAK_F:
            yield WeakInstrumentWarning(
                f"weak instrument for '{outcome}' (F = {strength:.1f}). The estimates and "
                "intervals are unreliable; read the robust set of the method rapsem instead.",
                subject=outcome,
            )


def _boundary_warnings(sample: Sample, layout: MultigroupLayout, parameters: Array) -> Iterator[RapsemWarning]:
    names = np.array([":".join(node) for node in (*layout.columns, *layout.nodes)])
    matrices = fill(layout.covariances, parameters) + layout.fixed_covariances
    for label, matrix in zip(sample.arms, matrices, strict=True):
        variances = np.diag(matrix)
        positive = variances > 0
        eigenvalues, vectors = np.linalg.eigh(unit_diagonal(matrix[np.ix_(positive, positive)]))
        if (variances < 0).any():
            problem = f"the residual variance of {quoted(names[variances < 0])} is negative"
        elif eigenvalues[0] < 0:
            involved = names[positive][np.abs(vectors[:, 0]) > 0.1]
            problem = f"the residual correlations of {quoted(involved)} are not positive definite"
        else:
            continue
        yield BoundaryWarning(
            f"{problem} in the arm '{label}'. The sample may be too small for the model, or the model wrong."
        )
