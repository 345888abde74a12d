"""The frozen description of a model. It knows no data values and no estimator."""

from dataclasses import dataclass, field
from functools import cached_property

INTERCEPT = "1"


@dataclass(frozen=True)
class Loading:
    """`fixed` is None for a free loading. Free loadings that share a `label` are equal."""

    factor: str
    item: str
    fixed: float | None = None
    label: str | None = None


@dataclass(frozen=True)
class Covariance:
    """A `~~` entry between two items (residuals) or two factors; a variance if both names agree."""

    left: str
    right: str
    fixed: float | None = None
    label: str | None = None


@dataclass(frozen=True)
class Term:
    """A product of variables in the user's order. The empty product is the intercept."""

    variables: tuple[str, ...]

    @cached_property
    def label(self) -> str:
        return ":".join(self.variables) or INTERCEPT

    @cached_property
    def monomial(self) -> tuple[str, ...]:
        """The variables in sorted order, equal for `a:b` and `b:a`."""
        return tuple(sorted(self.variables))


@dataclass(frozen=True)
class Equation:
    """A regression. `terms` starts with the intercept."""

    lhs: str
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Definition:
    """A `:=` line. `formula` is an `arithmetic.Formula`; `coefficients` has (label, lhs, term) for each slope in it."""

    name: str
    text: str
    formula: tuple[tuple[str, str], ...]
    coefficients: tuple[tuple[str, str, Term], ...]


@dataclass(frozen=True)
class Coding:
    """What the data say about the model's observed variables.

    `dummies` pairs each categorical variable with its 0/1 columns, named `variable[level]`; a treatment with
    more than two arms is among them. `two_valued` lists (column, low, high) for every structural column with
    exactly two values, dummies and the treatment included. Such columns are never centred or scaled.
    `references` pairs each categorical covariate with its level that has no dummy.

    ordered:      the items and observed outcomes that are ordered categories
    strata:       the column of the strata, whose terms the equations no longer hold; empty without strata
    by_site:      the mediators for which the strata are instruments
    absorbed:     covariates that are constant within each stratum
    parcelled:    the factors whose items are parcels
    """

    dummies: tuple[tuple[str, tuple[str, ...]], ...] = ()
    two_valued: tuple[tuple[str, float, float], ...] = ()
    references: tuple[tuple[str, str], ...] = ()
    ordered: tuple[str, ...] = ()
    strata: str = ""
    by_site: tuple[str, ...] = ()
    absorbed: tuple[str, ...] = ()
    parcelled: tuple[str, ...] = ()

    def levels_of(self, variable: str) -> list[str]:
        """A categorical covariate's reference level, then the level of each dummy."""
        others = (column[len(variable) + 1 : -1] for column in dict(self.dummies)[variable])
        return [dict(self.references)[variable], *others]

    def variable_of(self, column: str) -> str:
        """The categorical variable that a dummy belongs to; any other name is its own."""
        return next((name for name, columns in self.dummies if column in columns), column)


@dataclass(frozen=True)
class Specification:
    """A measurement model and structural equations, with the role of each variable.

    After `data.prepare`, categorical variables in the terms are replaced by their dummies and `coding` is
    filled. Equations are ordered so that each comes after those of its predictors; outcomes come last.
    """

    treatment: str
    loadings: tuple[Loading, ...]
    covariances: tuple[Covariance, ...]
    equations: tuple[Equation, ...]
    coding: Coding = Coding()
    text: str = field(default="", compare=False)
    source: str = field(default="model", compare=False)
    first_lines: tuple[tuple[str, int], ...] = field(default=(), compare=False)
    # (label, term) for each `label*term` in a regression, which is a slip if the label names a column.
    coefficient_labels: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    definitions: tuple[Definition, ...] = field(default=(), compare=False)
    # The covariates that are written as `factor(x)`.
    categorical: tuple[str, ...] = field(default=(), compare=False)
    # What the reader of the text passed over, to be raised as warnings.
    notes: tuple[str, ...] = field(default=(), compare=False)
    # (column, term) for each covariate that the data show to be a product with the treatment or a mediator.
    product_columns: tuple[tuple[str, Term], ...] = field(default=(), compare=False)

    @cached_property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(loading.factor for loading in self.loadings))

    @cached_property
    def items(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(loading.item for loading in self.loadings))

    @cached_property
    def treatment_columns(self) -> tuple[str, ...]:
        """The treatment's name, or its dummies if there are more than two arms."""
        return dict(self.coding.dummies).get(self.treatment, (self.treatment,))

    @cached_property
    def predictors(self) -> tuple[str, ...]:
        terms = (term for equation in self.equations for term in equation.terms)
        return tuple(dict.fromkeys(name for term in terms for name in term.variables))

    @cached_property
    def mediators(self) -> tuple[str, ...]:
        return tuple(equation.lhs for equation in self.equations if equation.lhs in self.predictors)

    @cached_property
    def outcomes(self) -> tuple[str, ...]:
        return tuple(equation.lhs for equation in self.equations if equation.lhs not in self.predictors)

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """Latent and observed predictors other than the treatment and the mediators."""
        others = {*self.mediators, *self.treatment_columns}
        return tuple(name for name in self.predictors if name not in others)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Every structural variable but the treatment."""
        return (*self.covariates, *self.mediators, *self.outcomes)

    @cached_property
    def observed(self) -> tuple[str, ...]:
        """The structural variables that are data columns, the treatment excepted."""
        return tuple(name for name in self.variables if name not in self.factors)

    @cached_property
    def centred(self) -> tuple[str, ...]:
        """The structural variables that are centred before products are formed."""
        as_coded = {name for name, _, _ in self.coding.two_valued} - set(self.coding.ordered)
        return tuple(name for name in self.variables if name not in as_coded)

    def equation(self, lhs: str) -> Equation:
        return next(equation for equation in self.equations if equation.lhs == lhs)

    def items_of(self, factor: str) -> tuple[str, ...]:
        """The items whose loading on `factor` is not fixed at zero."""
        return tuple(each.item for each in self.loadings if each.factor == factor and each.fixed != 0)

    def mediators_of(self, outcome: str) -> tuple[str, ...]:
        present = {name for term in self.equation(outcome).terms for name in term.variables}
        return tuple(name for name in self.mediators if name in present)

    def spelled(self, monomial: tuple[str, ...]) -> Term:
        """A product as the user wrote it, or with the treatment first if it is not among the terms."""
        written = (term for equation in self.equations for term in equation.terms if term.monomial == monomial)
        return next(written, None) or Term(tuple(sorted(monomial, key=lambda name: name not in self.treatment_columns)))

    def without_treatment(self, term: Term) -> tuple[str, ...]:
        """The term's other variables in sorted order; empty for the intercept and the treatment itself."""
        return tuple(name for name in term.monomial if name not in self.treatment_columns)

    def moderated(self, equation: Equation) -> set[tuple[str, ...]]:
        """What the treatment multiplies in an equation; the empty product stands for its main effect."""
        return {self.without_treatment(term) for term in equation.terms if self.holds_treatment(term.variables)}

    def holds_treatment(self, variables: tuple[str, ...]) -> bool:
        return any(name in self.treatment_columns for name in variables)

    def holds_mediator(self, variables: tuple[str, ...]) -> bool:
        return any(name in self.mediators for name in variables)

    def is_absorbed(self, variables: tuple[str, ...]) -> bool:
        return bool(variables) and all(name in self.coding.absorbed for name in variables)

    def place(self, name: str) -> str:
        """Where the model first mentions `name`, to start a message with."""
        line = dict(self.first_lines).get(name)
        return f"{self.source} line {line}" if line else self.source
