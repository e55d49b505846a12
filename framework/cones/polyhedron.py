"""Any polyhedron, by dense linear algebra."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.arrays import Flags, Floats, Matrix, Sparse, is_sparse
from npmle.framework.cones.base import Cone, Rows
from npmle.framework.errors import InfeasibleError
from npmle.framework.memo import OnFirstUse

_TOUCHING = 1e-12  # a relative slack that is only rounding


class Polyhedron(Cone):
    """The vectors with `lower <= A @ x <= upper`.

    Parameters
    ----------
    A : array_like or sparse matrix
        A row for each constraint.
    lower, upper : float or array_like, optional
        One bound for all the rows of `A`, or one for each. Equal bounds make an equation.

    Examples
    --------
    >>> import npmle
    >>> import numpy as np
    >>> cone = npmle.cones.Polyhedron([[1, -1]], upper=2)
    >>> cone.project(np.array([2.0, -1.0]), np.ones(2)).round(3)
    array([ 1.5, -0.5])
    """

    def __init__(self, A: Matrix, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        matrix = np.atleast_2d(
            np.array(cast(Sparse, A).tocsr().toarray() if is_sparse(A) else A, float)
        )
        lower = np.broadcast_to(np.array(-np.inf if lower is None else lower, float), len(matrix))
        upper = np.broadcast_to(np.array(np.inf if upper is None else upper, float), len(matrix))
        if not np.isfinite(matrix).all() or np.isnan(lower).any() or np.isnan(upper).any():
            raise ValueError("A must be finite, and no bound may be missing")
        if np.any(lower > upper):
            raise InfeasibleError(f"row {np.argmax(lower > upper)} has lower above upper")
        self.size, self._given = matrix.shape[1], (matrix, lower, upper)
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1.0
        matrix, lower, upper = matrix / lengths[:, None], lower / lengths, upper / lengths
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        self._equations, self._values = matrix[equal], lower[equal]
        self._normals = np.vstack([matrix[below], -matrix[above]])  # they point inwards
        self._floors = np.concatenate([lower[below], -upper[above]])

    def rows(self) -> Rows:
        from scipy import sparse

        return Rows(sparse.csr_array(self._given[0]), *self._given[1:])

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self._box).all())

    @OnFirstUse
    def _box(self) -> Floats:
        """The least and the greatest value of each coordinate."""
        from scipy.optimize import linprog

        box = np.full((2, self.size), np.inf)
        for j, unit in enumerate(np.eye(self.size)):
            for side, sign in enumerate((1, -1)):
                answer = linprog(
                    sign * unit,
                    -self._normals,
                    -self._floors,
                    self._equations,
                    self._values,
                    (None, None),
                )
                if answer.status != 0:
                    return box
                box[side, j] = sign * answer.fun
        return box

    def project(self, point: Floats, weights: Floats) -> Floats:
        """Lawson and Hanson's (1974) least distance programming, within the equations."""
        from scipy.linalg import null_space
        from scipy.optimize import nnls

        scale = np.sqrt(weights.min() / weights)
        nearest, basis = point, np.diag(scale)
        if len(self._values):
            missed = self._values - self._equations @ point
            nearest = point + scale * np.linalg.lstsq(self._equations * scale, missed)[0]
            basis = scale[:, None] * null_space(self._equations * scale)
        shortfall = -self.slacks(nearest)
        face = np.zeros(len(shortfall), bool)
        if shortfall.max(initial=0.0) > 0 and basis.size:
            normals = self._normals @ basis
            lengths = np.linalg.norm(normals, axis=1)
            live = lengths > 1e-13 * lengths.max()  # the equations decide the other rows
            normals, depths = normals[live] / lengths[live, None], shortfall[live] / lengths[live]
            if depths.max(initial=0.0) > 0:
                system = np.vstack([normals.T, depths / depths.max()])
                pushed = (
                    nnls(system, np.eye(len(system))[-1], maxiter=30 * max(system.shape))[0] > 0
                )
                face[np.flatnonzero(live)[pushed]] = True
                nearest = nearest + basis @ np.linalg.lstsq(normals[pushed], depths[pushed])[0]
        return self.onto_face(face, nearest)

    def linear_gap(self, x: Floats, gradient: Floats) -> float:
        """A bound from multipliers. What they leave of the gradient is bounded over a box."""
        from scipy.optimize import nnls

        slacks = np.maximum(self.slacks(x), 0)
        normals = np.vstack([self._normals, self._equations, -self._equations])
        costs = np.append(slacks, np.zeros(2 * len(self._values)))
        reach = np.ptp(self._box, axis=0)
        system = np.vstack([normals.T * reach[:, None], costs])
        multipliers = nnls(system, np.append(-gradient * reach, 0), maxiter=30 * max(system.shape))[
            0
        ]
        rest = gradient + multipliers @ normals
        return float(multipliers @ costs + (rest * (self._box - x)).max(axis=0).sum())

    def violation(self, x: Floats) -> float:
        missed = np.abs(self._equations @ x - self._values).max(initial=0.0)
        return max(float(missed), super().violation(x))

    def slacks(self, x: Floats) -> Floats:
        return self._normals @ x - self._floors

    def slack_rates(self, direction: Floats) -> Floats:
        rates = self._normals @ direction
        return np.where(np.abs(rates) > _TOUCHING * np.abs(direction).max(), rates, 0.0)

    def active_face(self, x: Floats) -> Flags:
        return self.slacks(x) <= _TOUCHING * np.abs(x).max()

    def along_face(self, face: Flags, gradient: Floats) -> tuple[Floats, Floats]:
        held = np.vstack([self._normals[face], self._equations])
        inverse = np.linalg.pinv(held, rtol=1e-12)
        coefficients = gradient @ inverse
        direction = gradient - coefficients @ held
        direction -= inverse @ (held @ direction)  # the first pass leaves its own rounding error
        multipliers = np.zeros(len(face))
        multipliers[face] = -coefficients[: face.sum()]
        return direction, multipliers

    def onto_face(self, face: Flags, x: Floats) -> Floats:
        for _ in range(5):
            held = np.vstack([self._normals[face], self._equations])
            missed = np.append(self._floors[face], self._values) - held @ x
            x = x + np.linalg.lstsq(held, missed, rcond=1e-12)[0]
            outside = self.slacks(x) < 0
            if not (outside & ~face).any():
                break
            face = face | outside
        # A bound on one coordinate is met exactly, since objectives are often undefined past it.
        single = np.flatnonzero(face & (np.count_nonzero(self._normals, axis=1) == 1))
        coordinates = np.abs(self._normals[single]).argmax(axis=1)
        x[coordinates] = self._floors[single] / self._normals[single, coordinates]
        return x
