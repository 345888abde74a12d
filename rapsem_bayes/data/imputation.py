"""Multiple imputation by chained equations, separately in each arm."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Indices, Mask
from ..errors import DataError, MissingDataWarning, RapsemWarning, quoted
from ..model.specification import Specification
from ..progress import progress
from .rows import keep_rows
from .sample import NO_ARM, Sample

# Keeps this stream apart from others that start from the same seed.
_STREAM = 1_001
_MOST_STRATUM_DUMMIES = 25


def impute(specification: Specification, sample: Sample, count: int, seed: int) -> list[Sample]:
    """`count` completed samples. Imputing within arms preserves every interaction with the treatment."""
    sample = keep_rows(sample, sample.arm != NO_ARM, "no treatment, so no arm to impute in")
    if sample.is_complete:
        return [sample] * count
    # scikit-learn takes longer to import than a whole fit without imputation.
    from .matching import complete

    variables = _variables(specification, sample)
    # In the order of their names, so that the order of the model does not change the draws.
    columns = np.array(sorted(range(len(variables)), key=lambda each: (variables[each], sample.columns[each])))
    variable_of: Indices = np.unique(variables, return_inverse=True)[1][columns]
    arms = [np.ix_(np.flatnonzero(sample.arm == arm), columns) for arm in range(len(sample.arms))]
    for label, cells in zip(sample.arms, arms, strict=True):
        if len(empty := columns[np.isnan(sample.values[cells]).all(axis=0)]):
            raise DataError(
                f"cannot impute {quoted(dict.fromkeys(variables[each] for each in empty))} in the arm "
                f"'{label}', where nobody has a value. Remove it from the model, or leave out impute=."
            )
    samples = []
    with progress(count, "imputing") as advance:
        for number in range(count):
            values = sample.values.copy()
            for arm, cells in enumerate(arms):
                rng = np.random.default_rng([seed, _STREAM, number, arm])
                if np.isnan(part := sample.values[cells]).any():
                    design = _design_predictors(specification, sample, sample.arm == arm)
                    numbers = np.r_[variable_of, variable_of.max() + 1 + np.arange(design.shape[1])]
                    values[cells] = complete(np.hstack([part, design]), numbers, rng)[:, : part.shape[1]]
            samples.append(replace(sample, values=values))
            advance(1)
    return samples


def _design_predictors(specification: Specification, sample: Sample, rows: Mask) -> Array:
    """What the weights and the strata know of an arm's rows: dummies for a few strata, and for many the mean of the
    stratum's other people on each structural variable."""
    columns = [] if sample.weights is None else [np.log(sample.weights[rows])]
    if sample.strata is not None:
        strata = np.unique(sample.strata[rows], return_inverse=True)[1]
        if strata.max() < _MOST_STRATUM_DUMMIES:
            columns += list(np.eye(strata.max() + 1)[strata].T[1:])
        else:
            measures = (specification.items_of(name) or [name] for name in specification.variables)
            columns += [_mean_of_others(sample.select(names)[rows], strata) for names in measures]
    return np.array([each for each in columns if np.ptp(each) > 0]).reshape(-1, rows.sum()).T


def _mean_of_others(values: Array, strata: Indices) -> Array:
    present = ~np.isnan(values)
    values = np.where(present, values - np.nanmean(values, axis=0), 0.0)
    # Reverse-keyed items would cancel the others.
    sums, counts = values @ np.sign(values.T @ values[:, 0]), present.sum(axis=1)
    return (np.bincount(strata, sums)[strata] - sums) / np.maximum(np.bincount(strata, counts)[strata] - counts, 1)


def imputation_warnings(specification: Specification, sample: Sample, count: int) -> list[RapsemWarning]:
    """What was imputed in `sample`, and what the imputations cannot honour."""
    has_arm = sample.arm != NO_ARM
    absent = np.isnan(sample.values[has_arm])
    if not absent.any():
        return [MissingDataWarning(f"impute={count} has nothing to impute: no value of the model is missing.")]
    from .matching import DONORS, ROWS_PER_PREDICTOR

    variables = _variables(specification, sample)
    cells = absent[:, np.unique(variables, return_index=True)[1]]
    messages = [
        f"imputed {cells.sum():,} missing values ({cells.mean():.1%}) in {cells.any(axis=1).sum():,} rows, "
        f"{count} times and separately in each arm. That assumes that they are missing at random."
    ]
    if specification.coding.by_site:
        messages.append(
            "imputed values borrow from their site's other people, so not all of their own products are left out. "
            "Compare with the fit without impute=."
        )
    if sample.cluster is not None:
        messages.append(
            "the imputation ignores clusters, so imputed values vary too little between clusters and "
            "intervals may be too narrow. Compare with the fit without impute=, or pass a list of data sets "
            "from a multilevel imputation."
        )
    products = dict.fromkeys(
        term.label
        for equation in specification.equations
        for term in equation.terms
        if sum(name not in specification.treatment_columns for name in term.variables) > 1
    )
    if products:
        messages.append(
            f"the imputation is linear within each arm and does not preserve {quoted(products)}, whose "
            "effects it pulls toward zero. Compare with the fit without impute=."
        )
    for arm, label in enumerate(sample.arms):
        in_arm = absent[sample.arm[has_arm] == arm]
        few = (~in_arm).sum(axis=0) <= max(ROWS_PER_PREDICTOR * (len(variables) - 1), 2 * DONORS)
        if names := dict.fromkeys(variables[each] for each in np.flatnonzero(few & in_arm.any(axis=0))):
            messages.append(
                f"the arm '{label}' has too few values of {quoted(names)} to impute them from all "
                f"{len(variables) - 1} other columns. The most correlated were used, which may bias "
                "the estimates."
            )
    return [MissingDataWarning(message) for message in messages]


def _variables(specification: Specification, sample: Sample) -> list[str]:
    """The variable that each column belongs to."""
    return [specification.coding.variable_of(column) for column in sample.columns]
