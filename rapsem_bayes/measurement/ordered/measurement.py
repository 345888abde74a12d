"""Stage 1 for ordered items. It scores nobody: it hands over each arm's moments of the factors themselves."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array, Mask
from ...data.sample import Sample
from ...data.sampling import RowWeights, Sampling
from ...errors import RapsemWarning, UnsupportedError
from ...model.specification import Specification
from ..interface import ArmMoments, ItemShifts, Linearization, Scores
from ..layout import cfa_layout
from ..quality import MeasurementQuality
from ..rows import usable_rows
from .latent_moments import LatentMoments
from .quality import determined_factor_cautions, ordered_cautions, ordered_quality
from .saturated import fit_saturated

_CELLS_AT_ONCE = 1 << 18


class OrderedMeasurement:
    """A `MeasurementModel`. A replicate moves the moments by its rows' influence, in one matrix product."""

    def __init__(self, model: Specification, sample: Sample) -> None:
        _check_terms(model)
        used, self.unused = usable_rows(model, sample, cfa_layout(model, "joint")[0])
        self.model, self.sampling = model, Sampling(sample, used)
        self.working_cells = (len(sample.arms) * (1 + len(model.variables))) ** 2

    def fit(self, by_arm: bool) -> "OrderedFit":
        latent = LatentMoments(self.model, self.sampling, fit_saturated(self.model, self.sampling))
        return OrderedFit(latent, latent.estimates[None])

    def refit(self, full_sample: "OrderedFit", row_weights: RowWeights) -> "OrderedFit":
        latent, used = full_sample.latent, self.sampling.of_used(row_weights)
        derivatives, observed = latent.derivatives, self.sampling.of_used(self.sampling.observed())[0]
        shifts, step = np.zeros((len(used), len(derivatives))), max(256, _CELLS_AT_ONCE // len(used))
        for start in range(0, len(observed), step):
            shifts += used[:, start : start + step].astype(float) @ derivatives[:, start : start + step].T
        shifts *= observed.sum(dtype=float) / used.sum(axis=1, dtype=float, keepdims=True)
        return OrderedFit(latent, latent.estimates + shifts - derivatives @ observed)


class OrderedFit:
    """A `Measured`, at a stack of `LatentMoments`' vectors."""

    def __init__(self, latent: LatentMoments, vectors: Array) -> None:
        self.latent = latent
        self.arm_moments: ArmMoments | None = latent.arm_moments(vectors)
        self.failed: Mask = np.isnan(self.arm_moments.moments.sum(axis=(0, 2, 3)))
        self.on_boundary = np.zeros(len(vectors), dtype=bool)

    def scores(self, replicates: slice, shares: Array) -> Scores:
        """The full sample's linearized scores, which serve for plots and for the strata's means."""
        model, sampling, (values, centres) = self.latent.model, self.latent.sampling, self.latent.scores
        codes = sampling.sample.arm_codes[sampling.sample.arm[sampling.used]].T
        names = (*model.treatment_columns, *model.variables)
        return Scores(dict(zip(names, (*codes, *values), strict=False)), centres)

    def quality(self) -> MeasurementQuality:
        return self._quality

    @cached_property
    def _quality(self) -> MeasurementQuality:
        return ordered_quality(self.latent)

    def cautions(self) -> Iterator[RapsemWarning]:
        yield from ordered_cautions(self.latent.solution, self.latent.sampling.sample.arms)
        yield from determined_factor_cautions(self.latent)

    def item_shifts(self, factors: Sequence[str]) -> ItemShifts:
        latent, sampling = self.latent, self.latent.sampling
        items = tuple(dict.fromkeys(item for factor in factors for item in latent.model.items_of(factor)))
        scores, information, derivatives = latent.solution.shift_tests(
            [*map(latent.solution.model.data.names.index, items)]
        )
        covariance = sampling.covariance(sampling.of_all(derivatives))
        return ItemShifts(items * (len(sampling.sample.arms) - 1), scores, information, covariance)

    def equations(self, prefer_linear: bool = True) -> Linearization:
        latent = self.latent
        return Linearization(
            latent.estimates, latent.sampling.of_all(latent.derivatives), lambda each: OrderedFit(latent, each)
        )


def _check_terms(model: Specification) -> None:
    if model.coding.by_site:
        raise UnsupportedError(
            f"ordered= cannot be combined with '{model.treatment}:{model.coding.strata}': one site's arm is too small "
            "for thresholds of its own. Leave out ordered=, or use covariates as the moderators, with strata= as it is."
        )
    for equation in model.equations:
        for term in equation.terms:
            rest = model.without_treatment(term)
            if len(rest) > 1 and (model.holds_mediator(rest) or set(rest) & set(model.factors)):
                raise UnsupportedError(
                    f"with ordered=, only the treatment may multiply a factor or a mediator, because each arm must "
                    f"stay normal. Remove '{equation.lhs} ~ {term.label}', or leave out ordered=."
                )
