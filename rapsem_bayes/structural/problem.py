"""A specification and a sample laid out for both stages."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Indices
from ..data.sample import Sample
from ..data.sampling import Sampling
from ..measurement.interface import MeasurementModel
from ..measurement.linear import LinearMeasurement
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
    def of(cls, model: Specification, sample: Sample, options: Options) -> "Problem":
        return cls(model, sample, options, LinearMeasurement(model, sample, options.measurement), plan_for(model))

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
