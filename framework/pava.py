"""Isotonic regression."""

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.jit import kernel


@kernel
def pava(values: Floats, weights: Floats, lower: float, upper: float) -> Floats:
    """The increasing sequence in a range that is nearest to `values` in weighted least squares.

    Pools adjacent violators (Ayer et al., 1955). Members of a pool come out exactly equal.
    """
    size = len(values)
    totals, masses = np.empty(size), np.empty(size)
    starts = np.empty(size + 1, np.int64)
    pools = 0
    for i in range(size):
        total, mass, start = values[i] * weights[i], weights[i], i
        while pools > 0 and totals[pools - 1] * mass >= total * masses[pools - 1]:
            pools -= 1
            total += totals[pools]
            mass += masses[pools]
            start = starts[pools]
        totals[pools], masses[pools], starts[pools] = total, mass, start
        pools += 1
    starts[pools] = size
    fitted = np.empty(size)
    level = lower
    for pool in range(pools):
        first, end = starts[pool], starts[pool + 1]
        # Dividing can round two nearly equal pools into the wrong order.
        level = max(level, values[first] if end == first + 1 else totals[pool] / masses[pool])
        for i in range(first, end):
            fitted[i] = min(level, upper)
    return fitted
