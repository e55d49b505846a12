"""Passes over the rows of a cumulative logit."""

import math

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel


@kernel
def logistic_terms(
    first: Indices, end: Indices, weights: Floats, levels: Floats, shifts: Floats
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """`sum(weights * log(S(first) * F(end)))`, where `F = expit(levels + shifts)` and `S = 1 - F`.

    Also its gradient and minus its curvature in the levels, its gradient in the shifts, and minus
    each row's curvature at its two ends.
    """
    gradient, ground = np.zeros(len(levels)), np.zeros(len(levels))
    residuals, bends = np.empty(len(first)), np.empty((2, len(first)))
    total = 0.0
    for i in range(len(first)):
        a, b, weight = first[i], end[i], weights[i]
        low, high = levels[a] + shifts[i], levels[b] + shifts[i]
        low_tail, high_tail = math.exp(-abs(low)), math.exp(-abs(high))
        total += weight * (
            min(high, 0.0) - max(low, 0.0) - math.log((1 + low_tail) * (1 + high_tail))
        )
        low_share, high_share = 1 / (1 + low_tail), 1 / (1 + high_tail)
        failed = weight * low_share * (1.0 if low > 0 else low_tail)
        surviving = weight * high_share * (high_tail if high > 0 else 1.0)
        bends[0, i] = weight * low_tail * low_share * low_share
        bends[1, i] = weight * high_tail * high_share * high_share
        residuals[i] = surviving - failed
        gradient[a] -= failed
        gradient[b] += surviving
        ground[a] += bends[0, i]
        ground[b] += bends[1, i]
    return total, gradient, ground, residuals, bends


@kernel
def add_border(first: Indices, end: Indices, bends: Floats, design: Floats, out: Floats) -> None:
    """Minus the second derivatives in one coefficient and one level."""
    for i in range(len(first)):
        for k in range(len(design)):
            out[k, first[i]] += bends[0, i] * design[k, i]
            out[k, end[i]] += bends[1, i] * design[k, i]
