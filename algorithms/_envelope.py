"""Cholesky's method within an envelope: row `r` is stored from its first non-zero column on.

Constraints on neighbouring cells make a band, and those on margins a border. A general sparse
factorisation spends longer on finding that out than this one takes.
"""

import math

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel, summing_kernel


@kernel
def envelope(starts: Indices, cells: Indices, size: int) -> tuple[Indices, Indices]:
    """For the product of sparse rows with their transpose: each row's first column and origin.

    Entry `(r, c)` is at `origins[r] + c`. The last origin is the length of the storage.
    """
    rows = len(starts) - 1
    earliest = np.full(size, rows)
    firsts, origins, used = np.empty(rows, np.int64), np.empty(rows + 1, np.int64), 0
    for row in range(rows):
        firsts[row] = row
        for k in range(starts[row], starts[row + 1]):
            earliest[cells[k]] = min(earliest[cells[k]], row)
            firsts[row] = min(firsts[row], earliest[cells[k]])
        origins[row] = used - firsts[row]
        used += row + 1 - firsts[row]
    origins[rows] = used
    return firsts, origins


@summing_kernel
def _dot(a: Floats, a_start: int, b: Floats, b_start: int, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[np.uint64(a_start + k)] * b[np.uint64(b_start + k)]
    return total


@kernel
def factorise(firsts: Indices, origins: Indices, matrix: Floats) -> None:
    """In place, with the diagonal inverted. A row that depends on earlier ones is left out."""
    for row in range(len(firsts)):
        first, here = firsts[row], origins[row]
        for column in range(first, row):
            start, there = max(first, firsts[column]), origins[column]
            known = _dot(matrix, here + start, matrix, there + start, column - start)
            matrix[here + column] = (matrix[here + column] - known) * matrix[there + column]
        pivot = matrix[here + row] - _dot(matrix, here + first, matrix, here + first, row - first)
        matrix[here + row] = 1 / math.sqrt(pivot) if pivot > 1e-15 * matrix[here + row] else 0.0


@kernel
def substitute(firsts: Indices, origins: Indices, factor: Floats, right: Floats) -> None:
    """Replace `right` by the solution."""
    for row in range(len(firsts)):
        first, here = firsts[row], origins[row]
        right[row] -= _dot(factor, here + first, right, first, row - first)
        right[row] *= factor[here + row]
    for row in range(len(firsts) - 1, -1, -1):
        right[row] *= factor[origins[row] + row]
        for column in range(firsts[row], row):
            right[column] -= factor[origins[row] + column] * right[row]
