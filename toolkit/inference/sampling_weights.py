"""Intervals when the weights are sampling weights, and each row is one subject.

A variance is then the sum of squares of each row's weight times its influence: the infinitesimal
jackknife (Jaeckel, 1972). With `n` at risk and `m` surviving, the Kaplan-Meier curve has
`log S = sum(log(m / n))`, so a row adds `1/m - 1/n` where it survives and `-1/n` where it fails.
Other data get a bootstrap of the rows.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import offered, required
from npmle.framework.errors import DataError
from npmle.framework.result import Result
from npmle.inference.kaplan_meier import is_kaplan_meier
from npmle.inference.refit import refit, require_converged
from npmle.inference.resampling import Bootstrap, bootstrap_by
from npmle.problems.probabilities import log_log_limits
from npmle.problems.resampling import effective_size, resampled
from npmle.problems.survival.capabilities import EventCauses, Reweighting, rows_of_fit
from npmle.problems.survival.intervals.observations import Observations
from npmle.problems.survival.intervals.risk_sets import RiskSets
from npmle.problems.survival.intervals.running import span_sums, span_totals

REPLICATES = 400  # the ends of a 95% interval are then good to about a seventh of a standard error
_FEWEST_EXACT, _EXACT_FRACTION = 20, 0.1  # of the events; with fewer, the curve is not near normal
_FEW_ROWS = 50  # in effect; with fewer, simulated intervals cover too seldom


def has_closed_form(result: Result, method: str) -> bool:
    """Whether the fit is a Kaplan-Meier curve. It warns if a few rows have most of the weight."""
    require_converged(result, method)
    rows = rows_of_fit(result.problem, f"{method} with robust=True")
    warn_of_few_rows(rows.weights)
    return offered(result.problem, EventCauses) is None and is_kaplan_meier(rows, result)


def warn_of_few_rows(weights: Floats, of: str = "the sample", fewest: int = _FEW_ROWS) -> None:
    if (effective := effective_size(weights)) < fewest:
        warnings.warn(
            f"with its weights, {of} has an effective size of only {effective:.0f}, so robust "
            "intervals can be too narrow and p-values too small",
            stacklevel=4,
        )


class WeightedCurve:
    """The Kaplan-Meier curve, with the influence of each row."""

    def __init__(self, rows: Observations) -> None:
        self._sets = sets = RiskSets.of(rows._replace(weights=rows.weights / rows.weights.max()))
        at_risk, surviving = sets.at_risk(sets.weights), sets.surviving()
        counted = (sets.times > rows.given) & (surviving > 0)
        self._survival = np.where(sets.times > rows.given, surviving / at_risk, 1.0).cumprod()
        self._on_failing = counted / at_risk
        self._on_surviving = (
            counted * sets.failing(sets.weights) / at_risk / np.where(counted, surviving, 1)
        )
        self._passed = sets.end - sets.events

    def _final_influences(self, factors: Floats | float) -> Floats:
        """Each row's influence on the sum over all the slots of `factors * log(m / n)`."""
        sets = self._sets
        failing = np.append(factors * self._on_failing, 0.0)[self._passed] * sets.events
        return sets.weights * (
            span_sums(sets.first, self._passed, factors * self._on_surviving) - failing
        )

    def limits(self, level: float) -> tuple[Floats, Floats, Floats]:
        """The times with events, and the limits before the first and after each."""
        sets, slots, squares = self._sets, len(self._sets.times), self._sets.weights**2
        totals = np.append(0.0, np.cumsum(self._on_surviving))
        # A row still at risk has the influence `totals[now] - totals[first]`. The square of that
        # expands into three running sums. A row that has left keeps its final influence.
        moments = [
            span_totals(sets.first, self._passed, squares * totals[sets.first] ** k, slots)
            for k in range(3)
        ]
        variances = totals[1:] ** 2 * moments[0] - 2 * totals[1:] * moments[1] + moments[2]
        variances += np.cumsum(
            np.bincount(self._passed, self._final_influences(1.0) ** 2, slots + 1)
        )[:-1]
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(np.sqrt(variances.clip(0)) / -np.log(self._survival))
        lower, upper = (
            np.append(1.0, each) for each in log_log_limits(self._survival, errors, level)
        )
        # A curve at zero has no variance, so it keeps the last upper limit.
        alive = np.count_nonzero(self._survival)
        upper[alive:] = upper[alive]
        return sets.times, lower, upper

    def area_error(self, until: float) -> float:
        pieces = self._survival * np.diff(self._sets.times.clip(max=until), append=until)
        return float(
            np.linalg.norm(self._final_influences(np.cumsum(pieces[::-1], dtype=float)[::-1]))
        )


def require_exact_times(result: Result, method: str) -> None:
    left, right, _ = rows_of_fit(result.problem, method).weighted()
    exact, events = int(np.sum(left == right)), int(np.sum(right < np.inf))
    # A small sample passes if all of its events are exact.
    if exact < max(min(_FEWEST_EXACT, events), _EXACT_FRACTION * events, 1):
        raise DataError(
            f"{method} is not valid with sampling weights here: only {exact} of {events} events "
            "have exact times, and without those the bootstrap of a curve fails. The restricted "
            "mean, the group test and regressions still allow for such weights"
        )


def by_rows(result: Result, statistic: Callable[[Result], Any], method: str) -> Bootstrap:
    """Rows are drawn with equal chances, and keep their weights. The seed is fixed."""
    problem = required(result.problem, Reweighting, f"{method} with robust=True")
    draw = partial(_draw_rows, problem, rows_of_fit(problem, method).weights)
    return bootstrap_by(draw, result, statistic, REPLICATES, rng=0, executor=None, progress=None)


def _draw_rows(problem: Reweighting, weights: Floats, rng: np.random.Generator) -> Result:
    copies = resampled((weights > 0).astype(float), rng)
    return refit(problem.with_weights(weights / weights.mean() * copies))
