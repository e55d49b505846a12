"""The full likelihood of a regression, in the coefficients and the baselines' levels.

A row in `(l, r]` adds `log(G(h(r) + z @ b) - G(h(l) + z @ b))`, where `G` is the link's cdf and `h`
a rising step function. `G` has a log-concave density, so this is concave in `b` and `h` together
(Pratt, 1981). Newton's equations are a Laplacian in `h` with a border for `b`.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import Restriction, SupportReduction
from npmle.framework.certificate import Certificate
from npmle.framework.cones.runs import RisingRuns
from npmle.framework.local_model import diagonal_move
from npmle.framework.memo import remember_last
from npmle.framework.problem import Problem
from npmle.problems.survival.capabilities import Orthogonal
from npmle.problems.survival.curves.likelihood import SpanLikelihood
from npmle.problems.survival.intervals.kernels import padded
from npmle.problems.survival.intervals.laplacian import solve_laplacian
from npmle.problems.survival.intervals.spans import Spans, unmoved
from npmle.problems.survival.regression import kernels
from npmle.problems.survival.regression.conditioning import orthogonaliser
from npmle.problems.survival.regression.levels import Baselines, BaselineSteps
from npmle.problems.survival.regression.links import Link, RowTerms


class NewtonSystem(NamedTuple):
    step: Floats
    information: Floats
    """About the coefficients, with the levels profiled out: a Schur complement."""
    responses: Floats
    """How far each level falls as each coefficient rises."""


class Steps(NamedTuple):
    """`rows` read the levels; `joins` are their spans with two finite ends, merged."""

    rows: Spans
    joins: Spans
    run_starts: Flags


class Cumulative(Problem):
    """`x` holds the coefficients, then the finite levels. Failure by a level has the chance that
    the link gives to that level plus the row's shift. `rotation` is the design's `orthogonaliser`.
    """

    def __init__(
        self,
        link: Link,
        steps: Steps,
        design: Floats,
        rotation: Floats | None = None,
        offset: Any = 0.0,
    ) -> None:
        self.link, self.steps, self.design, self.offset = link, steps, design, offset
        self._rotation = rotation
        self.rows, self.top = steps.rows, len(steps.run_starts) + 1
        self.total_weight = float(self.rows.weights.sum())
        self._cone = RisingRuns(np.append(np.ones(len(design), bool), steps.run_starts))

    @property
    def cone(self) -> RisingRuns:
        return self._cone

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        return x[: len(self.design)], x[len(self.design) :]

    def start(self) -> Floats:
        stratum = np.cumsum(self.steps.run_starts) - 1
        position = np.arange(1, self.top) - np.flatnonzero(self.steps.run_starts)[stratum]
        return self.point(position / (np.bincount(stratum) + 1)[stratum])

    def point(self, cdf: Floats) -> Floats:
        """With no effect of the covariates."""
        return np.append(np.zeros(len(self.design)), self.link.level(cdf))

    @cached_property
    def needed(self) -> Flags:
        """The levels that can never fall back on the one before."""
        return self.steps.run_starts | self.steps.joins.alone(self.top)[:-1]

    def lacks(self, capability: type) -> str | None:
        if capability is SupportReduction and self.needed.all():
            return "a cell that can be empty"
        return super().lacks(capability)

    def _levels_and_shifts(self, x: Floats) -> tuple[Floats, Floats]:
        coefficients, levels = self.split(x)
        return padded(-np.inf, levels, np.inf), coefficients @ self.design + self.offset

    @remember_last
    def _terms(self, x: Floats) -> tuple[RowTerms, Floats]:
        terms = self.link.terms(self.rows, self.steps.joins, *self._levels_and_shifts(x))
        return terms, np.append(self.design @ terms.shift_slopes, terms.level_slopes[1:-1])

    def objective(self, x: Floats) -> float:
        return self._terms(x)[0].loglik

    def gradient(self, x: Floats) -> Floats:
        return self._terms(x)[1].copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        terms = self._terms(x)[0]
        own = np.einsum(
            "ki,ki,i->k",
            self.design,
            self.design,
            terms.shift_curvatures[0] + terms.shift_curvatures[1],
        )
        return -np.append(own, (terms.diagonal + terms.edges.at_ends(self.top))[1:-1])

    def newton_system(self, x: Floats, accuracy: float) -> NewtonSystem:
        terms, gradient = self._terms(x)
        slopes, level_slopes = self.split(gradient)
        right_sides = np.zeros((len(self.design) + 1, self.top + 1))
        kernels.add_border(
            self.rows.first, self.rows.end, terms.shift_curvatures, self.design, right_sides
        )
        right_sides[-1, 1:-1] = level_slopes
        moves = solve_laplacian(
            terms.edges,
            terms.diagonal,
            0.0,
            padded(-np.inf, self.split(x)[1], np.inf),
            right_sides,
            accuracy,
        )
        overlaps = right_sides[:-1] @ moves.T
        corner = kernels.weighted_gram(
            self.design, terms.shift_curvatures[0] + terms.shift_curvatures[1]
        )
        information = corner - (overlaps[:, :-1] + overlaps[:, :-1].T) / 2
        step = solved(information, slopes - overlaps[:, -1])
        whole = np.append(step, (moves[-1] - step @ moves[:-1])[1:-1])
        return NewtonSystem(whole, information, moves[:-1])

    @remember_last
    def _newton_step(self, x: Floats) -> Floats:
        if self._rotation is None:
            return self.newton_system(x, accuracy=1e-6).step
        problem, point, rotation = self.orthogonal(x)
        step, level_step = self.split(problem.newton_step(point))
        return np.append(step @ rotation, level_step)

    def orthogonal(self, x: Floats) -> Orthogonal:
        if (rotation := self._rotation) is None:
            return Orthogonal(self, x, np.eye(len(self.design)))
        problem = Cumulative(self.link, self.steps, rotation @ self.design, None, self.offset)
        coefficients, levels = self.split(x)
        point = np.append(np.linalg.solve(rotation.T, coefficients), levels)
        return Orthogonal(problem, point, rotation)

    def newton_step(self, x: Floats) -> Floats:
        return self._newton_step(x).copy()

    def restrict(self, x: Floats, y: Floats) -> Restriction | None:
        kept = self.steps.run_starts.copy()
        for levels in (self.split(x)[1], self.split(y)[1]):
            kept[1:] |= levels[1:] != levels[:-1]
        if kept.all():
            return None
        position = np.cumsum(np.concatenate([[False], kept, [True]]), dtype=np.uint32)
        rows = Spans(position[self.rows.first], position[self.rows.end], self.rows.weights)
        steps = Steps(rows, self.steps.joins.merged(position), self.steps.run_starts[kept])
        kept = np.append(np.ones(len(self.design), bool), kept)
        smaller = Cumulative(self.link, steps, self.design, self._rotation, self.offset)
        return Restriction(smaller, np.flatnonzero(kept), np.cumsum(kept) - 1)

    def on_own_face(self, x: Floats) -> tuple["Cumulative", Floats]:
        restriction = self.restrict(x, x)
        return (self, x) if restriction is None else (restriction.problem, x[restriction.chosen])

    def certificate(self, x: Floats) -> Certificate:
        """The Newton decrement on the face that an ICM step finds, plus that step's own slope."""
        problem, point, slope = self, x, 0.0
        if not self.needed.all():
            target, slope = diagonal_move(self, x)
            levels, joins = padded(-np.inf, self.split(target)[1], np.inf), self.steps.joins
            possible = np.all(levels[joins.end] > levels[joins.first])
            problem, point = self.on_own_face(target if possible else x)
        decrement = problem.gradient(point) @ problem.newton_step(point)
        return Certificate(slope + abs(float(decrement)), False, self.violation(x))

    def tidy(self, x: Floats) -> Floats:
        """Close the jumps that MM was still shrinking. Standard errors hold them at zero."""
        if self.needed.all():
            return x
        jumps = self.cone.slacks(x)
        return diagonal_move(self, x).target if np.any((jumps > 0) & (jumps < 1e-6)) else x

    def with_fixed(self, fixed: Flags, values: Floats) -> "Cumulative":
        offset = self.offset + values @ self.design[fixed]
        design = self.design[~fixed]
        rotation = None if self._rotation is None else orthogonaliser(design)
        return Cumulative(self.link, self.steps, design, rotation, offset)

    def information(self, x: Floats, by_row: bool) -> tuple[Floats, Floats | None]:
        """About the coefficients; and if asked, each row's score with the levels profiled out."""
        problem, point = self.on_own_face(x)
        system, rows = problem.newton_system(point, accuracy=1e-10), problem.rows
        if not by_row:
            return system.information, None
        levels, shifts = (
            padded(-np.inf, self.split(point)[1], np.inf),
            self._levels_and_shifts(x)[1],
        )
        low, high = self.link.end_slopes(levels[rows.first] + shifts, levels[rows.end] + shifts)
        scores = (self.design - system.responses[:, rows.first]) * low
        scores += (self.design - system.responses[:, rows.end]) * high
        return system.information, scores * rows.weights

    def cvxpy_program(self, x: Floats) -> tuple[Any, list[Any]]:
        import cvxpy

        variable, count, rows = cvxpy.Variable(len(x)), len(self.design), self.rows
        first, end = rows.first.astype(int), rows.end.astype(int)
        shifts = self.design.T @ variable[:count] + self.offset
        levels, fitted_shifts = self._levels_and_shifts(x)
        fitted = levels[end] + fitted_shifts + np.log(-np.expm1(levels[first] - levels[end]))
        objective = 0.0
        if len(at := np.flatnonzero(first > 0)):
            low = variable[count - 1 + first[at]] + shifts[at]
            objective += rows.weights[at] @ self.link.cvxpy_surviving(low)
        for joined in (False, True):
            if len(at := np.flatnonzero((end < self.top) & ((first > 0) == joined))):
                high, inside = variable[count - 1 + end[at]], 0.0
                if joined:
                    inside = cvxpy.log(1 - cvxpy.exp(variable[count - 1 + first[at]] - high))
                objective += rows.weights[at] @ self.link.cvxpy_failing(
                    high + shifts[at], inside, fitted[at]
                )
        return objective, self.cone.cvxpy_constraints(variable)


class FullLikelihood(Cumulative):
    """It knows its cells, and so can start from the curves that ignore the covariates."""

    def __init__(
        self, link: Link, baseline: BaselineSteps, design: Floats, rotation: Floats | None = None
    ) -> None:
        self._baseline, run_starts = baseline, baseline.run_starts()
        self._pooled = baseline.cells.merged(unmoved(len(baseline.intervals)))
        top = len(run_starts) + 1
        spans = self._pooled if len(baseline.starts) == 2 else baseline.rows.merged(unmoved(top))
        joins = spans.where((spans.first > 0) & (spans.end < top))
        super().__init__(link, Steps(baseline.rows, joins, run_starts), design, rotation)

    def close_start(self) -> Floats:
        return self._from_pooled(
            SpanLikelihood(self._pooled, len(self._baseline.intervals)).close_start()
        )

    def sparse_start(self) -> Floats:
        return self._from_pooled(
            SpanLikelihood(self._pooled, len(self._baseline.intervals)).sparse_start()
        )

    def _from_pooled(self, between_cells: Floats) -> Floats:
        cdf, starts, inner = (
            padded(0.0, between_cells, 1.0),
            self._baseline.starts,
            self._baseline.inner(),
        )
        low, high = (np.repeat(cdf[at], np.diff(starts))[inner] for at in (starts[:-1], starts[1:]))
        x = self.point((cdf[1:][inner] - low) / (high - low))
        return x if np.isfinite(x).all() and self.objective(x) > -np.inf else self.start()

    def baselines(self, x: Floats) -> Baselines:
        return self._baseline.baselines(self.split(x)[1])


def solved(matrix: Floats, right: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrix, right), float)
    except np.linalg.LinAlgError:
        return np.full(len(right), np.nan)
