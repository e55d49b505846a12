"""Each row's density under every pattern and scale.

Under the pattern `U = F @ F.T` and the scale `s`, a row is normal with the covariance `w * U + V`,
where `w = s**2`. With the row's precision `P`, let

    A = F.T @ P @ F        b = F.T @ P @ x

By Woodbury's identity and Sylvester's, its log-density exceeds that under no effect by

    (w * b @ inverse(I + w * A) @ b  -  log(det(I + w * A))) / 2

Householder's reflections turn `b` into a multiple of the first axis, and `A` into a tridiagonal
matrix, once for all the scales. Eliminating `I + w * A` from its last row up then gives the pivots

    pivot[j] = 1 + w * diagonal[j] - w**2 * beside[j + 1]**2 / pivot[j + 1]

The determinant is their product, and the first term is `w * |b|**2 / pivot[0]`.
"""

import math
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.kernels.jit import kernel, kernel_for
from npmle.problems.mixtures.joint.cells import EffectCells
from npmle.problems.mixtures.joint.noise import Noise
from npmle.problems.mixtures.joint.patterns import Factor

_ENTRIES_OF_A_BLOCK = 250_000  # of its matrices; smaller blocks cost more calls of numpy
_FEWEST_ROWS = 16
_MOST_ROWS = 4096
_PIVOTS_IN_A_PRODUCT = 8  # more could overflow
_NOTHING = 1e-290
LANES = 32  # rows that a kernel works on side by side, whose matrices stay in the cache


class Projected(NamedTuple):
    """`A` and `b` for a block of rows. If all have the same `A`, its last axis has one entry."""

    information: Floats
    score: Floats

    @classmethod
    def of(cls, noise: Noise, factor: Factor) -> "Projected":
        support, matrix = factor
        precision, weighted, _ = noise
        if len(support) < len(precision):
            precision = precision[np.ix_(support, support)]
            weighted = weighted[support]
        size, rank = matrix.shape
        halfway = (matrix.T @ precision.reshape(size, -1)).reshape(rank, size, -1)
        return cls(matrix.T @ halfway, matrix.T @ weighted)


def rows_of_a_block(conditions: int) -> int:
    return min(max(_ENTRIES_OF_A_BLOCK // conditions**2, _FEWEST_ROWS), _MOST_ROWS)


def log_densities(
    cells: EffectCells, correlation: Floats, factors: list[Factor], scales: Floats
) -> Floats:
    """By component and by row. The null comes first, and then the scales of each pattern."""
    noise = Noise.of(cells, correlation)
    logs = np.zeros((1 + len(factors) * len(scales), len(cells.x)))
    by_pattern = logs[1:].reshape(len(factors), len(scales), -1)
    for factor, of_pattern in zip(factors, by_pattern, strict=True):
        of_pattern[:] = log_ratios(Projected.of(noise, factor), scales**2)
    logs += noise.null_loglik
    return logs


def log_ratios(projected: Projected, variances: Floats) -> Floats:
    """The excess over the null, for each of the `variances` and each row. It uses up its input."""
    w = variances[:, None]
    information, score = projected
    if information.shape[-1] == 1:  # one change of axes makes `A` diagonal for all the rows
        values, vectors = np.linalg.eigh(information[..., 0])
        pivots = 1 + w * values.clip(0)
        explained = w / pivots @ (vectors.T @ score) ** 2
        return (explained - np.log(pivots).sum(axis=1, keepdims=True)) / 2

    diagonal, squares = _tridiagonal(information, score)
    pivot = 1 + w * diagonal[-1]
    product = pivot.copy()
    log_determinant: Floats | float = 0.0
    for j in reversed(range(len(diagonal) - 1)):
        # As a Schur complement of `A`, this is not negative but for rounding.
        left = np.maximum(diagonal[j] - w * squares[j + 1] / pivot, 0.0)
        pivot = 1 + w * left
        if j % _PIVOTS_IN_A_PRODUCT == _PIVOTS_IN_A_PRODUCT - 1:
            log_determinant += np.log(product)
            product.fill(1.0)
        product *= pivot
    log_determinant += np.log(product)
    return (w * squares[0] / pivot - log_determinant) / 2


def _tridiagonal_by_arrays(matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The diagonal; and `|b|**2`, followed by the squares of the entries beside the diagonal.

    The reflection `I - outer(u, u) / half` takes a vector to the first axis, and the matrix to
    `matrix - outer(u, p) - outer(p, u)` (Golub and Van Loan, 2013). What then lies below
    the matrix's first entry is the next vector.
    """
    diagonal = np.empty(vector.shape)
    squares = np.empty(vector.shape)
    for j in range(len(diagonal)):
        squares[j] = np.einsum("ai,ai->i", vector, vector)
        if len(vector) > 1:
            length = np.sqrt(squares[j])
            half = length * (length + np.abs(vector[0]))  # of `u @ u`
            inverse = 1 / np.where(half > _NOTHING, half, np.inf)
            u = vector.copy()
            u[0] += np.copysign(length, vector[0])

            p = np.einsum("abi,bi->ai", matrix, u)
            p *= inverse
            p -= u * (np.einsum("ai,ai->i", u, p) * inverse / 2)
            outer = u[:, None] * p
            matrix -= outer
            matrix -= outer.transpose(1, 0, 2)
        diagonal[j] = matrix[0, 0]
        vector = matrix[1:, 0]
        matrix = matrix[1:, 1:]
    return diagonal, squares


@kernel_for(_tridiagonal_by_arrays)
def _tridiagonal(matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The same, on the lower triangle alone. `b` stands in a column before the matrix's."""
    size, rows = vector.shape
    diagonal = np.empty((size, rows))
    squares = np.zeros((size, rows))
    bordered = np.zeros((size, size + 1, LANES))
    u = np.zeros((size, LANES))
    p = np.zeros((size + 2, LANES))
    for first in range(0, rows, LANES):
        width = min(LANES, rows - first)
        for a in range(size):
            copy_lanes(vector[a], first, bordered[a, 0], width)
            for b in range(a + 1):
                copy_lanes(matrix[a, b], first, bordered[a, b + 1], width)

        for j in range(size):
            squared = squares[j, first:]
            for a in range(j, size):
                for i in range(width):
                    u[a, i] = bordered[a, j, i]
                    squared[i] += u[a, i] * u[a, i]
            _reflect(bordered, j, squared, u, p, width)
            copy_lanes(bordered[j, j + 1], 0, diagonal[j, first:], width)
    return diagonal, squares


@kernel
def _reflect(bordered: Floats, j: int, squared: Floats, u: Floats, p: Floats, width: int) -> None:
    """The rows and columns from `j` on. `u` comes in as the vector, and `squared` is u . u."""
    size = len(u)
    inverse = p[size]
    along = p[size + 1]
    for i in range(width):
        length = math.sqrt(squared[i])
        half = length * (length + abs(u[j, i]))
        inverse[i] = 1 / half if half > _NOTHING else 0.0
        u[j, i] += length if u[j, i] >= 0 else -length
        along[i] = 0.0

    for a in range(j, size):
        for i in range(width):
            p[a, i] = bordered[a, a + 1, i] * u[a, i]
        for b in range(j, a):
            for i in range(width):
                p[a, i] += bordered[a, b + 1, i] * u[b, i]
            for i in range(width):
                p[b, i] += bordered[a, b + 1, i] * u[a, i]
    for a in range(j, size):
        for i in range(width):
            p[a, i] *= inverse[i]
            along[i] += u[a, i] * p[a, i]

    for a in range(j, size):
        for i in range(width):
            p[a, i] -= u[a, i] * along[i] * inverse[i] / 2
        for b in range(j, a + 1):
            for i in range(width):
                bordered[a, b + 1, i] -= u[a, i] * p[b, i] + p[a, i] * u[b, i]


@kernel
def copy_lanes(source: Floats, first: int, target: Floats, width: int) -> None:
    lanes = source[first:]
    for i in range(width):
        target[i] = lanes[i]
