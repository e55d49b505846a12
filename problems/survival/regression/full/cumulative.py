"""The full likelihood of a regression, in the coefficients and the baselines' levels.

A row in `(l, r]` adds `log(G(h(r) + z @ b) - G(h(l) + z @ b))`, where `G` is the link's cdf and `h`
a rising step function, whose values are the levels. `G` has a log-concave density, so this is
concave in `b` and `h` together (Pratt, 1981). Newton's equations are a Laplacian in `h` with a
border for `b`.
"""

from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import SupportReduction
from npmle.framework.cones.runs import RisingRuns
from npmle.framework.derivatives.local_model import diagonal_move
from npmle.framework.memo import OnFirstUse
from npmle.problems.survival.curves.likelihood import SpanLikelihood
from npmle.problems.survival.intervals.kernels import padded
from npmle.problems.survival.intervals.laplacian import solve_laplacian
from npmle.problems.survival.intervals.spans import Spans, unmoved
from npmle.problems.survival.regression import kernels
from npmle.problems.survival.regression.full.bordered import Bordered
from npmle.problems.survival.regression.levels import Baselines, BaselineSteps
from npmle.problems.survival.regression.likelihood import LinearPart
from npmle.problems.survival.regression.links import Link, RowTerms


class Steps(NamedTuple):
    rows: Spans
    """The levels that each row reads."""
    joins: Spans
    """The spans of the rows with two finite ends, with equal ones merged."""
    run_starts: Flags
    """The levels that are the first of their stratum."""


class Cumulative(Bordered):
    """`x` holds the coefficients, then the finite levels."""

    _keeps_shortcuts = True

    def __init__(self, link: Link, steps: Steps, linear: LinearPart) -> None:
        super().__init__(linear, len(steps.run_starts))
        self.link = link
        self.steps = steps
        self.rows = steps.rows
        self.total_weight = float(self.rows.weights.sum())
        # A coefficient is a run by itself, and so is free.
        self._cone = RisingRuns(np.append(np.ones(len(self.design), bool), steps.run_starts))

    def _with_linear(self, linear: LinearPart) -> "Cumulative":
        return Cumulative(self.link, self.steps, linear)

    @property
    def cone(self) -> RisingRuns:
        return self._cone

    def start(self) -> Floats:
        """Equal masses in the cells of each stratum."""
        run_starts = self.steps.run_starts
        stratum = np.cumsum(run_starts) - 1
        cells_so_far = np.arange(1, self.top) - np.flatnonzero(run_starts)[stratum]
        cell_counts = np.bincount(stratum) + 1
        return self._without_effects(cells_so_far / cell_counts[stratum])

    def _without_effects(self, cdf: Floats) -> Floats:
        """The point at which every row has this cdf."""
        return np.append(np.zeros(len(self.design)), self.link.level(cdf))

    @OnFirstUse
    def needed(self) -> Flags:
        """The levels that can never fall back on the one before."""
        return self.steps.run_starts | self.steps.joins.alone(self.top)[:-1]

    def lacks(self, capability: type) -> str | None:
        if capability is SupportReduction and self.needed.all():
            return "a cell that can be empty"
        return super().lacks(capability)

    def _row_terms(self, levels: Floats, predictors: Floats) -> RowTerms:
        return self.link.terms(self.rows, self.steps.joins, _with_ends(levels), predictors)

    def _predictor_curvatures(self, terms: RowTerms) -> Floats:
        return terms.curvatures[kernels.AT_FIRST] + terms.curvatures[kernels.AT_END]

    def _add_border(self, terms: RowTerms, border: Floats) -> None:
        kernels.add_border(self.rows.first, self.rows.end, terms.curvatures, self.design, border)

    def _solve_levels(
        self, levels: Floats, terms: RowTerms, right_sides: Floats, tol: float
    ) -> Floats:
        levels = _with_ends(levels)
        return solve_laplacian(terms.edges, terms.diagonal, 0.0, levels, right_sides, tol)

    def _scores(self, x: Floats, responses: Floats) -> Floats:
        coefficients, levels = self.split(x)
        levels = _with_ends(levels)
        predictors = self.predictors(coefficients)
        first, end, weights = self.rows
        low_slopes, high_slopes = self.link.end_slopes(
            levels[first] + predictors, levels[end] + predictors
        )

        # A coefficient moves each end by the covariate, less the response of that end's level.
        scores = (self.design - responses[:, first]) * low_slopes
        scores += (self.design - responses[:, end]) * high_slopes
        scores *= weights
        return scores

    def _is_possible(self, levels: Floats) -> bool:
        levels = _with_ends(levels)
        joins = self.steps.joins
        return bool(np.all(levels[joins.end] > levels[joins.first]))

    def _levels_in_use(self, levels: Floats, other_levels: Floats) -> Flags:
        used = self.steps.run_starts.copy()
        used[1:] |= levels[1:] != levels[:-1]
        used[1:] |= other_levels[1:] != other_levels[:-1]
        return used

    def _on_levels(self, kept: Flags) -> "Cumulative":
        position = np.cumsum(np.concatenate([[False], kept, [True]]), dtype=np.uint32)
        rows = Spans(position[self.rows.first], position[self.rows.end], self.rows.weights)
        steps = Steps(rows, self.steps.joins.merged(position), self.steps.run_starts[kept])
        return Cumulative(self.link, steps, self.linear)

    def tidy(self, x: Floats) -> Floats:
        """Close the jumps that MM was still shrinking. Standard errors hold them at zero."""
        if self.needed.all():
            return x
        jumps = self.cone.slacks(x)
        if np.any((jumps > 0) & (jumps < 1e-6)):
            return diagonal_move(self, x).target
        return x

    def cvxpy_program(self, x: Floats) -> tuple[Any, list[Any]]:
        """A row survives to the start of its span, and then fails within it."""
        import cvxpy

        weights = self.rows.weights
        first = self.rows.first.astype(int)
        end = self.rows.end.astype(int)
        has_low = first > 0
        has_high = end < self.top

        coefficients, levels = self.split(x)
        levels = _with_ends(levels)
        fitted_inside = np.log(-np.expm1(levels[first] - levels[end]))
        fitted = levels[end] + self.predictors(coefficients) + fitted_inside

        variable = cvxpy.Variable(len(x))
        count = len(self.design)
        predictors = self.design.T @ variable[:count] + self.linear.offset
        before_levels = count - 1  # rows number the finite levels from one

        objective = -self._cvxpy_penalty(variable[:count])
        if has_low.any():
            rows = np.flatnonzero(has_low)
            low = variable[before_levels + first[rows]] + predictors[rows]
            objective += weights[rows] @ self.link.cvxpy_surviving(low)
        for is_joined in (False, True):
            rows = np.flatnonzero(has_high & (has_low == is_joined))
            if not len(rows):
                continue
            high_level = variable[before_levels + end[rows]]
            inside = 0.0
            if is_joined:
                low_level = variable[before_levels + first[rows]]
                inside = cvxpy.log(1 - cvxpy.exp(low_level - high_level))
            high = high_level + predictors[rows]
            objective += weights[rows] @ self.link.cvxpy_failing(high, inside, fitted[rows])
        return objective, self.cone.cvxpy_constraints(variable)


def _with_ends(levels: Floats) -> Floats:
    return padded(-np.inf, levels, np.inf)


class FullLikelihood(Cumulative):
    """It knows its cells, and so can start from the curves that ignore the covariates."""

    _keeps_shortcuts = True

    def __init__(self, link: Link, baseline: BaselineSteps, linear: LinearPart) -> None:
        self._baseline = baseline
        self._pooled = baseline.cells.merged(unmoved(len(baseline.intervals)))

        run_starts = baseline.run_starts()
        top = len(run_starts) + 1
        has_one_stratum = len(baseline.starts) == 2  # then cells and levels are numbered alike
        spans = self._pooled if has_one_stratum else baseline.rows.merged(unmoved(top))
        joins = spans.where((spans.first > 0) & (spans.end < top))
        super().__init__(link, Steps(baseline.rows, joins, run_starts), linear)

    def close_start(self) -> Floats:
        return self._from_pooled(self._pooled_likelihood().close_start())

    def sparse_start(self) -> Floats:
        return self._from_pooled(self._pooled_likelihood().sparse_start())

    def _pooled_likelihood(self) -> SpanLikelihood:
        """Of one curve, without covariates, through the cells of each stratum in turn."""
        return SpanLikelihood(self._pooled, len(self._baseline.intervals))

    def _from_pooled(self, between_cells: Floats) -> Floats:
        """Each stratum's part of that curve is stretched to run from zero to one."""
        pooled = padded(0.0, between_cells, 1.0)
        starts = self._baseline.starts
        sizes = np.diff(starts)
        inner = self._baseline.inner()
        low = np.repeat(pooled[starts[:-1]], sizes)[inner]
        high = np.repeat(pooled[starts[1:]], sizes)[inner]

        x = self._without_effects((pooled[1:][inner] - low) / (high - low))
        is_usable = np.isfinite(x).all() and self.objective(x) > -np.inf
        return x if is_usable else self.start()

    def baselines(self, x: Floats) -> Baselines:
        return self._baseline.baselines(self.levels(x))
