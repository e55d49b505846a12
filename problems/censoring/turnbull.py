"""The likelihood of censored rows that are all under observation from the start."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.censoring.cells import maximal_intersections, observed_times
from npmle.problems.censoring.curve import SurvivalCurve
from npmle.problems.censoring.likelihood import SpanLikelihood
from npmle.problems.censoring.observations import Observations
from npmle.problems.censoring.spans import Spans, unmoved
from npmle.problems.censoring.starts import refined

_CELLS_IN_CACHE = 2**18


class Turnbull(SpanLikelihood):
    """Turnbull (1976). `row_spans` has the span of each row with weight, in the order given."""

    def __init__(self, rows: Observations, reduce: bool = True) -> None:
        left, right, weights = rows.weighted()
        found = (maximal_intersections if reduce else observed_times)(left, right, rows.closed)
        self.intervals, self.near_ties, self._rows = found.intervals, found.near_ties, rows
        self.row_spans = spans = Spans(found.first, found.end, weights)
        cells = len(self.intervals)
        if cells > _CELLS_IN_CACHE:
            spans = spans.where(spans.order(cells))
        super().__init__(spans.merged(unmoved(cells)), cells)

    def estimate(self, x: Floats) -> SurvivalCurve:
        return SurvivalCurve(self.intervals, self.masses(x), self._rows.closed)

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, SurvivalCurve):
            return super().as_point(start)
        x = start.cdf(self.intervals[:-1, 1])
        # A curve from other data may leave a row of these without mass.
        return x if self.objective(x) > -np.inf else 0.875 * x + 0.125 * self.sparse_start()

    def replicate_start(self, curve: SurvivalCurve) -> Floats | None:
        """A start from the curve of the sample that these rows were drawn from."""
        if (x := self.direct_solution()) is not None:
            return x
        spans, masses = self.spans, self.masses(curve.cdf(self.intervals[:-1, 1]))
        return refined(spans.first, spans.end, spans.weights, self.total_weight, masses)

    def caveats(self) -> list[str]:
        return []
