"""Proportional hazards on intervals with entry: delayed entry, or a row for each period.

With the hazard ratio `r = exp(z @ b)` and the cumulative baseline hazard `H`, a row that enters at
`e` adds

    -r * (H(left) - H(e)),  and if it fails,  log(1 - exp(-r * (H(right) - H(left))))

This is concave in `H` and in `b`, but not in both together, so a fit is a stationary point. Only
differences of `H` count, so one rising vector serves all the strata, one after the other.

The first term is minus the row's `expected` number of events. The second depends on its hazard
`inside = r * (H(right) - H(left))`. Its slope in that is `odds = 1 / expm1(inside)`, the odds of
living through the interval, and its curvature is `-odds * (1 + odds)`. Both `expected` and `inside`
are their own derivatives in the predictor, and are linear in `H`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.cones.base import Cone
from npmle.framework.cones.monotone import Monotone
from npmle.framework.cones.orthant import Free
from npmle.framework.cones.product import Product
from npmle.problems.survival.curves.entry import cells_with_entry
from npmle.problems.survival.curves.hazard import HazardLikelihood
from npmle.problems.survival.intervals.kernels import padded
from npmle.problems.survival.intervals.laplacian import damped_solve
from npmle.problems.survival.intervals.spans import Spans, unmoved
from npmle.problems.survival.regression import kernels
from npmle.problems.survival.regression.existence import vanishing_information
from npmle.problems.survival.regression.full.bordered import Bordered
from npmle.problems.survival.regression.levels import Baselines
from npmle.problems.survival.regression.likelihood import LinearPart
from npmle.problems.survival.regression.links import RowTerms
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.survival.rows.risk_sets import TimeCodes

# Information for each unit of weight. A fit that runs off to infinity ends near the tolerance, far
# below this. In a large sample the limit stops at a hundredth of what one event gives.
_FLAT = 1e-6

# The rows of `curvatures`: minus the derivatives of a row's slope in its predictor.
_IN_PREDICTOR = 0
_WHILE_WAITING = 1  # of its first term, in H(e); that in H(left) is the opposite
_WHILE_FAILING = 2  # of its second term, in H(left); that in H(right) is the opposite


class Periods(NamedTuple):
    """Row `i` lives through the cells from `entered[i]` up to `first[i]`.

    It then fails in one before `end[i]`, unless that is `first[i]` too.
    """

    entered: Indices
    first: Indices
    end: Indices
    weights: Floats
    cells: int

    def where(self, kept: Flags | Indices) -> "Periods":
        return Periods(
            self.entered[kept], self.first[kept], self.end[kept], self.weights[kept], self.cells
        )

    def on_cells(self, kept: Flags) -> "Periods":
        """The same rows when the other cells have no hazard."""
        position = np.append(0, np.cumsum(kept)).astype(np.uint32)
        return Periods(
            position[self.entered],
            position[self.first],
            position[self.end],
            self.weights,
            int(position[self.cells]),
        )


class HazardCells(NamedTuple):
    """The cells of all strata in which the hazard is not known to be zero."""

    intervals: Floats
    is_finite: Flags
    """False where some may fail and no one is seen to live through. The hazard is then infinite."""
    strata: Indices
    strata_count: int
    given: float


def periods_of(
    rows: Observations, strata: Indices | None, count: int
) -> tuple[Periods, HazardCells]:
    """For the rows with weight. A failure that an infinite hazard can explain is certain."""
    # In codes, the times of each stratum follow those of the one before.
    kept = rows.weights > 0
    half_open = rows.half_open()
    ends = [half_open.left[kept], half_open.right[kept], half_open.entry[kept]]
    coded = TimeCodes.of(ends, None if strata is None else strata[kept], rows)
    left, right, entry = coded.codes
    coded_rows = Observations(
        left.astype(float), right.astype(float), rows.weights[kept], entry=entry.astype(float)
    )
    intervals, waiting, failing, _ = cells_with_entry(coded_rows)
    size = len(intervals)

    # A cell's hazard is infinite if some may fail there and no one lives through it. Of the rest,
    # it is finite where a failure that is still unexplained may lie, and otherwise zero.
    is_infinite = failing.held(size) & ~waiting.held(size)
    infinite_before = np.append(0, np.cumsum(is_infinite))
    is_certain = infinite_before[failing.end] > infinite_before[failing.first]
    failing = failing._replace(end=np.where(is_certain, failing.first, failing.end))
    is_finite = failing.held(size)
    periods = Periods(waiting.first, failing.first, failing.end, failing.weights, size)

    has_hazard = is_finite | is_infinite
    codes = intervals[has_hazard].clip(0).astype(int)
    _, right_codes = codes.T
    cells = HazardCells(
        coded.times[codes], is_finite[has_hazard], coded.strata[right_codes], count, rows.given
    )
    return periods.on_cells(is_finite), cells


class PeriodLikelihood(Bordered):
    """The levels are the cumulative hazard after each cell."""

    def __init__(self, rows: Periods, linear: LinearPart) -> None:
        super().__init__(linear, rows.cells)
        self.rows = rows
        self.total_weight = float(rows.weights.sum())
        (self._failing,) = (rows.end > rows.first).nonzero()
        self._failures = Spans(rows.first, rows.end, rows.weights).where(self._failing)
        self._waiting = Spans(rows.entered, rows.first, rows.weights)
        self._cone = Product(Free(len(self.design)), Monotone(rows.cells, lower=0.0))

    def _with_linear(self, linear: LinearPart) -> "PeriodLikelihood":
        return PeriodLikelihood(self.rows, linear)

    @property
    def cone(self) -> Cone:
        return self._cone

    def _without_covariates(self) -> HazardLikelihood:
        exposure = self._waiting.totals(self.rows.weights, self.rows.cells)
        failures = self._failures.merged(unmoved(self.top))
        return HazardLikelihood(failures, exposure, self.total_weight)

    def start(self) -> Floats:
        return np.append(np.zeros(len(self.design)), self._without_covariates().start())

    def close_start(self) -> Floats:
        return np.append(np.zeros(len(self.design)), self._without_covariates().close_start())

    def other_starts(self) -> Iterator[Floats]:
        """The objective is not concave, but the curve without covariates is the only start."""
        return iter(())

    def _row_terms(self, levels: Floats, predictors: Floats) -> RowTerms:
        hazard = _with_ends(levels)
        ratios = np.exp(predictors)

        # Every row lives from its entry to its left end.
        risks = self.rows.weights * ratios
        expected = risks * (hazard[self.rows.first] - hazard[self.rows.entered])
        slopes = -expected
        curvatures = np.zeros((3, len(risks)))
        curvatures[_IN_PREDICTOR] = expected
        curvatures[_WHILE_WAITING] = -risks

        # Some then fail. `mixed` is the derivative of their slope in the predictor, in `inside`.
        failing = self._failing
        first, end, weights = self._failures
        failing_ratios = ratios[failing]
        inside = failing_ratios * (hazard[end] - hazard[first])
        odds = 1 / np.expm1(inside)
        mixed = weights * odds * (1 - inside * (1 + odds))
        slopes[failing] += weights * inside * odds
        curvatures[_IN_PREDICTOR, failing] -= inside * mixed
        curvatures[_WHILE_FAILING, failing] = failing_ratios * mixed

        # In the levels the first term is linear, so only the second has edges.
        level_slopes = self._failures.at_boundaries(weights * failing_ratios * odds, self.top)
        level_slopes -= self._waiting.at_boundaries(risks, self.top)
        edge_weights = weights * failing_ratios**2 * odds * (1 + odds)
        edges = Spans(first, end, edge_weights).merged(unmoved(self.top))
        diagonal = np.zeros(self.top + 1)

        loglik = float(weights @ np.log(-np.expm1(-inside)) - expected.sum())
        if np.isnan(loglik):
            loglik = -np.inf
        return RowTerms(loglik, level_slopes, diagonal, edges, slopes, curvatures)

    def _predictor_curvatures(self, terms: RowTerms) -> Floats:
        return terms.curvatures[_IN_PREDICTOR]

    def _add_border(self, terms: RowTerms, border: Floats) -> None:
        def add(first: Indices, end: Indices, at_first: Floats) -> None:
            kernels.add_border(first, end, np.array([at_first, -at_first]), self.design, border)

        add(self.rows.entered, self.rows.first, terms.curvatures[_WHILE_WAITING])
        add(self.rows.first, self.rows.end, terms.curvatures[_WHILE_FAILING])

    def _solve_levels(
        self, levels: Floats, terms: RowTerms, right_sides: Floats, tol: float
    ) -> Floats:
        return damped_solve(terms.edges, right_sides, _with_ends(levels), 0.0, tol)

    def _coefficient_step(self, information: Floats, slopes: Floats) -> Floats:
        """Where the profile is convex, its curvature is turned round, so that the step ascends."""
        if not np.isfinite(information).all():
            return np.full(len(slopes), np.nan)
        values, vectors = np.linalg.eigh(information)
        curvatures = np.maximum(np.abs(values), 1e-12 * self.total_weight)
        return vectors @ (slopes @ vectors / curvatures)

    def _scores(self, x: Floats, responses: Floats) -> Floats:
        entered, first, end, weights, _ = self.rows
        coefficients, levels = self.split(x)
        hazard = _with_ends(levels)
        ratios = np.exp(self.predictors(coefficients))
        inside = ratios * (hazard[end] - hazard[first])
        odds = np.zeros(len(first))
        odds[self._failing] = 1 / np.expm1(inside[self._failing])

        # As the levels fall, a row gains on the hazard that it lives through, and loses on that
        # in which it fails.
        through_levels = responses[:, first] - responses[:, entered]
        through_levels -= odds * (responses[:, end] - responses[:, first])
        slopes = self._evaluated(x).terms.predictor_slopes
        return self.design * slopes + weights * ratios * through_levels

    def _is_possible(self, levels: Floats) -> bool:
        hazard = _with_ends(levels)
        return bool(np.all(hazard[self._failures.end] > hazard[self._failures.first]))

    def _levels_in_use(self, levels: Floats, other_levels: Floats) -> Flags:
        used = np.diff(levels, prepend=0.0) + np.diff(other_levels, prepend=0.0) > 0
        # A first cell without hazard has to stay, since no other level could stand for it.
        used[:1] = True
        return used

    def _on_levels(self, kept: Flags) -> "PeriodLikelihood":
        return PeriodLikelihood(self.rows.on_cells(kept), self.linear)


def _with_ends(levels: Floats) -> Floats:
    return padded(0.0, levels, np.inf)


class FullPeriods(PeriodLikelihood):
    """It knows its cells, and the names of the coefficients."""

    def __init__(
        self, rows: Periods, cells: HazardCells, linear: LinearPart, names: list[str]
    ) -> None:
        super().__init__(rows, linear)
        self._cells = cells
        self._names = names

    def tidy(self, x: Floats) -> Floats:
        """Refuse a fit that ran off to infinity. With entry, some separations show only then."""
        if self.ridge:
            return x
        likelihood, point, rotation = self.orthogonal(x)
        information = likelihood.information(point, by_row=False).matrix
        values, vectors = np.linalg.eigh(information)  # the least is the first
        if len(values) and not values[0] > min(_FLAT * self.total_weight, 0.01):
            raise vanishing_information(vectors[:, 0] @ rotation, self._names)
        return x

    def baselines(self, x: Floats) -> Baselines:
        """With the logs of each stratum's own cumulative hazard, from `given` on."""
        cells = self._cells
        hazards = np.full(len(cells.intervals), np.inf)
        hazards[cells.is_finite] = np.diff(self.levels(x), prepend=0.0)

        _, right = cells.intervals.T
        used = (hazards > 0) & (right > cells.given)
        starts = cells.strata[used].searchsorted(np.arange(cells.strata_count + 1))
        by_stratum = np.split(hazards[used], starts[1:-1])
        levels = np.log(np.concatenate([np.cumsum(each) for each in by_stratum]))
        return Baselines(cells.intervals[used].clip(cells.given), levels, starts, "right")
