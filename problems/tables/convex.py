"""Convex sets that are not polyhedra, approached from outside by their tangents."""

from collections.abc import Callable
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems.tables.constraints import Constraint, Shape
from npmle.problems.tables.rows import Block


class Convex(Constraint):
    """`function(p)` returns a cvxpy constraint, or a list of them, on a variable like the table.

    They are written with `<=`, `>=` and `==`, as in `lambda p: cvxpy.sum_squares(p) <= 0.3`.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise TypeError("Convex takes a function from a cvxpy variable to constraints")
        self._function = function

    def _blocks(self, shape: Shape, fixed_rows: bool) -> list[Block]:
        self._at(np.full(shape, 1 / np.prod(shape)))
        return []

    def _constraints(self, table: Any) -> list[Any]:
        from cvxpy.constraints import Equality, Inequality

        found = self._function(table)
        found = list(found) if isinstance(found, list | tuple) else [found]
        for each in found:
            if not (isinstance(each, Equality | Inequality) and each.is_dcp()):
                raise DataError(f"Convex needs convex cvxpy comparisons, and {each} is not one")
            if {v.id for v in each.variables()} != {v.id for v in table.variables()}:
                raise DataError(f"Convex allows the table as its one variable, unlike {each}")
        return found

    def _at(self, table: Floats) -> tuple[Any, list[tuple[Any, bool]]]:
        """A variable that holds the table, and each expression that must be <= 0, or == 0."""
        import cvxpy

        variable = cvxpy.Variable(table.shape)
        variable.value = np.maximum(table, 1e-300)
        found = self._constraints(variable)
        return variable, [(c.expr, isinstance(c, cvxpy.constraints.Equality)) for c in found]

    def _slacks(self, table: Floats) -> Floats:
        parts = [(np.ravel(e.value, "F"), equal) for e, equal in self._at(table)[1]]
        slacks = np.concatenate([[], *(-np.abs(v) if equal else -v for v, equal in parts)])
        return np.where(np.isnan(slacks), -np.inf, slacks)

    def _tangents(self, table: Floats, within: float) -> Block:
        """The linear rows that support the constraints whose slack is under `within`."""
        table = np.maximum(table, 1e-12)
        variable, found = self._at(table)
        to_row_major = np.arange(table.size).reshape(table.shape, order="F").ravel()
        slopes, lowers, uppers = [np.empty((0, table.size))], [], []
        for expression, equal in found:
            slope = _with_gradient(expression).grad[variable]
            if slope is None:
                raise DataError(f"cvxpy has no gradient of {expression} at a trial table")
            slope = slope.toarray() if hasattr(slope, "toarray") else np.asarray(slope)
            slope = slope.reshape(table.size, -1)[to_row_major].T
            value = np.ravel(expression.value, "F")
            near = (equal | (value > -within)) & slope.any(axis=1)
            slopes.append(slope[near])
            uppers.append((slope @ table.ravel() - value)[near])
            lowers.append(uppers[-1] if equal else np.full(near.sum(), -np.inf))
        lower, upper = (np.concatenate([[], *ends]) for ends in (lowers, uppers))
        return Block.from_matrix(False, np.vstack(slopes), lower, upper, upper)


def _with_gradient(expression: Any) -> Any:
    """cvxpy can differentiate the largest absolute value, but not under the name of a norm."""
    import cvxpy

    if not expression.args:
        return expression
    parts = [_with_gradient(part) for part in expression.args]
    if isinstance(expression, cvxpy.norm_inf):
        return cvxpy.max(cvxpy.abs(parts[0]), axis=expression.axis, keepdims=expression.keepdims)
    return expression.copy(parts)
