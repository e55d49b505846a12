"""The intra-simplex direction method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from npmle.algorithms._atoms import (
    AtomAlgorithm,
    armijo_step,
    ascending_places,
    exact_step,
    newton_masses,
    widened,
)
from npmle.framework.arrays import Floats


@dataclass(frozen=True)
class ISDM(AtomAlgorithm):
    """Take the best mix of the present point and all rising peaks.

    After Lesperance and Kalbfleisch (1992).
    """

    name = "isdm"
    max_iter = 20_000

    def iterate(self, problem: Any, x: Floats) -> Iterator[Floats]:
        while len(peaks := np.unique(ascending_places(problem, x))):
            fitted = problem.fitted(x)
            corners = [fitted, *(problem.mix(peak[None], np.ones(1)) for peak in peaks)]
            shares = _best_shares(np.array(corners), problem.row_weights)
            places, masses = widened(problem, x, peaks)
            masses *= shares[0]
            masses[np.searchsorted(places, peaks)] += shares[1:]
            x = problem.from_atoms(places, masses)
            yield x


def _best_shares(corners: Floats, weights: Floats) -> Floats:
    """Newton's method on the small simplex, from a line search towards the middle of its peaks."""
    step = exact_step(weights, corners[1:].mean(axis=0) / corners[0] - 1)
    shares = np.append(1 - step, np.full(len(corners) - 1, step / (len(corners) - 1)))
    first_slope = None
    for _ in range(30):
        scores = corners / (shares @ corners)
        slopes = (scores - 1) @ weights
        information = (scores * weights) @ scores.T
        direction = newton_masses(shares, slopes, information) - shares
        slope = max(slopes @ direction, direction @ information @ direction)
        first_slope = first_slope or slope
        if not slope > 1e-6 * first_slope:
            break
        shares = shares + armijo_step(weights, direction @ scores, slope) * direction
        shares /= shares.sum()
    return shares
