"""Everything about stage 2 that follows from the specification alone, as index arrays."""

import itertools
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ..arrays import Array, Indices
from ..measurement.layout import linked_factors
from ..model.specification import Specification, Term
from .correction import Atom, corrected
from .polynomial import Monomial, Polynomial, PolynomialArray, coefficient_of, monomials_of
from .weights import Weighting, check_identified, weighting


@dataclass(frozen=True, eq=False)
class Regression:
    """Positions in the basis: an equation's terms, followed by its left-hand side."""

    lhs: str
    terms: tuple[Term, ...]
    columns: Indices


@dataclass(frozen=True, eq=False)
class System:
    """An outcome's G-estimating equations.

    weights:      (terms, basis), each weight as a combination of the basis
    instrumented: positions among the terms
    regressors:   the reduced form's controls and then its instruments, as positions in the basis
    targets:      its left-hand sides: the outcome, then the instrumented terms
    term_powers:  (centred variables, terms), how a term's unit depends on each variable's
    """

    regression: Regression
    weighting: Weighting
    weights: PolynomialArray
    instrumented: Indices
    regressors: Indices
    targets: Indices
    term_powers: Array

    @property
    def instruments(self) -> Indices:
        return self.regressors[len(self.weighting.controls) :]


@dataclass(frozen=True, eq=False)
class Plan:
    """Stage 2 needs the K by K cross-moments of `basis`, which are sums of the means of `atoms`.

    raw:         (K, K) the atom of each uncorrected cross-moment
    correction:  (K, K) what the measurement-error correction adds to it
    averaged:    the products of covariates, and the mediators, whose corrected means `averages` gives
    atom_powers: (centred variables, atoms)
    """

    model: Specification
    basis: tuple[Monomial, ...]
    atoms: tuple[Atom, ...]
    raw: Indices
    correction: PolynomialArray
    mediators: tuple[Regression, ...]
    systems: tuple[System, ...]
    averaged: tuple[Monomial, ...]
    averages: PolynomialArray
    atom_powers: Array

    def positions(self, names: tuple[str, ...]) -> Indices:
        """Of single variables in the basis."""
        return np.array([self.basis.index((name,)) for name in names], dtype=np.intp)

    @property
    def regressions(self) -> tuple[Regression, ...]:
        return (*(system.regression for system in self.systems), *self.mediators)


@lru_cache(maxsize=64)
def plan_for(model: Specification) -> Plan:
    """The plan, or an `IdentificationError` that says which term to add."""
    weightings = {outcome: weighting(model, outcome) for outcome in model.outcomes}
    for outcome, found in weightings.items():
        check_identified(model, outcome, found)
    singles = [(name,) for name in (*model.treatment_columns, *model.variables)]
    terms = [term.monomial for equation in model.equations for term in equation.terms]
    reached = [names for each in weightings.values() for names in (*each.controls, *each.instruments)]
    basis = tuple(dict.fromkeys([(), *singles, *terms, *reached, *_weight_monomials(weightings)]))
    error_group = {factor: index for index, group in enumerate(linked_factors(model)) for factor in group}
    atoms: dict[Atom, int] = {}

    @cache
    def expansion(names: Monomial) -> Polynomial:
        found = corrected(names, error_group).items()
        return {((), (atoms.setdefault(atom, len(atoms)),)): float(count) for atom, count in found}

    products = [tuple(sorted(first + second)) for first in basis for second in basis]
    raw = [atoms.setdefault(Atom((), names), len(atoms)) for names in products]
    corrections = [
        {key: count for key, count in expansion(names).items() if key[1] != (atom,)}
        for names, atom in zip(products, raw, strict=True)
    ]
    averaged = _averaged(model, basis)
    averages = PolynomialArray.of([expansion(names) for names in averaged], (len(averaged),))
    shape = (len(basis), len(basis))
    return Plan(
        model=model,
        basis=basis,
        atoms=tuple(atoms),
        raw=np.reshape(raw, shape),
        correction=PolynomialArray.of(corrections, shape),
        mediators=tuple(_regression(model, basis, name) for name in model.mediators),
        systems=tuple(_system(model, basis, name, each) for name, each in weightings.items()),
        averaged=averaged,
        averages=averages,
        atom_powers=_powers(model, [sum(atom.errors, atom.variables) for atom in atoms]),
    )


def _weight_monomials(weightings: dict[str, Weighting]) -> list[Monomial]:
    return monomials_of(weight for each in weightings.values() for weight in each.weights)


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


def _system(model: Specification, basis: tuple[Monomial, ...], outcome: str, found: Weighting) -> System:
    regression = _regression(model, basis, outcome)
    entries = [coefficient_of(weight, names) for weight in found.weights for names in basis]
    return System(
        regression=regression,
        weighting=found,
        weights=PolynomialArray.of(entries, (len(found.weights), len(basis))),
        instrumented=np.flatnonzero([term in found.instrumented for term in regression.terms]),
        regressors=_positions(basis, [*found.controls, *found.instruments]),
        targets=_positions(basis, [(outcome,), *(term.monomial for term in found.instrumented)]),
        term_powers=_powers(model, [term.monomial for term in regression.terms]),
    )
