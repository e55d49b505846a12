"""The second derivatives of a problem, from whatever it gives.

A product with the Hessian is always a difference of gradients. The matrix that is factorised only
has to be near it, and is the cheapest of these that makes conjugate gradients quick:

1. the problem's `hessian`, if it has one, or else its `hessian_diagonal`;
2. with the sparse pattern that differences find in what is left;
3. with all that is left, column by column.

So a parent's `hessian` still helps a subclass that adds a penalty, and a wrong one costs only time.
"""

import math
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
from npmle.framework.second_order.sparsity import Pattern, find_pattern

_FEW = 30  # variables, for which all the columns cost no more than a search for their pattern
_SOME = 120  # variables, for which they cost no more than conjugate gradients without them
_MOST_DENSE = 5000  # variables; the matrix and its factors then take 600 MB
_FIRST_BUDGET, _LAST_BUDGET = 40, 200  # products that a pattern may cost
_MOST_PRODUCTS = 20_000  # in one solution, where no better matrix can be had
_MISJUDGED = 1e3  # the factor by which a curvature may be off before a difference is taken again


class Differences:
    """Products with minus the Hessian at one point."""

    def __init__(self, problem: Concave, x: Floats, gradient: Floats) -> None:
        self._problem = problem
        self._x = x
        self._gradient = gradient
        self.diagonal = -np.asarray(problem.hessian_diagonal(x), float)
        self.curvatures = positive_curvatures(self.diagonal, x, gradient)
        self._length = probe_length(x, self.curvatures, problem.total_weight)
        self._reach = float(np.abs(x).max()) or 1.0

    def over(self, direction: Floats, length: float) -> Floats:
        return -gradient_change(self._problem, self._x, self._gradient, direction, length)

    def times(self, direction: Floats, expected_bend: float) -> Floats:
        """A step of fixed length in the Hessian's own norm resolves a ridge as well as a wall."""
        # Along a ridge that is nearly flat, the step must still stay near.
        one_error = 1 / np.sqrt(self.curvatures @ direction**2)
        furthest = 1e-2 * max(self._reach / np.abs(direction).max(), one_error)
        length = min(self._length / np.sqrt(expected_bend), furthest)
        for _ in range(3):
            product = self.over(direction, length)
            better = min(self._length / np.sqrt(abs(direction @ product)), furthest)
            if not (better > 0 and abs(np.log(better / length)) > math.log(_MISJUDGED) / 2):
                break
            length = better
        return product


class _Remainder:
    """What a given matrix leaves of minus the Hessian, scaled to a diagonal of about one."""

    def __init__(self, differences: Differences, given: Any, x: Floats, weight: float) -> None:
        self._differences = differences
        self._given = given
        self._steps = probe_steps(x, differences.curvatures, weight)
        self._length = probe_length(x, differences.curvatures, weight)
        self._scales = self._length / self._steps

    def times(self, vector: Floats) -> Floats:
        direction = vector * self._steps
        product = self._differences.over(direction, 1.0)
        if self._given is not None:
            product = product - self._given @ direction
        return product / (self._length * self._scales)

    def unscaled(self, sparse: Any) -> Any:
        of_rows = np.repeat(self._scales, np.diff(sparse.indptr))
        sparse.data *= of_rows * self._scales[sparse.indices]
        return sparse

    def all_columns(self) -> Floats:
        size = len(self._steps)
        columns = np.array([self.times(np.eye(1, size, j)[0]) for j in range(size)])
        return (columns + columns.T) / 2 * self._scales * self._scales[:, None]


class Differenced:
    """The `Objective` of a problem. It remembers what it learns, for the length of a fit."""

    def __init__(self, problem: Concave, size: int) -> None:
        self._problem = problem
        self._size = size
        self._given = offered(problem, Hessian)
        self._is_dense = size <= _FEW and self._given is None
        self._pattern: Pattern | None = None
        self._budget = _FIRST_BUDGET
        self._is_surveyed = False
        self._columns: Floats | None = None
        self._curvatures_then = np.ones(size)
        self._products_since = 0
        """These two are of the time when the columns were differenced."""
        self._are_columns_fresh = False
        self._latest: tuple[Floats, Bending] | None = None

    @remember_last
    def gradient(self, x: Floats) -> Floats:
        return finite_gradient(self._problem, x).copy()

    def remainder(self, x: Floats, y: Floats) -> float:
        return self._problem.remainder(x, y)

    def bending(self, x: Floats) -> Bending:
        if self._latest is None or not np.array_equal(self._latest[0], x):
            self._latest = None  # free the old matrix before making the new one
            self._latest = x.copy(), self._bending_at(x)
        return self._latest[1]

    def _bending_at(self, x: Floats) -> Bending:
        gradient = self.gradient(x)
        given = None if self._given is None else given_bending(self._given, x)
        differences = Differences(self._problem, x, gradient)
        curvatures = differences.curvatures
        remainder = _Remainder(differences, given, x, self._problem.total_weight)
        rest = None if self._is_dense else self._by_pattern(remainder)
        if self._is_dense:
            rest = self._by_columns(remainder, curvatures)
        if rest is not None:
            matrix = rest if given is None else _sum(given, rest)
            if self._are_columns_fresh or not self._is_dense:
                curvatures = positive_curvatures(matrix.diagonal(), x, gradient)
        elif given is not None:
            matrix = given
        else:
            matrix = diagonal_matrix(np.where(differences.diagonal == 0, 0.0, curvatures))
        return Bending(matrix, curvatures, differences.times, self._patience())

    def _by_pattern(self, remainder: _Remainder) -> Any:
        """None if there is no pattern, or if it is empty."""
        if not self._is_surveyed:
            self._is_surveyed = True
            found = find_pattern(remainder.times, self._size, self._budget)
            self._pattern, scaled = found or (None, None)
            self._is_dense = found is None and self._size <= _SOME
        elif self._pattern is not None:
            scaled = self._pattern.matrix(remainder.times)
        if self._pattern is None or not self._pattern.cost:
            return None
        return remainder.unscaled(scaled)

    def _by_columns(self, remainder: _Remainder, curvatures: Floats) -> Floats:
        """They are kept until the products that they fail to save would have paid for new ones."""
        drift = np.abs(np.log(curvatures / self._curvatures_then)).max()
        is_spent = self._products_since >= self._size / 2 or drift > math.log(_MISJUDGED)
        self._are_columns_fresh = self._columns is None or self._size <= _FEW or is_spent
        if self._columns is None or self._are_columns_fresh:
            self._columns = remainder.all_columns()
            self._curvatures_then, self._products_since = curvatures, 0
        return self._columns

    def _may_search_further(self) -> bool:
        return self._budget < _LAST_BUDGET and self._size > 4 * _LAST_BUDGET

    def _patience(self) -> int:
        size = self._size
        if self._is_dense:
            return max(size if self._are_columns_fresh else size // 2, _FEW)
        if self._may_search_further():
            return 2 * _LAST_BUDGET
        if size <= _MOST_DENSE:  # the second term is what factorising then costs
            return max(size // 2, size * size // 4000, _FEW)
        return _MOST_PRODUCTS

    def improve(self, products: int) -> bool:
        self._products_since += products
        if products < self._patience() or (self._is_dense and self._are_columns_fresh):
            return False
        if not self._is_dense and self._may_search_further():
            self._budget, self._is_surveyed = _LAST_BUDGET, False
        elif self._size <= _MOST_DENSE:
            self._is_dense = True
        else:
            return False
        self._latest = None
        return True


def given_bending(problem: Hessian, x: Floats) -> Any:
    """Minus the problem's `hessian`, as a new array or sparse matrix without infinite entries."""
    from scipy import sparse

    hessian = problem.hessian(x)
    if is_sparse(hessian):
        matrix = -sparse.csr_array(hessian, dtype=float)
        matrix.sum_duplicates()
        values = matrix.data
    else:
        matrix = values = -np.asarray(hessian, float)
    if matrix.shape != (len(x), len(x)):
        raise ValueError(f"hessian must have the shape {(len(x), len(x))}, not {matrix.shape}")
    values[~np.isfinite(values)] = 0.0
    return matrix


def _sum(one: Any, other: Any) -> Any:
    total = one + other
    return total.toarray() if is_sparse(total) and total.nnz > total.shape[0] ** 2 / 4 else total
