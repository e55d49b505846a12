"""The whole method: follow the central path until the face shows, and then finish on that face."""

from collections.abc import Iterator

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.second_order.barrier import path_from
from npmle.framework.second_order.central_path import step
from npmle.framework.second_order.objective import Objective
from npmle.framework.second_order.polish import Iterate, polished
from npmle.framework.second_order.saddle import Saddle

_MOST_STEPS = 300  # only a guard against a stall
DEBUG = False


def iterates(objective: Objective, saddle: Saddle, x: Floats, goal: float) -> Iterator[Iterate]:
    """From a feasible `x`. Points within `goal` of the maximum lie on its face, if it is found."""
    constraints = saddle.constraints
    if not constraints.inequalities:
        multipliers = np.zeros(len(constraints.floors))
        yield from polished(objective, saddle, x, multipliers, constraints.is_equation)
        return
    path = path_from(objective, saddle, x)
    first_gap = (
        path.mean_product0()
        if False
        else float(path.slacks @ path.multipliers[: constraints.inequalities])
    )
    attempt_at = max(100 * goal, 1e-11 * first_gap)
    attempt_at = min(attempt_at, 1e-4 * first_gap)
    attempts = 0
    for _ in range(_MOST_STEPS):
        mu = step(path)
        if DEBUG:
            print(
                f"mu {mu:.2e} gap {path.gap:.2e} dec {path.decrement:.1e} len {path.length:.2f} lag {path.lag():.1e} method {saddle._method} ref {saddle._refinements} bind {path.binding.sum()} evals {getattr(objective, 'evals', 0)}"
            )
        if not (mu > 0 and path.length > 0):
            break
        here = Iterate(path.x, path.multipliers, path.gap)
        if path.gap > attempt_at:
            if path.gap > 10 * goal:
                yield here
            continue
        if DEBUG:
            print("polish")
        yield from polished(objective, saddle, path.x, path.multipliers, path.binding.copy())
        attempt_at = path.gap / 100
        if (attempts := attempts + 1) > 3:
            break
    yield Iterate(path.x, path.multipliers, path.gap)
