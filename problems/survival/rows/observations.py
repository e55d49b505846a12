"""Rows of censored times, as intervals."""

from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.kernels.running import tail_sums
from npmle.framework.mixing import are_whole
from npmle.problems.survival.rows.rounding import unnudged

# The columns of an array that has one interval in each row.
LEFT, RIGHT = range(2)


class Observations(NamedTuple):
    """Every row of the data, as an interval with infinite open ends."""

    left: Floats
    right: Floats
    weights: Floats
    closed: str = "right"
    labels: Any = None
    """The pandas index that the rows came with."""
    entry: Any = None
    """Where rows enter late: the time that each is known to outlive."""
    given: float = -np.inf
    """The curve is conditional on surviving past this time."""
    cutoff: Any = None
    """Where rows are truncated on the right: the time that each is known not to pass."""
    nudged: bool = False
    """Whether ends of mixed kinds were moved down by one float, to fit `(left, right]`."""

    def weighted(self) -> tuple[Floats, Floats, Floats]:
        """The ends and weights of the rows whose weight is not zero."""
        if self.weights.min(initial=1.0) > 0:
            return self.left, self.right, self.weights
        (kept,) = (self.weights > 0).nonzero()
        return self.left[kept], self.right[kept], self.weights[kept]

    def half_open(self) -> "Observations":
        """The same sets of floats, written as `(left, right]`."""
        if self.closed == "right":
            return self
        is_interval = self.left < self.right
        left = np.where(is_interval, np.nextafter(self.left, -np.inf), self.left)
        entry = None if self.entry is None else np.nextafter(self.entry, -np.inf)
        rows = self._replace(left=left, entry=entry, closed="right")
        if self.closed != "left":
            return rows

        right = np.where(is_interval, _just_before(self.right), self.right)
        cutoff = None if self.cutoff is None else _just_before(self.cutoff)
        return rows._replace(right=right, cutoff=cutoff)

    def counts(self, by_row: bool) -> dict[str, float]:
        """With `by_row`, each row with weight is one subject."""
        weights = (self.weights > 0).astype(float) if by_row else self.weights
        failed = self.right < np.inf
        return {
            "subjects": float(weights.sum()),
            "events": float(weights @ failed),
            "censored": float(weights @ ~failed),
        }

    def times(self) -> Floats:
        """The distinct finite ends, in order."""
        left, right, _ = self.weighted()
        ends = np.concatenate([left, right])
        return np.unique(ends[np.isfinite(ends)])

    def with_row(self, left: float, right: float, weight: float) -> "Observations":
        """With one more row, `(left, right]`, that is under observation from the start."""
        rows = self.half_open()
        return rows._replace(
            left=np.append(rows.left, left),
            right=np.append(rows.right, right),
            weights=np.append(rows.weights, weight),
            labels=None,
            entry=None if rows.entry is None else np.append(rows.entry, self.origin()),
        )

    def has_whole_weights(self) -> bool:
        return are_whole(self.weights)

    def is_right_censored(self) -> bool:
        """Whether every row with weight is exact or has no right end."""
        left, right, _ = self.weighted()
        return bool(np.all((left == right) | (right == np.inf)))

    def first_interval(self) -> int:
        """The first row with weight that is neither exact nor right-censored."""
        is_interval = (self.left < self.right) & (self.right < np.inf)
        return int((is_interval & (self.weights > 0)).argmax())

    def at_risk(self, times: Floats) -> Floats:
        """The weight known to be under observation, and free of the event, just before each."""
        left, _, weights = self.weighted()
        at_risk = _weight_from(left, weights, times)
        if self.entry is None:
            return at_risk
        entry = self.half_open().entry[self.weights > 0]
        yet_to_enter = _weight_from(entry, weights, times)
        return (at_risk - yet_to_enter).clip(0)

    def as_typed(self, ends: Floats) -> Floats:
        """Ends of cells, put back where they were moved by one float to include or exclude them."""
        if self.closed == "both":
            for limits, inwards in ((self.entry, np.inf), (self.cutoff, -np.inf)):
                if limits is not None:
                    moved_back = np.nextafter(ends, inwards)
                    was_moved = np.isin(moved_back, limits) & np.isfinite(ends)
                    ends = np.where(was_moved, moved_back, ends)
        return unnudged(ends) if self.nudged else ends

    def origin(self) -> float:
        """The curve is one by definition up to this time."""
        if self.entry is None:
            return -np.inf
        first_entry = self.entry[self.weights > 0].min()
        if self.closed != "right":
            first_entry = np.nextafter(first_entry, -np.inf)
        return max(self.given, first_entry)


def _weight_from(values: Floats, weights: Floats, times: Floats) -> Floats:
    """For each time, the weight of the values that are at or after it."""
    order = np.argsort(values)
    totals = np.append(tail_sums(weights[order]), 0.0)
    earlier = values[order].searchsorted(times)
    return np.where(np.isnan(times), np.nan, totals[earlier])


def _just_before(ends: Floats) -> Floats:
    return np.where(ends < np.inf, np.nextafter(ends, -np.inf), ends)
