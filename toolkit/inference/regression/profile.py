"""The profile likelihood of regression coefficients.

The profile at some values of the coefficients is the greatest log-likelihood with those held fixed.
Let `drop` be how far it lies below the maximum.

A confidence limit for one coefficient is where `sqrt(2 * drop)` equals the normal quantile, `goal`.
That root is nearly linear in the coefficient, so few fits find it.

Near the maximum, `drop(u)` is about `u @ information @ u / 2`. So second differences give the
information (Murphy, Rossini and van der Vaart, 1997):

    curvature(u)        = (drop(step * u) + drop(-step * u)) / step**2
    u @ information @ v = (curvature(u + v) - curvature(u) - curvature(v)) / 2
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.concave import Concave
from npmle.framework.errors import InputError, UncertifiedError
from npmle.framework.numerics.line_search import bracketed_root
from npmle.framework.result import Result
from npmle.inference.refit import (
    fit_behind,
    refit,
    refuse_penalty,
    require_converged,
    warn_of_fractions,
)
from npmle.inference.regression.terms import coefficient_covariance
from npmle.problems.probabilities import normal_critical_value
from npmle.problems.survival.capabilities import Coefficients

_TOLERANCE = 1e-12  # differences of profile log-likelihoods are of order one, not of the weight
_CLOSE_ENOUGH = 1e-7  # a gap that moves a limit in its eighth digit, where rounding allows no less
_MOST_HALVINGS = 30
_CORRELATED = 1e3  # the condition number past which second differences lose their digits


class _CoefficientProfile:
    """Coefficients are in the fit's own standard units here."""

    def __init__(self, result: Result, method: str) -> None:
        require_converged(result, method)
        refuse_penalty(result, method, "fit the model without it")
        self._original = fit_behind(result)
        self._method = method
        self.problem = self._original.required(Coefficients, method)
        warn_of_fractions(result.problem.has_whole_weights())

        self.best = _refit(self.problem, result.x)
        self.spreads = self.problem.coefficient_units()
        self.coefficients, self.levels = np.split(self.best.x, [len(self.spreads)])
        se = np.asarray(result.estimate.se)
        cov = coefficient_covariance(result.estimate, se)
        self.cov = cov * self.spreads * self.spreads[:, None]

    def drop(self, change: Floats) -> float:
        """What the log-likelihood loses when all the coefficients change by this."""
        fit = self.held(np.ones(len(change), bool), self.coefficients + change, self.levels)
        return max(self.best.loglik - fit.loglik, 0.0)

    def held(self, fixed: Flags, values: Floats, start: Floats) -> Result:
        """The fit of the other parameters, with the `fixed` coefficients at these values."""
        fit = _refit(self.problem.with_fixed(fixed, values), start)
        # That problem may be a parent's. A penalty may be flat at the maximum, and not here.
        places = np.flatnonzero(fixed)
        whole_x = np.insert(fit.x, places - np.arange(len(places)), values)
        self._original.watch(whole_x)
        self._original.required(Coefficients, self._method)
        return fit

    def limit(self, j: int, side: int, goal: float) -> float:
        """Where the root of the deviance reaches the goal, on one side of coefficient `j`."""
        path = _Path(self, j, side)

        def excess(distance: float) -> float:
            drop = max(self.best.loglik - path.loglik(distance), 0.0)
            return math.sqrt(2 * drop) - goal

        # Where the likelihood is far from quadratic, the Wald limit can be absurdly far.
        past_wald = 1.1 * goal * math.sqrt(self.cov[j, j])
        near = 0.0
        far = min(past_wald, self._unit_step(j))
        while excess(far) < 0:
            near = far
            far = 2 * far
        distance = bracketed_root(excess, near, far, 1e-7)
        return (self.coefficients[j] + side * distance) / self.spreads[j]

    def _unit_step(self, j: int) -> float:
        """How far coefficient `j` goes while the linear predictor changes by about one."""
        curvature = -self.problem.hessian_diagonal(self.best.x)[j]
        return math.sqrt(max(self.cov[j, j] * curvature, 1.0))


class _HeldFit(NamedTuple):
    """The best other parameters at one value of a coefficient, and the log-likelihood there."""

    x: Floats
    loglik: float


class _Path:
    """The best other parameters as one coefficient moves away. Each fit starts from those found.

    Correlated coefficients must move together: held still, the others leave no finite likelihood.
    """

    def __init__(self, profile: _CoefficientProfile, j: int, side: int) -> None:
        self._profile = profile
        self._side = side
        self._fixed = np.arange(len(profile.cov)) == j
        # Under a quadratic log-likelihood, the others follow their regression on this one.
        following = side * profile.cov[j] / profile.cov[j, j]
        self._tangent = np.append(following[~self._fixed], np.zeros(len(profile.levels)))
        self._found = {0.0: _HeldFit(np.delete(profile.best.x, j), profile.best.loglik)}

    def loglik(self, distance: float, halvings: int = _MOST_HALVINGS) -> float:
        if distance not in self._found:
            nearest = min(self._found, key=lambda known: abs(known - distance))
            try:
                self._fit(distance, nearest)
            except (UncertifiedError, ValueError):  # the start was too far off
                if not halvings:
                    raise UncertifiedError("the profile likelihood could not be followed") from None
                self.loglik((nearest + distance) / 2, halvings - 1)
                return self.loglik(distance, halvings - 1)
        return self._found[distance].loglik

    def _fit(self, distance: float, nearest: float) -> None:
        profile = self._profile
        point = self._found[nearest].x
        slope = (point - self._found[0.0].x) / nearest if nearest else self._tangent.copy()
        slope[len(profile.cov) - 1 :] = 0.0  # levels that moved could fall out of order
        start = point + (distance - nearest) * slope

        value = profile.coefficients[self._fixed] + self._side * distance
        fit = profile.held(self._fixed, value, start)
        self._found[distance] = _HeldFit(fit.x, fit.loglik)


def _refit(problem: Concave, start: Floats) -> Result:
    return refit(problem, start, _TOLERANCE, _CLOSE_ENOUGH)


def profile_intervals(result: Result, level: float = 0.95) -> Any:
    """Find the values of each coefficient that a likelihood ratio test does not reject.

    In small samples, and for large effects, these cover better than Wald's intervals.

    Parameters
    ----------
    result : Result
        A converged fit of hazards or odds, without clusters, sampling weights or `ridge`.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        `coef`, `lower` and `upper`, with a row for each coefficient.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
    >>> result = npmle.solve(model)
    >>> intervals = npmle.profile_intervals(result)
    >>> intervals.loc["karno"].round(3).tolist()
    [-0.031, -0.041, -0.021]
    """
    import pandas

    profile = _CoefficientProfile(result, "profile_intervals")
    goal = normal_critical_value(level)
    coef = np.asarray(result.estimate.coef)
    lower = [profile.limit(j, -1, goal) for j in range(len(coef))]
    upper = [profile.limit(j, 1, goal) for j in range(len(coef))]
    index = pandas.Index(result.estimate.names, name="term")
    return pandas.DataFrame({"coef": coef, "lower": lower, "upper": upper}, index)


def profile_standard_errors(result: Result) -> Any:
    """Estimate standard errors from second differences of the profile log-likelihood.

    This follows Murphy, Rossini and van der Vaart (1997). A step is one over the root of the sample
    size, in standard deviations of each covariate. Covariates that are nearly collinear are stepped
    along the axes of their Wald ellipsoid, by one standard error.

    Parameters
    ----------
    result : Result
        A converged fit of hazards or odds, without clusters, sampling weights or `ridge`.

    Returns
    -------
    ndarray or Series
        One for each coefficient.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
    >>> result = npmle.solve(model)
    >>> se = npmle.profile_standard_errors(result)
    >>> se.round(3).tolist()
    [0.005, 0.294, 0.256, 0.293]
    """
    profile = _CoefficientProfile(result, "profile_standard_errors")
    variances, axes = np.linalg.eigh(profile.cov)
    if variances[-1] > _CORRELATED * variances[0]:
        step = 1.0
        lengths = np.sqrt(variances.clip(1e-15 * variances[-1]))
        directions = (axes * lengths).T
    else:
        step = 1 / math.sqrt(max(result.problem.total_weight, 10))
        directions = np.eye(len(profile.spreads))

    information = _second_differences(profile, directions, step)
    eigenvalues = np.linalg.eigvalsh(information)
    if eigenvalues[0] <= 0:
        raise InputError("the profile is too far from quadratic; use profile_intervals")

    cov = directions.T @ np.linalg.solve(information, directions)
    errors = result.estimate.se.copy()  # which keeps any labels
    errors[:] = np.sqrt(cov.diagonal()) / profile.spreads
    return errors


def _second_differences(profile: _CoefficientProfile, directions: Floats, step: float) -> Floats:
    """The information between each pair of the rows of `directions`."""

    def curvature(direction: Floats) -> float:
        return (profile.drop(-step * direction) + profile.drop(step * direction)) / step**2

    information = np.diag([curvature(direction) for direction in directions])
    for j, k in combinations(range(len(directions)), 2):
        both = curvature(directions[j] + directions[k])
        information[j, k] = (both - information[j, j] - information[k, k]) / 2
        information[k, j] = information[j, k]
    return information
