"""Vectors whose consecutive parts lie in different cones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.cones.base import Cone, Rows, listed
from npmle.framework.memo import OnFirstUse


class Product(Cone):
    """Vectors whose consecutive parts each lie in a cone of their own.

    Parameters
    ----------
    *cones : Cone
        One for each part, in order.

    Examples
    --------
    >>> import npmle
    >>> import numpy as np
    >>> cone = npmle.cones.Product(npmle.cones.Free(1), npmle.cones.Orthant(1))
    >>> cone.project(np.array([2.0, -1.0]), np.ones(2)).round(3)
    array([2., 0.])
    """

    def __init__(self, *cones: Any) -> None:
        self.cones = listed(cones)
        self._parts = _consecutive(cone.size for cone in self.cones)
        self.size = self._parts[-1].stop
        self.is_simple = all(cone.is_simple for cone in self.cones)

    @property
    def bounded(self) -> bool:
        return all(cone.bounded for cone in self.cones)

    def rows(self) -> Rows:
        from scipy import sparse

        matrices, lowers, uppers = zip(*(cone.rows() for cone in self.cones), strict=True)
        matrix = sparse.csr_array(sparse.block_diag(matrices))
        return Rows(matrix, np.concatenate(lowers), np.concatenate(uppers))

    def project(self, point: Floats, weights: Floats) -> Floats:
        return np.concatenate([cone.project(point[at], weights[at]) for cone, at in self._each()])

    def _best_vertex(self, gradient: Floats) -> Floats:
        return np.concatenate([cone.best_vertex(gradient[at]) for cone, at in self._each()])

    def linear_gap(self, x: Floats, gradient: Floats) -> float:
        return sum(cone.linear_gap(x[at], gradient[at]) for cone, at in self._each())

    def rough_gap(self, x: Floats, gradient: Floats) -> float:
        return sum(cone.rough_gap(x[at], gradient[at]) for cone, at in self._each())

    def violation(self, x: Floats) -> float:
        return max(cone.violation(x[at]) for cone, at in self._each())

    def slacks(self, x: Floats) -> Floats:
        return np.concatenate([cone.slacks(x[at]) for cone, at in self._each()])

    def slack_rates(self, direction: Floats) -> Floats:
        return np.concatenate([cone.slack_rates(direction[at]) for cone, at in self._each()])

    def active_face(self, x: Floats) -> Flags:
        return np.concatenate([cone.active_face(x[at]) for cone, at in self._each()])

    def along_face(self, face: Flags, gradient: Floats) -> tuple[Floats, Floats]:
        parts = [cone.along_face(own, gradient[at]) for cone, at, own in self._faces(face)]
        return np.concatenate([part[0] for part in parts]), np.concatenate(
            [part[1] for part in parts]
        )

    def onto_face(self, face: Flags, x: Floats) -> Floats:
        return np.concatenate([cone.onto_face(own, x[at]) for cone, at, own in self._faces(face)])

    def fenchel_residual(self, x: Floats, gradient: Floats) -> float:
        return max(cone.fenchel_residual(x[at], gradient[at]) for cone, at in self._each())

    def _each(self) -> Iterator[tuple[Cone, slice]]:
        return zip(self.cones, self._parts, strict=True)

    @OnFirstUse
    def _inequalities(self) -> list[slice]:
        return _consecutive(len(cone.slacks(np.zeros(cone.size))) for cone in self.cones)

    def _faces(self, face: Flags) -> Iterator[tuple[Cone, slice, Flags]]:
        return zip(self.cones, self._parts, (face[at] for at in self._inequalities), strict=True)


def _consecutive(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
