"""The three multigroup methods."""

from collections.abc import Iterator
from contextlib import suppress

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
from ..measurement.fit_indices import fit_indices
from ..model.instruments import unrandomized_instrument_warnings, unstated_instrument_warnings
from ..model.specification import Specification
from ..options import Options, one_of
from .estimate import Solution, maximise
from .groups import Groups, split_by_arm
from .instruments import check_instruments, instrument_strength
from .layout import MultigroupLayout, fill, make_layout
from .quantities import quantities_at
from .starts import starting_values

METHODS = ("multigroup_free", "multigroup", "multigroup_iv")


def fit_multigroup(specification: Specification, sample: Sample, options: Options, method: str) -> MethodResult:
    """Fit one group per arm by full-information maximum likelihood, with equal loadings and item intercepts.

    `multigroup_free` leaves every slope free, `multigroup` holds the outcomes' slopes equal across arms, and
    `multigroup_iv` also lets the residuals of mediators and outcomes covary. No option changes the fit.
    """
    one_of("method", method, METHODS)
    if sample.cluster is not None:
        raise UnsupportedError(
            f"{method} cannot honour cluster: its standard errors assume independent rows. Use the method "
            "rapsem, or leave out cluster."
        )
    confounded = method == "multigroup_iv"
    layout = make_layout(specification, method != "multigroup_free", confounded)
    if confounded:
        check_instruments(specification, layout)
    groups = split_by_arm(specification, sample, layout)
    solution, strengths = _fit_confounded(specification, layout, groups) if confounded else (_fit(layout, groups), {})

    def reported(parameters: Array) -> Array:
        return np.stack([*quantities_at(parameters, specification, sample, layout, groups).values()], axis=-1)

    indices = fit_indices(groups.patterns, solution.means, solution.covariances, layout.n_parameters)
    has_indices = not np.isnan(indices["chisq"])
    return MethodResult(
        method,
        tuple(quantities_at(solution.parameters.estimate, specification, sample, layout, groups)),
        solution.parameters.map(reported),
        groups.n_rows,
        (
            *_weak_instrument_warnings(strengths),
            *(unrandomized_instrument_warnings(specification) if confounded else ()),
            *(unstated_instrument_warnings(specification) if confounded else ()),
            *_boundary_warnings(sample, layout, solution.parameters.estimate),
            *_missing_data_warnings(sample, has_indices),
        ),
        indices if has_indices else {},
        {"instrument_f": min(strengths.values())} if strengths else {},
    )


def _fit(layout: MultigroupLayout, groups: Groups, instrumented: bool = False) -> Solution:
    return maximise(layout, groups.patterns, starting_values(layout, groups.patterns, instrumented))


def _fit_confounded(
    specification: Specification, layout: MultigroupLayout, groups: Groups
) -> tuple[Solution, dict[str, float]]:
    """The solution, and the instruments' strength for each outcome."""

    def strengths_in(fitted: MultigroupLayout, solution: Solution) -> dict[str, float]:
        outcomes = filter(specification.mediators_of, specification.outcomes)
        return {name: instrument_strength(layout, name, fitted, solution.parameters) for name in outcomes}

    # The confounded fit bends the first stage towards the outcome, which flatters a weak instrument.
    free, strengths = make_layout(specification, False, False), {}
    with suppress(EstimationError):
        strengths = strengths_in(free, _fit(free, groups))
    weakest = min(strengths.values(), default=np.nan)
    solutions, failures = [], []
    for instrumented in (True, False):
        try:
            solutions.append(_fit(layout, groups, instrumented))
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
        spread = np.sqrt(variances[positive])
        eigenvalues, vectors = np.linalg.eigh(matrix[np.ix_(positive, positive)] / np.outer(spread, spread))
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


def _missing_data_warnings(sample: Sample, has_indices: bool) -> Iterator[RapsemWarning]:
    if count := int((sample.arm == NO_ARM).sum()):
        yield MissingDataWarning(f"left out {count} of {sample.n_rows} rows: no treatment value.")
    if not has_indices:
        yield MissingDataWarning(
            "there are no fit indices: too few values are observed together to fit the saturated model."
        )
