"""Checking censored observations, and writing each kind as intervals."""

from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.framework.jit import kernel
from npmle.problems import columns
from npmle.problems.censoring.rounding import nudged_ends
from npmle.problems.columns import Check, shown


class Observations(NamedTuple):
    """Every row as given, as an interval with infinite open ends."""

    left: Floats
    right: Floats
    weights: Floats
    closed: str = "right"
    labels: Any = None
    """The pandas index that the rows came with."""
    entry: Any = None
    """Where rows enter late: the time that each is known to outlive."""
    given: float = -np.inf
    cutoff: Any = None
    """Where rows are truncated on the right: the time that each is known not to pass."""

    def weighted(self) -> tuple[Floats, Floats, Floats]:
        """The ends and weights of the rows whose weight is not zero."""
        return _with_weight(self.left, self.right, self.weights)

    def half_open(self) -> "Observations":
        """The same sets of floats, written as `(left, right]`."""
        if self.closed == "right":
            return self
        proper, earlier = self.left < self.right, -np.inf
        left = np.where(proper, np.nextafter(self.left, earlier), self.left)
        right = np.where(proper & (self.closed == "left"), _just_before(self.right), self.right)
        entry = None if self.entry is None else np.nextafter(self.entry, earlier)
        open_cutoff = self.cutoff is not None and self.closed == "left"
        cutoff = _just_before(self.cutoff) if open_cutoff else self.cutoff
        return self._replace(left=left, right=right, entry=entry, cutoff=cutoff, closed="right")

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

    def is_right_censored(self) -> bool:
        """Whether every row with weight is exact or has no right end."""
        left, right, _ = self.weighted()
        return bool(np.all((left == right) | (right == np.inf)))

    def at_risk(self, times: Floats) -> Floats:
        """The weight known to be under observation, and free of the event, just before each."""
        left, _, weights = self.weighted()
        at_risk = _weight_from(left, weights, times)
        if self.entry is None:
            return at_risk
        entry = self.half_open().entry[self.weights > 0]
        return (at_risk - _weight_from(entry, weights, times)).clip(0)

    def as_typed(self, ends: Floats) -> Floats:
        """Ends of cells, put back where they were moved by one float to include or exclude them."""
        if self.closed == "both":
            for limits, way in ((self.entry, np.inf), (self.cutoff, -np.inf)):
                if limits is not None:
                    back = np.nextafter(ends, way)
                    ends = np.where(np.isin(back, limits) & np.isfinite(ends), back, ends)
        moved = nudged_ends(self.closed)
        return (
            np.where(np.isin(ends, moved), np.nextafter(ends, np.inf), ends) if len(moved) else ends
        )

    def origin(self) -> float:
        """The curve is one by definition up to this time."""
        if self.entry is None:
            return -np.inf
        first = self.entry[self.weights > 0].min()
        return max(self.given, first if self.closed == "right" else np.nextafter(first, -np.inf))


def _weight_from(values: Floats, weights: Floats, times: Floats) -> Floats:
    order = np.argsort(values)
    totals = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    return np.where(np.isnan(times), np.nan, totals[values[order].searchsorted(times)])


def _just_before(ends: Floats) -> Floats:
    return np.where(ends < np.inf, np.nextafter(ends, -np.inf), ends)


def intervals(
    left: Any,
    right: Any = None,
    *,
    weights: Any = None,
    closed: str = "right",
    entry: Any = None,
    cutoff: Any = None,
) -> Observations:
    if closed not in ("right", "both", "left"):
        raise DataError(f'closed must be "right", "both" or "left", not {closed!r}')
    labels = _labels(left=left, right=right, weights=weights, entry=entry, cutoff=cutoff)
    if right is None:
        left, right, closed = _unpack(left, closed)
    left, right, entry, cutoff = columns.as_times(
        left=left, right=right, entry=entry, cutoff=cutoff
    )
    weighted = weights is not None
    weights = columns.as_weights(weights, left=left, right=right, entry=entry, cutoff=cutoff)
    # One comparison clears the usual case; NaN fails it.
    if weighted or not (left < right).all():
        columns.reject(
            (np.isnan(left) & np.isnan(right), lambda row: "both ends are missing"),
            (left > right, lambda i: f"left ({shown(left[i])}) is above right ({shown(right[i])})"),
            (left == np.inf, lambda row: "left is inf, so no time lies in the interval"),
            (right == -np.inf, lambda row: "right is -inf, so no time lies in the interval"),
            columns.weight_check(weights),
        )
        columns.check_some_weight(weights)
        left[np.isnan(left)], right[np.isnan(right)] = -np.inf, np.inf
    return Observations(left, right, weights, closed, labels, entry, cutoff=cutoff)


def right_censored(
    time: Any, event: Any, *, weights: Any = None, entry: Any = None
) -> Observations:
    labels = _labels(time=time, event=event, weights=weights, entry=entry)
    time, entry = (time, None) if entry is None else columns.as_times(time=time, entry=entry)
    event = columns.as_numbers(event, "event")
    time, weights = _times(time, weights, _flag_check(event, "event"), event=event, entry=entry)
    return Observations(time, np.where(event == 1, time, np.inf), weights, "right", labels, entry)


def current_status(time: Any, occurred: Any, weights: Any) -> Observations:
    labels = _labels(time=time, occurred=occurred, weights=weights)
    occurred = columns.as_numbers(occurred, "occurred")
    time, weights = _times(time, weights, _flag_check(occurred, "occurred"), occurred=occurred)
    left, right = np.where(occurred == 1, -np.inf, time), np.where(occurred == 1, time, np.inf)
    return Observations(left, right, weights, labels=labels)


def doubly_censored(time: Any, kind: Any, weights: Any) -> Observations:
    labels = _labels(time=time, kind=kind, weights=weights)
    given = columns.as_array(kind, "kind")
    if given.ndim != 1:
        raise DataError(f"kind must be one column of values, not of shape {given.shape}")
    words = given.astype(str)
    before, after = words == "left", words == "right"
    unknown = ~(before | after | (words == "exact"))
    check = (unknown, lambda i: f'kind is "{words[i]}"; it must be "exact", "right" or "left"')
    time, weights = _times(time, weights, check, kind=words)
    left, right = np.where(before, -np.inf, time), np.where(after, np.inf, time)
    return Observations(left, right, weights, labels=labels)


def checked_windows(rows: Observations, given: Any) -> Observations:
    if rows.entry is not None or given is not None:
        rows = _entering(rows, given)
    return rows if rows.cutoff is None else _cut_off(rows)


def _entering(rows: Observations, given: Any) -> Observations:
    """Rows with checked entries. What an interval holds before its entry is ruled out."""
    left, right, closed, entry = rows.left, rows.right, rows.closed, rows.entry
    entry = np.full(len(left), -np.inf) if entry is None else entry
    at_risk_then = (right == entry) & ((closed == "both") | ((closed == "left") & (left == right)))
    over = (right <= entry) & ~at_risk_then
    lost = (right == np.inf) & (left < entry) & (left > -np.inf)
    columns.reject(
        (~(entry < np.inf), lambda i: f"entry is {shown(entry[i])}; write -inf for no delay"),
        (over, lambda i: f"the event is by {shown(right[i])}, not after entry ({shown(entry[i])})"),
        (lost, lambda i: f"it is last seen at {shown(left[i])}, before entry ({shown(entry[i])})"),
    )
    given = -np.inf if given is None else float(columns.as_numbers(given, "given", ndim=0))
    if not given < rows.weighted()[1].max():
        raise DataError(f"given is {shown(given)}, and no row can have outlived that")
    return rows._replace(left=np.maximum(left, entry), entry=entry, given=given)


def _cut_off(rows: Observations) -> Observations:
    """Rows with checked cutoffs. What an interval holds beyond its cutoff is ruled out."""
    left, right, closed, cutoff, given = rows.left, rows.right, rows.closed, rows.cutoff, rows.given
    held = (closed == "both") | ((closed == "right") & (left == right))
    beyond = (left > cutoff) | ((left == cutoff) & ~held)
    entry = np.full(len(left), -np.inf) if rows.entry is None else rows.entry
    astride = (left < given) & (right > given)

    def outside(i: int) -> str:
        verb = "is at" if left[i] == right[i] else "is no sooner than"
        return f"the event {verb} {shown(left[i])}, outside a window with cutoff {shown(cutoff[i])}"

    columns.reject(
        (~(cutoff > -np.inf), lambda i: f"cutoff is {shown(cutoff[i])}; write inf for none"),
        (cutoff < entry, lambda i: f"cutoff ({shown(cutoff[i])}) is before entry"),
        (beyond, outside),
        (astride, lambda i: f"with a cutoff, given ({shown(given)}) must lie inside no interval"),
    )
    if cutoff.min() == np.inf:
        return rows._replace(cutoff=None)
    return rows._replace(right=np.minimum(right, cutoff))


@kernel
def _with_weight(left: Floats, right: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    count = 0
    for weight in weights:
        count += weight > 0
    if count == len(weights):
        return left, right, weights
    kept, at = np.empty((3, count + 1)), 0
    for i in range(len(weights)):
        kept[0, at], kept[1, at], kept[2, at] = left[i], right[i], weights[i]
        at += weights[i] > 0
    return kept[0, :count], kept[1, :count], kept[2, :count]


def _labels(**given: Any) -> Any:
    columns.check_aligned(**given)
    return next((i for c in given.values() if (i := columns.index_of(c)) is not None), None)


def _times(time: Any, weights: Any, check: Check, **other: Any) -> tuple[Floats, Floats]:
    time = columns.as_numbers(time, "time")
    weights = columns.as_weights(weights, time=time, **other)
    columns.reject(columns.finite_check(time, "time"), check, columns.weight_check(weights))
    columns.check_some_weight(weights)
    return time, weights


def _flag_check(flags: Floats, name: str) -> Check:
    def complain(row: int) -> str:
        return f"{name} is {shown(flags[row])}; it must be 0 or 1, or false or true"

    return (flags != 0) & (flags != 1), complain


def _unpack(column: Any, closed: str) -> tuple[Any, Any, str]:
    """The ends of a column of pandas intervals, which says itself which ends belong."""
    import pandas

    try:
        array = pandas.arrays.IntervalArray(column)
    except (TypeError, ValueError):
        raise DataError("give right, or a column of pandas intervals as left") from None
    if array.closed == "neither":
        raise DataError("intervals that are open at both ends are not supported")
    if closed not in ("right", array.closed):
        raise DataError(f"the intervals are closed={array.closed!r}, not {closed!r}")
    return array.left.to_numpy(), array.right.to_numpy(), array.closed
