"""Everything that a RAPSEM fit found, as plain data. Tables, reports and saved files are made from this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..data.treatment import treatment_step
from ..errors import OptionError, RapsemWarning, quoted
from ..measurement.quality import MeasurementQuality
from ..model.specification import Specification
from ..options import Options
from ..structural.estimates import Name
from ..structural.indexing.polynomial import Monomial
from ..uncertainty.bootstrap import Replicates
from ..uncertainty.distribution import Distribution
from .strength import Moderation, Strength


@dataclass(frozen=True, eq=False)
class RowCounts:
    """`left_out` is (reason, count); `n_incomplete` of the used rows miss some item. The control arm is first."""

    n_used: int
    left_out: tuple[tuple[str, int], ...]
    n_incomplete: int
    arms: tuple[str, ...]
    arm_sizes: tuple[int, ...]
    arm_codes: Array
    n_clusters: int | None
    arm_clusters: tuple[int, ...]
    # With strata or weights: Kish's effective N, the strata, those resampled whole, and the df that this leaves.
    effective_rows: float | None = None
    n_strata: int = 0
    n_whole_strata: int = 0
    design_df: int | None = None

    @property
    def n_read(self) -> int:
        return self.n_used + sum(count for _, count in self.left_out)

    @property
    def treatment_step(self) -> float:
        return treatment_step(self.arm_codes[:, 0])


@dataclass(frozen=True, eq=False)
class DataCheck:
    """What the rows say about one assumption. `status` is "fine", "doubtful" or "untestable"."""

    name: str
    subject: str
    status: str
    detail: str
    warning: RapsemWarning | None = None


@dataclass(frozen=True, eq=False)
class SiteEvidence:
    """What S sites say as instruments, with T treated arms and E mediators, in the reported metric.

    effects:     (S, T, 1 + E) treated minus control, on the outcome and the mediators, and their `precision` (S, T)
    equations:   [N, D] (E, 1 + E), flat, with its leave-one-site-out covariance
    without:     (S, E) the estimates without each site
    spreads:     (1 + E,) the SDs between sites of the direct effect and of the effects on the mediators, less noise
    n_borrowing: sites with an arm of one person or cluster, whose sampling covariance is taken from the others
    """

    labels: tuple[str, ...]
    sizes: Indices
    effects: Array
    precision: Array
    equations: Distribution
    without: Array
    spreads: Array
    n_borrowing: int


@dataclass(frozen=True, eq=False)
class Identification:
    """An outcome's G-estimating equations on the full sample.

    moment_matrix:   the paper's M + vI, in the order of the equation's terms
    instrument_gram: the instruments' corrected cross-moments, net of the controls
    moderators:      the interaction that each instrument belongs to; dummies of one variable share it
    benchmarks:      (mediator, covariate, its partial R-squared with the mediator, and with the outcome)
    """

    outcome: str
    moment_matrix: Array
    shrink_factor: float
    instruments: tuple[str, ...]
    instrument_variables: tuple[Monomial, ...]
    moderators: tuple[str, ...]
    instrument_gram: Array
    strength: tuple[Strength, ...]
    moderation: tuple[Moderation, ...]
    sites: SiteEvidence | None = None
    benchmarks: tuple[tuple[str, str, float, float], ...] = ()

    @property
    def instrumented(self) -> tuple[str, ...]:
        return tuple(each.term for each in self.strength)

    def strength_of(self, term: str) -> Strength:
        return self.strength[self.instrumented.index(term)]


@dataclass(frozen=True, eq=False)
class Analysis:
    """`distribution` has one entry for each of `names`, which `structural.estimates` lists.

    `scores` (rows, variables) and `score_arms` are for plots: centred, in the reported metric, and thinned
    in a large sample. After imputation, the `checks` are those of the first data set.
    """

    specification: Specification
    options: Options
    rows: RowCounts
    measurement: MeasurementQuality
    identifications: tuple[Identification, ...]
    names: tuple[Name, ...]
    distribution: Distribution
    replicates: Replicates
    scores: Array
    score_arms: Indices
    n_imputations: int = 0
    warnings: tuple[RapsemWarning, ...] = ()
    checks: tuple[DataCheck, ...] = ()

    @cached_property
    def position(self) -> Mapping[Name, int]:
        return {name: index for index, name in enumerate(self.names)}

    @property
    def has_intervals(self) -> bool:
        return self.options.n_boot > 0 or self.options.interval == "sandwich"

    @property
    def has_instruments(self) -> bool:
        """If not, it holds only the uncorrected estimator."""
        return any(name[0] == "rapsem" for name in self.names)

    @property
    def leaves_out(self) -> bool:
        return self.options.leaves_out(bool(self.specification.coding.by_site))

    def value(self, *name: str) -> float:
        return float(self.distribution.estimate[self.position[name]])

    def select(self, names: Sequence[Name]) -> Distribution:
        positions = np.array([self.position[name] for name in names], dtype=np.intp)
        return self.distribution.select(positions)

    def derive(self, names: Sequence[Name], transform: Callable[[Array], Array]) -> Distribution:
        return self.select(names).map(transform)

    def spread(self, variable: str) -> float:
        """A variable's SD without measurement error, in the reported metric."""
        is_scaled = self.options.standardize and variable in self.specification.centred
        return 1.0 if is_scaled else self.value("spread", variable)

    def variables_of(self, lhs: str, term: str) -> tuple[str, ...]:
        return next(each.variables for each in self.specification.equation(lhs).terms if each.label == term)

    def identification(self, outcome: str) -> Identification:
        return next(each for each in self.identifications if each.outcome == outcome)

    def paths(self, mediator: str | None = None, outcome: str | None = None) -> list[tuple[str, str]]:
        """The (outcome, term with a mediator) pairs that match; None matches all."""
        model = self.specification
        every = [
            (lhs, each.label)
            for lhs in model.outcomes
            for each in model.equation(lhs).terms
            if model.holds_mediator(each.variables)
        ]
        found = [pair for pair in every if outcome in (None, pair[0]) and mediator in (None, pair[1])]
        if not found:
            listed = quoted(f"{lhs} ~ {term}" for lhs, term in every)
            raise OptionError(f"no effect matches mediator={mediator!r}, outcome={outcome!r}. There are {listed}.")
        return found

    def path(self, mediator: str | None = None, outcome: str | None = None) -> tuple[str, str]:
        """The one pair that is meant. A mediator's own term goes before its interactions."""
        found = self.paths(mediator, outcome)
        found = [pair for pair in found if pair[1] in self.specification.mediators] or found
        if len(found) > 1:
            listed = quoted(f"{lhs} ~ {term}" for lhs, term in found)
            raise OptionError(f"the model has several such effects: {listed}. Choose with mediator= and outcome=.")
        return found[0]

    def require_intervals(self, purpose: str) -> None:
        if not self.has_intervals:
            raise OptionError(f"{purpose} needs the estimates' uncertainty, but this fit has n_boot=0.")
