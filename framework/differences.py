"""Derivatives by differences: to check a claimed one, or to stand in for one that is not given."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from npmle.framework.arrays import EPSILON, Floats
from npmle.framework.capabilities import Concave

_STEPS = 10.0 ** -np.arange(2, 9)  # one of them suits the scale; any that agrees is enough
_AGREEMENT = 1e-4  # differences seldom give more digits, and a slip in a formula costs more


def along(
    function: Callable[[Floats], Any], x: Floats, direction: Floats
) -> Callable[[float], Any]:
    return lambda step: function(x + step * direction)


def bears_out(function: Callable[[float], float], claimed: float) -> tuple[float, bool]:
    """The central difference at zero that is nearest to the claim, and whether the two agree."""
    values = np.array([[function(step), function(-step)] for step in _STEPS])
    differences = (values[:, 0] - values[:, 1]) / (2 * _STEPS)
    if np.isfinite(claimed) and not np.isfinite(differences).any():
        return claimed, True
    best = np.nan_to_num(np.abs(differences - claimed), nan=np.inf).argmin()
    allowed = _AGREEMENT * abs(claimed) + 1e-9 * np.abs(values[best]).max()
    return differences[best], abs(differences[best] - claimed) <= allowed


def gradient_change(
    problem: Concave, x: Floats, gradient: Floats, direction: Floats, length: float
) -> Floats:
    """The Hessian times a direction, over `length` of it.

    The step may leave the cone by a hair. Entries that are undefined there are taken from the other
    side, or from a shorter step.
    """
    change = np.full(len(x), np.nan)
    for step in (length, -length, 1e-3 * length, -1e-3 * length):
        try:
            found = (problem.gradient(x + step * direction) - gradient) / step
        except (ValueError, ArithmeticError):  # as from math.log, or a Cholesky factor
            continue
        if step == length and math.isfinite(found.dot(found)):
            return found
        change = np.where(np.isfinite(change), change, found)
        if np.isfinite(change).all():
            break
    return np.where(np.isfinite(change), change, 0.0)


def scale_of(x: Floats, gradient: Floats) -> float:
    """The size of `x`; or, where that is as good as zero, how far it goes to gain one unit."""
    return max(float(np.abs(x).max()), 1 / max(float(np.abs(gradient).max()), 1.0))


def probe_length(x: Floats, curvatures: Floats, total_weight: float) -> float:
    """How far to step for a difference, in standard errors.

    Over so short a step, the curvature of a log-likelihood changes by about that proportion. The
    rounding of `x` costs `EPSILON * x / step`, and this length balances the two.
    """
    unit = math.sqrt(min(total_weight, 1.0))
    size_of_x = math.sqrt(float(curvatures @ x**2))
    return max(1e-6 * unit, math.sqrt(EPSILON * unit * size_of_x), 1e4 * EPSILON * size_of_x)


def probe_steps(x: Floats, curvatures: Floats, total_weight: float) -> Floats:
    """A step of that length for each variable, and one that `x` can hold exactly."""
    steps = probe_length(x, curvatures, total_weight) / np.sqrt(curvatures)
    # A variable with hardly any curvature here may have much more nearby.
    steps = np.minimum(steps, max(1e-3 * np.abs(x).max(), 1e3 * np.median(steps)))
    steps = np.maximum(steps, 1e3 * EPSILON * np.abs(x))
    return (x + steps) - x


def positive_curvatures(curvatures: Floats, x: Floats, gradient: Floats) -> Floats:
    """With a stand-in for each that is zero, infinite or missing."""
    # A variable whose slope hardly changes over the size of `x` is as good as linear.
    least = 1e-8 * np.abs(gradient) / scale_of(x, gradient)
    is_usable = (curvatures > 1e-100) & (curvatures < 1e100)
    if is_usable.all():
        return np.maximum(curvatures, least)
    if is_usable.any():
        typical = float(np.median(curvatures[is_usable]))
        largest = float(curvatures[is_usable].max())
    else:
        typical = largest = 1e8 * least.max() or 1.0
    stand_ins = np.where(curvatures >= 1e100, largest, typical)
    return np.fmax(np.where(is_usable, curvatures, stand_ins), least)
