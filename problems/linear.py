"""Mixing likelihoods on fixed cells, given by a linear operator."""

from abc import abstractmethod
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Atoms, Outcome, Tilted, Tilting, sparsest_start
from npmle.framework.cones.base import Cone
from npmle.framework.cones.simplex import Simplex
from npmle.framework.memo import remember_last
from npmle.framework.mixing import MOST_ATOMS, MixingLikelihood, local_maxima, log_remainder


class LinearLikelihood(MixingLikelihood):
    """Maximise `sum(row_weights * log(A @ masses))` over probability vectors.

    A subclass calls this constructor and supplies the operator `A`, which is non-negative, as
    `forward` and `adjoint`. `offset` is a constant that scaling the rows of `A` took out. If the
    estimate is a `SurvivalCurve` with these masses, it has confidence intervals.
    """

    def __init__(self, row_weights: Floats, size: int, offset: float = 0.0) -> None:
        super().__init__(row_weights, offset)
        self.size = size

    @abstractmethod
    def forward(self, masses: Floats) -> Floats:
        """`A @ masses`, for any real vector."""

    @abstractmethod
    def adjoint(self, values: Floats) -> Floats:
        """`A.T @ values`."""

    def adjoint_of_squares(self, values: Floats) -> Floats:
        """`(A * A).T @ values`. Override it where there is a faster way than column by column."""
        return np.array([self.columns(np.array([j]))[0] ** 2 @ values for j in range(self.size)])

    def columns(self, places: np.ndarray) -> Floats:
        """The given columns of `A`, one in each row of a new array."""
        return np.array([self.forward(np.eye(1, self.size, j)[0]) for j in places])

    @property
    def cone(self) -> Cone:
        return Simplex(self.size)

    def start(self) -> Floats:
        return np.full(self.size, 1 / self.size)

    def fitted(self, x: Floats) -> Floats:
        """The likelihood of each row. One without weight counts as infinite, and so as no limit."""
        return self._fitted(x)

    @remember_last
    def _fitted(self, x: Floats) -> Floats:
        fitted = self.forward(self.masses(x))
        return fitted if self.row_weights.all() else np.where(self.row_weights > 0, fitted, np.inf)

    def mass_derivatives(self, x: Floats) -> Floats:
        return self._mass_derivatives(x)

    @remember_last
    def _mass_derivatives(self, x: Floats) -> Floats:
        return self.adjoint(self.row_weights / self.fitted(x))

    def gradient(self, x: Floats) -> Floats:
        # Adding a constant changes nothing on the simplex; this one makes the maximum stationary.
        return self.mass_derivatives(x) - self.total_weight

    def hessian_diagonal(self, x: Floats) -> Floats:
        return -self.adjoint_of_squares(self.row_weights / self.fitted(x) ** 2)

    def remainder(self, x: Floats, y: Floats) -> float:
        change = self.forward(self.masses(y) - self.masses(x)) / self.fitted(x)
        return log_remainder(self.row_weights, change)

    def atoms(self, x: Floats) -> tuple[np.ndarray, Floats]:
        masses = self.masses(x)
        places = np.flatnonzero(masses > 0)
        return places, masses[places]

    def from_atoms(self, places: np.ndarray, masses: Floats) -> Floats:
        return self.with_masses(self.start(), self._spread(places, masses))

    def mix(self, places: np.ndarray, masses: Floats) -> Floats:
        return self.forward(self._spread(places, masses))

    def _spread(self, places: np.ndarray, masses: Floats) -> Floats:
        spread = np.zeros(self.size)
        spread[places] = masses
        return spread

    def lacks(self, capability: type) -> str | None:
        many = capability is Atoms and self.size > MOST_ATOMS
        if many and np.count_nonzero(self.masses(sparsest_start(self))) > MOST_ATOMS:
            return f"a start with at most {MOST_ATOMS:,} atoms"
        inherited = capability is Tilting and type(self).tilted is LinearLikelihood.tilted
        if inherited and not hasattr(self.estimate(self.start()), "cdf_bounds"):
            return "an estimate that is a SurvivalCurve"
        return super().lacks(capability)

    def peaks(self, x: Floats) -> tuple[np.ndarray, Floats]:
        heights = self.mass_derivatives(x)
        places = local_maxima(heights)
        # Columns in no meaningful order have a peak at every third place.
        most = max(50, np.count_nonzero(self.masses(x)))
        places = np.sort(places[np.argsort(-heights[places])[:most]])
        return places, heights[places]

    def derivatives_at(self, x: Floats, places: np.ndarray) -> Floats:
        return self.mass_derivatives(x)[places]

    def information_at(self, x: Floats, places: np.ndarray) -> tuple[Floats, Floats]:
        scores = self.columns(places)
        scores *= np.sqrt(self.row_weights) / self.fitted(x)
        return self.derivatives_at(x, places), scores @ scores.T

    def cvxpy_objective(self, x: Any) -> Any:
        import cvxpy

        seen = self.row_weights > 0
        matrix = self.columns(np.arange(self.size)).T[seen]
        return self.row_weights[seen] @ cvxpy.log(matrix @ x) + self.offset

    def curve_times(self) -> Floats:
        ends = self.estimate(self.with_masses(self.start(), np.ones(self.size))).intervals
        return np.unique(ends[np.isfinite(ends)])

    def tilted(self, outcome: Outcome, weight: float) -> Tilted | None:
        """A mass that can lie on either side of the time counts on the side of the outcome."""
        least, most = self._shares_by(outcome.time)
        row = most if outcome.failed else 1 - least
        if not row.any():
            return None
        return Tilted(_WithRow(self, row, weight), lambda masses: float(row @ masses))

    def _shares_by(self, time: float) -> tuple[Floats, Floats]:
        """The least and the greatest share of each mass that lies at or before the time."""
        start = self.start()
        ramp = np.arange(self.size, 2.0 * self.size)
        curve = self.estimate(self.with_masses(start, ramp))
        if len(curve.masses) == self.size and np.allclose(curve.masses, ramp / ramp.sum(), 1e-9, 0):
            # The cells are the curve's own, in order, so each bound of the cdf is a run of them.
            middles = np.cumsum(curve.masses) - curve.masses / 2
            least, most = curve.cdf_bounds(time)
            return 1.0 * (middles < least), 1.0 * (middles < most)
        units = (np.eye(1, self.size, j)[0] for j in range(self.size))
        least, most = np.transpose(
            [self.estimate(self.with_masses(start, unit)).cdf_bounds(time) for unit in units]
        )
        return least, most


class _WithRow(LinearLikelihood):
    def __init__(self, rest: LinearLikelihood, row: Floats, weight: float) -> None:
        super().__init__(np.append(rest.row_weights, weight), rest.size, rest.offset)
        self._rest, self._row = rest, row

    def forward(self, masses: Floats) -> Floats:
        return np.append(self._rest.forward(masses), self._row @ masses)

    def adjoint(self, values: Floats) -> Floats:
        return self._rest.adjoint(values[:-1]) + values[-1] * self._row

    def adjoint_of_squares(self, values: Floats) -> Floats:
        return self._rest.adjoint_of_squares(values[:-1]) + values[-1] * self._row**2

    def columns(self, places: np.ndarray) -> Floats:
        return np.column_stack([self._rest.columns(places), self._row[places]])

    def sparse_start(self) -> Floats:
        masses = self._rest.masses(sparsest_start(self._rest)).copy()
        masses[self._row.argmax()] += self.row_weights[-1] / self.total_weight
        return masses / masses.sum()
