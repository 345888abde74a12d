"""Linear algebra on stacks of small matrices, where one bad matrix gives NaN and spares the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .arrays import Array, Indices, Mask

# A NumPy array or a PyTensor variable, with any leading batch axes.
Tensor = Any

COLLINEAR_PIVOT = 1e-11


def _sparing(
    operation: Callable[..., Array], is_valid: Callable[[Array], Mask], matrix: Array, *others: Array
) -> Array:
    try:
        return operation(matrix, *others)
    except np.linalg.LinAlgError:
        identity = np.eye(matrix.shape[-1])
        finite = np.asarray(np.isfinite(matrix).all(axis=(-2, -1), keepdims=True))
        matrix = np.where(finite, matrix, identity)
        valid = finite[..., 0, 0] & is_valid(matrix)
        result = operation(np.where(valid[..., None, None], matrix, identity), *others)
        result[~valid] = np.nan
        return result


def _is_regular(matrix: Array) -> Mask:
    return np.linalg.slogdet(matrix)[0] != 0


def _is_positive_definite(matrix: Array) -> Mask:
    return np.linalg.eigvalsh(unit_diagonal(matrix))[..., 0] > 1e-13


def solve(matrix: Array, right: Array) -> Array:
    """`right` is a stack of matrices."""
    if matrix.shape[-1] == 1:
        return right * inverse(matrix)
    return _sparing(np.linalg.solve, _is_regular, matrix, right)


def inverse(matrix: Array) -> Array:
    if matrix.shape[-1] == 1:
        return 1 / np.where(matrix == 0, np.nan, matrix)
    return _sparing(np.linalg.inv, _is_regular, matrix)


def singular_values(matrix: Array) -> Array:
    return _sparing(np.linalg.svdvals, _is_regular, matrix)


def pivots(matrix: Array) -> Array:
    """The squared diagonal of the Cholesky factor; NaN unless the matrix is positive definite."""
    if matrix.shape[-1] == 1:
        return np.where(matrix[..., 0] > 0, matrix[..., 0], np.nan)
    return diagonal(_sparing(np.linalg.cholesky, _is_positive_definite, matrix)) ** 2


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(axis1=-2, axis2=-1)


def unit_diagonal(matrix: Array) -> Array:
    """Rows and columns scaled so that the diagonal is 1, or stays 0."""
    scale = np.sqrt(np.abs(diagonal(matrix)))
    scale[scale == 0] = 1
    return matrix / (scale[..., :, None] * scale[..., None, :])


def collinear_columns(gram: Array) -> Mask:
    """Which columns are linear combinations of those before them, given their cross-products."""
    jittered = unit_diagonal(gram) + 1e-2 * COLLINEAR_PIVOT * np.eye(gram.shape[-1])
    return ~(pivots(jittered) > COLLINEAR_PIVOT)


def quadratic_form(vector: Array, covariance: Array) -> Array:
    """v' inv(C) v."""
    return (vector * solve(covariance, vector[..., None])[..., 0]).sum(axis=-1)


def with_constants(vector: Array, constants: Array) -> Array:
    """`constants` appended along the last axis, which must not be empty."""
    size = vector.shape[-1]
    extended = np.empty((*vector.shape[:-1], size + len(constants)))
    extended[..., :size], extended[..., size:] = vector, constants
    return extended


@lru_cache(maxsize=64)
def upper_pairs(size: int) -> tuple[Indices, Indices, Indices]:
    """The rows and columns of a symmetric matrix's distinct cells, and for every cell its place among those."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows, columns, places


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """SciPy's takes as long as the whole check that needs it."""
    size, start = sum(map(len, blocks)), 0
    matrix = np.zeros((size, size))
    for block in blocks:
        matrix[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    return matrix


@dataclass(frozen=True)
class Backend:
    """What differs between NumPy and PyTensor in the algebra that they share. `xp` is the array module."""

    xp: Any
    inverse: Callable[[Tensor], Tensor]
    solve: Callable[[Tensor, Tensor], Tensor]
    singular_values: Callable[[Tensor], Tensor]
    with_constants: Callable[[Tensor, Array], Tensor]


NUMPY = Backend(np, inverse, solve, singular_values, with_constants)
