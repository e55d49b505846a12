"""The likelihood of a mixture whose support points move freely.

sum(weights * log(sum(masses[j] * density(x, locations[j]))))

It is concave in the mixing distribution, and a maximum has at most as many atoms as distinct rows
(Lindsay, 1983). The gap is the supremum of the gradient function over the whole axis.
"""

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

    def locations(self, x: Floats) -> Floats:
        return x[: len(x) // 2]

    def masses(self, x: Floats) -> Floats:
        return x[len(x) // 2 :]

    def with_masses(self, x: Floats, masses: Floats) -> Floats:
        return np.concatenate([self.locations(x), masses / masses.sum()])

    def atoms(self, x: Floats) -> tuple[Floats, Floats]:
        return moving.distinct(self.locations(x), self.masses(x))

    def from_atoms(self, locations: Floats, masses: Floats) -> Floats:
        locations, masses = moving.distinct(locations, masses)
        return np.concatenate([locations, masses / masses.sum()])

    def start(self) -> Floats:
        return self._covering(0.5)

    def sparse_start(self) -> Floats:
        return self._covering(1.5)

    def _covering(self, radius: float) -> Floats:
        sample = self._sample
        locations, masses = sample.covering_atoms(radius)
        if len(locations) > MOST_ATOMS:
            raise DataError(
                f"the rows are so far apart that they need over {MOST_ATOMS:,} support points, "
                "which is the limit; check the scale, or fit parts of the range separately"
            )
        x = self.from_atoms(sample.in_range(locations), masses)
        # A density with a cliff can miss a row that is close by.
        missed = sample.mix(self.locations(x), np.ones(len(x) // 2)) < 1e-6
        if missed.any():
            locations = np.append(sample.in_range(locations), sample.modes[missed])
            x = self.from_atoms(locations, np.append(masses, sample.weights[missed]))
        return x

    def violation(self, x: Floats) -> float:
        return max(abs(self.masses(x).sum() - 1), -self.masses(x).min())

    def mix(self, locations: Floats, masses: Floats) -> Floats:
        return self._sample.mix(locations, masses)

    def fitted(self, x: Floats) -> Floats:
        return self._fitted(x).copy()

    @remember_last
    def _fitted(self, x: Floats) -> Floats:
        settled, fitted = getattr(self, "_last_settled", ((), None))
        return (
            fitted
            if fitted is not None and np.array_equal(x, settled)
            else self.mix(*self.atoms(x))
        )

    def derivatives_at(self, x: Floats, locations: Floats) -> Floats:
        return self._sample.weighted_sums(locations, self.row_weights / self.fitted(x))

    def mass_derivatives(self, x: Floats) -> Floats:
        locations, back = np.unique(self.locations(x), return_inverse=True)
        return self.derivatives_at(x, locations)[back]

    def information_at(self, x: Floats, locations: Floats) -> tuple[Floats, Floats]:
        band = self._sample.curvature(locations, self.atoms(x), self.fitted(x), moving=False)
        return self.derivatives_at(x, locations), moving.unbanded(band)

    @remember_last
    def _scan(self, x: Floats) -> Scan:
        return self._sample.scan(self.row_weights / self.fitted(x), self.locations(x))

    def peaks(self, x: Floats) -> tuple[Floats, Floats]:
        locations, heights, _ = self._scan(x)
        return self._sample.in_range(locations), heights

    def steepest_derivative(self, x: Floats) -> float:
        return self._scan(x).supremum

    def certificate(self, x: Floats) -> Certificate:
        return super().certificate(x)._replace(is_bound=self._sample.scan_is_proof)

    def _in_order(self, x: Floats) -> tuple[moving.Expansion, np.ndarray]:
        """The local expansion, and where each coordinate of `x` stands in it."""
        order = np.argsort(self.locations(x))
        rank = np.argsort(order)
        local = moving.Expansion(self._sample, self.locations(x)[order], self.masses(x)[order])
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
        locations, back = np.unique(self.locations(x), return_inverse=True)
        moved = self._sample.maximisation_step(locations, self.row_weights / self.fitted(x))
        return np.concatenate([moved[back], self.masses(super().em_step(x))])

    def to_chart(self, x: Floats) -> Floats:
        return np.append(self.locations(x), super().to_chart(x))

    def from_chart(self, x: Floats, point: Floats) -> Floats:
        return self.with_masses(self._sample.in_range(point), self.masses(point) ** 2)

    def chart_gradient(self, x: Floats) -> Floats:
        return self.gradient(x) * np.append(np.ones(len(x) // 2), 2 * np.sqrt(self.masses(x)))

    def settle(self, x: Floats, merge: bool = True) -> Floats:
        atoms = moving.settle(self._sample, *self.atoms(x), merge)
        y = self.from_atoms(atoms.locations, atoms.masses)
        self._last_settled = y.copy(), atoms.fitted / atoms.masses.sum()
        return y

    def tidy(self, x: Floats) -> Floats:
        simpler = super().tidy(x)
        if simpler is x and np.array_equal(x, getattr(self, "_last_settled", [()])[0]):
            return x
        return self.settle(self._thinned(simpler))

    def _thinned(self, x: Floats) -> Floats:
        """Vertex methods leave clouds of atoms. Many are first gathered at their nearest peak."""
        locations, masses = self.atoms(x)
        peaks = np.unique(self.peaks(x)[0]) if len(locations) > 50 else locations
        if len(locations) <= 3 * len(peaks):
            return x
        group = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, locations)
        totals = np.bincount(group, masses).astype(float)
        return self.from_atoms(np.bincount(group, masses * locations) / totals, totals)

    def summarised(self) -> "FreeSupport | None":
        summary = self._sample.summarised()
        return None if summary is None else FreeSupport(summary)

    def cvxpy_program(self, x: Floats) -> tuple[Any, list[Any]]:
        """The mixture on a fine grid that is joined by the fitted support."""
        import cvxpy

        locations = np.union1d(
            self._sample.in_range(self._sample.covering_atoms(0.1)[0]), self.locations(x)
        )
        matrix = self._sample.ratios(locations[:, None]).T
        masses = cvxpy.Variable(len(locations), nonneg=True)
        likelihoods = np.where(matrix > 1e-14, matrix, 0.0) @ masses
        return self.row_weights @ cvxpy.log(likelihoods) + self.offset, [cvxpy.sum(masses) == 1]
