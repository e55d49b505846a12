"""The likelihood of a mixture whose support points move freely."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import FixedCone
from npmle.framework.certificate import Certificate
from npmle.framework.errors import DataError
from npmle.framework.memo import remember_last
from npmle.framework.mixing import MOST_ATOMS, MixingLikelihood
from npmle.problems.mixtures.free import moving
from npmle.problems.mixtures.free.sample import Sample, Scan


class FreeSupport(MixingLikelihood):
    """`x` holds the places of the atoms on the sample's axis, and then their masses."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample.weights, sample.offset)
        self._sample = sample

    def lacks(self, capability: type) -> str | None:
        if capability is FixedCone:
            return "a fixed support (give it a grid)"
        return super().lacks(capability)

    def places(self, x: Floats) -> Floats:
        return x[: len(x) // 2]

    def masses(self, x: Floats) -> Floats:
        return x[len(x) // 2 :]

    def with_masses(self, x: Floats, masses: Floats) -> Floats:
        return np.concatenate([self.places(x), masses / masses.sum()])

    def atoms(self, x: Floats) -> tuple[Floats, Floats]:
        return moving.distinct(self.places(x), self.masses(x))

    def from_atoms(self, places: Floats, masses: Floats) -> Floats:
        places, masses = moving.distinct(places, masses)
        return np.concatenate([places, masses / masses.sum()])

    def start(self) -> Floats:
        return self._covering(0.5)

    def sparse_start(self) -> Floats:
        return self._covering(1.5)

    def _covering(self, radius: float) -> Floats:
        sample = self._sample
        places, masses = sample.covering_atoms(radius)
        if len(places) > MOST_ATOMS:
            raise DataError(
                f"the rows are so far apart that they need over {MOST_ATOMS:,} support points, "
                "which is the limit; check the scale, or fit parts of the range separately"
            )
        x = self.from_atoms(sample.in_range(places), masses)
        # A density with a cliff can miss a row that is close by.
        missed = sample.mix(self.places(x), np.ones(len(x) // 2)) < 1e-6
        if missed.any():
            places = np.append(sample.in_range(places), sample.modes[missed])
            x = self.from_atoms(places, np.append(masses, sample.weights[missed]))
        return x

    def violation(self, x: Floats) -> float:
        return max(abs(self.masses(x).sum() - 1), -self.masses(x).min())

    def mix(self, places: Floats, masses: Floats) -> Floats:
        return self._sample.mix(places, masses)

    def fitted(self, x: Floats) -> Floats:
        return self._fitted(x)

    @remember_last
    def _fitted(self, x: Floats) -> Floats:
        settled, fitted = getattr(self, "_last_settled", ((), None))
        return (
            fitted
            if fitted is not None and np.array_equal(x, settled)
            else self.mix(*self.atoms(x))
        )

    def derivatives_at(self, x: Floats, places: Floats) -> Floats:
        return self._sample.weighted_sums(places, self.row_weights / self.fitted(x))

    def mass_derivatives(self, x: Floats) -> Floats:
        places, back = np.unique(self.places(x), return_inverse=True)
        return self.derivatives_at(x, places)[back]

    def information_at(self, x: Floats, places: Floats) -> tuple[Floats, Floats]:
        band = self._sample.curvature(places, self.atoms(x), self.fitted(x), moving=False)
        return self.derivatives_at(x, places), moving.unbanded(band)

    @remember_last
    def _scan(self, x: Floats) -> Scan:
        return self._sample.scan(self.row_weights / self.fitted(x), self.places(x))

    def peaks(self, x: Floats) -> tuple[Floats, Floats]:
        places, heights, _ = self._scan(x)
        return self._sample.in_range(places), heights

    def steepest_derivative(self, x: Floats) -> float:
        return self._scan(x).supremum

    def certificate(self, x: Floats) -> Certificate:
        return super().certificate(x)._replace(is_bound=self._sample.scan_is_proof)

    def _in_order(self, x: Floats) -> tuple[moving.Atoms, np.ndarray]:
        """The local expansion, and where each coordinate of `x` stands in it."""
        order = np.argsort(self.places(x))
        rank = np.argsort(order)
        local = moving.Atoms(self._sample, self.places(x)[order], self.masses(x)[order])
        return local, np.append(2 * rank + 1, 2 * rank)

    def gradient(self, x: Floats) -> Floats:
        local, position = self._in_order(x)
        return local.gradient[position]

    def hessian_diagonal(self, x: Floats) -> Floats:
        local, position = self._in_order(x)
        return -local.information[position, 0]

    def remainder(self, x: Floats, y: Floats) -> float:
        return float(self.objective(y) - self.objective(x) - self.gradient(x) @ (y - x))

    def em_step(self, x: Floats) -> Floats:
        """EM with moving support points (Laird, 1978)."""
        places, back = np.unique(self.places(x), return_inverse=True)
        moved = self._sample.maximisation_step(places, self.row_weights / self.fitted(x))
        return np.concatenate([moved[back], self.masses(super().em_step(x))])

    def to_chart(self, x: Floats) -> Floats:
        return np.append(self.places(x), super().to_chart(x))

    def from_chart(self, x: Floats, point: Floats) -> Floats:
        return self.with_masses(self._sample.in_range(point), self.masses(point) ** 2)

    def chart_gradient(self, x: Floats) -> Floats:
        return self.gradient(x) * np.append(np.ones(len(x) // 2), 2 * np.sqrt(self.masses(x)))

    def settle(self, x: Floats, merge: bool = True) -> Floats:
        atoms = moving.settle(self._sample, *self.atoms(x), merge)
        y = self.from_atoms(atoms.places, atoms.masses)
        self._last_settled = y.copy(), atoms.fitted / atoms.masses.sum()
        return y

    def tidy(self, x: Floats) -> Floats:
        simpler = super().tidy(x)
        if simpler is x and np.array_equal(x, getattr(self, "_last_settled", [()])[0]):
            return x
        return self.settle(self._thinned(simpler))

    def _thinned(self, x: Floats) -> Floats:
        """Vertex methods leave clouds of atoms. Many are first gathered at their nearest peak."""
        places, masses = self.atoms(x)
        peaks = np.unique(self.peaks(x)[0]) if len(places) > 50 else places
        if len(places) <= 3 * len(peaks):
            return x
        group = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, places)
        totals = np.bincount(group, masses).astype(float)
        return self.from_atoms(np.bincount(group, masses * places) / totals, totals)

    def summarised(self) -> "FreeSupport | None":
        summary = self._sample.summarised()
        return None if summary is None else FreeSupport(summary)

    def cvxpy_program(self, x: Floats) -> tuple[Any, list[Any]]:
        """The mixture on a fine grid that is joined by the fitted support."""
        import cvxpy

        places = np.union1d(
            self._sample.in_range(self._sample.covering_atoms(0.1)[0]), self.places(x)
        )
        matrix = self._sample.ratios(places[:, None]).T
        masses = cvxpy.Variable(len(places), nonneg=True)
        likelihoods = np.where(matrix > 1e-14, matrix, 0.0) @ masses
        return self.row_weights @ cvxpy.log(likelihoods) + self.offset, [cvxpy.sum(masses) == 1]
