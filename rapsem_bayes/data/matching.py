"""Predictive mean matching, as an estimator for scikit-learn's chained equations.

The chain runs on cell numbers instead of values: the cell of row i and variable v is v * N + i, and to impute
is to copy a donor's cell number. One donor thus supplies all dummies of a categorical variable.
"""

import warnings

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from ..arrays import Array, Indices, Mask

DONORS = 5
FEWEST_ROUNDS = 5
MOST_ROUNDS = 30
ROWS_PER_PREDICTOR = 2
_UNFILLED = -1
_MISSING_TOGETHER = 0.1
# Rounding removes the noise that a change of units leaves, which would otherwise break ties differently.
_DECIMALS = 8


def draw_donors(values: Array, variable_of: Indices, rng: np.random.Generator) -> Indices:
    """For each cell of `values` (N, C), the row to take it from: its own, unless it is missing.

    `variable_of` (C,) numbers the variables from 0; the dummies of one variable share a number.
    """
    n_rows = len(values)
    _, first_columns = np.unique(variable_of, return_index=True)
    cells = np.arange(n_rows)[:, None] + n_rows * np.arange(len(first_columns), dtype=float)
    cells[np.isnan(values[:, first_columns])] = np.nan
    centred = values - np.nanmean(values, axis=0)
    varies = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    standardized = np.round(centred / np.where(varies, np.nanstd(values, axis=0), np.inf), _DECIMALS)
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
    return np.asarray(filled, dtype=np.intp)[:, variable_of] % n_rows


def _rounds(missing_shares: Array) -> int:
    """A round shrinks the error in the regressions by about the share missing; stop at 0.1% of it."""
    if np.count_nonzero(missing_shares) == 1:
        return 1
    return int(np.clip(np.ceil(np.log(1e-3) / np.log(missing_shares.max())), FEWEST_ROUNDS, MOST_ROUNDS))


class MeanMatcher(BaseEstimator):
    """Donors are predicted at the least-squares fit, and recipients at a draw from its posterior."""

    def __init__(self, standardized: Array, variable_of: Indices, rng: np.random.Generator) -> None:
        self.standardized = standardized
        self.variable_of = variable_of
        self.rng = rng
        self._awaiting = np.asarray(np.isnan(standardized).any(axis=0))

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
        return self.donors_[_match(np.round(self.fitted_, _DECIMALS), predicted, self.rng)]

    def _missing_together(self, donor_rows: Indices) -> Mask:
        """The predictors that the first round has yet to fill, and that tend to be missing with the target.

        After drop-out all items of a scale are missing. Predicted from each other's means, they would start
        at the mean and take dozens of rounds to leave it. Drawn in turn without each other, they start right.
        """
        others = self.variable_of != self.target_
        unfilled = np.isnan(self.standardized[:, others]) & self._awaiting[others]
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


def _match(fitted: Array, predicted: Array, rng: np.random.Generator) -> Indices:
    """For each row of `predicted`, one of the nearest rows of `fitted` at random."""
    count = min(DONORS, len(fitted))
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
    # Donors that tie are all as near. Bayesian-bootstrap weights keep the draw among them proper.
    starts = np.flatnonzero(np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1), [True]]))
    group = starts.searchsorted(chosen, side="right")
    edges = np.concatenate([[0.0], rng.standard_exponential(len(ordered)).cumsum()])
    low, high = edges[starts[group - 1]], edges[starts[group]]
    points = low + (high - low) * rng.random(len(predicted))
    return order[edges[1:-1].searchsorted(points, side="right")]
