"""The model of competing risks."""

from __future__ import annotations

from typing import Any

import numpy as np

from npmle.framework.arrays import Column, Floats
from npmle.framework.errors import DataError
from npmle.problems.irregular import CURVE
from npmle.problems.resampling import resampled
from npmle.problems.survival.capabilities import rows_of
from npmle.problems.survival.competing.cells import CauseCells
from npmle.problems.survival.competing.entry import CauseHazards
from npmle.problems.survival.curves.model import ModelOfTimes
from npmle.problems.survival.rows.causes import CauseRows
from npmle.problems.survival.rows.forms import outlived
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.tilting import Outcome, Tilted


class CompetingRisks(ModelOfTimes):
    """The chance of having failed of each cause by each time.

    The estimate is the `CumulativeIncidence`, with a function `F[k]` for each cause, that maximises
    the weighted sum of ::

        log(F[cause](right) - F[cause](left))    for a row that fails
        log(1 - sum(F[k](left) for all k))       for a censored row

    With exact times it is that of Aalen and Johansen (1978), and with intervals that of Hudgens,
    Satten and Longini (2001).

    The result's `x` is the running total of the masses, through the cells of each cause in turn.
    With `entry` it has the chance of surviving each time with an event, and then the hazard of each
    time and cause.

    Parameters
    ----------
    response : Problem
        The times and weights: an `IntervalCensored`, `RightCensored`, `CurrentStatus` or
        `DoublyCensored`. It may have `entry` if it is right-censored.
    cause : array_like
        A label for each row. That of a censored row is ignored.

    Examples
    --------
    >>> import npmle
    >>> times = npmle.RightCensored([1, 2, 3, 4], [1, 0, 1, 1])
    >>> problem = npmle.CompetingRisks(times, ["relapse", None, "death", "relapse"])
    >>> curve = npmle.solve(problem).estimate
    >>> float(curve.incidence(4, "relapse"))
    0.625
    """

    _irregularity = CURVE
    likelihood: CauseCells | CauseHazards

    def __init__(self, response: Any, cause: Column) -> None:
        rows = rows_of(response, "CompetingRisks")
        if rows.entry is not None and not rows.is_right_censored():
            raise DataError("CompetingRisks supports entry and given only for right-censored data")
        self._data = CauseRows.of(rows, cause)
        if rows.entry is not None:  # only then can it fail; a regression or a test needs none
            self.likelihood = self._new_likelihood()

    def _observed_rows(self) -> Observations:
        return self._data.rows

    def _new_likelihood(
        self, outcome: Outcome | None = None, weight: float = 0.0
    ) -> CauseCells | CauseHazards:
        """With an `outcome`, there is one more row of that kind, and of this weight."""
        if self._data.rows.entry is None:
            return CauseCells(self._data, outcome, weight)
        return CauseHazards(self._data, outcome, weight)

    def cause_rows(self) -> CauseRows:
        return self._data

    def has_whole_weights(self) -> bool:
        return self._data.rows.has_whole_weights()

    def _redraw_data(self, estimate: Any, rng: np.random.Generator) -> None:
        self._set_weights(resampled(self._data.rows.weights, rng))

    def _set_weights(self, weights: Floats) -> None:
        rows = outlived(self._data.rows._replace(weights=weights))
        self._data = self._data._replace(rows=rows)
        self.likelihood = self._new_likelihood()

    def curve_times(self) -> Floats:
        times = self._data.rows.times()
        return times[times >= self._data.rows.given]

    def tilted(self, outcome: Outcome, weight: float) -> Tilted | None:
        if outcome.time <= self._data.rows.origin():
            return None
        likelihood = self._new_likelihood(outcome, weight)
        return Tilted(likelihood, likelihood.chance)

    def __repr__(self) -> str:
        rows = len(self._data.codes)
        causes = len(self._data.causes)
        return f"<{type(self).__name__}: {rows} rows, {causes} causes>"
