"""A specification as a multigroup model: which cells are free, and which of them the arms share."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement

from ..errors import UnsupportedError
from ..measurement.multigroup_layout import FIXED, LayoutBuilder, MultigroupLayout, Node
from ..model.instruments import observed_products
from ..model.specification import Equation, Specification


@lru_cache(maxsize=32)
def make_layout(specification: Specification, equal_slopes: bool, confounded: bool) -> MultigroupLayout:
    """With `equal_slopes`, an outcome's coefficient differs between arms only if the model says so.

    With `confounded`, the mediators' residuals covary with the outcomes'.
    """
    _check_measurement(specification)
    observed_products(specification, "multigroup SEM")
    for equation in specification.equations:
        if equal_slopes or equation.lhs in specification.mediators:
            _check_main_effects(specification, equation)
    endogenous = [(name,) for name in (*specification.mediators, *specification.outcomes)]
    used = (specification.without_treatment(term) for equation in specification.equations for term in equation.terms)
    covariates = [node for node in dict.fromkeys(used) if node and node not in endogenous]
    unused = [(name,) for name in specification.factors if name not in specification.variables]
    nodes = (*covariates, *endogenous, *unused)
    builder = LayoutBuilder(specification, nodes, len(specification.treatment_columns) + 1)
    _add_equations(builder, specification, equal_slopes)
    for left, right in _covarying_nodes(specification, builder, covariates, confounded):
        if left == right and builder.names[left] in specification.coding.ordered:
            builder.fixed_covariances[left, left] = 1.0
        else:
            builder.free_covariance(left, right, ("~~", left, right))
    return builder.layout(len(covariates))


def _add_equations(builder: LayoutBuilder, specification: Specification, equal_slopes: bool) -> None:
    shared_intercepts = set()
    for equation in specification.equations:
        row, moderated = builder.node[equation.lhs,], specification.moderated(equation)
        equal = equal_slopes and equation.lhs in specification.outcomes
        if equal and not moderated:
            shared_intercepts.add((equation.lhs,))
        for node in filter(None, (specification.without_treatment(term) for term in equation.terms)):
            column, shared = builder.node[node], equal and node not in moderated
            shown = f"{equation.lhs} ~ {builder.names[column]}"
            builder.paths[:, row, column] = builder.parameters(shown, (row, column), shared)
    for node in builder.node:
        builder.free_intercept(node, node in shared_intercepts)


def _covarying_nodes(
    specification: Specification, builder: LayoutBuilder, covariates: list[Node], confounded: bool
) -> Iterator[tuple[int, int]]:
    roles = dict.fromkeys(covariates, "covariate")
    roles |= {(name,): "mediator" for name in specification.mediators}
    roles |= {(name,): "outcome" for name in specification.outcomes}
    for first, second in combinations_with_replacement(builder.node, 2):
        left, right = builder.node[first], builder.node[second]
        pair = {roles.get(first), roles.get(second)}
        alike = len(pair) == 1 and builder.paths[0, right, left] == FIXED
        # A factor of no equation covaries with everything, so that it constrains nothing.
        if alike or None in pair or (confounded and pair == {"mediator", "outcome"}):
            yield left, right


def _check_measurement(specification: Specification) -> None:
    for each in specification.covariances:
        if each.left in specification.factors:
            raise UnsupportedError(
                f"{specification.place(each.left)}: the multigroup SEM cannot fix the variance of "
                f"'{each.left}', which differs between arms. Fix a loading instead, and use standardize."
            )
    marked = {loading.factor for loading in specification.loadings if loading.fixed}
    for factor in specification.factors:
        if factor not in marked:
            raise UnsupportedError(
                f"{specification.place(factor)}: the multigroup SEM needs a fixed loading to set the "
                f"metric of '{factor}'. Remove 'NA*' from its first item."
            )


def _check_main_effects(specification: Specification, equation: Equation) -> None:
    moderated = specification.moderated(equation)
    absent = [":".join(node) for node in sorted(moderated - {term.monomial for term in equation.terms})]
    if moderated and () not in moderated:
        absent.insert(0, specification.treatment)
    if absent:
        raise UnsupportedError(
            f"the multigroup SEM needs the main effects of each product with the treatment. Add "
            f"'{equation.lhs} ~ {' + '.join(absent)}' to the model."
        )
