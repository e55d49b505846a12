"""The estimate of a survival curve."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.censoring.observations import Observations
from npmle.problems.censoring.plot import plot_curve
from npmle.problems.columns import as_numbers
from npmle.problems.shares import as_shares

# A cdf that should be exactly one half must not miss the median by its rounding error.
_QUANTILE_SLACK = 1e-9


class SurvivalCurve:
    """`masses[j]` lies somewhere in `intervals[j]`; the likelihood does not say where.

    `cdf`, `sf` and `quantile` put it at the right end. `cdf_bounds` gives the whole range.
    """

    def __init__(
        self, intervals: Floats, masses: Floats, closed: str = "right", notes: Sequence[str] = ()
    ) -> None:
        (positive,) = (masses > 0).nonzero()
        self.intervals = intervals.take(positive, axis=0)
        self.masses = masses[positive]
        self._closed, self._caveats = closed, notes

    @cached_property
    def _below(self) -> Floats:
        return np.concatenate([[0.0], np.minimum(np.cumsum(self.masses[:-1]), 1), [1.0]])

    @cached_property
    def _above(self) -> Floats:
        return np.concatenate([[1.0], np.minimum(np.cumsum(self.masses[:0:-1])[::-1], 1), [0.0]])

    def cdf(self, t: Any) -> Any:
        """The probability of an event at or before `t`."""
        return _look_up(self._below, self.intervals[:, 1], t, "right")

    def sf(self, t: Any) -> Any:
        """The probability of an event after `t`."""
        return _look_up(self._above, self.intervals[:, 1], t, "right")

    def cdf_bounds(self, t: Any) -> tuple[Any, Any]:
        """The least and the greatest cdf at `t` among all curves with this likelihood."""
        side = "left" if self._closed == "right" else "right"
        lower = self.cdf(t)
        return lower, np.maximum(lower, _look_up(self._below, self.intervals[:, 0], t, side))

    def quantile(self, q: Any) -> Any:
        """The first time at which `cdf` reaches `q`; inf if it does not within the data."""
        q = as_shares(q)
        return self.intervals[np.searchsorted(self._below[1:], q - _QUANTILE_SLACK), 1][()]

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw `sf`, shaded where it is undetermined. Options go to matplotlib's `plot`."""
        return plot_curve(self.intervals, self._above, ax, **options)

    def table_columns(self) -> dict[str, Any]:
        left, right = self.intervals.T
        return {"left": left, "right": right, "mass": self.masses, "survival": self._above[1:]}

    def table_notes(self) -> list[str]:
        return ["", *self._caveats] if self._caveats else []

    def __repr__(self) -> str:
        return f"<SurvivalCurve: {len(self.masses)} masses, median {self.quantile(0.5):g}>"


def row_chances(rows: Observations, curve: SurvivalCurve) -> Floats:
    """The probability that the curve gives to each row with weight."""
    cells = Observations(
        curve.intervals[:, 0], curve.intervals[:, 1], curve.masses, rows.closed
    ).half_open()
    left, right, _ = rows.half_open().weighted()
    before = np.where(left == right, np.nextafter(left, -np.inf), left)
    cdf = np.concatenate([[0.0], np.cumsum(curve.masses)])
    return (
        cdf[cells.right.searchsorted(right, "right")]
        - cdf[cells.right.searchsorted(before, "right")]
    )


def _look_up(levels: Floats, times: Floats, t: Any, side: Any) -> Any:
    t = as_numbers(t, "t", ndim=None)
    return np.where(np.isnan(t), np.nan, levels[np.searchsorted(times, t, side)])[()]
