"""What the Bayesian methods need to know about the terms of a model."""

import numpy as np

from ..data.sample import Sample
from ..errors import UnsupportedError
from ..model.instruments import excluded_interactions
from ..model.specification import Specification, Term
from .settings import Priors


def split_term(specification: Specification, term: Term) -> tuple[str | None, tuple[str, ...]]:
    """The term's treatment column, if it has one, and its other variables in sorted order."""
    column = next((name for name in term.variables if name in specification.treatment_columns), None)
    return column, specification.without_treatment(term)


def treatment_codes(specification: Specification, sample: Sample) -> dict[str, np.ndarray]:
    """Each treatment column's value in each arm."""
    return dict(zip(specification.treatment_columns, sample.arm_codes.T, strict=True))


def mediator_terms(specification: Specification) -> list[str]:
    """The labels of the outcomes' coefficients that hold a mediator."""
    return [
        f"{outcome} ~ {term.label}"
        for outcome in specification.outcomes
        for term in specification.equation(outcome).terms
        if specification.holds_mediator(term.variables)
    ]


def check_direct_effect(specification: Specification, priors: Priors) -> None:
    if priors.direct_effect != 0 and not any(excluded_interactions(specification, y) for y in specification.outcomes):
        if specification.coding.by_site:
            raise UnsupportedError(f"{sites_undoubted(specification)} Remove the setting.")
        raise UnsupportedError(
            "the prior direct_effect applies to interactions with the treatment that predict a mediator and "
            "are left out of the outcome's equation, and this model has none. Remove the setting."
        )


def sites_undoubted(specification: Specification) -> str:
    return (
        f"the prior direct_effect does not apply to '{specification.treatment}:{specification.coding.strata}', so "
        "the sites still count as valid instruments. To doubt them, read RAPSEM's sensitivity analysis."
    )


def coefficient_prior(specification: Specification, priors: Priors, lhs: str, term: Term) -> tuple[float, float]:
    """The mean and SD of a standardized coefficient."""
    is_mediator = len(term.variables) == 1 and specification.holds_mediator(term.variables)
    if is_mediator and lhs in specification.outcomes and priors.mediator_effect is not None:
        return priors.mediator_effect
    return 0.0, priors.coefficient_sd
