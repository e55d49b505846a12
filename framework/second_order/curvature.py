"""The second derivatives of a problem, from whatever it gives.

A product with the Hessian is always a difference of gradients. The matrix that is factorised only
has to be near it, and is the cheapest of these that makes conjugate gradients quick:

1. the problem's `hessian`, if it has one, or else its `hessian_diagonal`;
2. with the sparse pattern that differences find in what is left;
3. with all that is left, column by column.

So a parent's `hessian` still helps a subclass that adds a penalty, and a wrong one costs only time.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats, is_sparse
from npmle.framework.capabilities import Concave, Hessian, offered
from npmle.framework.differences import (
    gradient_change,
    positive_curvatures,
    probe_length,
    probe_steps,
)
from npmle.framework.local_model import finite_gradient
from npmle.framework.memo import remember_last
from npmle.framework.second_order.objective import Bending, diagonal_matrix
from npmle.framework.second_order.sparsity import Pattern, Product, find_pattern

_FEW = 30  # variables, for which all the columns cost no more than a search for their pattern
_FIRST_BUDGET, _LAST_BUDGET = 40, 200  # products that a pattern may cost
_MOST_DENSE = 5000  # variables; the matrix and its factors then take 600 MB
_MOST_PRODUCTS = 20_000  # in one solution, where no better matrix can be had


class Differenced:
    """The `Objective` of a problem. It remembers what it learns, for the length of a fit."""

    def __init__(self, problem: Concave) -> None:
        self._problem = problem
        self._given = offered(problem, Hessian)
        self._pattern: Pattern | None = None
        self._budget = 0
        """Of the last search for a pattern."""
        self._is_dense = False
        self._products = 0
        """Since the columns were last differenced."""
        self._columns: Floats | None = None
        self.evals = 0

    @remember_last
    def gradient(self, x: Floats) -> Floats:
        return finite_gradient(self._problem, x).copy()

    def remainder(self, x: Floats, y: Floats) -> float:
        return self._problem.remainder(x, y)

    @remember_last
    def bending(self, x: Floats) -> Bending:
        gradient = self.gradient(x)
        given = self._given_matrix(x)
        diagonal = -np.asarray(self._problem.hessian_diagonal(x), float)
        curvatures = positive_curvatures(diagonal, x, gradient)
        length = probe_length(x, curvatures, self._problem.total_weight)
        change = partial(self._change, x, gradient)
        rest = self._rest(x, change, given, curvatures, length)
        if rest is None:
            matrix = (
                diagonal_matrix(np.where(diagonal > 0, curvatures, 0.0)) if given is None else given
            )
        else:
            matrix = rest if given is None else _sum(given, rest)
            curvatures = positive_curvatures(matrix.diagonal(), x, gradient)
        reach = np.abs(x).max() or 1.0

        def times(direction: Floats, bend: float) -> Floats:
            # A step of fixed length in the Hessian's own norm resolves a long ridge as well as a
            # steep wall. Along a ridge that is nearly flat, it must still stay near.
            natural = length / math.sqrt(bend)
            furthest = 1e-2 * max(
                reach / np.abs(direction).max(), 1 / math.sqrt(curvatures @ direction**2)
            )
            return change(direction, min(natural, furthest))

        return Bending(matrix, curvatures, times, self._patience(len(x)))

    def _change(self, x, gradient, direction, length):
        self.evals += 1
        return -gradient_change(self._problem, x, gradient, direction, length)

    def _given_matrix(self, x: Floats) -> Any:
        if self._given is None:
            return None
        from scipy import sparse

        hessian = self._given.hessian(x)
        matrix = (
            sparse.csr_array(hessian, dtype=float)
            if is_sparse(hessian)
            else np.asarray(hessian, float)
        )
        if matrix.shape != (len(x), len(x)):
            raise ValueError(f"hessian must have shape {(len(x), len(x))}, not {matrix.shape}")
        matrix = -matrix
        if is_sparse(matrix):
            matrix.sum_duplicates()
        np.nan_to_num(matrix.data if is_sparse(matrix) else matrix, False, 0.0, 0.0, 0.0)
        return matrix

    def _rest(self, x, change, given, curvatures, length) -> Any:
        """What the given matrix leaves of minus the Hessian; None while that is left to products."""
        size = len(x)
        steps = probe_steps(x, curvatures, self._problem.total_weight)
        scales = length / steps

        def times(vector: Floats) -> Floats:
            direction = vector * steps
            product = change(direction, 1.0)
            if given is not None:
                product = product - given @ direction
            return product / (length * scales)

        if not self._budget:
            self._is_dense = size <= _FEW and given is None
            self._budget = self._search_with = _FIRST_BUDGET
        scaled = None
        if self._search_with and not self._is_dense:
            found = find_pattern(times, size, self._search_with)
            self._search_with = 0
            self._pattern, scaled = found or (None, None)
            self._is_dense = found is None and size <= 4 * _FEW
        if self._is_dense:
            return self._all_columns(times, scales, given is None)
        if self._pattern is None or not self._pattern.cost:
            return None
        scaled = self._pattern.matrix(times) if scaled is None else scaled
        scaled.data *= scales[scaled.indices] * np.repeat(scales, np.diff(scaled.indptr))
        return scaled

    def _all_columns(self, times: Product, scales: Floats, is_whole: bool) -> Floats:
        """Many columns are kept until the products that they fail to save would pay for new ones."""
        size = len(scales)
        if self._columns is None or size <= _FEW or self._products >= size / 2:
            columns = np.array([times(np.eye(1, size, j)[0]) for j in range(size)])
            self._columns, self._scales, self._products = (columns + columns.T) / 2, scales, 0
        if not is_whole:  # a penalty, which does not change with the likelihood's curvature
            scales = self._scales
        return self._columns * scales * scales[:, None]

    def _patience(self, size: int) -> int:
        if self._is_dense:
            return max(size // 2, 30)
        if self._budget < _LAST_BUDGET and size > 4 * _LAST_BUDGET:
            return 2 * _LAST_BUDGET
        if size <= _MOST_DENSE:
            return max(size // 2, size * size // 4000, 30)
        return _MOST_PRODUCTS

    def improve(self, products: int) -> bool:
        last = self.__dict__.get("_lastbending")
        size = len(last[1].curvatures)
        was_fresh = self._products == 0
        self._products += products
        if products < self._patience(size):
            return False
        if self._is_dense:
            if was_fresh:
                return False
        elif self._budget < _LAST_BUDGET and size > 4 * _LAST_BUDGET:
            self._budget = self._search_with = _LAST_BUDGET
        elif size <= _MOST_DENSE:
            self._is_dense = True
        else:
            return False
        self.__dict__["_lastbending"] = None
        return True


def _sum(one: Any, other: Any) -> Any:
    total = one + other
    return total.toarray() if is_sparse(total) and total.nnz > total.shape[0] ** 2 / 4 else total
