"""Choosing how far to go along a direction.

Backtracking under Armijo's condition, `gain(step) >= least * step * slope` (Nocedal and Wright,
2006, section 3.1), and an exact search for the root of the slope.
"""

import math
from collections.abc import Callable

from npmle.framework.arrays import EPSILON

_MOST_TRIALS = 100  # halving has by then run out of digits


def sufficient_step(
    gain: Callable[[float], float], slope: float, least: float = 0.1, most: float = math.inf
) -> float:
    """A step in (0, 1] whose gain is at least `least` times what the slope promises, or 0.

    With the default `most` this is step halving under Armijo's rule. A finite `most` also refuses
    a shortened step that keeps more than that proportion of the promise, as in Jongbloed's ICM.
    """
    short, long, step = 0.0, 1.0, 1.0
    for _ in range(_MOST_TRIALS):
        achieved, promised = gain(step), step * slope
        if not achieved >= least * promised:
            long = step
        elif step < 1 and achieved > most * promised:
            short = step
        else:
            return step
        step = (short + long) / 2
    return short


def best_step(slope: Callable[[float], float], longest: float, guess: float = 1.0) -> float:
    """The step in [0, longest] that maximises a concave function, given its derivative.

    Slopes stay accurate where values differ only by rounding. A slope that is not finite marks a
    point outside the domain.
    """
    from scipy.optimize import brentq

    short, wall, step = 0.0, math.inf, min(guess, longest)
    if not slope(0.0) > 0:
        return 0.0
    for _ in range(_MOST_TRIALS):
        value = slope(step)
        if not math.isfinite(value):
            wall = step
        elif value < 0:
            return brentq(slope, short, step, xtol=EPSILON * step, rtol=1e-10, disp=False)
        elif step == longest:
            return step
        else:
            short = step
        step = min(4 * step, longest) if wall == math.inf else (short + wall) / 2
    return short
