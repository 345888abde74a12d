"""Simulated trials with known effects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..data.ordered import MOST_CATEGORIES
from ..errors import OptionError
from ..keywords import taking
from ..machine import require_memory
from ..options import whole_number
from .design import Design
from .observed import observed_outcome
from .people import People, Stream, draw_people, stream
from .population import integration_points, population
from .scales import Scale
from .truth import Truth, Units

TREATMENT, SITE, CLUSTER, PERSON, WEIGHT = "treat", "site", "cluster", "id", "weight"
MEDIATOR, OUTCOME = "med", "out"
COVARIATE_PREFIXES = "abcdefghij"


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTrial:
    """A data set, the lavaan model to fit to it, the treatment's column and the true effects.

    `truth` maps "mediator", "direct", "indirect" and "total" to what a fit estimates by default: the effect in the
    metric of each factor's first item. `standardized_truth` is the same for `standardize=True`, and `ordered_truth`
    for a fit that takes all categorical items, and an observed outcome that is not continuous, as ordered.
    """

    data: pd.DataFrame
    model: str
    treatment: str
    truth: Mapping[str, float]
    standardized_truth: Mapping[str, float] = field(default_factory=dict)
    ordered_truth: Mapping[str, float] = field(default_factory=dict)
    _metrics: Truth | None = None

    def truth_for(self, *, ordered: bool | Sequence[str] = False, standardize: bool = False) -> Mapping[str, float]:
        """The true effects in the metric of a fit with these options."""
        if self._metrics is None or not ordered:
            name = truth_field(bool(ordered), standardize)
            if not isinstance(truth := getattr(self, name), Mapping):
                raise OptionError(f"the trial's {name} must be a mapping such as {{'mediator': 0.3}}, not {truth!r}.")
            return truth

        def is_ordered(factor: str, marker: str) -> bool:
            if isinstance(ordered, bool):
                return self.data[marker if marker in self.data else factor].nunique() <= MOST_CATEGORIES
            return not {factor, marker}.isdisjoint([ordered] if isinstance(ordered, str) else ordered)

        return self._metrics.in_metric(is_ordered(MEDIATOR, "m1"), is_ordered(OUTCOME, "y1"), standardize)

    def __repr__(self) -> str:
        truth = ", ".join(f"{name} {value:.3f}" for name, value in self.truth.items())
        return f"<SimulatedTrial: {len(self.data):,} rows; true effects: {truth}>"


def truth_field(ordered: bool, standardize: bool) -> str:
    """The field of a trial that holds the truth for such a fit."""
    return "standardized_truth" if standardize else "ordered_truth" if ordered else "truth"


@taking(Design)
def simulate(n: int = Design.n, *, seed: int = 0, **keywords: Any) -> SimulatedTrial:
    """Simulate a randomized trial with a latent mediator, outcome and covariates.

    With r the treatment (-1 or +1), x the sum of the covariates and u an unobserved confounder:

        med = gamma_r r + gamma_x x + gamma r x + (delta_u + delta_ur r) u + residual
        out = theta_r r + theta_x x + theta_xr r x + (delta_u + delta_ur r) u + (theta_m + delta_um u) med + residual

    Every factor has unit variance and `items` items, whose reliabilities are drawn within `reliability_spread` of
    `reliability`. The `moderators` covariates correlate at `rho`. `skew` is the skewness of all errors, and `likert`
    a number of response categories. By default the mediator has no effect, but confounding makes it seem to.
    Further keywords give the items a shape, add sites, clusters and weights, or break an assumption.

    One seed gives the same random numbers in every design. Without sites and clusters, a smaller sample is the start
    of a larger one.

    Args:
        keywords: as declared.

    Example:
        >>> trial = rb.simulate(500, seed=1, shape="floor")
        >>> trial.data.shape, trial.truth["mediator"]
        ((500, 13), 0.0)
    """
    design = Design(n, **keywords)
    _check_size(design)
    equations = population(design)
    people = draw_people(design, whole_number("seed", seed, 0))
    person = np.repeat(np.arange(design.n), design.rows_per_person)
    treatment = people.causes.treatment[person]
    mediator, outcome = (values[person] for values in equations.factors(people.causes))
    mediator_columns, mediator_units = _measured_mediator(design, mediator, seed)
    outcome_columns, outcome_units = _measured_outcome(design, outcome, treatment, seed)
    covariates = {name: values[person] for name, values in _measured_covariates(design, people, seed).items()}
    columns = {TREATMENT: treatment, **mediator_columns, **covariates, **outcome_columns}
    data = pd.DataFrame(columns | _design_columns(design, people, person))
    if design.copies > 1:
        data = pd.concat([data] * design.copies, ignore_index=True)
    truth = Truth(equations.effects(people.causes.site), mediator_units, outcome_units)
    return SimulatedTrial(
        data,
        _model(design),
        TREATMENT,
        truth=truth.in_metric(False, False, standardize=False),
        standardized_truth=truth.in_metric(False, False, standardize=True),
        ordered_truth=truth.in_metric(True, design.outcome != "continuous", standardize=False),
        _metrics=truth,
    )


def _check_size(design: Design) -> None:
    rows = design.n * design.rows_per_person * design.copies
    covariate_columns = design.moderators * (1 if design.observed_covariates else design.items)
    columns = 1 + design.items + covariate_columns + (design.items if design.outcome == "items" else 1)
    # Each column and each covariate is held twice at the peak, beside about ten working columns.
    needed = 8 * rows * (2 * (columns + design.moderators) + 10)
    require_memory(needed, f"a trial of {rows:,} rows and {columns:,} columns", "Lower n, items or moderators.")


def design_options(design: Design) -> dict[str, str]:
    """The options by which a fit takes account of how the trial was run."""
    options = {"strata": SITE} if design.sites else {}
    if design.clusters or design.rows_per_person > 1:
        options["cluster"] = CLUSTER if design.clusters else PERSON
    return options | ({"weights": WEIGHT} if design.sampling_bias else {})


@lru_cache(maxsize=32)
def _factor_points(design: Design) -> tuple[Array, Array, Array]:
    """The mediator and the outcome over the population, and the weights of these points."""
    causes, weights = integration_points(design)
    return *population(design).factors(causes), weights


def _scale(design: Design, role: str, generator: np.random.Generator) -> tuple[Scale, Units]:
    """Of the "mediator" or the "outcome". Only items that are cut depend on their factor's distribution."""
    if not design.cuts(role):
        scale = Scale.draw(design, role, 0.0, generator)
        return scale, Units(float(scale.loadings[0]), float(scale.loadings[0]))
    mediator, outcome, weights = _factor_points(design)
    points = mediator if role == "mediator" else outcome
    scale = Scale.draw(design, role, float(weights @ points), generator)
    return scale, scale.units(points, weights)


def _measured_mediator(design: Design, mediator: Array, seed: int) -> tuple[dict[str, Array], Units]:
    generator = stream(seed, Stream.MEDIATOR_ITEMS)
    scale, units = _scale(design, "mediator", generator)
    return _named(design, "m", scale.responses(mediator, generator)), units


def _measured_outcome(design: Design, outcome: Array, treatment: Array, seed: int) -> tuple[dict[str, Array], Units]:
    generator = stream(seed, Stream.OUTCOME_ITEMS)
    scale, units = _scale(design, "outcome", generator)
    if design.outcome != "items":
        column, units = observed_outcome(design, outcome, scale, generator)
        return {OUTCOME: column}, units
    is_shifted = np.arange(design.items) >= design.items - math.ceil(design.items / 3)
    shifts = np.outer(treatment, design.item_shift * is_shifted) if design.item_shift else 0.0
    return _named(design, "y", scale.responses(outcome, generator, shifts)), units


def _measured_covariates(design: Design, people: People, seed: int) -> dict[str, Array]:
    columns = {}
    for index, (name, prefix) in enumerate(_covariate_prefixes(design).items()):
        values = people.covariates[index] + design.moderator_shift * people.causes.treatment
        if design.observed_covariates:
            columns[name] = values
        else:
            generator = stream(seed, Stream.COVARIATE_ITEMS + index)
            scale = Scale.draw(design, "covariate", 0.0, generator)
            columns |= _named(design, prefix, scale.responses(values, generator))
    return columns


def _design_columns(design: Design, people: People, person: Indices) -> dict[str, np.ndarray]:
    columns = {}
    if design.sites:
        # As text, so that no fit takes the site for a quantity.
        width = len(str(design.sites))
        names = np.array([f"s{number + 1:0{width}}" for number in range(design.sites)], dtype=object)
        columns[SITE] = names[people.site[person]]
    if design.clusters:
        columns[CLUSTER] = people.cluster[person] + 1
    if design.rows_per_person > 1:
        columns[PERSON] = person + 1
    if design.sampling_bias:
        columns[WEIGHT] = people.weight[person]
    return columns


def _items(design: Design, prefix: str) -> list[str]:
    return [f"{prefix}{index + 1}" for index in range(design.items)]


def _named(design: Design, prefix: str, responses: np.ndarray) -> dict[str, Array]:
    return dict(zip(_items(design, prefix), responses.T, strict=True))


def _covariate_prefixes(design: Design) -> dict[str, str]:
    """Each covariate's name, and what the names of its items start with."""
    return {
        f"cov{index + 1}": COVARIATE_PREFIXES[index] if index < len(COVARIATE_PREFIXES) else f"x{index + 1}_"
        for index in range(design.moderators)
    }


def _model(design: Design) -> str:
    covariates = _covariate_prefixes(design)
    factors = {MEDIATOR: "m"} | ({} if design.observed_covariates else covariates)
    factors |= {OUTCOME: "y"} if design.outcome == "items" else {}
    lines = [f"{factor} =~ " + " + ".join(_items(design, prefix)) for factor, prefix in factors.items()]
    controls = [*covariates, SITE] if design.sites else list(covariates)
    moderators = {"covariates": list(covariates), "sites": [SITE], "both": controls}[design.instruments]
    lines.append(f"{MEDIATOR} ~ " + " + ".join([TREATMENT, *controls, *(f"{TREATMENT}:{name}" for name in moderators)]))
    lines.append(f"{OUTCOME} ~ " + " + ".join([TREATMENT, MEDIATOR, *controls]))
    return "\n".join(lines) + "\n"
