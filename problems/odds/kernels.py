"""Passes over the rows of a cumulative logit."""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.elementary import exp, log
from npmle.framework.jit import kernel, summing_kernel


@summing_kernel
def logistic_terms(
    first: Indices, end: Indices, weights: Floats, levels: Floats, shifts: Floats
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """`sum(weights * log(S(first) * F(end)))`, where `F = expit(levels + shifts)` and `S = 1 - F`.

    Also its gradient and minus its curvature in the levels, its gradient in the shifts, and minus
    each row's curvature at its two ends.
    """
    rows = len(first)
    # The arithmetic has a loop of its own, since reaching into the levels does not vectorise.
    failed, surviving, bends = np.empty(rows), np.empty(rows), np.empty((2, rows))
    for i in range(rows):
        failed[i], surviving[i] = levels[first[i]] + shifts[i], levels[end[i]] + shifts[i]
    total = 0.0
    for i in range(rows):
        low, high, weight = failed[i], surviving[i], weights[i]
        low_tail, high_tail = exp(-abs(low)), exp(-abs(high))
        both = (1 + low_tail) * (1 + high_tail)
        total += weight * ((high if high < 0 else 0.0) - (low if low > 0 else 0.0) - log(both))
        low_share, high_share = 1 / (1 + low_tail), 1 / (1 + high_tail)
        failed[i] = weight * low_share * (1.0 if low > 0 else low_tail)
        surviving[i] = weight * high_share * (high_tail if high > 0 else 1.0)
        bends[0, i] = weight * low_tail * low_share * low_share
        bends[1, i] = weight * high_tail * high_share * high_share
    gradient, ground = np.zeros(len(levels)), np.zeros(len(levels))
    for i in range(rows):
        a, b = first[i], end[i]
        gradient[a] -= failed[i]
        gradient[b] += surviving[i]
        ground[a] += bends[0, i]
        ground[b] += bends[1, i]
    residuals = surviving
    for i in range(rows):
        residuals[i] -= failed[i]
    return total if total == total else -np.inf, gradient, ground, residuals, bends


@kernel
def add_border(first: Indices, end: Indices, bends: Floats, design: Floats, out: Floats) -> None:
    """Minus the second derivatives in one coefficient and one level."""
    for i in range(len(first)):
        for k in range(len(design)):
            out[k, first[i]] += bends[0, i] * design[k, i]
            out[k, end[i]] += bends[1, i] * design[k, i]
