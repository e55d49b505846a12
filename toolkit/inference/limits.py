"""Confidence limits for a survival curve and for its quantiles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.display import labelled
from npmle.framework.printable import Printable
from npmle.problems.censoring.curve import SurvivalCurve


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalIntervals(Printable):
    """Each pair of limits holds the probability of surviving past its own time."""

    times: Floats
    lower: Floats
    upper: Floats
    level: float
    _curve: SurvivalCurve

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the limits in the colour of the last curve on `ax`; on new axes, with the curve."""
        ax = self._curve.plot() if ax is None else ax
        colour = ax.lines[-1].get_color() if ax.lines else None
        self._draw(ax, **{"color": colour, **labelled(options)})
        return ax

    def _draw(self, ax: Any, **options: Any) -> None:
        ax.vlines(self.times, self.lower, self.upper, **{"alpha": 0.6, **options})
        ends = np.tile(self.times, 2), np.append(self.lower, self.upper)
        ax.scatter(*ends, marker="_", color=options["color"])

    def _heading(self) -> str:
        return self.title

    @property
    def title(self) -> str:
        return f"{100 * self.level:g}% pointwise likelihood ratio intervals"

    def _columns(self) -> dict[str, Any]:
        survival = self._curve.sf(self.times)
        return {"time": self.times, "survival": survival, "lower": self.lower, "upper": self.upper}

    def _values(self) -> dict[str, Any]:
        return {"level": self.level} | self._columns()


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalBand(SurvivalIntervals):
    """The whole curve lies between the limits. Each pair holds from its time up to the next."""

    replicates: int
    failed: int

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        at = self.times.searchsorted(times, "right")
        lower = np.where(times > self.times[-1], 0.0, np.append(self.lower[0], self.lower)[at])
        return lower, np.append(1.0, self.upper)[at]

    def _draw(self, ax: Any, **options: Any) -> None:
        options = {"alpha": 0.15, "linewidth": 0, **options}
        ax.fill_between(self.times, self.lower, self.upper, step="post", **options)

    @property
    def title(self) -> str:
        count = f"{self.replicates} replicates, {self.failed} failed"
        return f"{100 * self.level:g}% simultaneous bootstrap band, {count}"

    def _values(self) -> dict[str, Any]:
        return {"replicates": self.replicates, "failed": self.failed} | super()._values()


@dataclass(frozen=True, eq=False, repr=False)
class QuantileIntervals(Printable):
    """Limits for the time by which a share `q` has failed. One that the data leave open is inf."""

    q: Floats
    quantiles: Floats
    lower: Floats
    upper: Floats
    level: float

    def _heading(self) -> str:
        return f"{100 * self.level:g}% likelihood ratio intervals for quantiles"

    def _columns(self) -> dict[str, Any]:
        return {"q": self.q, "time": self.quantiles, "lower": self.lower, "upper": self.upper}

    def _values(self) -> dict[str, Any]:
        return {"level": self.level} | self._columns()
