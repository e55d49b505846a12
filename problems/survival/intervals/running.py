"""Sums over spans that keep their digits, by carrying each rounding error along (Knuth, 1969).

A plain running sum that a huge value enters and leaves has lost the small ones for good.
"""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import inlined, kernel


@inlined
def _two_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def span_totals(first: Indices, end: Indices, values: Floats, cells: int) -> Floats:
    """For each cell, the sum of the values of the spans that hold it."""
    changes = np.zeros((cells + 1, 2))
    for i in range(len(values)):
        a, b = first[i], end[i]
        changes[a, 0], error = _two_sum(changes[a, 0], values[i])
        changes[a, 1] += error
        changes[b, 0], error = _two_sum(changes[b, 0], -values[i])
        changes[b, 1] += error
    totals, high, low = np.empty(cells), 0.0, 0.0
    for j in range(cells):
        high, error = _two_sum(high, changes[j, 0])
        high, low = _two_sum(high, low + error + changes[j, 1])
        totals[j] = high
    return totals


@kernel
def span_sums(first: Indices, end: Indices, values: Floats) -> Floats:
    """For each span, the sum of the values of its cells."""
    running = np.zeros((len(values) + 1, 2))
    for j in range(len(values)):
        running[j + 1, 0], error = _two_sum(running[j, 0], values[j])
        running[j + 1, 1] = running[j, 1] + error
    sums = np.empty(len(first))
    for i in range(len(first)):
        a, b = first[i], end[i]
        sums[i] = (running[b, 0] - running[a, 0]) + (running[b, 1] - running[a, 1])
    return sums
