"""The four ways to give censored data."""

import warnings
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.censoring import observations
from npmle.problems.censoring.cells import maximal_intersections, observed_times
from npmle.problems.censoring.curve import SurvivalCurve
from npmle.problems.censoring.entry import DelayedEntry
from npmle.problems.censoring.likelihood import SpanLikelihood
from npmle.problems.censoring.observations import Observations
from npmle.problems.censoring.rounding import near_ties, warn_of_rounding
from npmle.problems.censoring.spans import Spans, unmoved
from npmle.problems.censoring.starts import refined
from npmle.problems.resampling import are_whole, resampled

_CELLS_IN_CACHE = 2**18


class Censored(SpanLikelihood):
    """The distribution of a time that each row places in an interval (Turnbull, 1976)."""

    def __init__(self, rows: Observations, reduce: bool = True) -> None:
        self._rows = rows
        left, right, weights = rows.weighted()
        find_cells = maximal_intersections if reduce else observed_times
        self._reduced, self._cells = reduce, find_cells(left, right, rows.closed)
        intervals, first, end, pairs = self._cells
        if len(pairs) and type(self) is not Censored:
            warn_of_rounding(pairs, np.append(left, right), rows.closed)
        cells = len(intervals)
        spans = Spans(first, end, weights)
        if cells > _CELLS_IN_CACHE:
            spans = spans.where(spans.order(cells))
        super().__init__(spans.merged(unmoved(cells)), cells)

    @property
    def whole_weights(self) -> bool:  # type: ignore[override]
        return are_whole(self._rows.weights)

    def estimate(self, x: Floats) -> SurvivalCurve:
        return SurvivalCurve(self._cells.intervals, self.masses(x), self._rows.closed)

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, SurvivalCurve):
            return super().as_point(start)
        x = start.cdf(self._cells.intervals[:-1, 1])
        # A curve from other data may leave a row of these without mass.
        return x if self.objective(x) > -np.inf else 0.875 * x + 0.125 * self.sparse_start()

    def resample(self, estimate: Any, rng: np.random.Generator) -> tuple["Censored", Floats]:
        problem = Censored(self._rows._replace(weights=resampled(self._rows.weights, rng)))
        if (x := problem.direct_solution()) is None:
            masses = problem.masses(estimate.cdf(problem._cells.intervals[:-1, 1]))
            x = refined(*problem.spans, problem.total_weight, masses)
        return problem, x

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self._rows.left)} rows, {self.size} cells>"


class _MayEnterLate(Censored):
    """With `entry` or `given` the coordinates and capabilities are others, and so is the class."""

    def __new__(cls, *data: Any, given: Any = None, reduce: bool = True, **options: Any) -> Any:
        if options.get("entry") is None and given is None:
            return super().__new__(cls)
        if not reduce or cls not in (IntervalCensored, RightCensored):
            raise ValueError("entry and given do not go with reduce=False, or with a subclass")
        problem = DelayedEntry(observations.entering(cls._observe(*data, **options), given))
        rows = problem._rows
        ends = np.concatenate([rows.left, rows.right, rows.entry])
        warn_of_rounding(near_ties(ends), ends, rows.closed)
        if len(problem._gaps):
            warnings.warn(problem._caveats()[-1], stacklevel=2)
        return problem

    _observe: Any


class IntervalCensored(_MayEnterLate):
    """Times known to lie in `(left, right]`.

    Equal ends are an exact time, and an infinite or missing end is open. `closed` says which ends
    belong: "right", "both" or "left". A column of pandas intervals may stand for both ends. With
    `reduce=False` the candidates for mass are all the observed times, not the maximal
    intersections.

    `entry` is the time that each row had to outlive to be in the sample. With `given`, the curve is
    conditional on surviving past that time.
    """

    _observe = staticmethod(observations.intervals)

    def __init__(
        self,
        left: Any,
        right: Any = None,
        *,
        weights: Any = None,
        entry: Any = None,
        given: Any = None,
        closed: str = "right",
        reduce: bool = True,
    ) -> None:
        super().__init__(self._observe(left, right, weights=weights, closed=closed), reduce)


class RightCensored(_MayEnterLate):
    """Times that are exact where `event` is true, and otherwise known only to be later.

    `entry` and `given` are as in `IntervalCensored`.
    """

    _observe = staticmethod(observations.right_censored)

    def __init__(
        self,
        time: Any,
        event: Any,
        *,
        weights: Any = None,
        entry: Any = None,
        given: Any = None,
        reduce: bool = True,
    ) -> None:
        super().__init__(self._observe(time, event, weights=weights), reduce)


class CurrentStatus(Censored):
    """One inspection for each subject, which shows whether the event has `occurred` by `time`."""

    def __init__(
        self, time: Any, occurred: Any, *, weights: Any = None, reduce: bool = True
    ) -> None:
        super().__init__(observations.current_status(time, occurred, weights), reduce)


class DoublyCensored(Censored):
    """Events at `time` (kind "exact"), after it ("right"), or no later than it ("left")."""

    def __init__(self, time: Any, kind: Any, *, weights: Any = None, reduce: bool = True) -> None:
        super().__init__(observations.doubly_censored(time, kind, weights), reduce)
