"""Non-negative vectors, and the whole space."""

from __future__ import annotations

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.cones.base import Cone, Rows


class Orthant(Cone):
    """Vectors with no negative entry.

    Parameters
    ----------
    size : int
        The number of entries.

    Examples
    --------
    >>> import npmle
    >>> import numpy as np
    >>> cone = npmle.cones.Orthant(2)
    >>> cone.project(np.array([2.0, -1.0]), np.ones(2)).round(3)
    array([2., 0.])
    """

    def __init__(self, size: int) -> None:
        self.size = size

    def rows(self) -> Rows:
        return _each_at_least(self.size, 0.0)

    def project(self, point: Floats, weights: Floats) -> Floats:
        return np.maximum(point, 0.0)

    def slacks(self, x: Floats) -> Floats:
        return x

    def slack_rates(self, direction: Floats) -> Floats:
        return direction

    def along_face(self, face: Flags, gradient: Floats) -> tuple[Floats, Floats]:
        return np.where(face, 0.0, gradient), np.where(face, -gradient, 0.0)

    def onto_face(self, face: Flags, x: Floats) -> Floats:
        return np.where(face, 0.0, np.maximum(x, 0.0))


class Free(Cone):
    """All vectors.

    Parameters
    ----------
    size : int
        The number of entries.

    Examples
    --------
    >>> import npmle
    >>> import numpy as np
    >>> cone = npmle.cones.Free(2)
    >>> cone.project(np.array([2.0, -1.0]), np.ones(2)).round(3)
    array([ 2., -1.])
    """

    def __init__(self, size: int) -> None:
        self.size = size

    def rows(self) -> Rows:
        return _each_at_least(self.size, -np.inf)

    def project(self, point: Floats, weights: Floats) -> Floats:
        return point.copy()

    def slacks(self, x: Floats) -> Floats:
        return x[:0]

    def slack_rates(self, direction: Floats) -> Floats:
        return direction[:0]

    def along_face(self, face: Flags, gradient: Floats) -> tuple[Floats, Floats]:
        return gradient.copy(), gradient[:0]

    def onto_face(self, face: Flags, x: Floats) -> Floats:
        return x


def _each_at_least(size: int, lower: float) -> Rows:
    from scipy import sparse

    return Rows(sparse.eye_array(size, format="csr"), np.full(size, lower), np.full(size, np.inf))
