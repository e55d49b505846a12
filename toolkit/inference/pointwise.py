"""Intervals that invert the likelihood ratio test of `S(t) = s`.

The limits are the values `s` at which twice the loss in log-likelihood equals the chi-square
quantile. The best curve with `S(t) = s` is found as `problems/tilting.py` describes.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import estimate_has, offered, required
from npmle.framework.progress import Progress
from npmle.framework.result import Result
from npmle.inference.kaplan_meier import ProductLimitProfile, is_kaplan_meier
from npmle.inference.limits import IncidenceIntervals, QuantileIntervals, SurvivalIntervals
from npmle.inference.refit import require_converged, warn_of_fractions
from npmle.inference.tilted_profile import TiltedProfile
from npmle.problems.columns import as_numbers
from npmle.problems.probabilities import normal_reach
from npmle.problems.survival.capabilities import EventTimes, Incidences, Quantiles
from npmle.problems.tilting import Tilting


def confidence_interval(
    result: Result, times: Any, level: float = 0.95, *, cause: Any = None
) -> SurvivalIntervals:
    """For each time, the values of the survival function that chi-square does not reject.

    That is right for exact and grouped data (Thomas and Grunkemeier, 1975), and conservative where
    the rate is cube-root (Banerjee and Wellner, 2001). Weights count as subjects. With a `cause` of
    competing risks, the limits are for its cumulative incidence.
    """
    profile = _profile(result, level, "confidence_interval", cause)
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
    profile = _profile(result, level, "quantile_interval")
    if not estimate_has(curve := result.estimate, Quantiles):
        raise TypeError(
            f"quantile_interval needs one curve, which {type(result.problem).__name__} lacks"
        )
    q = _finite(q, "q")
    if not np.all((q > 0) & (q < 1)):
        raise ValueError("q must lie strictly between 0 and 1")
    ends = np.concatenate([[-np.inf], cast(Tilting, result.problem).curve_times(), [np.inf]])

    def first_time(proportion: float, upper: bool) -> float:
        """Both limits fall with time, and change only at an observed one."""

        def reached(at: int) -> bool:
            time = np.nextafter(ends[at], np.inf)
            return (
                at == len(ends) - 1
                or profile.limit(time, upper, beside=1 - proportion) <= 1 - proportion
            )

        reach = normal_reach(level) * math.sqrt(
            proportion * (1 - proportion) / result.problem.total_weight
        )
        guess = curve.quantile(np.clip(proportion + (reach if upper else -reach), 1e-9, 1))
        if np.isfinite(guess):  # the first limit shows how wide the intervals really are
            width = curve.sf(guess) - profile.limit(guess, upper)
            guess = curve.quantile(np.clip(proportion - width, 1e-9, 1))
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
    low, high, step = guess, guess, 1 + int(count**0.5) // 16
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


def _profile(
    result: Result, level: float, method: str, cause: Any = None
) -> ProductLimitProfile | TiltedProfile:
    require_converged(result, method)
    required(result.problem, Tilting, method)
    warn_of_fractions(result.problem.has_whole_weights())
    if cause is not None and not estimate_has(result.estimate, Incidences):
        raise ValueError(f"cause is for CompetingRisks, not {type(result.problem).__name__}")
    if (timed := offered(result.problem, EventTimes)) is not None:
        rows = timed.observations()
        if rows.entry is None and is_kaplan_meier(rows, result.estimate):
            return ProductLimitProfile(rows, normal_reach(level))
    return TiltedProfile(result, normal_reach(level), cause)
