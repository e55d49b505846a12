"""Refining many one-dimensional maxima at once."""

from collections.abc import Callable

import numpy as np

from npmle.framework.arrays import Floats

_FRACTIONS = np.linspace(-1, 1, 9)[:, None]


def zoom(
    function: Callable[[Floats], Floats], low: Floats, best: Floats, high: Floats, rounds: int
) -> tuple[Floats, Floats]:
    """The location and height of a maximum in each bracket; never lower than at `best`.

    Each round tries four points on either side of the best so far and narrows the bracket
    fourfold. It needs no derivative, and copes with kinks and jumps.
    """
    each = np.arange(len(best))
    for _ in range(rounds):
        trials = best + _FRACTIONS * np.where(_FRACTIONS < 0, best - low, high - best)
        trials = trials.clip(low, high)
        values = function(trials)
        heights = values.max(axis=0)
        winner = np.where(values[4] == heights, 4, values.argmax(axis=0))
        low, best, high = (trials[(winner + shift).clip(0, 8), each] for shift in (-1, 0, 1))
    return best, heights
