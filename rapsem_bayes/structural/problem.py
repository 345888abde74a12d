"""A specification and a sample laid out for both stages."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices
from ..data.rows import in_incomplete_strata, keep_rows
from ..data.sample import Sample
from ..data.sampling import Sampling
from ..measurement.choice import measurement_model
from ..measurement.interface import MeasurementModel
from ..model.specification import Specification
from ..options import Options
from .indexing.plan import Plan, plan_for


@dataclass(frozen=True, eq=False)
class Problem:
    model: Specification
    sample: Sample
    options: Options
    measurement: MeasurementModel
    plan: Plan

    @classmethod
    def of(
        cls,
        model: Specification,
        sample: Sample,
        options: Options,
        has_instruments: bool = True,
        for_sensitivity: bool = True,
    ) -> "Problem":
        if sample.strata is not None and sample.is_complete:
            # Without these rows, the arms' moments are enough again.
            reason, lacking = in_incomplete_strata(sample, sample.strata, np.arange(sample.n_rows))
            sample = keep_rows(sample, ~lacking, reason)
        return cls(
            model,
            sample,
            options,
            measurement_model(model, sample, options.measurement),
            plan_for(model, has_instruments, for_sensitivity),
        )

    @property
    def leaves_out(self) -> bool:
        return self.options.leaves_out(bool(self.model.coding.by_site))

    @property
    def n_clusters(self) -> int | None:
        """Of those that have used rows."""
        return None if self.sample.cluster is None else len(np.unique(self.sample.cluster[self.used]))

    @property
    def dependent_rows(self) -> Indices | None:
        """Each used row's cluster, or its stratum where that is drawn whole. None if the rows are independent."""
        units = self.sampling.units
        groups = units.of_row if units.n_whole_strata else self.sample.cluster
        return None if groups is None else groups[self.used]

    @property
    def sampling(self) -> Sampling:
        return self.measurement.sampling

    @property
    def used(self) -> Indices:
        """The rows that enter stage 2."""
        return self.sampling.used

    @property
    def arm_clusters(self) -> tuple[int, ...]:
        """How many clusters have used rows in each arm; empty without clusters."""
        if self.sample.cluster is None:
            return ()
        cluster, arm = self.sample.cluster[self.used], self.sample.arm[self.used]
        return tuple(len(np.unique(cluster[arm == index])) for index in range(len(self.sample.arms)))
