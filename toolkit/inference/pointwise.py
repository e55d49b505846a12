"""Intervals that invert the likelihood ratio test of `S(t) = s`.

The limits are the values `s` at which twice the loss in log-likelihood equals the chi-square
quantile. The best curve with `S(t) = s` is found as `problems/tilting.py` describes.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import estimate_has, offered, required
from npmle.framework.errors import NoMaximumError
from npmle.framework.progress import Progress
from npmle.framework.result import Result
from npmle.inference.limits import IncidenceIntervals, QuantileIntervals, SurvivalIntervals
from npmle.inference.refit import UncertifiedError, refit, require_converged, warn_of_fractions
from npmle.problems.columns import as_numbers
from npmle.problems.probabilities import normal_reach
from npmle.problems.survival.capabilities import EventTimes, Incidences, Quantiles
from npmle.problems.tilting import Outcome, Tilting

# A limit this near to zero or one is given as that. Past the second, so is one that rounding hides.
_SURE, _NEARLY_SURE = 1 - 1e-9, 1 - 1e-6
_MOST_DOUBLINGS = 200


def confidence_interval(
    result: Result, times: Any, level: float = 0.95, *, cause: Any = None
) -> SurvivalIntervals:
    """For each time, the values of the survival function that chi-square does not reject.

    That is right for exact and grouped data (Thomas and Grunkemeier, 1975), and conservative where
    the rate is cube-root (Banerjee and Wellner, 2001). Weights count as subjects. With a `cause` of
    competing risks, the limits are for its cumulative incidence.
    """
    profile = _CurveProfile(result, level, "confidence_interval", cause)
    times = _finite(times, "times")
    limits = np.empty((2, len(times)))
    with Progress(None, "intervals", len(times)) as bar:
        for i, time in enumerate(times):
            limits[:, i] = profile.limit(time, upper=False), profile.limit(time, upper=True)
            bar.show(i + 1)
    if cause is None:
        return SurvivalIntervals(times, limits[0], limits[1], level, result.estimate)
    return IncidenceIntervals(times, 1 - limits[1], 1 - limits[0], level, result.estimate, cause)


def quantile_interval(result: Result, q: Any = 0.5, level: float = 0.95) -> QuantileIntervals:
    """For each proportion `q`, the times whose `confidence_interval` holds `1 - q`."""
    profile = _CurveProfile(result, level, "quantile_interval")
    if not estimate_has(curve := result.estimate, Quantiles):
        raise TypeError(
            f"quantile_interval needs one curve, which {type(result.problem).__name__} lacks"
        )
    q = _finite(q, "q")
    if not np.all((q > 0) & (q < 1)):
        raise ValueError("q must lie strictly between 0 and 1")
    ends = np.concatenate([[-np.inf], profile.problem.curve_times(), [np.inf]])

    def first_time(proportion: float, upper: bool) -> float:
        """Both limits fall with time, and change only at an observed one."""

        def reached(at: int) -> bool:
            time = np.nextafter(ends[at], np.inf)
            return (
                at == len(ends) - 1
                or profile.limit(time, upper, beside=1 - proportion) <= 1 - proportion
            )

        reach = profile.goal * math.sqrt(
            proportion * (1 - proportion) / result.problem.total_weight
        )
        guess = curve.quantile(np.clip(proportion + (reach if upper else -reach), 1e-9, 1))
        return ends[_first_true(reached, int(ends.searchsorted(guess)), len(ends))]

    limits = np.array(
        [[first_time(proportion, side) for proportion in q] for side in (False, True)]
    )
    if (timed := offered(result.problem, EventTimes)) is not None:
        limits = timed.observations().as_typed(limits)
    earliest, latest = curve.quantile_bounds(q)
    return QuantileIntervals(q, latest, limits[0], limits[1], level, earliest)


def _first_true(holds: Callable[[int], bool], guess: int, count: int) -> int:
    """Bisection, in a bracket that grows from the guess. The last index always holds."""
    low, high, step = guess, guess, 1 + int(count**0.5) // 4
    if holds(guess):
        while (low := max(high - step, -1)) >= 0 and holds(low):
            high, step = low, 2 * step
    else:
        while not holds(high := min(low + step, count - 1)):
            low, step = high, 2 * step
    return bisect_left(range(count), True, low + 1, high, key=holds)


def _finite(values: Any, name: str) -> Floats:
    values = np.atleast_1d(as_numbers(values, name, ndim=None))
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number, or a list of them")
    return values


class _FixedError(Exception):
    """The model leaves the curve no freedom at this time."""


class _SettledError(Exception):
    """A trial has shown on which side of a given value the limit lies."""


class _CurveProfile:
    """Adding a row that survives `t`, with some weight, gives the best curve for its own `S(t)`.

    So does a row that fails by `t`. A limit is found by adjusting that weight.
    """

    def __init__(self, result: Result, level: float, method: str, cause: Any = None) -> None:
        require_converged(result, method)
        self.problem = required(result.problem, Tilting, method)
        warn_of_fractions(result.problem.has_whole_weights())
        self.curve, self.goal, self.cause = result.estimate, normal_reach(level), cause
        if cause is not None and not estimate_has(self.curve, Incidences):
            raise ValueError(f"cause is for CompetingRisks, not {type(result.problem).__name__}")
        # What matters is a difference of log-likelihoods near two, whatever the size of the sample.
        self.tol = float(np.clip(1e-4 / self.problem.total_weight, 1e-11, 1e-9))
        allowed = self.tol * self.problem.total_weight
        best = result if result.gap <= allowed else refit(self.problem, result.x, self.tol)
        self.loglik = best.loglik

    def _chance(self, time: float, failed: bool) -> float:
        if self.cause is None:
            return float(self.curve.cdf(time) if failed else self.curve.sf(time))
        incidence = float(self.curve.incidence(time, self.cause))
        return incidence if failed else 1 - incidence

    def limit(self, time: float, upper: bool, beside: float | None = None) -> float:
        """With `beside`, any value on the same side of that as the limit will do."""
        from scipy.optimize import brentq

        start, trials = None, dict[float, tuple[float, float]]()

        def trial(weight: float) -> tuple[float, float]:
            """How far the root of the deviance is past its goal, and the added row's likelihood."""
            nonlocal start
            if weight in trials:
                return trials[weight]
            tilted = self.problem.tilted(Outcome(time, not upper, self.cause), weight)
            if tilted is None:
                raise _FixedError
            # The added weight can dwarf the sample's, and must not loosen the fit.
            size = self.problem.total_weight
            tol = max(self.tol * size / (size + weight), 1e-14)
            fit = refit(tilted.problem, start, tol, enough=self.tol * (size + weight))
            start, chance = fit.x, tilted.chance(fit.x)
            deviance = 2 * (self.loglik - fit.loglik + weight * math.log(chance))
            trials[weight] = math.sqrt(max(deviance, 0.0)) - self.goal, chance
            if beside is not None:
                is_past = chance > (beside if upper else 1 - beside)
                if is_past != (trials[weight][0] > 0):
                    raise _SettledError(chance)
            return trials[weight]

        try:
            light, heavy = self._bracket(trial, self._chance(time, not upper))
            if light == heavy:
                return float(upper)
            brentq(lambda weight: trial(weight)[0], light, heavy, rtol=1e-4)
            # Fits at very close weights can be one and the same, so interpolate the last digits.
            chance = float(np.interp(0.0, *np.transpose(sorted(trials.values()))))
        except _SettledError as settled:
            chance = settled.args[0]
        except _FixedError:
            return self._chance(time, failed=False)
        except NoMaximumError:  # the added row can fail where no one is at risk
            return float(upper)
        return chance if upper else 1 - chance

    def _bracket(self, trial: Any, chance: float) -> tuple[float, float]:
        """Weights on either side of the goal; or twice one that makes the added row certain."""
        size = self.problem.total_weight
        weight = self.goal * math.sqrt(size * (chance + 1 / size) / (1 - chance + 1 / size))
        if trial(weight)[0] > 0:
            for _ in range(_MOST_DOUBLINGS):
                if not trial(weight / 2)[0] > 0:
                    return weight / 2, weight
                weight /= 2
        else:
            for _ in range(_MOST_DOUBLINGS):
                if (reached := trial(weight)[1]) > _SURE:
                    return weight, weight
                try:
                    excess, further = trial(2 * weight)
                except UncertifiedError:
                    if reached < _NEARLY_SURE:
                        raise
                    return weight, weight
                if excess > 0:
                    return weight, 2 * weight
                if _NEARLY_SURE < further <= reached:
                    return weight, weight
                weight *= 2
        raise UncertifiedError("the search for a confidence limit did not end")
