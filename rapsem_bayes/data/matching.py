"""Predictive mean matching, as an estimator for scikit-learn's chained equations.

The chain runs on cell numbers instead of values: the cell of row i and variable v is v * N + i, and to impute
is to copy a donor's cell number. One donor thus supplies all dummies of a categorical variable. A continuous
variable keeps its own cell, which takes the donor's value plus the difference of their predictions. Without that,
imputations fall short wherever donors are scarce, and the interactions shrink.
"""

import warnings

import numpy as np
import sklearn
from scipy.linalg import lapack
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from ..arrays import Array, Indices, Mask
from ..errors import EstimationError

try:
    from sklearn.impute import IterativeImputer
except ImportError:
    # Before scikit-learn 1.10 the imputer has to be switched on; from then on, doing so draws a warning.
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

DONORS = 5
# A variable with no more distinct values than this, such as a Likert item, gets only values that were observed.
MOST_DISCRETE_VALUES = 20
RESIDUAL_DONOR_SHARE = 0.2
FEWEST_ROUNDS = 5
MOST_ROUNDS = 30
ROWS_PER_PREDICTOR = 2
_UNFILLED = -1
_MISSING_TOGETHER = 0.1
# Rounding removes the noise that a change of units leaves, which would otherwise break ties differently.
_DECIMALS = 8


def complete(values: Array, variable_of: Indices, rng: np.random.Generator) -> Array:
    """One imputation of `values` (N, C).

    `variable_of` (C,) numbers the variables from 0; the dummies of one variable share a number.
    """
    n_rows = len(values)
    _, first_columns = np.unique(variable_of, return_index=True)
    cells = np.arange(n_rows)[:, None] + n_rows * np.arange(len(first_columns), dtype=float)
    cells[np.isnan(values[:, first_columns])] = np.nan
    mean, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    standardized = np.round((values - mean) / np.where(varies, spread, np.inf), _DECIMALS)
    imputer = IterativeImputer(
        MeanMatcher(standardized, variable_of, rng),
        max_iter=_rounds(np.isnan(cells).mean(axis=0)),
        tol=0.0,
        initial_strategy="constant",
        fill_value=_UNFILLED,
        imputation_order="roman",
        skip_complete=True,
        keep_empty_features=True,
    )
    with warnings.catch_warnings():
        # The imputer waits for a fixed point, which a sampler never reaches.
        warnings.simplefilter("ignore", ConvergenceWarning)
        filled = imputer.fit_transform(cells)
    # As a cell's number, the filler would stand for the last row, and give every gap that row's value.
    if unfilled := np.count_nonzero(~(np.asarray(filled) > _UNFILLED)):
        raise EstimationError(
            f"the imputation left {unfilled:,} values unfilled with scikit-learn {sklearn.__version__}. "
            "Upgrade scikit-learn (1.6 is the oldest that works), or leave out impute=."
        )
    copied = np.take_along_axis(values, np.asarray(filled, dtype=np.intp)[:, variable_of] % n_rows, axis=0)
    return np.where(np.isnan(copied), mean + spread * standardized, copied)


def _rounds(missing_shares: Array) -> int:
    """A round shrinks the error in the regressions by about the share missing; stop at 0.1% of it."""
    if np.count_nonzero(missing_shares) == 1:
        return 1
    return int(np.clip(np.ceil(np.log(1e-3) / np.log(missing_shares.max())), FEWEST_ROUNDS, MOST_ROUNDS))


class MeanMatcher(BaseEstimator):
    """Donors are predicted at the least-squares fit, and recipients at a draw from its posterior.

    Imputations of a continuous variable are written into `standardized`.
    """

    def __init__(self, standardized: Array, variable_of: Indices, rng: np.random.Generator) -> None:
        self.standardized = standardized
        self.variable_of = variable_of
        self.rng = rng
        self._missing = np.isnan(standardized)
        self._awaiting = np.asarray(self._missing.any(axis=0))
        distinct = [len(np.unique(column[~np.isnan(column)])) for column in standardized.T]
        self._is_continuous = np.array(distinct) > MOST_DISCRETE_VALUES

    def __sklearn_clone__(self) -> "MeanMatcher":
        """Copying would repeat the generator's stream. Each fit is used before the next is made."""
        return self

    def fit(self, cells: Array, target_cells: Array) -> "MeanMatcher":
        self.target_, _ = divmod(int(target_cells[0]), len(self.standardized))
        self.donors_ = target_cells
        rows = target_cells.astype(np.intp) % len(self.standardized)
        target = self.standardized[rows[:, None], np.flatnonzero(self.variable_of == self.target_)]
        design = self._design(cells)
        self.centre_ = design.mean(axis=0)
        design -= self.centre_
        if self._awaiting.any():
            design[:, self._missing_together(rows)] = 0.0
            self._awaiting[self.variable_of == self.target_] = False
        target -= target.mean(axis=0)
        self.kept_, root = _usable_predictors(design, target)
        design = design[:, self.kept_]
        slopes = root @ (root.T @ (design.T @ target))
        self.fitted_ = design @ slopes
        residual_df = max(len(rows) - len(self.kept_) - 1, 1)
        sigma = np.sqrt(((target - self.fitted_) ** 2).sum(axis=0) / self.rng.chisquare(residual_df))
        noise = sigma * self.rng.standard_normal((len(root) + 1, len(sigma)))
        self.intercept_, self.slopes_ = noise[0] / np.sqrt(len(rows)), slopes + root @ noise[1:]
        return self

    def predict(self, cells: Array) -> Array:
        predicted = self.intercept_ + (self._design(cells) - self.centre_)[:, self.kept_] @ self.slopes_
        fitted, count = np.round(self.fitted_, _DECIMALS), len(self.fitted_)
        n_rows, column = len(self.standardized), np.argmax(self.variable_of == self.target_)
        if not self._is_continuous[column]:
            # Among donors that tie, the drawn parameters change nothing; Bayesian-bootstrap weights keep it proper.
            return self.donors_[_match(fitted, predicted, DONORS, self.rng.standard_exponential(count), self.rng)]
        # Only a residual is borrowed, so many donors cost no bias, and no few residuals get used over and over.
        pool = max(DONORS, round(count * RESIDUAL_DONOR_SHARE))
        matched = _match(fitted, predicted, pool, np.ones(count), self.rng)
        recipients = np.flatnonzero(self._missing[:, column])
        donated = self.standardized[self.donors_[matched].astype(np.intp) % n_rows, column]
        self.standardized[recipients, column] = donated + (predicted - self.fitted_[matched])[:, 0]
        return (self.target_ * n_rows + recipients).astype(float)

    def _missing_together(self, donor_rows: Indices) -> Mask:
        """The predictors that the first round has yet to fill, and that tend to be missing with the target.

        After drop-out all items of a scale are missing. Predicted from each other's means, they would start
        at the mean and take dozens of rounds to leave it. Drawn in turn without each other, they start right.
        """
        others = self.variable_of != self.target_
        unfilled = self._missing[:, others] & self._awaiting[others]
        excess = np.delete(unfilled, donor_rows, axis=0).mean(axis=0) - unfilled[donor_rows].mean(axis=0)
        return np.asarray(excess > _MISSING_TOGETHER)

    def _design(self, cells: Array) -> Array:
        """The other variables' current values. A cell that the chain has not reached stands at the mean."""
        columns = np.flatnonzero(self.variable_of != self.target_)
        variables = self.variable_of[columns]
        numbers = cells.astype(np.intp)[:, variables - (variables > self.target_)]
        n_rows, n_columns = self.standardized.shape
        design = self.standardized.take((numbers - variables * n_rows) * n_columns + columns, mode="clip")
        design[numbers == _UNFILLED] = 0.0
        return design


def _usable_predictors(design: Array, target: Array) -> tuple[Indices, Array]:
    """The columns that are not constant or collinear, and a square root of their inverse cross-product.

    Where rows are few, only the columns that correlate most with the target are kept.
    """
    products = design.T @ design
    scale = len(design)
    kept = np.flatnonzero(products.diagonal() > 1e-7 * scale)
    most = (len(design) - 1) // ROWS_PER_PREDICTOR
    if len(kept) > most:
        strength = ((design.T @ target) ** 2).sum(axis=1)[kept] / products.diagonal()[kept]
        kept = np.sort(kept[np.argsort(-strength.round(_DECIMALS), kind="stable")[:most]])
    while len(kept):
        factor, failed_at = lapack.dpotrf(products[kept][:, kept])
        redundant = factor.diagonal() ** 2 <= 1e-7 * scale
        if failed_at:
            redundant[failed_at - 1] = True
        if not redundant.any():
            return kept, lapack.dtrtri(factor)[0]
        kept = np.delete(kept, redundant.argmax())
    return kept, np.zeros((0, 0))


def _match(fitted: Array, predicted: Array, pool: int, tie_weights: Array, rng: np.random.Generator) -> Indices:
    """For each row of `predicted`, one of the `pool` nearest rows of `fitted` at random. Ties are all as near."""
    count = min(pool, len(fitted))
    order = np.lexsort(fitted.T)
    ordered = fitted[order]
    picks = rng.integers(count, size=len(predicted))
    if fitted.shape[1] == 1:
        # The nearest are a run of neighbours, which moves up as the prediction passes each midpoint.
        midpoints = (ordered[:-count, 0] + ordered[count:, 0]) / 2
        chosen = midpoints.searchsorted(predicted[:, 0]) + picks
    else:
        nearest = KDTree(ordered).query(predicted, k=range(1, count + 1))[1]
        chosen = nearest[np.arange(len(predicted)), picks]
    starts = np.flatnonzero(np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1), [True]]))
    group = starts.searchsorted(chosen, side="right")
    edges = np.concatenate([[0.0], tie_weights.cumsum()])
    low, high = edges[starts[group - 1]], edges[starts[group]]
    points = low + (high - low) * rng.random(len(predicted))
    return order[edges[1:-1].searchsorted(points, side="right")]
