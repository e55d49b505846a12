"""Intervals that invert the likelihood ratio test of `S(t) = s`."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Outcome, Tilting, required
from npmle.framework.errors import NoMaximumError
from npmle.framework.progress import Progress
from npmle.framework.result import Result
from npmle.inference.limits import QuantileIntervals, SurvivalIntervals
from npmle.inference.refit import UncertifiedError, refit, require_converged, warn_of_fractions
from npmle.problems.columns import as_numbers
from npmle.problems.shares import normal_reach

_SURE = 1 - 1e-12
_MOST_DOUBLINGS = 200


def confidence_interval(result: Result, times: Any, level: float = 0.95) -> SurvivalIntervals:
    """For each time, the values of the survival function that chi-square does not reject.

    That is right for exact and grouped data (Thomas and Grunkemeier, 1975), and conservative where
    the rate is cube-root (Banerjee and Wellner, 2001). Weights count as subjects.
    """
    profile = _Profile(result, level, "confidence_interval")
    times = _finite(times, "times")
    limits = np.empty((2, len(times)))
    with Progress(None, "intervals", len(times)) as bar:
        for i, time in enumerate(times):
            limits[:, i] = profile.limit(time, upper=False), profile.limit(time, upper=True)
            bar.show(i + 1)
    return SurvivalIntervals(times, limits[0], limits[1], level, result.estimate)


def quantile_interval(result: Result, q: Any = 0.5, level: float = 0.95) -> QuantileIntervals:
    """For each share `q`, the times whose `confidence_interval` holds `1 - q`."""
    profile = _Profile(result, level, "quantile_interval")
    q = _finite(q, "q")
    if not np.all((q > 0) & (q < 1)):
        raise ValueError("q must lie strictly between 0 and 1")
    ends = np.concatenate([[-np.inf], profile.problem.curve_times(), [np.inf]])

    def first_time(share: float, upper: bool) -> float:
        """Both limits fall with time, and change only at an observed one."""

        def reached(end: float) -> bool:
            return end == np.inf or profile.limit(np.nextafter(end, np.inf), upper) <= 1 - share

        return ends[bisect_left(ends, True, key=reached)]

    lower, upper = ([first_time(share, side) for share in q] for side in (False, True))
    return QuantileIntervals(
        q, result.estimate.quantile(q), np.array(lower), np.array(upper), level
    )


def _finite(values: Any, name: str) -> Floats:
    values = np.atleast_1d(as_numbers(values, name, ndim=None))
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number, or a list of them")
    return values


class _FixedError(Exception):
    """The model leaves the curve no freedom at this time."""


class _Profile:
    """Adding a row that survives `t`, with some weight, gives the best curve for its own `S(t)`.

    So does a row that fails by `t`. A limit is found by adjusting that weight.
    """

    def __init__(self, result: Result, level: float, method: str) -> None:
        require_converged(result, method)
        self.problem = required(result.problem, Tilting, method)
        warn_of_fractions(result.problem.has_whole_weights())
        self.curve, self.goal = result.estimate, normal_reach(level)
        # What matters is a difference of log-likelihoods near two, whatever the size of the sample.
        self.tol = float(np.clip(1e-4 / self.problem.total_weight, 1e-11, 1e-9))
        allowed = self.tol * self.problem.total_weight
        best = result if result.gap <= allowed else refit(self.problem, result.x, self.tol)
        self.loglik = best.loglik

    def limit(self, time: float, upper: bool) -> float:
        from scipy.optimize import brentq

        start, trials = None, dict[float, tuple[float, float]]()

        def trial(weight: float) -> tuple[float, float]:
            """How far the root of the deviance is past its goal, and the added row's likelihood."""
            nonlocal start
            if weight in trials:
                return trials[weight]
            tilted = self.problem.tilted(Outcome(time, failed=not upper), weight)
            if tilted is None:
                raise _FixedError
            fit = refit(tilted.problem, start, self.tol)
            start, chance = fit.x, tilted.chance(fit.x)
            deviance = 2 * (self.loglik - fit.loglik + weight * math.log(chance))
            trials[weight] = math.sqrt(max(deviance, 0.0)) - self.goal, chance
            return trials[weight]

        try:
            light, heavy = self._bracket(
                trial, self.curve.sf(time) if upper else self.curve.cdf(time)
            )
        except _FixedError:
            return float(self.curve.sf(time))
        except NoMaximumError:  # the added row can fail where no one is at risk
            return float(upper)
        if light == heavy:
            return float(upper)
        brentq(lambda weight: trial(weight)[0], light, heavy, rtol=1e-4)
        # Fits at very close weights can be one and the same, so the last digits are interpolated.
        chance = float(np.interp(0.0, *np.transpose(sorted(trials.values()))))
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
                if trial(weight)[1] > _SURE:
                    return weight, weight
                if trial(2 * weight)[0] > 0:
                    return weight, 2 * weight
                weight *= 2
        raise UncertifiedError("the search for a confidence limit did not end")
