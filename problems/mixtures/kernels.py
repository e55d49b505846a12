"""Likelihood ratios of many rows at many places."""

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.elementary import exp
from npmle.framework.jit import kernel


@kernel
def exponentiate(logs: Floats) -> Floats:
    """In place."""
    flat = logs.reshape(-1)
    for i in range(len(flat)):
        flat[i] = exp(flat[i])
    return logs


@kernel
def normal_ratios(x: Floats, inverse_scales: Floats, means: Floats) -> Floats:
    ratios = np.empty((len(means), len(x)))
    for j in range(len(means)):
        for i in range(len(x)):
            distance = (x[i] - means[j]) * inverse_scales[i]
            ratios[j, i] = exp(-0.5 * distance * distance)
    return ratios


@kernel
def normal_derivatives(x: Floats, inverse_scales: Floats, means: Floats) -> Floats:
    """The ratios, and their first two derivatives in the mean."""
    parts = np.empty((3, len(means), len(x)))
    for j in range(len(means)):
        ratios, first, second = parts[0, j], parts[1, j], parts[2, j]
        for i in range(len(x)):
            inverse = inverse_scales[i]
            distance = (x[i] - means[j]) * inverse
            ratios[i] = ratio = exp(-0.5 * distance * distance)
            first[i] = ratio * distance * inverse
            second[i] = (ratio * distance * distance - ratio) * inverse * inverse
    return parts
