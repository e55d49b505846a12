"""The quadratic model of an objective that its gradient and Hessian diagonal give.

f(x + d) ~ f(x) + gradient @ d - sum(curvatures * d**2) / 2

Its maximum over the cone is a weighted projection: the step of the iterative convex minorant
algorithm (Groeneboom and Wellner, 1992). The gain that it predicts estimates the gap.
"""

import math
from typing import NamedTuple

import numpy as np

from npmle.framework import conjugate
from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import Concave
from npmle.framework.jit import kernel

_INWARD = 1e-12  # far enough for a finite gradient, and too near to change it
_LONGEST_REACH = 1e6  # of a step along a flat coordinate, in units of the largest coordinate
_MOST_CONJUGATE_STEPS = 50  # each costs a gradient; fewer can miss a long ridge


class Move(NamedTuple):
    """A feasible point to head for, and the objective's slope on setting out."""

    target: Floats
    slope: float


def finite_gradient(problem: Concave, x: Floats) -> Floats:
    """The gradient, taken just inside the cone where the boundary gives 0/0 or infinity."""
    gradient = np.asarray(problem.gradient(x), float)
    if math.isfinite(gradient.dot(gradient)):  # quicker than a test of each entry
        return gradient
    for inwards in (lambda: problem.start() - x, lambda: problem.cone.inwards(x)):
        if np.isfinite(gradient).all():
            break
        inside = problem.gradient(x + _INWARD * inwards())
        gradient = np.where(np.isfinite(gradient), gradient, inside)
    return gradient


def diagonal_move(problem: Concave, x: Floats) -> Move:
    """Towards the maximum over the cone of the diagonal model: the plain ICM step."""
    x = np.ascontiguousarray(x, float)
    gradient = finite_gradient(problem, x)
    hessian = np.ascontiguousarray(problem.hessian_diagonal(x), float)
    peak, weights = _unconstrained_peak(x, gradient, hessian)
    target = problem.cone.project(peak, weights)
    return Move(target, _slope(x, target, gradient, weights))


def newton_decrement(problem: Concave, x: Floats, thorough_below: float) -> float:
    """An estimate of the gap from first and second derivatives alone.

    The diagonal model misses long narrow ridges. Once it promises little, conjugate gradients on
    differences of the gradient follow them.
    """
    target, slope = diagonal_move(problem, x)
    if not slope <= thorough_below:
        return slope
    face = problem.cone.active_face(x) & problem.cone.active_face(target)
    return max(slope, _decrement_on_face(problem, x, face))


def _decrement_on_face(problem: Concave, x: Floats, face: Flags) -> float:
    cone = problem.cone
    gradient = finite_gradient(problem, x)

    def multiply(direction: Floats) -> Floats:
        probe = 1e-6 * (np.abs(x).max() or 1.0) / np.abs(direction).max()
        probe = min(probe, cone.longest_step(x, direction, face)[0] / 2)
        change = (gradient - finite_gradient(problem, x + probe * direction)) / (probe or 1.0)
        return cone.along_face(face, change)[0]

    def within_the_cone(step: Floats, direction: Floats, length: float) -> float:
        if cone.longest_step(x, direction, face)[0] == 0:  # no difference could be taken
            return 0.0
        return min(length, cone.longest_step(x + step, direction, face)[0])

    residual, steps = cone.along_face(face, gradient)[0], min(2 * len(x), _MOST_CONJUGATE_STEPS)
    return conjugate.solve(multiply, np.copy, within_the_cone, residual, 1e-10, steps)[1]


@kernel
def _unconstrained_peak(x: Floats, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
    """Where each coordinate's parabola peaks, and its curvature made positive and finite."""
    scale, largest, least = 0.0, 0.0, np.inf
    for j in range(len(x)):
        scale = max(scale, abs(x[j]))
        if 0 < -hessian[j] < np.inf:
            largest, least = max(largest, -hessian[j]), min(least, -hessian[j])
    scale = scale if scale > 0 else 1.0
    # A weight far below the others would cost a projection all its digits.
    largest, flat = (largest, 1e-4 * least) if largest > 0 else (1.0, 0.0)
    peak, weights = np.empty(len(x)), np.empty(len(x))
    for j in range(len(x)):
        weight = flat if hessian[j] == 0 else -hessian[j] if -hessian[j] < np.inf else largest
        weights[j] = max(weight, abs(gradient[j]) / (_LONGEST_REACH * scale), 1e-30 * largest)
        peak[j] = x[j] + gradient[j] / weights[j]
    return peak, weights


@kernel
def _slope(x: Floats, target: Floats, gradient: Floats, weights: Floats) -> float:
    slope, square = 0.0, 0.0
    for j in range(len(x)):
        step = target[j] - x[j]
        slope += gradient[j] * step
        square += weights[j] * step * step
    # A projection guarantees slope >= square, and near the maximum only the square has digits left.
    return square if slope < square else slope
