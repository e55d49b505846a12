"""Choosing an algorithm and running it."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from npmle import algorithms
from npmle.framework.algorithm import Algorithm, name_of
from npmle.framework.arrays import Floats
from npmle.framework.driver import run
from npmle.framework.errors import ConvergenceWarning, UnsupportedAlgorithmError
from npmle.framework.problem import Problem
from npmle.framework.reference import CrossCheck, check_against_cvxpy
from npmle.framework.result import Result
from npmle.framework.stopping import State

# Fastest first: the default is the first that fits.
_BY_SPEED: tuple[Algorithm, ...] = (
    algorithms.Newton(),
    algorithms.InteriorPoint(),
    algorithms.Dykstra(),
    algorithms.CNM(settle=True),
    algorithms.Hybrid(),
    algorithms.ICM(),
    algorithms.Partan(),
    algorithms.CN1(),
    algorithms.CN1O(),
    algorithms.AcceleratedMM(),
    algorithms.ISDM(),
    algorithms.GradientProjection(),
    algorithms.VEM(),
    algorithms.EM(),
    algorithms.MM(),
    algorithms.VDM(),
)
_BY_NAME = {algorithm.name: type(algorithm) for algorithm in _BY_SPEED}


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
    result = run(
        problem,
        choose(problem, algorithm),
        _first_point(problem, start),
        tol=tol,
        max_iter=max_iter,
        stop=stop,
        callback=callback,
        progress=progress,
    )
    if not result.converged:
        warnings.warn(f"{result.algorithm}: {result.status}", ConvergenceWarning, stacklevel=2)
    return result


def algorithms_for(problem: Problem) -> list[str]:
    """The names of the algorithms whose needs the problem meets, the default first."""
    return [algorithm.name for algorithm in _BY_SPEED if not algorithm.missing(problem)]


def cross_check(problem: Problem, result: Result | None = None) -> CrossCheck:
    """Solve the problem with cvxpy, and compare with `result` or with the default fit."""
    return check_against_cvxpy(problem, solve(problem) if result is None else result)


def choose(problem: Problem, algorithm: str | Algorithm | None) -> Algorithm:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an npmle.Problem, not {type(problem).__name__}")
    if algorithm is None:
        algorithm = next((each for each in _BY_SPEED if not each.missing(problem)), "icm")
    if isinstance(algorithm, str):
        if algorithm not in _BY_NAME:
            raise _unsupported(problem, f"there is no algorithm named {algorithm!r}")
        algorithm = _BY_NAME[algorithm]()
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be a name or an Algorithm instance, not {algorithm!r}")
    if missing := algorithm.missing(problem):
        name = name_of(algorithm)
        lacks = f"{name} needs what this {type(problem).__name__} lacks: {'; '.join(missing)}"
        raise _unsupported(problem, lacks)
    return algorithm


def _unsupported(problem: Problem, cause: str) -> UnsupportedAlgorithmError:
    return UnsupportedAlgorithmError(f"{cause}. These fit: {', '.join(algorithms_for(problem))}")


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
