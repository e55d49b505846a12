"""The points that several cones share."""

from __future__ import annotations

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.cones.base import listed
from npmle.framework.cones.polyhedron import Polyhedron

_MOST_CYCLES = 300  # by then the dense projection would have been quicker


class Intersection(Polyhedron):
    """The vectors that lie in every one of some cones.

    It projects by Dykstra's (1983) cycles through the cones' own projections.

    Parameters
    ----------
    *cones : Cone
        All of the same size.

    Examples
    --------
    >>> import npmle
    >>> import numpy as np
    >>> cone = npmle.cones.Intersection(npmle.cones.Simplex(2), npmle.cones.Monotone(2))
    >>> cone.project(np.array([2.0, -1.0]), np.ones(2)).round(3)
    array([0.5, 0.5])
    """

    def __init__(self, *cones: Any) -> None:
        self.cones = listed(cones)
        if len(sizes := {cone.size for cone in self.cones}) > 1:
            raise ValueError(f"the cones differ in size: {sorted(sizes)}")
        matrices, lowers, uppers = zip(*(cone.rows() for cone in self.cones), strict=True)
        matrix = np.vstack([each.toarray() for each in matrices])
        super().__init__(matrix, np.concatenate(lowers), np.concatenate(uppers))

    def project(self, point: Floats, weights: Floats) -> Floats:
        x, corrections = point, np.zeros((len(self.cones), self.size))
        for _ in range(_MOST_CYCLES):
            moved = 0.0
            for cone, correction in zip(self.cones, corrections, strict=True):
                projected = cone.project(x + correction, weights)
                correction += x - projected
                moved, x = max(moved, np.abs(x - projected).max()), projected
            if moved <= 1e-15 * np.abs(x).max():
                return self.onto_face(self.active_face(x), x)
        # Cycles crawl where the cones meet at a small angle.
        return super().project(point, weights)
