"""All that stage 2 knows of a measurement model."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from ..arrays import Array, Mask
from ..data.sampling import RowWeights, Sampling
from ..errors import RapsemWarning
from ..linalg import Backend, Tensor
from .quality import MeasurementQuality

# Two factors, standing for the covariance of their scores' errors.
ErrorPair = tuple[str, str]


class BinaryOutcomes(NamedTuple):
    """Latent responses whose centre is their mean's distance from the threshold, and rows that stand for the sample's
    observed covariates and their products."""

    names: tuple[str, ...]
    covariate_rows: Array


class ArmMoments(NamedTuple):
    """Enough for stage 2 if no term multiplies a factor by anything but the treatment.

    features:  the V variables, and then any products of observed covariates
    moments:   (A, B, 1 + F, 1 + F) each arm's share of the second moments of [1, centred features]
    error_cov: (B,) for each pair of factors, the error that is still to be taken out of these moments; none if absent
    centres:   (B, V) what was subtracted, in the data's units; zero for a factor and for a variable left as coded
    between:   (B, A (1 + F), A (1 + F)) the covariance of the strata's means of each arm's indicator times the same
    """

    features: tuple[tuple[str, ...], ...]
    moments: Array
    error_cov: Mapping[ErrorPair, Array]
    centres: Array
    between: Array | None = None
    binary_outcomes: BinaryOutcomes | None = None


class Scores(NamedTuple):
    """Each centred variable, treatment column and error covariance, broadcasting against (..., used rows)."""

    values: dict[str | ErrorPair, Tensor]
    centres: Tensor


class Equations(Protocol):
    """Stage 1 as estimating equations in a vector of parameters, for a back end that differentiates them.

    `data` is nested tuples and dicts of arrays; a graph serves all data of the same `form`. The parameters are
    measured from `origins`, and those that are `held` sit on a bound, where their equations do not hold.
    """

    names: tuple[str, ...]
    estimates: Array
    origins: Array
    held: Mask
    data: Any
    form: Hashable

    def residuals(self, data: Any, parameters: Tensor, row_weights: Tensor, backend: Backend) -> Tensor: ...

    def scores(self, data: Any, parameters: Tensor, shares: Tensor, backend: Backend) -> Scores: ...


class ItemShifts(NamedTuple):
    """Score tests for shifting one item in one treated arm, J in all. A set of shifts, in the items' SDs, would be
    inv(`information`) `scores` over that set. `covariance` (J, J) is that of the scores."""

    items: tuple[str, ...]
    scores: Array
    information: Array
    covariance: Array


class Linearization(NamedTuple):
    """Stage 1 as a vector with its `derivatives` (vector, N) by the row weights. `at` takes a stack of such vectors."""

    estimates: Array
    derivatives: Array
    at: Callable[[Array], "Measured"]


class Measured(Protocol):
    """Stage 1 under B sets of row weights. Without `arm_moments`, stage 2 goes through the `scores`."""

    failed: Mask
    on_boundary: Mask
    arm_moments: ArmMoments | None

    def scores(self, replicates: slice, shares: Array) -> Scores: ...

    def quality(self) -> MeasurementQuality:
        """Of the first replicate, as is all that follows."""

    def cautions(self) -> Iterator[RapsemWarning]: ...

    def item_shifts(self, factors: Sequence[str]) -> ItemShifts: ...

    def equations(self, prefer_linear: bool = False) -> Equations | Linearization:
        """A model that can give either heeds the preference."""


class MeasurementModel(Protocol):
    """A measurement model bound to a sample.

    `unused` is (reason, count) for the rows that stage 2 cannot use, and `working_cells` the size of the largest
    array that one replicate needs.
    """

    sampling: Sampling
    unused: tuple[tuple[str, int], ...]
    working_cells: int

    def fit(self, by_arm: bool) -> Measured:
        """The full sample, or an error that names the cause. `by_arm` says that arm moments would be enough."""

    def refit(self, full_sample: Any, row_weights: RowWeights) -> Measured:
        """Replicates, in the same form as what `fit` returned."""
