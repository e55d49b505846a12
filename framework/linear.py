"""The likelihood that censoring and mixtures share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Atoms, sparsest_start
from npmle.framework.certificate import Certificate
from npmle.framework.cones.base import Cone
from npmle.framework.cones.simplex import Simplex
from npmle.framework.memo import remember_last
from npmle.framework.problem import Problem

MOST_ATOMS = 8000  # algorithms on atoms hold a matrix of atoms by atoms


class LinearLikelihood(Problem):
    """Maximise `sum(row_weights * log(A @ masses))` over probability vectors.

    A subclass calls this constructor and supplies the operator `A`, which is non-negative, as
    `forward` and `adjoint`. `offset` is a constant that scaling the rows of `A` took out.
    """

    def __init__(self, row_weights: Floats, size: int, offset: float = 0.0) -> None:
        self.row_weights = row_weights
        self.total_weight = float(row_weights.sum())
        self.size = size
        self.offset = offset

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

    def masses(self, x: Floats) -> Floats:
        """The masses of a point. A model with other coordinates overrides this pair."""
        return x

    def with_masses(self, x: Floats, masses: Floats) -> Floats:
        """The point like `x` whose masses are proportional to those given."""
        return masses / masses.sum()

    @property
    def cone(self) -> Cone:
        return Simplex(self.size)

    def start(self) -> Floats:
        return np.full(self.size, 1 / self.size)

    def fitted(self, x: Floats) -> Floats:
        """The likelihood of each row."""
        return self._fitted(x)

    @remember_last
    def _fitted(self, x: Floats) -> Floats:
        return self.forward(self.masses(x))

    def mass_derivatives(self, x: Floats) -> Floats:
        """The derivative in each mass. None exceeds the total weight at the maximum."""
        return self._mass_derivatives(x)

    @remember_last
    def _mass_derivatives(self, x: Floats) -> Floats:
        return self.adjoint(self.row_weights / self.fitted(x))

    def objective(self, x: Floats) -> float:
        fitted = self.fitted(x)
        if not fitted.min() > 0:
            return -np.inf
        return float(self.row_weights @ np.log(fitted)) + self.offset

    def gradient(self, x: Floats) -> Floats:
        # Adding a constant changes nothing on the simplex; this one makes the maximum stationary.
        return self.mass_derivatives(x) - self.total_weight

    def hessian_diagonal(self, x: Floats) -> Floats:
        return -self.adjoint_of_squares(self.row_weights / self.fitted(x) ** 2)

    def remainder(self, x: Floats, y: Floats) -> float:
        change = self.forward(self.masses(y) - self.masses(x)) / self.fitted(x)
        return log_remainder(self.row_weights, change)

    def steepest_derivative(self, x: Floats) -> float:
        return float(self.mass_derivatives(x).max())

    def certificate(self, x: Floats) -> Certificate:
        """By concavity, no point gains more than the slope towards the best point mass."""
        return Certificate(self.steepest_derivative(x) - self.total_weight, True, self.violation(x))

    def em_step(self, x: Floats) -> Floats:
        """The self-consistency map (Wellner and Zhan, 1997, equation 4)."""
        return self.with_masses(x, self.masses(x) * np.maximum(self.mass_derivatives(x), 0))

    def to_chart(self, x: Floats) -> Floats:
        # In the roots of the masses, EM is close to a gradient step of fixed length.
        return np.sqrt(self.masses(x))

    def from_chart(self, x: Floats, point: Floats) -> Floats:
        return self.with_masses(x, point * point)

    def chart_gradient(self, x: Floats) -> Floats:
        return 2 * np.sqrt(self.masses(x)) * (self.mass_derivatives(x) - self.total_weight)

    def tidy(self, x: Floats) -> Floats:
        """Drop the traces of mass that an algorithm was still shrinking."""
        masses = self.masses(x)
        trace = 1e-5 * self.row_weights.min() / self.total_weight
        small = masses < trace
        return self.with_masses(x, np.where(small, 0.0, masses)) if masses @ small else x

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

        matrix = self.columns(np.arange(self.size)).T
        return self.row_weights @ cvxpy.log(matrix @ x) + self.offset


def local_maxima(heights: Floats) -> np.ndarray:
    """Where a sequence peaks, ends included. A plateau counts once."""
    rises = np.concatenate([[True], heights[1:] > heights[:-1], [False]])
    return np.flatnonzero(rises[:-1] & ~rises[1:])


def log_remainder(weights: Floats, change: Floats) -> float:
    """`sum(weights * (log(1 + change) - change))`, with full relative accuracy."""
    # Closer to -1 than this, a row's likelihood is what rounding left of zero.
    if not change.min() > -1 + 1e-12:
        return -np.inf
    series = change * change * (change / 3 - 0.5)
    return float(weights @ np.where(np.abs(change) < 1e-4, series, np.log1p(change) - change))
