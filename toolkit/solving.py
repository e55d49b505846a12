"""Fitting a problem, and checking the fit."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from npmle.choosing import choose
from npmle.framework.algorithm import Algorithm
from npmle.framework.arrays import Floats
from npmle.framework.driver import run
from npmle.framework.errors import ConvergenceWarning
from npmle.framework.problem import Problem
from npmle.framework.reference import CrossCheck, check_against_cvxpy
from npmle.framework.result import Result
from npmle.framework.stopping import State
from npmle.problems.survival.capabilities import EventCauses, EventTimes, SubjectCounts
from npmle.regression_report import RegressionResult
from npmle.synopsis import SurvivalResult


def solve(
    problem: Problem,
    algorithm: str | Algorithm | None = None,
    *,
    start: Any = None,
    tol: float = 1e-9,
    max_iter: int | None = None,
    callback: Callable[[State], object] | None = None,
    progress: bool | None = None,
    stop: str = "gap",
) -> Result:
    """Maximise the likelihood, and say how close the answer is to the maximum.

    algorithm: a name, an instance, or None for the fastest that fits.
    start: a parameter vector, or an earlier result or estimate.
    tol: the fit has converged once it is feasible and `gap <= tol * total weight`.
    callback: called after each iteration with its `iteration`, `x`, `loglik`, `gap` and `seconds`.
        Returning True ends the fit.
    progress: True or False; None shows a bar for long fits on a terminal.
    stop: "gap", or Wellner and Zhan's rule "step", "likelihood" or "fenchel" with threshold `tol`.

    >>> import npmle
    >>> result = npmle.solve(npmle.IntervalCensored([0, 0, 0, 2], [2, 2, 2, 5]))
    >>> result.converged, result.estimate.masses.tolist()
    (True, [0.75, 0.25])
    """

    def fit(chosen: Algorithm) -> Result:
        rules: dict[str, Any] = {"tol": tol, "max_iter": max_iter, "stop": stop}
        x = _first_point(problem, start)
        return run(problem, chosen, x, callback=callback, progress=progress, **rules)

    result = fit(chosen := choose(problem, algorithm))
    if not result.converged and chosen.missing(problem):  # an override showed only during the fit
        result = fit(choose(problem, algorithm))
    if not result.converged:
        warnings.warn(f"{result.algorithm}: {result.status}", ConvergenceWarning, stacklevel=2)
    return _for_reading(result)


def cross_check(problem: Problem, result: Result | None = None) -> CrossCheck:
    """Solve the problem with cvxpy, and compare with `result` or with the default fit."""
    return check_against_cvxpy(problem, solve(problem) if result is None else result)


def _for_reading(result: Result) -> Result:
    """With the summary that its kind of model calls for."""
    kinds = {
        EventTimes: SurvivalResult,
        EventCauses: SurvivalResult,
        SubjectCounts: RegressionResult,
    }
    kind = next((kind for need, kind in kinds.items() if not result.problem.lacks(need)), None)
    return (
        result
        if kind is None
        else kind(**{f.name: getattr(result, f.name) for f in fields(result)})
    )


def _first_point(problem: Problem, start: Any) -> Floats | None:
    if isinstance(start, Result):
        if start.problem is problem:
            return start.x.copy()
        try:
            return _first_point(problem, start.estimate)
        except TypeError:  # the problem cannot read its own kind of estimate
            start = start.x
    with np.errstate(all="ignore"):
        return None if start is None else problem.as_point(start)
