"""Putting a method that works in the markers' metric on the scale of `standardize=True`."""

import math
from dataclasses import replace

import numpy as np

from ..inference.result import Coefficient, MethodResult, Quantity
from ..uncertainty.distribution import Summary
from .datasets import Datasets


def standardized(result: MethodResult, datasets: Datasets) -> MethodResult:
    """All methods are divided by the same SDs, those of the two-stage fit, which count as known here."""
    if not datasets.options.standardize:
        return result
    model = datasets.specification
    spread = {name: datasets.analysis.value("spread", name) for name in model.centred}
    variables = {term.label: term.variables for equation in model.equations for term in equation.terms}

    def factor(quantity: Quantity) -> float:
        if isinstance(quantity, Coefficient):
            lhs, rhs = quantity.lhs, variables[quantity.rhs]
        else:
            lhs, rhs = quantity.outcome, (quantity.mediator,) if quantity.kind == "mediator" else ()
        return math.prod(spread.get(name, 1.0) for name in rhs) / spread.get(lhs, 1.0)

    factors = np.array([factor(each) for each in result.quantities])
    given = result.distribution
    if isinstance(given, Summary):
        return replace(result, distribution=given.scaled(factors))
    return replace(result, distribution=given.map(lambda values: values * factors))
