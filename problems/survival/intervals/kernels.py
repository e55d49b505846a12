"""Passes over the spans for `sum(weights * log(cdf[end] - cdf[first]))`."""

import numpy as np

from npmle.framework.arrays import EPSILON, Floats, Indices
from npmle.framework.elementary import expm1, log
from npmle.framework.jit import inlined, kernel, summing_kernel


@kernel
def padded(bottom: float, x: Floats, top: float) -> Floats:
    cumulative = np.empty(len(x) + 2)
    cumulative[0], cumulative[-1] = bottom, top
    for j in range(len(x)):
        cumulative[j + 1] = x[j]
    return cumulative


@kernel
def to_masses(x: Floats) -> Floats:
    cumulative, jumps = padded(0.0, x, 1.0), np.empty(len(x) + 1)
    for j in range(len(jumps)):
        jumps[j] = cumulative[j + 1] - cumulative[j]
    return jumps


@kernel
def to_cdf(masses: Floats) -> Floats:
    """Between the cells, for masses in these proportions."""
    x, total = np.empty(len(masses) - 1), 0.0
    for j in range(len(x)):
        total += masses[j]
        x[j] = total
    total += masses[-1]
    for j in range(len(x)):
        x[j] /= total
    return x


@summing_kernel
def loglik(first: Indices, end: Indices, weights: Floats, cdf: Floats) -> float:
    total, impossible = 0.0, 0
    for i in range(len(first)):
        probability = cdf[end[i]] - cdf[first[i]]
        impossible += not probability > 0
        total += weights[i] * log(probability)
    return -np.inf if impossible else total


@kernel
def derivatives(
    first: Indices, end: Indices, weights: Floats, cdf: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gradient and Hessian diagonal at every boundary, and each span's curvature."""
    gradient, hessian, curvatures = np.zeros(len(cdf)), np.zeros(len(cdf)), np.empty(len(first))
    for i in range(len(first)):
        a, b = first[i], end[i]
        inverse = 1 / (cdf[b] - cdf[a])
        slope = weights[i] * inverse
        curvatures[i] = slope * inverse
        gradient[a] -= slope
        gradient[b] += slope
        hessian[a] -= slope * inverse
        hessian[b] -= slope * inverse
    return gradient, hessian, curvatures


@kernel
def tail_sums(gradient: Floats) -> Floats:
    """Derivatives in the masses, from those in the cdf."""
    sums, total = np.empty(len(gradient) - 1), 0.0
    for j in range(len(sums) - 1, -1, -1):
        total += gradient[j + 1]
        sums[j] = total
    return sums


@kernel
def extremes(gradient: Floats, hessian: Floats) -> tuple[float, float]:
    """The steepest derivative in a mass, and the largest curvature of a boundary."""
    total, steepest, largest_curvature = 0.0, -np.inf, 0.0
    for j in range(len(gradient) - 1, 0, -1):
        total += gradient[j]
        steepest, largest_curvature = max(steepest, total), max(largest_curvature, -hessian[j])
    return steepest if total == total else np.inf, largest_curvature


@summing_kernel
def remainder(first: Indices, end: Indices, weights: Floats, x: Floats, y: Floats) -> float:
    old, new = padded(0.0, x, 1.0), padded(0.0, y, 1.0)
    total, impossible = 0.0, 0
    for i in range(len(first)):
        before, after = old[end[i]] - old[first[i]], new[end[i]] - new[first[i]]
        impossible += not after > 0
        total += weights[i] * _log_remainder(before, after)
    return -np.inf if impossible else total


@inlined
def _log_remainder(before: float, after: float) -> float:
    inverse = 1 / before
    change = (after - before) * inverse
    series = change * change * (-1 / 2 + change * (1 / 3 + change * (-1 / 4 + change / 5)))
    far = log(after * inverse) - change
    return series if abs(change) < 0.01 else far


@kernel
def steepest_despite_rounding(first: Indices, end: Indices, weights: Floats, cdf: Floats) -> float:
    """A bound like the steepest mass derivative, which the rounding of tiny masses cannot spoil.

    For any positive `q`, the maximum exceeds the objective at row likelihoods `p` by at most
    `max(A.T @ (w / q)) + sum(w * (q / p - 1)) - sum(w)`. Here `q` is `p` plus its rounding error.
    """
    gradient, multiplier = np.zeros(len(cdf)), 0.0
    for i in range(len(first)):
        a, b = first[i], end[i]
        probability, error = cdf[b] - cdf[a], EPSILON * cdf[b]
        slope = weights[i] / (probability + error)
        gradient[a] -= slope
        gradient[b] += slope
        multiplier += weights[i] * error / probability
    return extremes(gradient, gradient)[0] + multiplier


@summing_kernel
def log_jumps(
    first: Indices, end: Indices, weights: Floats, levels: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """`sum(weights * log(1 - exp(levels[first] - levels[end])))`, and then as `derivatives`.

    This is the part of a row's likelihood that joins its two ends, both in log odds and in
    cumulative hazard.
    """
    # The arithmetic has a loop of its own, since adding into boundaries does not vectorise.
    slopes, curvatures = np.empty(len(first)), np.empty(len(first))
    for i in range(len(first)):
        slopes[i] = min(levels[first[i]] - levels[end[i]], 0.0)
    total, impossible = 0.0, 0
    for i in range(len(first)):
        inside = -expm1(slopes[i])
        impossible += not inside > 0
        total += weights[i] * log(inside)
        slopes[i] = weights[i] * (1 - inside) / inside
        curvatures[i] = slopes[i] / inside
    gradient, hessian = np.zeros(len(levels)), np.zeros(len(levels))
    for i in range(len(first)):
        a, b = first[i], end[i]
        gradient[a] -= slopes[i]
        gradient[b] += slopes[i]
        hessian[a] -= curvatures[i]
        hessian[b] -= curvatures[i]
    return -np.inf if impossible else total, gradient, hessian, curvatures
