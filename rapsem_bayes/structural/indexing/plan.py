"""Everything about stage 2 that follows from the specification alone, as index arrays."""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from ...arrays import Array, Indices
from ...measurement.layout import linked_factors
from ...model.specification import Specification, Term
from ..correction import Product, corrected
from ..g_weights import Weighting, check_identified, weighting
from .polynomial import Monomial, Polynomial, PolynomialArray, coefficient_of, monomials_of


@dataclass(frozen=True, eq=False)
class Regression:
    """Positions in the basis: an equation's terms, followed by its left-hand side."""

    lhs: str
    terms: tuple[Term, ...]
    columns: Indices


@dataclass(frozen=True, eq=False)
class OutcomePlan:
    """An outcome's G-estimating equations.

    g_weights:    (terms, basis), each weight as a combination of the basis
    instrumented: positions among the terms
    regressors:   the reduced form's controls and then its instruments, as positions in the basis
    targets:      its left-hand sides: the outcome, then the instrumented terms
    term_powers:  (centred variables, terms), how a term's unit depends on each variable's
    site_controls: the terms with the treatment and no mediator, as positions in the basis
    """

    regression: Regression
    weighting: Weighting
    g_weights: PolynomialArray
    instrumented: Indices
    regressors: Indices
    targets: Indices
    term_powers: Array
    site_controls: Indices

    @property
    def is_g_estimable(self) -> bool:
        """Whether the G-weights determine the coefficients. They do not if the instruments are sites."""
        return bool(self.weighting.instruments) or not self.weighting.instrumented

    @property
    def instruments(self) -> Indices:
        return self.regressors[len(self.weighting.controls) :]


@dataclass(frozen=True, eq=False)
class Plan:
    """Stage 2 needs the K by K cross-moments of `basis`, which are sums of the means of `products`.

    raw:         (K, K) the product behind each uncorrected cross-moment
    correction:  (K, K) what the measurement-error correction adds to it
    averaged:    the products of covariates, and the mediators, whose corrected means `averages` gives
    product_powers: (centred variables, products)
    for_sensitivity: whether to estimate what only a sensitivity analysis needs, which a study has no use for
    """

    model: Specification
    basis: tuple[Monomial, ...]
    products: tuple[Product, ...]
    raw: Indices
    correction: PolynomialArray
    mediators: tuple[Regression, ...]
    outcomes: tuple[OutcomePlan, ...]
    averaged: tuple[Monomial, ...]
    averages: PolynomialArray
    product_powers: Array
    has_instruments: bool
    for_sensitivity: bool

    def positions(self, names: tuple[str, ...]) -> Indices:
        """Of single variables in the basis."""
        return np.array([self.basis.index((name,)) for name in names], dtype=np.intp)

    @property
    def regressions(self) -> tuple[Regression, ...]:
        return (*(each.regression for each in self.outcomes), *self.mediators)

    @cached_property
    def regressor_sets(self) -> list[Indices]:
        """Sets of basis columns that must not be collinear, less those inside another."""
        found = [each.columns[:-1] for each in reversed(self.regressions)] + [each.regressors for each in self.outcomes]
        kept: list[Indices] = []
        for columns in found:
            if not any(set(columns) <= set(other) for other in kept):
                kept.append(columns)
        return kept


@lru_cache(maxsize=64)
def plan_for(model: Specification, has_instruments: bool, for_sensitivity: bool) -> Plan:
    """The plan, or an `IdentificationError` that says which term to add.

    Without instruments it serves only the uncorrected estimator.
    """
    weightings = {
        outcome: weighting(model, outcome, has_instruments and not model.coding.by_site) for outcome in model.outcomes
    }
    for outcome, found in weightings.items() if has_instruments else ():
        check_identified(model, outcome, found)
    singles = [(name,) for name in (*model.treatment_columns, *model.variables)]
    terms = [term.monomial for equation in model.equations for term in equation.terms]
    reached = [names for each in weightings.values() for names in (*each.controls, *each.instruments)]
    basis = tuple(dict.fromkeys([(), *singles, *terms, *reached, *_weight_monomials(weightings)]))
    error_group = {factor: index for index, group in enumerate(linked_factors(model)) for factor in group}
    products: dict[Product, int] = {}

    @cache
    def expansion(names: Monomial) -> Polynomial:
        found = corrected(names, error_group).items()
        return {((), (products.setdefault(product, len(products)),)): float(count) for product, count in found}

    cells = [tuple(sorted(first + second)) for first in basis for second in basis]
    raw = [products.setdefault(Product((), names), len(products)) for names in cells]
    corrections = [
        {key: count for key, count in expansion(names).items() if key[1] != (product,)}
        for names, product in zip(cells, raw, strict=True)
    ]
    averaged = _averaged(model, basis)
    averages = PolynomialArray.of([expansion(names) for names in averaged], (len(averaged),))
    shape = (len(basis), len(basis))
    return Plan(
        model=model,
        basis=basis,
        products=tuple(products),
        raw=np.reshape(raw, shape),
        correction=PolynomialArray.of(corrections, shape),
        mediators=tuple(_regression(model, basis, name) for name in model.mediators),
        outcomes=tuple(_outcome_plan(model, basis, name, each) for name, each in weightings.items()),
        averaged=averaged,
        averages=averages,
        has_instruments=has_instruments,
        for_sensitivity=for_sensitivity,
        product_powers=_powers(model, [sum(product.errors, product.variables) for product in products]),
    )


def _weight_monomials(weightings: dict[str, Weighting]) -> list[Monomial]:
    return monomials_of(weight for each in weightings.values() for weight in each.g_weights)


def _averaged(model: Specification, basis: tuple[Monomial, ...]) -> tuple[Monomial, ...]:
    """Any of a product's covariates may be set to a stated value, so every part of it may be averaged."""
    parts = [tuple(name for name in names if name in model.covariates) for names in basis]
    subsets = (each for part in parts for size in range(len(part)) for each in itertools.combinations(part, size + 1))
    return tuple(dict.fromkeys([*((name,) for name in model.mediators), *subsets]))


def _powers(model: Specification, products: list[Monomial]) -> Array:
    powers = [[names.count(name) for names in products] for name in model.centred]
    return np.array(powers, dtype=float).reshape(len(model.centred), len(products))


def _positions(basis: tuple[Monomial, ...], wanted: list[Monomial]) -> Indices:
    return np.array([basis.index(names) for names in wanted], dtype=np.intp)


def _regression(model: Specification, basis: tuple[Monomial, ...], lhs: str) -> Regression:
    terms = model.equation(lhs).terms
    return Regression(lhs, terms, _positions(basis, [*(term.monomial for term in terms), (lhs,)]))


def _outcome_plan(model: Specification, basis: tuple[Monomial, ...], outcome: str, found: Weighting) -> OutcomePlan:
    regression = _regression(model, basis, outcome)
    entries = [coefficient_of(weight, names) for weight in found.g_weights for names in basis]
    return OutcomePlan(
        regression=regression,
        weighting=found,
        g_weights=PolynomialArray.of(entries, (len(found.g_weights), len(basis))),
        instrumented=np.flatnonzero([term in found.instrumented for term in regression.terms]),
        regressors=_positions(basis, [*found.controls, *found.instruments]),
        targets=_positions(basis, [(outcome,), *(term.monomial for term in found.instrumented)]),
        site_controls=_positions(basis, [names for names in found.controls if model.holds_treatment(names)]),
        term_powers=_powers(model, [term.monomial for term in regression.terms]),
    )
