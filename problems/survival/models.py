"""The four ways to give censored data."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.memo import remember_last
from npmle.framework.mixing import are_whole
from npmle.problems.model import LinearModel
from npmle.problems.resampling import Reweights, resampled
from npmle.problems.survival.curves.curve import SurvivalCurve
from npmle.problems.survival.curves.entry import DelayedEntry
from npmle.problems.survival.curves.turnbull import Turnbull
from npmle.problems.survival.intervals import forms
from npmle.problems.survival.intervals.observations import Observations
from npmle.problems.survival.intervals.rounding import warn_of_rounding
from npmle.problems.survival.truncation.likelihoods import Truncated, tilted, truncated
from npmle.problems.survival.truncation.windows import Windows
from npmle.problems.tilting import Outcome, Tilted

CurveLikelihood = Turnbull | DelayedEntry | Truncated


class Censored(Reweights, LinearModel):
    """The distribution of a time that each row places in an interval."""

    def __init__(self, rows: Observations, reduce: bool = True, given: Any = None) -> None:
        rows = forms.checked_windows(rows, given)
        is_truncated = rows.entry is not None or rows.cutoff is not None
        if is_truncated and not reduce:
            raise ValueError("entry, cutoff and given do not go with reduce=False")
        self._observations, self._reduce = rows, reduce
        # Otherwise nothing can fail, and as a response the rows need no likelihood of their own.
        for caveat in self.likelihood.caveats() if is_truncated else ():
            warnings.warn(caveat, stacklevel=3)

    @cached_property
    def likelihood(self) -> CurveLikelihood:
        rows = self._observations
        likelihood = _likelihood(rows, self._reduce)
        if len(pairs := likelihood.near_ties):
            warn_of_rounding(pairs, np.append(rows.left, rows.right), rows.nudged)
        return likelihood

    def observations(self) -> Observations:
        return self._observations

    def has_whole_weights(self) -> bool:
        return are_whole(self._observations.weights)

    def _set_weights(self, weights: Floats) -> None:
        rows = self._observations._replace(weights=weights)
        self._observations, self.likelihood = rows, _likelihood(forms.outlived(rows))

    def _redraw_data(self, estimate: Any, rng: np.random.Generator) -> Floats | None:
        self._set_weights(resampled(self._observations.weights, rng))
        return (
            self.likelihood.replicate_start(estimate)
            if isinstance(estimate, SurvivalCurve)
            else None
        )

    def curve_times(self) -> Floats:
        rows = self._observations
        if rows.entry is None or rows.cutoff is not None:
            return rows.times()
        times = np.unique(np.concatenate([rows.times(), rows.entry, [rows.given]]))
        return times[np.isfinite(times) & (times >= rows.given)]

    def tilted(self, outcome: Outcome, weight: float) -> Tilted | None:
        rows, time = self._observations, outcome.time
        if rows.cutoff is not None:
            return tilted(rows, outcome, weight)
        if time <= rows.origin():
            return None
        if rows.entry is None:
            return self._cut_at(np.array([time])).tilted(outcome, weight)
        left, right = (rows.origin(), time) if outcome.failed else (time, np.inf)
        likelihood = _likelihood(rows.with_row(left, right, weight))

        def chance(x: Floats) -> float:
            curve = likelihood.estimate(x)
            return float(curve.cdf(time) if outcome.failed else curve.sf(time))

        return Tilted(likelihood, chance)

    @remember_last
    def _cut_at(self, time: Floats) -> Turnbull:
        """Both limits at one time, and all their trials, use the same cells."""
        return Turnbull(self._observations.half_open(), cut=float(time[0]))

    def __repr__(self) -> str:
        rows, cells = len(self._observations.left), self.likelihood.size
        return f"<{type(self).__name__}: {rows} rows, {cells} cells>"


def _likelihood(rows: Observations, reduce: bool = True) -> CurveLikelihood:
    if rows.cutoff is not None:
        return truncated(Windows.of(rows))
    return Turnbull(rows, reduce) if rows.entry is None else DelayedEntry(rows)


class IntervalCensored(Censored):
    """Times known to lie in `(left, right]`.

    Equal ends are an exact time, and an infinite or missing end is open. `closed` says which ends
    belong: "right", "both" or "left". A column of pandas intervals may stand for both ends. With
    `reduce=False` the candidates for mass are all the observed times, not the maximal
    intersections.

    `entry` is the time that each row had to outlive to be in the sample, and `cutoff` the time that
    it could not pass; `closed` holds for that window too. With `given`, the curve is conditional on
    surviving past that time.
    """

    def __init__(
        self,
        left: Any,
        right: Any = None,
        *,
        weights: Any = None,
        entry: Any = None,
        cutoff: Any = None,
        given: Any = None,
        closed: str = "right",
        reduce: bool = True,
    ) -> None:
        rows = forms.intervals(
            left, right, weights=weights, closed=closed, entry=entry, cutoff=cutoff
        )
        super().__init__(rows, reduce, given)


class RightCensored(Censored):
    """Times that are exact where `event` is true, and otherwise known only to be later.

    `entry` and `given` are as in `IntervalCensored`.
    """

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
        rows = forms.right_censored(time, event, weights=weights, entry=entry)
        super().__init__(rows, reduce, given)


class CurrentStatus(Censored):
    """One inspection for each subject, which shows whether the event has `occurred` by `time`."""

    def __init__(
        self, time: Any, occurred: Any, *, weights: Any = None, reduce: bool = True
    ) -> None:
        super().__init__(forms.current_status(time, occurred, weights), reduce)


class DoublyCensored(Censored):
    """Events at `time` (kind "exact"), after it ("right"), or no later than it ("left")."""

    def __init__(self, time: Any, kind: Any, *, weights: Any = None, reduce: bool = True) -> None:
        super().__init__(forms.doubly_censored(time, kind, weights), reduce)
