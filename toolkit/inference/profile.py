"""The profile likelihood of regression coefficients."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import Coefficients, required
from npmle.framework.result import Result
from npmle.inference.refit import refit, require_converged, warn_of_fractions
from npmle.problems.shares import normal_reach

_TOLERANCE = 1e-12  # differences of profile log-likelihoods are of order one, not of the weight


class _Profile:
    """Coefficients are in the fit's own standard units here."""

    def __init__(self, result: Result, method: str) -> None:
        require_converged(result, method)
        self.problem = required(result.problem, Coefficients, method)
        warn_of_fractions(result.problem.has_whole_weights())
        self.best, self.spreads = (
            refit(self.problem, result.x, _TOLERANCE),
            self.problem.coefficient_units(),
        )
        self.coefficients, self.levels = np.split(self.best.x, [len(self.spreads)])

    def drop(self, fixed: Flags, shift: Floats) -> float:
        """What the log-likelihood loses when the fixed coefficients are shifted."""
        problem = self.problem.with_fixed(fixed, self.coefficients[fixed] + shift)
        start = np.append(self.coefficients[~fixed], self.levels)
        return max(self.best.loglik - refit(problem, start, _TOLERANCE).loglik, 0.0)


def profile_intervals(result: Result, level: float = 0.95) -> Any:
    """For each coefficient, the values that a likelihood ratio test does not reject.

    Returns a DataFrame with `coef`, `lower` and `upper`.
    """
    import pandas
    from scipy.optimize import brentq

    profile, goal = _Profile(result, "profile_intervals"), normal_reach(level)
    coef, se = np.asarray(result.estimate.coef), np.asarray(result.estimate.se)

    def reach(j: int, side: int) -> float:
        def excess(distance: float) -> float:
            drop = profile.drop(np.arange(len(coef)) == j, np.array([side * distance]))
            return math.sqrt(2 * drop) - goal

        near, far = 0.0, min(1.1 * goal * se[j] * profile.spreads[j], 1.0)
        while excess(far) < 0:
            near, far = far, 2 * far
        distance = brentq(excess, near, far, xtol=1e-7 * far)
        return (profile.coefficients[j] + side * distance) / profile.spreads[j]

    ends = {
        name: [reach(j, side) for j in range(len(coef))]
        for name, side in (("lower", -1), ("upper", 1))
    }
    return pandas.DataFrame(
        {"coef": coef, **ends}, pandas.Index(result.estimate.names, name="term")
    )


def profile_standard_errors(result: Result) -> Any:
    """Standard errors from second differences of the profile log-likelihood.

    After Murphy, Rossini and van der Vaart (1997), with steps of one over the root of the sample
    size, in standard deviations of each covariate.
    """
    profile = _Profile(result, "profile_standard_errors")
    step, units = 1 / math.sqrt(max(result.problem.total_weight, 10)), np.eye(len(profile.spreads))

    def curvature(direction: Floats) -> float:
        every = np.ones(len(units), bool)
        return sum(profile.drop(every, side * step * direction) for side in (-1, 1)) / step**2

    information = np.diag([curvature(unit) for unit in units])
    for j, k in combinations(range(len(units)), 2):
        both = curvature(units[j] + units[k])
        information[j, k] = information[k, j] = (both - information[j, j] - information[k, k]) / 2
    if np.linalg.eigvalsh(information)[0] <= 0:
        raise ValueError("the profile is too far from quadratic; use profile_intervals")
    errors = result.estimate.se.copy()  # which keeps any labels
    errors[:] = np.sqrt(np.linalg.inv(information).diagonal()) / profile.spreads
    return errors
