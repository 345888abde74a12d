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
    spread = {name: datasets.uncorrected_analysis.value("spread", name) for name in model.centred}
    for name in (each for each in model.outcomes if each in model.coding.ordered):
        spread[name] = result.diagnostics.get(f"latent_sd[{name}]") or _latent_sd(result, datasets, name)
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


def _latent_sd(result: MethodResult, datasets: Datasets, outcome: str) -> float:
    """An ordered outcome's SD in units of the residual that this method's effects of the mediators leave."""
    analysis = datasets.uncorrected_analysis
    estimates = dict(zip(result.quantities, result.distribution.estimate, strict=True))
    # The analysis is standardized, so that SD, s, solves 1 / s^2 = residual^2 + sum((effect / s - b)^2 partial^2).
    square, linear, constant = analysis.value("residual_sd", outcome) ** 2, 0.0, -1.0
    for term in (
        each
        for each in analysis.specification.equation(outcome).terms
        if ("partial_sd", outcome, each.label) in analysis.position
    ):
        unit = math.prod(
            analysis.value("spread", name) for name in term.variables if name in analysis.specification.centred
        )
        partial = analysis.value("partial_sd", outcome, term.label)
        effect = estimates[Coefficient(outcome, term.label)] * unit * partial
        uncorrected = analysis.value("uncorrected", outcome, term.label) * partial
        square, linear, constant = square + uncorrected**2, linear - 2 * effect * uncorrected, constant + effect**2
    return float(np.roots([square, linear, constant]).real.max())
