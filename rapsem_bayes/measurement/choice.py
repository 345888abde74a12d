"""Which measurement model a specification calls for."""

from ..data.sample import Sample
from ..model.specification import Specification
from .interface import MeasurementModel
from .linear import LinearMeasurement


def measurement_model(model: Specification, sample: Sample, mode: str) -> MeasurementModel:
    if not model.coding.ordered:
        return LinearMeasurement(model, sample, mode)
    from .ordered.measurement import OrderedMeasurement

    return OrderedMeasurement(model, sample)
