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

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.mixtures.joint.cells import Cells
from npmle.problems.mixtures.joint.noise import Noise
from npmle.problems.mixtures.joint.patterns import Factor

_ENTRIES_OF_A_BLOCK = 100_000  # of its matrices, which then stay in the cache
_FEWEST_ROWS = 16
_MOST_ROWS = 2048
_PIVOTS_IN_A_PRODUCT = 8  # more could overflow
_NOTHING = 1e-290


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
    cells: Cells, correlation: Floats, factors: list[Factor], scales: Floats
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


def _tridiagonal(matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The diagonal; and `|b|**2`, followed by the squares of the entries beside the diagonal.

    The reflection `I - outer(u, u) / half` takes a vector to the first axis, and the matrix to
    `matrix - outer(u, p) - outer(p, u)` (Golub and Van Loan, 2013, section 8.3.1). What then lies
    below the matrix's first entry is the next vector.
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
