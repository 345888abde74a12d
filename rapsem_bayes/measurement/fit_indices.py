"""The chi-square test and the usual fit indices of a mean and covariance model, by lavaan's conventions."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .patterns import Patterns

SATURATED_FIT = {"chisq": 0.0, "df": 0.0, "cfi": 1.0, "tli": 1.0, "rmsea": 0.0, "srmr": 0.0}


def fit_indices(
    groups: Sequence[Patterns],
    means: Sequence[Array],
    covariances: Sequence[Array],
    n_parameters: int,
    mean_structure: bool = True,
) -> dict[str, float]:
    """chisq, df, cfi, tli, rmsea and srmr from each group's data and fitted moments.

    `n_parameters` counts free means and intercepts too. Without `mean_structure` the SRMR leaves out the mean
    residuals. All but df are NaN if the saturated model has no solution or a fitted covariance is singular.
    """
    n_rows = sum(group.n_rows for group in groups)
    chisq = baseline_chisq = srmr = 0.0
    df, baseline_df = -n_parameters, 0
    for group, mean, covariance in zip(groups, means, covariances, strict=True):
        # Two columns that no row has together give no moment to fit.
        covered = group.pairs.any(axis=0)
        n_columns, n_pairs = int(np.trace(covered)), int(np.tril(covered, -1).sum())
        df += 2 * n_columns + n_pairs
        baseline_df += n_pairs
        fitted, saturated = group.likelihood(mean, covariance), group.saturated.log_likelihood
        if fitted is None or np.isnan(saturated):
            chisq = np.nan
            continue
        chisq += 2 * (saturated - fitted.value)
        baseline_chisq += 2 * (saturated - _independence_log_likelihood(group))
        srmr += group.n_rows / n_rows * _srmr(group, mean, covariance, mean_structure)
    if np.isnan(chisq):
        return {"chisq": np.nan, "df": float(df)} | dict.fromkeys(("cfi", "tli", "rmsea", "srmr"), np.nan)
    return comparative_indices(max(chisq, 0.0), df, baseline_chisq, baseline_df, n_rows, len(groups)) | {"srmr": srmr}


def comparative_indices(
    chisq: float, df: int, baseline_chisq: float, baseline_df: int, n_rows: int, n_groups: int
) -> dict[str, float]:
    excess, baseline_excess = chisq - df, baseline_chisq - baseline_df
    misfit = max(excess, 0.0) if df > 0 else 0.0
    return {
        "chisq": chisq,
        "df": float(df),
        "cfi": 1 - misfit / max(misfit, baseline_excess) if misfit else 1.0,
        "tli": 1 - excess * baseline_df / (baseline_excess * df) if df > 0 and baseline_excess else 1.0,
        "rmsea": (n_groups * misfit / (df * n_rows)) ** 0.5 if misfit else 0.0,
    }


def _independence_log_likelihood(group: Patterns) -> float:
    """The baseline model: free means and variances, no covariances."""
    counts, _, variances = group.margins
    return float(-0.5 * counts @ np.log(2 * np.pi * np.e * np.where(counts > 0, variances, 1.0)))


def _srmr(group: Patterns, mean: Array, covariance: Array, mean_structure: bool) -> float:
    saturated, covered = group.saturated, group.pairs.any(axis=0)
    spread = np.sqrt(np.diag(saturated.covariance))
    residuals = ((saturated.covariance - covariance) / np.outer(spread, spread))[np.tril(covered)]
    if mean_structure:
        residuals = np.concatenate([residuals, ((saturated.mean - mean) / spread)[np.diag(covered)]])
    return float(np.sqrt(np.mean(residuals**2)))
