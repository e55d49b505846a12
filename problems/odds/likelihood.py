"""The proportional odds likelihood, as a cumulative logit."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import Restriction, SupportReduction
from npmle.framework.certificate import Certificate
from npmle.framework.cones.monotone import Monotone
from npmle.framework.cones.orthant import Free
from npmle.framework.cones.product import Product
from npmle.framework.local_model import diagonal_move
from npmle.framework.memo import remember_last
from npmle.framework.problem import Problem
from npmle.problems.censoring.chain import solve_chain
from npmle.problems.censoring.kernels import log_jumps, padded
from npmle.problems.censoring.likelihood import SpanLikelihood
from npmle.problems.censoring.spans import Spans, occupied_cells
from npmle.problems.odds import kernels, surrogate


class Terms(NamedTuple):
    """What one pass over the rows gives. Arrays over levels include the two outer ones."""

    loglik: float
    gradient: Floats
    level_hessian: Floats
    ground: Floats
    stiffness: Floats
    bends: Floats


class NewtonSystem(NamedTuple):
    step: Floats
    information: Floats
    """About the coefficients, with the levels profiled out: a Schur complement."""


class OddsLikelihood(Problem):
    """`x` holds the coefficients, then the baseline log odds between cells.

    With `F = expit(level + shift)`, a row's likelihood `F(end) - F(first)` is the product of
    `F(end)`, `1 - F(first)` and `1 - exp(level[first] - level[end])`. The last factor is free of
    covariates, so rows that share a span share it.
    """

    def __init__(
        self, rows: Spans, cells: int, design: Floats, pooled: Spans, offset: Any = 0.0
    ) -> None:
        self.rows, self.cells, self.design, self.offset = rows, cells, design, offset
        self.total_weight = float(rows.weights.sum())
        self._pooled = pooled
        self._joins = pooled.where((pooled.first > 0) & (pooled.end < cells))
        self._cone = Product(Free(len(design)), Monotone(cells - 1))

    @property
    def cone(self) -> Product:
        return self._cone

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        return x[: len(self.design)], x[len(self.design) :]

    def _point(self, cdf: Floats) -> Floats:
        return np.append(np.zeros(len(self.design)), np.log(cdf) - np.log1p(-cdf))

    def start(self) -> Floats:
        return self._point(np.arange(1, self.cells) / self.cells)

    def close_start(self) -> Floats:
        return self._point(SpanLikelihood(self._pooled, self.cells).close_start())

    def sparse_start(self) -> Floats:
        return self._point(SpanLikelihood(self._pooled, self.cells).sparse_start())

    @cached_property
    def needed(self) -> Flags:
        """The cells that can never be empty."""
        return self._pooled.alone(self.cells)

    def lacks(self, capability: type) -> str | None:
        if capability is SupportReduction and self.needed.all():
            return "a cell that can be empty"
        return super().lacks(capability)

    @remember_last
    def _terms(self, x: Floats) -> Terms:
        coefficients, levels = self.split(x)
        levels = padded(-np.inf, levels, np.inf)
        shifts = coefficients @ self.design + self.offset
        total, gradient, ground, residuals, bends = kernels.logistic_terms(
            self.rows.first, self.rows.end, self.rows.weights, levels, shifts
        )
        joined, pulls, hessian, stiffness = log_jumps(
            self._joins.first, self._joins.end, self._joins.weights, levels
        )
        gradient = np.append(self.design @ residuals, gradient[1:-1] + pulls[1:-1])
        return Terms(total + joined, gradient, hessian - ground, ground, stiffness, bends)

    def objective(self, x: Floats) -> float:
        return self._terms(x).loglik

    def gradient(self, x: Floats) -> Floats:
        return self._terms(x).gradient.copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        terms = self._terms(x)
        own = np.einsum("ki,ki,i->k", self.design, self.design, terms.bends[0] + terms.bends[1])
        return np.append(-own, terms.level_hessian[1:-1])

    def newton_system(self, x: Floats, accuracy: float) -> NewtonSystem:
        terms = self._terms(x)
        slopes, level_slopes = self.split(terms.gradient)
        forces = np.zeros((len(self.design) + 1, self.cells + 1))
        kernels.add_border(self.rows.first, self.rows.end, terms.bends, self.design, forces)
        forces[-1, 1:-1] = level_slopes
        first, end, _ = self._joins
        moves = solve_chain(first, end, terms.stiffness, terms.ground, forces, accuracy)
        overlaps = forces[:-1] @ moves.T
        corner = (self.design * (terms.bends[0] + terms.bends[1])) @ self.design.T
        information = corner - (overlaps[:, :-1] + overlaps[:, :-1].T) / 2
        try:
            step = np.linalg.solve(information, slopes - overlaps[:, -1])
        except np.linalg.LinAlgError:
            step = np.full(len(slopes), np.nan)
        return NewtonSystem(np.append(step, (moves[-1] - step @ moves[:-1])[1:-1]), information)

    @remember_last
    def _newton_step(self, x: Floats) -> Floats:
        return self.newton_system(x, accuracy=1e-6).step

    def newton_step(self, x: Floats) -> Floats:
        return self._newton_step(x).copy()

    def restrict(self, x: Floats, y: Floats) -> Restriction | None:
        position, chosen, copies = occupied_cells(self.split(x)[1], self.split(y)[1])
        if len(chosen) == self.cells - 1:
            return None
        rows = Spans(position[self.rows.first], position[self.rows.end], self.rows.weights)
        pooled = self._pooled.merged(position)
        smaller = OddsLikelihood(rows, len(chosen) + 1, self.design, pooled, self.offset)
        free = np.arange(len(self.design))
        return Restriction(smaller, *(np.append(free, len(free) + at) for at in (chosen, copies)))

    def on_own_face(self, x: Floats) -> tuple["OddsLikelihood", Floats]:
        restriction = self.restrict(x, x)
        return (self, x) if restriction is None else (restriction.problem, x[restriction.chosen])

    def certificate(self, x: Floats) -> Certificate:
        """The Newton decrement on the face that an ICM step finds, plus that step's own slope."""
        problem, point, slope = self, x, 0.0
        if not self.needed.all():
            target, slope = diagonal_move(self, x)
            levels = padded(-np.inf, self.split(target)[1], np.inf)
            possible = np.all(levels[self._joins.end] > levels[self._joins.first])
            problem, point = self.on_own_face(target if possible else x)
        decrement = problem.gradient(point) @ problem.newton_step(point)
        return Certificate(slope + abs(float(decrement)), False, self.violation(x))

    def tidy(self, x: Floats) -> Floats:
        """Close the jumps that MM was still shrinking. Standard errors hold them at zero."""
        if self.needed.all():
            return x
        jumps = np.diff(self.split(x)[1])
        if not np.any((jumps > 0) & (jumps < 1e-6)):
            return x
        return diagonal_move(self, x).target

    def with_fixed(self, fixed: Flags, values: Floats) -> "OddsLikelihood":
        """The problem in the other coefficients and the levels."""
        offset = self.offset + values @ self.design[fixed]
        return OddsLikelihood(self.rows, self.cells, self.design[~fixed], self._pooled, offset)

    def mm_step(self, x: Floats) -> Floats:
        return surrogate.step(self, x, searched=False)

    def searched_mm_step(self, x: Floats) -> Floats:
        return surrogate.step(self, x, searched=True)

    def to_chart(self, x: Floats) -> Floats:
        """The paper's logs of the jumps in odds; their roots, where a jump may vanish."""
        coefficients, levels = self.split(x)
        jumps = surrogate.jumps(levels)
        return np.append(coefficients, np.where(self.needed[:-1], np.log(jumps), np.sqrt(jumps)))

    def from_chart(self, x: Floats, point: Floats) -> Floats:
        coefficients, rest = self.split(point)
        jumps = np.where(self.needed[:-1], np.exp(rest), rest * rest)
        return np.append(coefficients, np.log(np.cumsum(jumps)))

    def chart_gradient(self, x: Floats) -> Floats:
        slopes, level_slopes = self.split(self._terms(x).gradient)
        levels = self.split(x)[1]
        jumps, by_jump = surrogate.jumps(levels), surrogate.tail_sums(level_slopes / np.exp(levels))
        return np.append(slopes, by_jump * np.where(self.needed[:-1], jumps, 2 * np.sqrt(jumps)))

    def cvxpy_objective(self, x: Any) -> Any:
        import cvxpy

        count = len(self.design)
        shifts, (first, end, weights) = self.design.T @ x[:count] + self.offset, self.rows
        seen, failed = np.flatnonzero(first > 0), np.flatnonzero(end < self.cells)
        objective = -weights[seen] @ cvxpy.logistic(x[count - 1 + first[seen]] + shifts[seen])
        objective -= weights[failed] @ cvxpy.logistic(-x[count - 1 + end[failed]] - shifts[failed])
        first, end, weights = self._joins
        if len(weights):
            objective += weights @ cvxpy.log(
                1 - cvxpy.exp(x[count - 1 + first] - x[count - 1 + end])
            )
        return objective
