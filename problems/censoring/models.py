"""The four ways to give censored data."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.censoring import observations
from npmle.problems.censoring.cells import maximal_intersections, observed_times
from npmle.problems.censoring.curve import SurvivalCurve
from npmle.problems.censoring.likelihood import SpanLikelihood
from npmle.problems.censoring.observations import Observations
from npmle.problems.censoring.spans import Spans, unmoved


class Censored(SpanLikelihood):
    """The distribution of a time that each row places in an interval (Turnbull, 1976)."""

    def __init__(self, rows: Observations, reduce: bool = True) -> None:
        self._rows = rows
        left, right, weights = rows.weighted()
        find_cells = maximal_intersections if reduce else observed_times
        self._reduced, self._cells = reduce, find_cells(left, right, rows.closed)
        intervals, first, end = self._cells
        cells = len(intervals)
        super().__init__(Spans(first, end, weights).merged(unmoved(cells)), cells)

    def estimate(self, x: Floats) -> SurvivalCurve:
        return SurvivalCurve(self._cells.intervals, self.masses(x), self._rows.closed)

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, SurvivalCurve):
            return super().as_point(start)
        x = start.cdf(self._cells.intervals[:-1, 1])
        # A curve from other data may leave a row of these without mass.
        return x if self.objective(x) > -np.inf else 0.875 * x + 0.125 * self.sparse_start()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self._rows.left)} rows, {self.size} cells>"


class IntervalCensored(Censored):
    """Times known to lie in `(left, right]`.

    Equal ends are an exact time, and an infinite or missing end is open. `closed` says which ends
    belong: "right", "both" or "left". A column of pandas intervals may stand for both ends. With
    `reduce=False` the candidates for mass are all the observed times, not the maximal
    intersections.
    """

    def __init__(
        self,
        left: Any,
        right: Any = None,
        *,
        weights: Any = None,
        closed: str = "right",
        reduce: bool = True,
    ) -> None:
        super().__init__(observations.intervals(left, right, weights, closed), reduce)


class RightCensored(Censored):
    """Times that are exact where `event` is true, and otherwise known only to be later."""

    def __init__(self, time: Any, event: Any, *, weights: Any = None, reduce: bool = True) -> None:
        super().__init__(observations.right_censored(time, event, weights), reduce)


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
