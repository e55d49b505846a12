"""Testing a model's members against each other."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import CvxpyObjective, EMMap, FixedCone, MMMap
from npmle.framework.certificate import FEASIBILITY
from npmle.framework.cones.base import Cone
from npmle.framework.driver import run
from npmle.framework.problem import Problem
from npmle.solving import choose

_STEPS = 10.0 ** -np.arange(2, 9)  # one of them suits the scale; any that agrees is enough
_AGREEMENT = 1e-4


def check_problem(problem: Problem) -> None:
    """Raise an `AssertionError` that names the first member found to be wrong.

    It checks the start, the derivatives, concavity, any EM or MM map, any cvxpy objective and the
    certificate, at a few seeded random points. Use a small instance.
    """
    with np.errstate(all="ignore"):
        points = [_checked_start(problem)]
        if not problem.lacks(FixedCone):
            points = _points_near(problem, points[0])
            _check_gradient(problem, points)
            _check_concavity(problem, points)
            _check_hessian(problem, points)
            if not problem.lacks(CvxpyObjective):
                _check_cvxpy(problem, points)
        for capability, name in ((EMMap, "em_step"), (MMMap, "mm_step")):
            if not problem.lacks(capability):
                _check_ascent(problem, name, points)
        _check_certificate(problem, points)


def _require(condition: Any, member: str, fault: str) -> None:
    if not condition:
        raise AssertionError(f"{member}: {fault}")


def _rounding(problem: Problem, x: Floats) -> float:
    return 1e-10 * (abs(problem.objective(x)) + problem.total_weight)


def _checked_start(problem: Problem) -> Floats:
    x = np.asarray(problem.start(), float)
    if not problem.lacks(FixedCone):
        _require(isinstance(problem.cone, Cone), "cone", "it must be a property that gives a cone")
        size = problem.cone.size
        _require(
            x.shape == (size,), "start", f"its shape is {x.shape}, but the cone's is ({size},)"
        )
        violation = problem.violation(x)
        _require(violation <= FEASIBILITY, "start", f"it is outside the cone by {violation:.3g}")
    value = problem.objective(x)
    _require(np.ndim(value) == 0, "objective", "it must return one number")
    _require(np.isfinite(value), "start", f"the objective is {value} there")
    return x


def _points_near(problem: Problem, start: Floats) -> list[Floats]:
    """Feasible points with finite objectives, off the boundary as far as can be."""
    rng, size = np.random.default_rng(0), len(start)
    scale = np.abs(start).max(initial=0.0) or 1.0
    points = []
    for spread in (0.1, 0.3, 0.3, 1.0, 1.0, 3.0):
        noisy = start + spread * scale * rng.standard_normal((8, size))
        target = np.mean([problem.cone.project(each, np.ones(size)) for each in noisy], axis=0)
        trials = (start + (target - start) * 0.7**k for k in range(1, 60))
        points.append(next((x for x in trials if np.isfinite(problem.objective(x))), start))
    return points


def _nearest_difference(function: Callable[[float], float], claimed: float) -> tuple[float, bool]:
    """The central difference at zero that is nearest to the claim, and whether it bears it out."""
    values = np.array([[function(step), function(-step)] for step in _STEPS])
    differences = (values[:, 0] - values[:, 1]) / (2 * _STEPS)
    if np.isfinite(claimed) and not np.isfinite(differences).any():
        return claimed, True
    best = np.nan_to_num(np.abs(differences - claimed), nan=np.inf).argmin()
    noise = 1e-12 * np.abs(values[best]).max()
    return differences[best], abs(differences[best] - claimed) <= _AGREEMENT * abs(
        claimed
    ) + noise * 1e3


def _check_gradient(problem: Problem, points: list[Floats]) -> None:
    for x, y in pairwise(points):
        middle, direction = (x + y) / 2, y - x
        gradient = np.asarray(problem.gradient(middle))
        _require(
            gradient.shape == x.shape, "gradient", f"its shape is {gradient.shape}, not {x.shape}"
        )

        def along(step: float, middle: Floats = middle, direction: Floats = direction) -> float:
            return problem.objective(middle + step * direction)

        claimed = float(gradient @ direction)
        found, agrees = _nearest_difference(along, claimed)
        _require(
            agrees,
            "gradient",
            f"it gives a slope of {claimed:.6g}, but the objective has {found:.6g}",
        )


def _check_concavity(problem: Problem, points: list[Floats]) -> None:
    for x, y in pairwise(points):
        dip = (problem.objective(x) + problem.objective(y)) / 2 - problem.objective((x + y) / 2)
        _require(
            dip <= _rounding(problem, x),
            "objective",
            f"it is not concave: it dips {dip:.3g} below a chord",
        )


def _check_hessian(problem: Problem, points: list[Floats]) -> None:
    x = np.mean(points, axis=0)
    claimed = np.asarray(problem.hessian_diagonal(x))
    _require(
        claimed.shape == x.shape, "hessian_diagonal", f"its shape is {claimed.shape}, not {x.shape}"
    )
    for j in np.random.default_rng(0).permutation(len(x))[:30]:
        unit = np.where(np.arange(len(x)) == j, abs(x[j]) or 1.0, 0.0)

        def along(step: float, j: Any = j, unit: Floats = unit) -> float:
            return problem.gradient(x + step * unit)[j]

        found, agrees = _nearest_difference(along, claimed[j] * unit[j])
        fault = f"entry {j} is {claimed[j]:.6g}, but differences give {found / unit[j]:.6g}"
        _require(agrees, "hessian_diagonal", fault)
        _require(
            found <= 1e-6 * (1 + np.abs(claimed * unit[j]).max()),
            "objective",
            f"it is not concave in entry {j}",
        )


def _check_cvxpy(problem: Any, points: list[Floats]) -> None:
    import cvxpy

    if not len(points[0]):
        return
    variable = cvxpy.Variable(len(points[0]))
    expression = problem.cvxpy_objective(variable)
    _require(expression.is_concave(), "cvxpy_objective", "cvxpy cannot tell that it is concave")
    for x in points:
        variable.value = x
        theirs, ours = float(np.squeeze(expression.value)), problem.objective(x)
        agrees = abs(theirs - ours) <= 100 * _rounding(problem, x)
        _require(agrees, "cvxpy_objective", f"it gives {theirs:.9g} where the model has {ours:.9g}")


def _check_ascent(problem: Problem, name: str, points: list[Floats]) -> None:
    for x in points:
        y = getattr(problem, name)(x.copy())
        _require(problem.violation(y) <= FEASIBILITY, name, "it leaves the cone")
        loss = problem.objective(x) - problem.objective(y)
        _require(loss <= _rounding(problem, x), name, f"it goes downhill by {loss:.3g}")


def _check_certificate(problem: Problem, points: list[Floats]) -> None:
    # With no tolerance, a certificate that is too eager cannot end this search.
    best = run(problem, choose(problem, None), tol=0.0, max_iter=300, stop="likelihood")
    for x in points if problem.violation(best.x) <= FEASIBILITY else []:
        certificate = problem.certificate(x)
        _require(
            hasattr(certificate, "holds"), "certificate", "it must return an npmle.Certificate"
        )
        shortfall = best.loglik - problem.objective(x) - 100 * _rounding(problem, x)
        enough = certificate.gap >= (shortfall if certificate.is_bound else shortfall / 1000)
        _require(
            enough,
            "certificate",
            f"its gap is {certificate.gap:.3g} at a point {shortfall:.3g} below another",
        )
