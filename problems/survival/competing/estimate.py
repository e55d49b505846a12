"""The estimate of competing risks."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.display import axes, labelled, shortened
from npmle.framework.printable import Tabulated
from npmle.problems.columns import as_numbers, shown
from npmle.problems.survival.curves.curve import look_up
from npmle.problems.survival.curves.plot import draw_steps, time_span
from npmle.problems.survival.intervals.causes import CauseRows


class CumulativeIncidence(Tabulated):
    """Each mass belongs to one cause, and lies somewhere in its interval.

    `incidence` and `sf` put it at the right end, and the bounds give the whole range. Those who
    outlive the follow-up may fail of any cause after it.
    """

    def __init__(self, data: CauseRows, intervals: Floats, codes: Indices, masses: Floats) -> None:
        (positive,) = (masses > 0).nonzero()
        self.causes, self._data = list(data.causes), data
        self._intervals, self._codes = intervals.take(positive, axis=0), codes[positive]
        self._masses = masses[positive]

    def _total(self, chosen: Flags, end: int, t: Any, side: str) -> Any:
        """The chosen masses whose left (0) or right (1) end has been passed."""
        ends = self._intervals[chosen, end]
        order = np.argsort(ends, kind="stable")
        levels = np.append(0.0, np.cumsum(self._masses[chosen][order]).clip(max=1))
        return look_up(levels, ends[order], t, side)

    def _bounds(self, own: Flags, t: Any) -> tuple[Any, Any]:
        least, side = (
            self._total(own, 1, t, "right"),
            "left" if self._data.rows.closed == "right" else "right",
        )
        exact = self._intervals[:, 0] == self._intervals[:, 1]
        wide = self._total((own | (self._codes < 0)) & ~exact, 0, t, side)
        return least, np.maximum(least, wide + self._total(own & exact, 1, t, "right"))

    def incidence(self, t: Any, cause: Any) -> Any:
        """The probability of failing of this cause at or before `t`."""
        return self._total(self._codes == self._data.code(cause), 1, t, "right")

    def incidence_bounds(self, t: Any, cause: Any) -> tuple[Any, Any]:
        """The least and the greatest `incidence` among all estimates with this likelihood."""
        return self._bounds(self._codes == self._data.code(cause), t)

    def cdf(self, t: Any) -> Any:
        """The probability of failing of any cause at or before `t`."""
        return self._total(self._codes >= 0, 1, t, "right")

    def cdf_bounds(self, t: Any) -> tuple[Any, Any]:
        return self._bounds(self._codes >= 0, t)

    def sf(self, t: Any) -> Any:
        """The probability of no failure by `t`."""
        return 1 - self.cdf(t)

    def at_risk(self, t: Any) -> Any:
        """The weight known to be under observation, and free of any event, just before `t`."""
        return self._data.rows.at_risk(as_numbers(t, "t", ndim=None))[()]

    def plot(
        self, ax: Any = None, *, cause: Any = None, at_risk: bool = True, **options: Any
    ) -> Any:
        """Draw the incidence of each cause, or of one, shaded where it is undetermined."""
        from npmle.problems.survival.curves.risk_table import add_line

        ax, rows, group = axes(ax), self._data.rows, options.pop("label", None)
        for each in self.causes if cause is None else [cause]:
            own, name = self._codes == self._data.code(each), shortened(each, 40)
            label = name if group is None else group if cause is not None else f"{group}: {name}"
            levels = np.append(0.0, np.cumsum(self._masses[own]))
            span = time_span(self._intervals, rows)
            line = draw_steps(
                ax, self._intervals[own], levels, span, labelled(options) | {"label": label}
            )
        ax.set_ylabel("cumulative incidence")
        if cause is None:
            ax.legend(loc="upper left", frameon=False)
        if at_risk:
            add_line(ax, rows, group, "black" if cause is None else line.get_color())
        return ax

    def table_columns(self) -> dict[str, Any]:
        order = np.argsort(self._codes, kind="stable")[np.count_nonzero(self._codes < 0) :]
        codes, masses = self._codes[order], self._masses[order]
        left, right = self._data.rows.as_typed(self._intervals[order]).T
        totals = [np.cumsum(each) for each in np.split(masses, np.flatnonzero(np.diff(codes)) + 1)]
        names = np.fromiter(self.causes, object)[codes]
        return {
            "cause": names,
            "left": left,
            "right": right,
            "mass": masses,
            "incidence": np.concatenate(totals),
        }

    def table_notes(self) -> list[str]:
        given = self._data.rows.given
        return ["", f"The curves are conditional on surviving past {shown(given)}."] * bool(
            given > -np.inf
        )

    def __repr__(self) -> str:
        return f"<CumulativeIncidence: {len(self.causes)} causes, {len(self._masses)} masses>"
