"""Warnings about assumptions that a model makes without saying so."""

import itertools
from collections.abc import Iterator

from ..errors import ModelWarning, quoted
from .specification import Equation, Specification


def model_cautions(model: Specification) -> Iterator[ModelWarning]:
    for equation in model.equations:
        present = {term.monomial for term in equation.terms}
        if equation.lhs in model.outcomes and not any(map(model.holds_treatment, present)):
            yield ModelWarning(
                f"the equation of '{equation.lhs}' leaves out '{model.treatment}', which assumes that there is no "
                "direct effect. If there is one, its other effects are biased, the total effect included."
            )
        parts = (part for names in present if names for part in itertools.combinations(names, len(names) - 1))
        if absent := sorted(
            {model.spelled(part).label for part in parts if part not in present and not model.is_absorbed(part)}
        ):
            yield ModelWarning(
                f"the equation of '{equation.lhs}' has a product without its part {quoted(absent)}, so the "
                "results depend on how the variables are coded. Add it unless that is meant."
            )
        if equation.lhs in model.mediators and any(map(model.holds_mediator, present)):
            yield ModelWarning(
                f"'{equation.lhs}' depends on another mediator. That path is estimated as if nothing confounded "
                "the two; only the outcome's equation is protected."
            )
        yield from _slopes_at_zero(model, equation)
    for each in model.covariances:
        if each.left in (*model.mediators, *model.outcomes) and each.fixed is not None:
            yield ModelWarning(
                f"'{each.left} ~~ {each.fixed:g}*{each.left}' fixes the factor's total variance here, not its "
                "residual variance as in lavaan's sem()."
            )


def _slopes_at_zero(model: Specification, equation: Equation) -> Iterator[ModelWarning]:
    """Beside `treat:med`, the coefficient of `med` is its slope at code 0, which under 1/2 coding is nobody's."""
    for mediator in model.mediators:
        partners = {name for term in equation.terms if mediator in term.variables for name in term.variables}
        for name, low, high in model.coding.two_valued:
            if name != mediator and name in partners and not low <= 0 <= high:
                yield ModelWarning(
                    f"'{equation.lhs} ~ {mediator}', with its robust set and its sensitivity, is the slope at "
                    f"'{name}' = 0, but '{name}' is coded {low:g}/{high:g}. Read the table of effects instead, or "
                    "recode it as 0/1."
                )
