"""The whole method: follow the central path until the face shows, and then finish on that face."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.second_order.barrier import BarrierPath, path_from
from npmle.framework.second_order.central_path import step
from npmle.framework.second_order.objective import Objective
from npmle.framework.second_order.polish import Iterate, polished
from npmle.framework.second_order.saddle import Saddle

# Of each solution of Newton's equations. A path that jams begins again with the next.
_ACCURACIES = (1e-4, 1e-7, 1e-10)
_MOST_STEPS = 250
_MOST_IDLE_STEPS = 25  # in which the gap does not halve
_MOST_LATE_ATTEMPTS = 3  # at a face, once the goal is reached; rounding soon hides which it is


def iterates(objective: Objective, saddle: Saddle, x: Floats, goal: float) -> Iterator[Iterate]:
    """From a feasible `x`. Points within `goal` of the maximum lie on its face, if it is found."""
    constraints = saddle.constraints
    if not constraints.inequalities:
        guess = Iterate(x, np.zeros(len(constraints.floors)), math.inf)
        yield from polished(objective, saddle, guess, constraints.is_equation, goal)
        return
    for accuracy in _ACCURACIES:
        path = path_from(objective, saddle, x)
        path.accuracy = accuracy
        is_done = yield from _follow(objective, saddle, path, goal)
        if is_done:
            return
        x = path.x


def _follow(
    objective: Objective, saddle: Saddle, path: BarrierPath, goal: float
) -> Generator[Iterate, None, bool]:
    """Returns whether it got as near as rounding allows."""
    first_gap = path.mean_product(0.0) * len(path.slacks)
    goal = goal or 1e-13 * first_gap
    attempt_at = min(max(100 * goal, 1e-11 * first_gap), 1e-4 * first_gap)
    least_gap, idle_steps, late_attempts = math.inf, 0, 0
    for _ in range(_MOST_STEPS):
        mu = step(path)
        idle_steps += 1
        if path.gap < least_gap / 2:
            least_gap, idle_steps = path.gap, 0
        is_stuck = not mu > 0 or idle_steps > _MOST_IDLE_STEPS
        here = Iterate(path.x, path.multipliers, path.gap)
        if path.gap <= attempt_at or is_stuck:
            on_face = None
            for on_face in polished(objective, saddle, here, path.binding.copy(), goal):
                yield on_face
            if on_face is not None and on_face.gap <= goal:
                return True
            attempt_at = path.gap / 30
            late_attempts += path.gap <= goal
        if is_stuck or late_attempts == _MOST_LATE_ATTEMPTS:
            break
        if path.gap > 10 * goal:  # a nearer point would end the fit before it is on the face
            yield here
    yield here
    return False
