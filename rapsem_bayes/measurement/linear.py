"""The paper's measurement model: continuous items, a CFA by maximum likelihood, and factor scores."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..data.cells import Cells, between_strata
from ..data.sample import NO_ARM, Sample
from ..data.sampling import RowWeights, Sampling
from ..errors import BoundaryWarning, DataError, EstimationError, RapsemWarning, quoted
from ..linalg import collinear_columns, unit_diagonal
from ..model.specification import Specification
from .arm_sums import arm_sums, linearized_sums
from .block import Matrices
from .cfa import FULL_SAMPLE, fit_full_sample, fit_replicates
from .equations import CfaEquations
from .interface import ArmMoments, ErrorPair, ItemShifts, Linearization, Scores
from .item_statistics import CompleteItems, ItemStatistics, item_statistics
from .layout import choose_layout
from .one_factor import OneFactorReplicates
from .quality import MeasurementQuality, measurement_quality
from .rows import UsedRows, usable_rows
from .scores import MaskedItems, Scoring
from .shifts import linear_item_shifts

_MOST_FURTHER_PAIRS = 3000


class LinearMeasurement:
    """A `MeasurementModel`. `values` (N, C) are the sample's minus `origins`, which keeps sums of squares accurate.

    Rows that stage 2 cannot use still inform the CFA.
    """

    def __init__(self, model: Specification, sample: Sample, mode: str) -> None:
        self.model, self.sample, self.layout = model, sample, choose_layout(model, mode)
        columns, values = sample.columns, sample.values
        if self.layout.anchors:
            codes = np.where((sample.arm == NO_ARM)[:, None], np.nan, sample.arm_codes[sample.arm])
            columns, values = (*columns, *model.treatment_columns), np.hstack([values, codes])
        means = values.mean(axis=0)
        if np.isnan(means).any():
            means = np.nanmean(values, axis=0)
        self.origins = np.where([name in model.observed and name not in model.centred for name in columns], 0.0, means)
        self.values = values - self.origins
        self.block_columns = [np.array([*map(columns.index, block.items)]) for block in self.layout.blocks]
        used, self.unused = usable_rows(model, sample, self.layout)
        self.sampling = Sampling(sample, used, by_stratum=bool(model.coding.by_site))
        rows = used if self.unused else slice(None)
        by_row = {name: self.values[rows, sample.columns.index(name)] for name in model.observed}
        by_row |= dict(zip(model.treatment_columns, sample.arm_codes[sample.arm[rows]].T, strict=True))
        items = (self.values[:, self.block_columns[each.block][each.item_positions]] for each in self.layout.groups)
        origin = dict(zip(columns, self.origins, strict=True))
        origins = np.array([origin.get(name, 0.0) for name in model.variables])
        self.rows = UsedRows(tuple(MaskedItems.of(each[rows]) for each in items), by_row, origins)
        gaps = 0 if sample.is_complete else int(np.isnan(self.values).any(axis=1).sum()) * len(sample.columns)
        cells = self.sampling.n_strata * len(sample.arms) * len(sample.columns)
        self.working_cells = max([gaps, cells, *(block.size**2 for block in self.layout.blocks)])

    def fit(self, by_arm: bool) -> "LinearFit":
        self._check_items()
        # The arms' moments hold every pair of columns, and scoring the rows only the pairs within each CFA and
        # those of the observed variables.
        needed = len(self.model.observed) ** 2 + sum(len(each) ** 2 for each in self.block_columns)
        is_narrow = self.values.shape[1] ** 2 - needed < _MOST_FURTHER_PAIRS
        observed = self.sampling.observed()
        sums = (
            arm_sums(self.sampling, self.values, observed) if by_arm and self.sample.is_complete and is_narrow else None
        )
        fit = LinearFit(self, observed, sums, None)
        for block, parameters in zip(self.layout.blocks, fit.parameters, strict=True):
            if np.isnan(parameters).any():
                factors = quoted(each for each in block.factors if each in self.model.factors)
                raise EstimationError(
                    f"the CFA of {factors} has no proper solution. Check that each factor's items "
                    "correlate, that its first item is a good one, and that a two-item factor correlates with another."
                )
        return fit

    def refit(self, full_sample: "LinearFit", row_weights: RowWeights) -> "LinearFit":
        sums = None if full_sample.arm_moments is None else arm_sums(self.sampling, self.values, row_weights)
        return LinearFit(self, row_weights, sums, full_sample)

    def _check_items(self) -> None:
        """Cases without a maximum: more error than variance, or a sum score listed beside its own items."""
        for each in self.model.covariances:
            if each.fixed and each.left == each.right and each.left in self.model.items:
                variance = np.nanvar(self.sample.select([each.left]))
                if each.fixed >= variance:
                    raise DataError(
                        f"the residual variance of '{each.left}' is fixed at {each.fixed:g}, but its whole variance "
                        f"is only {variance:.3g}."
                    )
        # If no column at all depends on the others, one decomposition clears every CFA.
        if not self.layout.blocks or (self.sample.is_complete and not _dependent_columns(self.values).any()):
            return
        for block, columns in zip(self.layout.blocks, self.block_columns, strict=True):
            values = self.values[:, columns]
            values = values[~np.isnan(values).any(axis=1)]
            if len(values) > 2 * len(columns) and (dependent := _dependent_columns(values)).any():
                name = block.items[dependent.argmax()]
                raise DataError(f"the item '{name}' is a linear combination of other items. Remove it from the model.")


class LinearFit:
    """A `Measured`. `parameters` has one (B, q + p) array for each CFA; replicates begin at the full sample's.

    With the arms' `sums` no row is scored. Without `row_weights` these are tiny steps, which are solved in full.
    """

    def __init__(
        self, of: LinearMeasurement, row_weights: RowWeights | None, sums: Array | None, full_sample: "LinearFit | None"
    ) -> None:
        self.of = of
        statistics: list[ItemStatistics]
        if sums is not None:
            total, blocks = sums.sum(axis=0), [np.concatenate([[0], 1 + each]) for each in of.block_columns]
            statistics = [CompleteItems.from_sums(total[:, cells[:, None], cells]) for cells in blocks]
        else:
            assert row_weights is not None
            statistics = [item_statistics(of.values[:, columns], row_weights) for columns in of.block_columns]
        self._statistics = statistics if full_sample is None else []
        count = len(row_weights) if sums is None else sums.shape[1]  # type: ignore[arg-type]
        self.failed, self.on_boundary = np.zeros((2, count), dtype=bool)
        self.parameters: list[Array] = []
        self._matrices: list[Matrices] = []
        for index, (block, items) in enumerate(zip(of.layout.blocks, statistics, strict=True)):
            if full_sample is None:
                fit = fit_full_sample(block, items, of.values[:, of.block_columns[index]])
            elif row_weights is None:
                fit = fit_replicates(block, items, full_sample.parameters[index][0], None, FULL_SAMPLE)
            else:
                solver = full_sample.one_factor_solvers[index]
                quickly = None if solver is None else partial(solver.solve, items, row_weights)
                fit = fit_replicates(block, items, full_sample.parameters[index][0], quickly)
            self.parameters.append(fit.parameters)
            self._matrices.append(fit.matrices)
            self.failed |= np.isnan(fit.parameters[:, 0])
            self.on_boundary |= fit.on_boundary
        self._rules = of.rows.scoring_rules(of.layout, self._matrices)
        self.arm_moments = None if sums is None else self._moments_of_scores(sums, row_weights)

    @cached_property
    def one_factor_solvers(self) -> list[OneFactorReplicates | None]:
        """Of the full sample. Three complete items have a closed form, and need none."""
        of, solvers = self.of, list[OneFactorReplicates | None]()
        for block, columns, items, (estimates,) in zip(
            of.layout.blocks, of.block_columns, self._statistics, self.parameters, strict=True
        ):
            is_needed = not (block.is_plain_triplet and isinstance(items, CompleteItems)) and OneFactorReplicates.suits(
                block, estimates
            )
            solvers.append(
                OneFactorReplicates(block, of.values[:, columns], of.sampling.observed(), items, estimates)
                if is_needed
                else None
            )
        return solvers

    def _moments_of_scores(self, sums: Array, row_weights: RowWeights | None) -> ArmMoments:
        """With complete data, scores are linear in the items, so the arms' `sums` of the columns are enough."""
        of, model, total = self.of, self.of.model, sums.sum(axis=0)
        transform = np.zeros((len(total), 1 + len(model.variables), total.shape[1]))
        transform[:, 0, 0] = 1
        for name in model.observed:
            transform[:, 1 + model.variables.index(name), 1 + of.sample.columns.index(name)] = 1
        error_cov: dict[ErrorPair, Array] = {}
        for group, rule in zip(of.layout.groups, self._rules, strict=True):
            items = 1 + of.block_columns[group.block][group.item_positions]
            for row, factor in enumerate(group.factors):
                if factor in model.variables:
                    transform[:, 1 + model.variables.index(factor), items] = rule.coefficients[:, 0, row]
                error_cov |= {(factor, other): rule.error_cov[:, 0, row, at] for at, other in enumerate(group.factors)}
        is_centred = [name in model.centred for name in model.variables]
        centres = (transform[:, 1:] @ total[:, :, :1])[..., 0] / total[:, :1, 0] * is_centred
        transform[:, 1:, 0] = -centres
        moments = transform @ sums @ np.ascontiguousarray(transform.mT) / total[:, :1, :1]
        between = None
        if of.sampling.cells is not None and row_weights is not None:
            totals = transform[:, None] @ _cell_sums(of.sampling.cells, of.values, row_weights) / total[:, None, :1, :1]
            between = between_strata(totals.reshape(len(totals), -1, totals.shape[-1]), totals[:, :, 0].sum(axis=1))
        features = tuple((name,) for name in model.variables)
        return ArmMoments(features, moments, error_cov, of.rows.reported_centres(model, centres), between)

    def scores(self, replicates: slice, shares: Array) -> Scores:
        rules = [Scoring(*(each[replicates] for each in rule)) for rule in self._rules]
        parameters = [each[replicates] for each in self.parameters]
        return self.of.rows.centred(self.of.model, self.of.layout, parameters, rules, shares)

    def item_shifts(self, factors: Sequence[str]) -> ItemShifts:
        n_loadings = Counter(each.item for factor in self._quality.factors for each in factor.items)
        return linear_item_shifts(
            [each for each in self._quality.factors if each.factor in factors], n_loadings, self.of.sampling
        )

    def quality(self) -> MeasurementQuality:
        return self._quality

    @cached_property
    def _quality(self) -> MeasurementQuality:
        of, error_variances = self.of, {}
        for group, items, rule in zip(of.layout.groups, of.rows.items, self._rules, strict=True):
            for at, factor in enumerate(group.factors):
                error_variances[factor] = max(float(items.by_row(rule.error_cov[0, :, at, at]).mean()), 0.0)
        values = [of.values[:, columns] for columns in of.block_columns]
        row_weights = None
        if of.sampling.is_weighted:
            row_weights = of.sampling.observed()[0] * of.sampling.effective_rows / len(of.sampling.used)
        parameters, matrices = [each[0] for each in self.parameters], [each.first() for each in self._matrices]
        return measurement_quality(of.layout, parameters, matrices, values, error_variances, row_weights)

    def cautions(self) -> Iterator[RapsemWarning]:
        for block, matrices in zip(self.of.layout.blocks, self._matrices, strict=True):
            for part, (matrix,) in (("factors'", matrices.factor_cov), ("residuals'", matrices.residual_cov)):
                has_covariances = np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal())
                if has_covariances and np.linalg.eigvalsh(unit_diagonal(matrix))[0] < -1e-8:
                    yield BoundaryWarning(
                        f"the {part} covariance matrix in the CFA of {quoted(block.factors)} is not positive "
                        "definite: it implies a correlation beyond one. Check the measurement model.",
                        subject=", ".join(block.factors),
                    )

    def equations(self, prefer_linear: bool = False) -> CfaEquations | Linearization:
        of = self.of
        if prefer_linear and self.arm_moments is not None and of.sampling.cells is None:
            linear = linearized_sums(of.sampling, of.values, lambda sums: LinearFit(of, None, sums, self))
            if linear is not None:
                return linear
        items = [(of.values[:, columns], of.origins[columns]) for columns in of.block_columns]
        return CfaEquations(of.model, of.layout, [each[0] for each in self.parameters], items, of.rows)


def _dependent_columns(values: Array) -> Mask:
    """Those that vary, and are linear combinations of the ones before."""
    centred = values - values.mean(axis=0)
    products = centred.T @ centred
    return collinear_columns(products) & (products.diagonal() > 0)


def _cell_sums(cells: Cells, values: Array, row_weights: RowWeights) -> Array:
    """Of [1, values] in each arm and stratum, (B, A, 1 + C, S)."""
    extended: Any = np.column_stack([np.ones(len(values)), values]).astype(row_weights.dtype)
    rows = map(slice, cells.starts.ravel().tolist(), cells.stops.ravel().tolist())
    sums = np.array([row_weights[:, each] @ extended[each] for each in rows], dtype=float)
    return sums.reshape(*cells.starts.shape, *sums.shape[1:]).transpose(2, 0, 3, 1)
