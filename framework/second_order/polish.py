"""Newton's method on a face, so that the constraints which bind hold exactly.

The face is corrected as it goes: a row that a step would cross is held, and one whose multiplier
is negative is released (the primal-dual active set method of Hintermüller, Ito and Kunisch, 2002).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.line_search import sufficient_step
from npmle.framework.second_order.constraints import Pools
from npmle.framework.second_order.equations import NewtonEquations
from npmle.framework.second_order.objective import Objective, diagonal_matrix
from npmle.framework.second_order.saddle import Saddle

_ACCURACY = 1e-8  # of each solution; two steps then use up the digits of the gradient
_MOST_CORRECTIONS = 8  # of the face; if it takes more, the guess was poor
_MOST_STEPS = 200


class Iterate(NamedTuple):
    x: Floats
    multipliers: Floats
    gap: float
    """As the method expects it to be. It certifies nothing."""
    is_on_face: bool = False


def onto_face(saddle: Saddle, pools: Pools, held: Flags, x: Floats, weights: Floats) -> Floats:
    """The nearest point at which the held rows have no slack. `pools` are those of these rows."""
    constraints = saddle.constraints
    x = pools.levelled(x, weights)
    if not pools.other_rows.any():
        return x
    missed = np.where(pools.other_rows, -constraints.slacks(x), 0.0)
    if np.all(np.abs(missed) <= constraints.rounding(x)):
        return x
    zeros, size_of_x = np.zeros(len(x)), float(np.abs(x).max())
    softness = np.where(held, 0.0, np.inf)
    saddle.factorise(diagonal_matrix(weights), zeros, weights, softness, size_of_x)
    return pools.levelled(x + saddle.solve(zeros, missed).x, weights)


def polished(
    objective: Objective, saddle: Saddle, x: Floats, multipliers: Floats, held: Flags
) -> Iterator[Iterate]:
    """Feasible points on the face of the maximum, from a guess at it. None if the guess is poor."""
    constraints = saddle.constraints
    equations = NewtonEquations(objective, saddle)
    weights = objective.bending(x).curvatures
    may_leave = ~constraints.is_equation
    pools, corrections, least_decrement, idle = None, 0, math.inf, 0
    for _ in range(_MOST_STEPS):
        if pools is None:
            pools = Pools(constraints, held)
            on_face = onto_face(saddle, pools, held, x, weights)
            if not math.isfinite(objective.remainder(x, on_face)):
                return
            x, multipliers = on_face, multipliers * held
        gradient = objective.gradient(x)
        equations.set_up(x, np.where(held, 0.0, np.inf))
        imbalance = gradient + constraints.transpose @ multipliers
        (move, change), decrement, _ = equations.solve(imbalance, None, _ACCURACY, 0.0)
        if not math.isfinite(decrement):
            return
        multipliers = (multipliers + change) * held
        target = x + move
        entering = ~held & (constraints.slacks(target) < 0)
        leaving = held & may_leave & (multipliers < 0)
        if entering.any() or leaving.any():
            if (corrections := corrections + 1) > _MOST_CORRECTIONS:
                return
            # A row with neither slack nor multiplier would otherwise come and go for ever.
            may_leave &= ~leaving
            held, pools = (held | entering) & ~leaving, None
            continue

        length = _step_length(objective, x, move, decrement)
        x = onto_face(saddle, pools, held, x + length * move, weights)
        yield Iterate(x, multipliers, decrement, True)
        is_progress = decrement < least_decrement / 2 or length * decrement > 1e-6 * _scale(
            x, weights
        )
        idle = 0 if is_progress else idle + 1
        least_decrement = min(least_decrement, decrement)
        if idle > 2 or not length:
            return


def _scale(x, weights):
    return 1e-12 * float(weights @ x**2)


def _step_length(objective: Objective, x: Floats, move: Floats, decrement: float) -> float:
    def gain(length: float) -> float:
        return length * decrement + objective.remainder(x, x + length * move)

    return sufficient_step(gain, decrement)
