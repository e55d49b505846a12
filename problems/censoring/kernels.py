"""Passes over the spans for `sum(weights * log(cdf[end] - cdf[first]))`."""

import math

import numpy as np

from npmle.framework.arrays import EPSILON, Floats, Indices
from npmle.framework.jit import kernel


@kernel
def loglik(first: Indices, end: Indices, weights: Floats, cdf: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        probability = cdf[end[i]] - cdf[first[i]]
        if not probability > 0:
            return -np.inf
        total += weights[i] * math.log(probability)
    return total


@kernel
def derivatives(
    first: Indices, end: Indices, weights: Floats, cdf: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient and Hessian diagonal at every boundary, and each span's stiffness."""
    gradient, hessian, stiffness = np.zeros(len(cdf)), np.zeros(len(cdf)), np.empty(len(first))
    for i in range(len(first)):
        a, b = first[i], end[i]
        inverse = 1 / (cdf[b] - cdf[a])
        pull = weights[i] * inverse
        stiffness[i] = pull * inverse
        gradient[a] -= pull
        gradient[b] += pull
        hessian[a] -= pull * inverse
        hessian[b] -= pull * inverse
    return gradient, hessian, stiffness


@kernel
def tail_sums(gradient: Floats) -> Floats:
    """Derivatives in the masses, from those in the cdf."""
    sums, total = np.empty(len(gradient) - 1), 0.0
    for j in range(len(sums) - 1, -1, -1):
        total += gradient[j + 1]
        sums[j] = total
    return sums


@kernel
def remainder(first: Indices, end: Indices, weights: Floats, old: Floats, new: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        a, b = first[i], end[i]
        if not new[b] > new[a]:
            return -np.inf
        change = ((new[b] - old[b]) - (new[a] - old[a])) / (old[b] - old[a])
        if abs(change) < 0.01:
            series = -1 / 2 + change * (1 / 3 + change * (-1 / 4 + change / 5))
            total += weights[i] * change * change * series
        else:
            total += weights[i] * (math.log((new[b] - new[a]) / (old[b] - old[a])) - change)
    return total


@kernel
def steepest_despite_rounding(first: Indices, end: Indices, weights: Floats, cdf: Floats) -> float:
    """A bound like the steepest mass derivative, which the rounding of tiny masses cannot spoil.

    For any positive `q`, the maximum exceeds the objective at row likelihoods `p` by at most
    `max(A.T @ (w / q)) + sum(w * (q / p - 1)) - sum(w)`. Here `q` is `p` plus its rounding error.
    """
    gradient, price = np.zeros(len(cdf)), 0.0
    for i in range(len(first)):
        a, b = first[i], end[i]
        probability, error = cdf[b] - cdf[a], EPSILON * cdf[b]
        pull = weights[i] / (probability + error)
        gradient[a] -= pull
        gradient[b] += pull
        price += weights[i] * error / probability
    steepest = -np.inf
    for derivative in tail_sums(gradient):
        steepest = max(steepest, derivative)
    return steepest + price


@kernel
def log_jumps(
    first: Indices, end: Indices, weights: Floats, levels: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """`sum(weights * log(1 - exp(levels[first] - levels[end])))`, and then as `derivatives`.

    This is the part of a row's likelihood that joins its two ends, both in log odds and in
    cumulative hazard.
    """
    gradient, hessian = np.zeros(len(levels)), np.zeros(len(levels))
    total, stiffness = 0.0, np.empty(len(first))
    for i in range(len(first)):
        a, b = first[i], end[i]
        inside = -math.expm1(levels[a] - levels[b])
        total += weights[i] * math.log(inside) if inside > 0 else -np.inf
        pull = weights[i] * (1 - inside) / inside
        stiffness[i] = pull / inside
        gradient[a] -= pull
        gradient[b] += pull
        hessian[a] -= stiffness[i]
        hessian[b] -= stiffness[i]
    return total, gradient, hessian, stiffness


@kernel
def simple_totals(first: Indices, end: Indices, weights: Floats, cells: int) -> Floats:
    """The weight by cell of four kinds of span: one cell, to the top, from the bottom, the rest.

    Spans to the top are listed by their first cell and the others by their last.
    """
    totals = np.zeros((4, cells))
    for i in range(len(first)):
        a, b = first[i], end[i]
        if b == cells:
            totals[1, a] += weights[i]
        elif a == 0:
            totals[2, b - 1] += weights[i]
        else:
            totals[0 if b == a + 1 else 3, b - 1] += weights[i]
    return totals
