"""A survival problem with one more row, which survives a given time or fails by it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.result import Result
from npmle.problems.censoring.entry import DelayedEntry
from npmle.problems.censoring.models import Censored
from npmle.problems.censoring.multiplicative import MultiplicativeCensored
from npmle.problems.mixtures.matrix import LikelihoodMatrix, check_size

Tilted = tuple[Any, Callable[[Result], float]]
"""The problem, and how to read the added row's likelihood from its result."""


def require_curve(problem: Any) -> None:
    if not isinstance(problem, Censored | DelayedEntry | MultiplicativeCensored):
        raise TypeError(f"this method is for survival curves, not for {type(problem).__name__}")


def observed_times(problem: Any) -> Floats:
    """Where the limits can change."""
    if isinstance(problem, MultiplicativeCensored):
        return problem._support
    rows = problem._rows
    if rows.entry is None:
        return rows.times()
    times = np.unique(np.concatenate([rows.times(), rows.entry, [rows.given]]))
    return times[np.isfinite(times) & (times >= rows.given)]


def certain_until(problem: Any) -> float:
    """The curve is one by definition up to this time."""
    if isinstance(problem, DelayedEntry):
        rows = problem._rows
        first = rows.entry[rows.weights > 0].min()
        return max(rows.given, first if rows.closed == "right" else np.nextafter(first, -np.inf))
    return 0.0 if isinstance(problem, MultiplicativeCensored) else -np.inf


def tilted(problem: Any, time: float, survives: bool, weight: float) -> Tilted:
    if isinstance(problem, MultiplicativeCensored):
        return _multiplicative(problem, time, survives, weight)
    rows = problem._rows.half_open()
    origin = certain_until(problem)
    left, right = (time, np.inf) if survives else (origin, time)
    rows = rows._replace(
        left=np.append(rows.left, left),
        right=np.append(rows.right, right),
        weights=np.append(rows.weights, weight),
        entry=None if rows.entry is None else np.append(rows.entry, origin),
    )
    model = Censored if rows.entry is None else DelayedEntry
    return model(rows), lambda fit: float((fit.estimate.sf if survives else fit.estimate.cdf)(time))


def _multiplicative(
    problem: MultiplicativeCensored, time: float, survives: bool, weight: float
) -> Tilted:
    complete, incomplete = (values[:, None] for values in problem._samples)
    points = np.union1d(problem._support, [time, np.nextafter(time, np.inf)])
    check_size(len(complete) + len(incomplete), len(points))
    added = (points > time) == survives
    matrix = np.vstack([complete == points, (incomplete <= points) / points, added])
    weights = np.append(np.ones(len(matrix) - 1), weight)
    return LikelihoodMatrix(matrix, weights=weights), lambda fit: float(fit.x @ added)
