"""The four ways to give censored data."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from npmle.framework.arrays import Column, Floats
from npmle.framework.errors import InputError
from npmle.framework.memo import remember_last
from npmle.problems.irregular import CURVE
from npmle.problems.resampling import resampled
from npmle.problems.survival.curves.curve import SurvivalCurve
from npmle.problems.survival.curves.entry import DelayedEntry
from npmle.problems.survival.curves.model import ModelOfTimes
from npmle.problems.survival.curves.turnbull import Turnbull
from npmle.problems.survival.rows import forms
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.survival.truncation.likelihoods import Truncated, tilted, truncated
from npmle.problems.survival.truncation.windows import Windows
from npmle.problems.tilting import Outcome, Tilted

CurveLikelihood = Turnbull | DelayedEntry | Truncated


class Censored(ModelOfTimes):
    """The distribution of a time that each row places in an interval."""

    _irregularity = CURVE
    likelihood: CurveLikelihood

    def __init__(self, rows: Observations, reduce: bool = True, given: Any = None) -> None:
        rows = forms.checked_windows(rows, given)
        is_truncated = rows.entry is not None or rows.cutoff is not None
        if is_truncated and not reduce:
            raise InputError("entry, cutoff and given do not go with reduce=False")
        self._observations = rows
        self._reduce = reduce
        if is_truncated:  # otherwise nothing can fail, and the likelihood can wait
            for caveat in self.likelihood.caveats():
                warnings.warn(caveat, stacklevel=3)

    def _observed_rows(self) -> Observations:
        return self._observations

    def _new_likelihood(self) -> CurveLikelihood:
        return _likelihood(self._observations, self._reduce)

    def observations(self) -> Observations:
        return self._observations

    def has_whole_weights(self) -> bool:
        return self._observations.has_whole_weights()

    def _set_weights(self, weights: Floats) -> None:
        rows = self._observations._replace(weights=weights)
        self._observations = rows
        self.likelihood = _likelihood(forms.outlived(rows))

    def _redraw_data(self, estimate: Any, rng: np.random.Generator) -> Floats | None:
        self._set_weights(resampled(self._observations.weights, rng))
        if not isinstance(estimate, SurvivalCurve):
            return None
        return self.likelihood.replicate_start(estimate)

    def curve_times(self) -> Floats:
        rows = self._observations
        if rows.entry is None or rows.cutoff is not None:
            return rows.times()
        times = np.unique(np.concatenate([rows.times(), rows.entry, [rows.given]]))
        return times[np.isfinite(times) & (times >= rows.given)]

    def tilted(self, outcome: Outcome, weight: float) -> Tilted | None:
        rows = self._observations
        time = outcome.time
        if rows.cutoff is not None:
            return tilted(rows, outcome, weight)
        if time <= rows.origin():
            return None
        if rows.entry is None:
            return self._cut_at(np.array([time])).tilted(outcome, weight)

        left = rows.origin() if outcome.failed else time
        right = time if outcome.failed else np.inf
        likelihood = _likelihood(rows.with_row(left, right, weight))

        def chance(x: Floats) -> float:
            curve = likelihood.estimate(x)
            return float(curve.cdf(time) if outcome.failed else curve.sf(time))

        return Tilted(likelihood, chance)

    @remember_last
    def _cut_at(self, time: Floats) -> Turnbull:
        """Both limits at one time, and all their trials, use the same cells.

        The time comes as an array of one entry, which is what `remember_last` compares.
        """
        return Turnbull(self._observations.half_open(), cut=float(time[0]))

    def __repr__(self) -> str:
        rows = len(self._observations.left)
        cells = self.likelihood.size
        return f"<{type(self).__name__}: {rows} rows, {cells} cells>"


def _likelihood(rows: Observations, reduce: bool = True) -> CurveLikelihood:
    if rows.cutoff is not None:
        return truncated(Windows.of(rows))
    if rows.entry is not None:
        return DelayedEntry(rows)
    return Turnbull(rows, reduce)


class IntervalCensored(Censored):
    """The distribution of a time that is known only to lie in an interval (Turnbull, 1976).

    The estimate is the `SurvivalCurve` that maximises ::

        sum(weights * log(F(right) - F(left)))

    over all distribution functions `F`. With `entry` or `cutoff`, each row's probability is divided
    by that of its window, `F(cutoff) - F(entry)`.

    The result's `x` is the distribution function at the end of each cell that can hold mass, but
    for the last. With `entry` or `given` it is the cumulative hazard there, and with `cutoff` the
    same backwards in time. With both, it has the logarithms of the masses if all times are exact,
    and otherwise the distribution function.

    Parameters
    ----------
    left, right : array_like
        The ends. Equal ends are an exact time, and an infinite or missing end is open. One column
        of pandas intervals may stand for both.
    weights : array_like, optional
        The number of subjects that each row stands for, or its sampling weight.
    entry : array_like, optional
        The time that each row had to outlive to be in the sample (left truncation).
    cutoff : array_like, optional
        The time that each row could not pass and still be in the sample (right truncation).
    given : float, optional
        Makes the curve conditional on surviving past this time.
    closed : {"right", "both", "left"}, default "right"
        Which ends belong to an interval, and to a window. `Table.intervals` may also give "mixed".
    reduce : bool, default True
        If False, mass may lie at every observed time, and not only where the maximum can have it.

    Examples
    --------
    >>> import npmle
    >>> problem = npmle.IntervalCensored([0, 0, 0, 2], [2, 2, 2, 5])
    >>> curve = npmle.solve(problem).estimate
    >>> curve.sf([2, 5])
    array([0.25, 0.  ])
    """

    def __init__(
        self,
        left: Column,
        right: Column | None = None,
        *,
        weights: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        given: float | None = None,
        closed: str = "right",
        reduce: bool = True,
    ) -> None:
        rows = forms.intervals(
            left, right, weights=weights, closed=closed, entry=entry, cutoff=cutoff
        )
        super().__init__(rows, reduce, given)


class RightCensored(Censored):
    """The survival curve of Kaplan and Meier (1958), from events and censored times.

    The estimate is the `SurvivalCurve` that maximises ::

        sum(weights * log(P(T = time) if event else P(T > time)))

    With `entry`, each row's probability is divided by `P(T > entry)`.

    The result's `x` is the distribution function at each time with an event, short of where it
    reaches one. With `entry` or `given` it is the cumulative hazard.

    Parameters
    ----------
    time : array_like
        The time of the event, or the last time seen without it.
    event : array_like of bool
        True or 1 for an event, and False or 0 for a censored row.
    weights : array_like, optional
        The number of subjects that each row stands for, or its sampling weight.
    entry : array_like, optional
        The time that each row had to outlive to be in the sample (left truncation).
    given : float, optional
        Makes the curve conditional on surviving past this time.
    reduce : bool, default True
        If False, mass may lie at every observed time, and not only where the maximum can have it.

    Examples
    --------
    >>> import npmle
    >>> problem = npmle.RightCensored([1, 2, 3, 4], [1, 0, 1, 1])
    >>> curve = npmle.solve(problem).estimate
    >>> curve.sf([1, 3])
    array([0.75 , 0.375])
    """

    def __init__(
        self,
        time: Column,
        event: Column,
        *,
        weights: Column | None = None,
        entry: Column | None = None,
        given: float | None = None,
        reduce: bool = True,
    ) -> None:
        rows = forms.right_censored(time, event, weights=weights, entry=entry)
        super().__init__(rows, reduce, given)


class CurrentStatus(Censored):
    """The distribution of a time, from one inspection of each subject (Ayer and others, 1955).

    The estimate is the `SurvivalCurve` whose distribution function `F` maximises ::

        sum(weights * log(F(time) if occurred else 1 - F(time)))

    The result's `x` is the distribution function at the end of each cell that can hold mass, but
    for the last.

    Parameters
    ----------
    time : array_like
        The time of the inspection.
    occurred : array_like of bool
        Whether the event had happened by then.
    weights : array_like, optional
        The number of subjects that each row stands for, or its sampling weight.
    reduce : bool, default True
        If False, mass may lie at every observed time, and not only where the maximum can have it.

    Examples
    --------
    >>> import npmle
    >>> problem = npmle.CurrentStatus([1, 2, 3, 4], [0, 1, 0, 1])
    >>> curve = npmle.solve(problem).estimate
    >>> curve.cdf([1, 2, 3, 4])
    array([0. , 0.5, 0.5, 1. ])
    """

    def __init__(
        self, time: Column, occurred: Column, *, weights: Column | None = None, reduce: bool = True
    ) -> None:
        super().__init__(forms.current_status(time, occurred, weights), reduce)


class DoublyCensored(Censored):
    """The distribution of a time that may be censored on either side (Wellner and Zhan, 1997).

    The estimate is the `SurvivalCurve` that maximises the weighted sum of the logarithms of `P(T =
    time)`, `P(T > time)` or `P(T <= time)`, according to each row's `kind`.

    The result's `x` is the distribution function at the end of each cell that can hold mass, but
    for the last.

    Parameters
    ----------
    time : array_like
        The recorded times.
    kind : array_like of str
        "exact" for an event at that time, "right" for a later one, and "left" for one no later.
    weights : array_like, optional
        The number of subjects that each row stands for, or its sampling weight.
    reduce : bool, default True
        If False, mass may lie at every observed time, and not only where the maximum can have it.

    Examples
    --------
    >>> import npmle
    >>> problem = npmle.DoublyCensored([1, 2, 3, 4], ["exact", "right", "left", "left"])
    >>> curve = npmle.solve(problem).estimate
    >>> curve.sf([1, 3]).round(3)
    array([0.5, 0. ])
    """

    def __init__(
        self, time: Column, kind: Column, *, weights: Column | None = None, reduce: bool = True
    ) -> None:
        super().__init__(forms.doubly_censored(time, kind, weights), reduce)
