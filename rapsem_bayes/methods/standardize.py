"""Putting a method that works in the markers' metric on the scale of `standardize=True`."""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import UnsupportedError
from ..inference.result import Coefficient, MethodResult
from ..uncertainty.distribution import Summary
from .datasets import Datasets


def standardized(result: MethodResult, datasets: Datasets) -> MethodResult:
    """All methods are divided by the same SDs, those of the two-stage fit, which count as known here.

    An observed ordered outcome's unit moves with the mediators' effects, so its SD is taken draw by draw.
    """
    if not datasets.options.standardize:
        return result
    model = datasets.specification
    known = {name: datasets.uncorrected_analysis.value("spread", name) for name in model.centred}
    variables = {term.label: term.variables for equation in model.equations for term in equation.terms}
    explained = {each.lhs if isinstance(each, Coefficient) else each.outcome for each in result.quantities}

    def factors(values: Array) -> Array:
        spread: dict[str, Array | float] = dict(known)
        for name in (each for each in model.outcomes if each in model.coding.ordered and each in explained):
            at_estimate = _latent_sd(result, result.distribution.estimate, datasets, name)
            own = result.diagnostics.get(f"latent_sd[{name}]") or at_estimate
            spread[name] = _latent_sd(result, values, datasets, name) * own / at_estimate
        found = np.empty_like(values)
        for at, quantity in enumerate(result.quantities):
            if isinstance(quantity, Coefficient):
                lhs, rhs = quantity.lhs, variables[quantity.rhs]
            else:
                lhs, rhs = quantity.outcome, (quantity.mediator,) if quantity.kind == "mediator" else ()
            found[..., at] = math.prod(known.get(name, 1.0) for name in rhs) / spread.get(lhs, 1.0)
        return found

    given = result.distribution
    if isinstance(given, Summary):
        return replace(result, distribution=given.scaled(factors(given.estimate)))
    return replace(result, distribution=given.map(lambda values: values * factors(values)))


def _latent_sd(result: MethodResult, values: Array, datasets: Datasets, outcome: str) -> Array:
    """An ordered outcome's SD in units of the residual that these `values` of the mediators' effects leave."""
    analysis, model = datasets.uncorrected_analysis, datasets.specification
    # The analysis is standardized, so that SD, s, solves 1 / s^2 = residual^2 + sum((effect / s - b)^2 partial^2).
    square = analysis.value("residual_sd", outcome) ** 2
    half_linear, constant = np.zeros(values.shape[:-1]), np.full(values.shape[:-1], -1.0)
    for term in model.equation(outcome).terms:
        if ("partial_sd", outcome, term.label) not in analysis.position:
            continue
        if Coefficient(outcome, term.label) not in result.quantities:
            raise UnsupportedError(
                f"standardize=True needs '{outcome} ~ {term.label}' for the SD of the ordered outcome. Have "
                f"'{result.method}' return that coefficient too, or leave out standardize."
            )
        unit = math.prod(analysis.value("spread", name) for name in term.variables if name in model.centred)
        partial = analysis.value("partial_sd", outcome, term.label)
        effect = values[..., result.quantities.index(Coefficient(outcome, term.label))] * unit * partial
        uncorrected = analysis.value("uncorrected", outcome, term.label) * partial
        square += uncorrected**2
        half_linear += effect * uncorrected
        constant += effect**2
    # An effect beyond what this unit allows has no root, and gets a small SD and a large standardized effect.
    return np.maximum((half_linear + np.sqrt(np.maximum(half_linear**2 - square * constant, 0))) / square, 0.1)
