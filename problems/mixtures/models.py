"""Mixtures of a family, on a free support or on a grid."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems import columns
from npmle.problems.mixtures.analytic_sample import AnalyticSample
from npmle.problems.mixtures.distribution import MixingDistribution
from npmle.problems.mixtures.families import is_built_in
from npmle.problems.mixtures.family import Family
from npmle.problems.mixtures.free import FreeSupport
from npmle.problems.mixtures.matrix import ScaledMatrix, scaled_transpose
from npmle.problems.mixtures.observations import Observations, observe
from npmle.problems.mixtures.sample import Sample
from npmle.problems.mixtures.user_sample import UserSample
from npmle.problems.resampling import resampled

_MOST_WIDTHS_FROM_ZERO = 2.0**42  # further out, floats cannot hold the nodes of the search


class Mixture(FreeSupport):
    """Each `x[i]` comes from `family`, with a parameter drawn from an unknown distribution.

    Its support is free, or is confined to `grid`. A `start` is a pair `(support, weights)`, or an
    earlier result.
    """

    def __new__(cls, *data: Any, grid: Any = None, **options: Any) -> Any:
        # On a grid the coordinates and the capabilities are others, and so is the class.
        if grid is not None and cls is Mixture:
            return GridMixture(*data, grid=grid, **options)
        return super().__new__(cls)

    def __init__(self, x: Any, family: Family, *, weights: Any = None, grid: Any = None) -> None:
        if grid is not None:
            raise TypeError("a subclass of Mixture cannot take a grid; subclass LikelihoodMatrix")
        self._rows = observe(x, family, weights)
        with np.errstate(all="ignore"):
            super().__init__(_sample(self._rows))

    def estimate(self, x: Floats) -> MixingDistribution:
        places, masses = self.atoms(x)
        return MixingDistribution(self._sample.axis.parameter(places), masses, self._rows)

    def as_point(self, start: Any) -> Floats:
        if isinstance(start, np.ndarray) and start.ndim == 1 and len(start) % 2 == 0:
            support, masses = self._sample.axis.parameter(self.places(start)), self.masses(start)
        elif isinstance(start, MixingDistribution):
            support, masses = start.support, start.weights
        elif np.ndim(start) == 2 and len(start) == 2:
            support, masses = np.array(start, float)
        else:
            raise ValueError("start must be a pair (support, weights), or an earlier result")
        family = self._rows.family
        in_range = np.all((family.lower <= support) & (support <= family.upper))
        if not (in_range and masses.min() >= 0 and 0 < masses.sum() < np.inf):
            raise ValueError("start needs a support in the family's range and positive weights")
        x = self.from_atoms(self._sample.axis.place(support), masses)
        if self.fitted(x).min() > 1e-100:
            return x
        cover = self.sparse_start()  # for the rows that the start cannot explain
        places = np.append(self.places(x), self.places(cover))
        return self.from_atoms(places, np.append(self.masses(x), self.masses(cover) / 8))

    def resample(self, estimate: Any, rng: np.random.Generator) -> tuple["Mixture", Floats]:
        x, family, weights = self._rows
        problem = Mixture(x, family, weights=resampled(weights, rng))
        return problem, problem.as_point(estimate)

    def __repr__(self) -> str:
        return f"<Mixture: {len(self._rows.x)} rows, {type(self._rows.family).__name__}>"


@Mixture.register
class GridMixture(ScaledMatrix):
    """`Mixture` with a grid. `x` has the mass of each grid point, in increasing order."""

    def __init__(self, x: Any, family: Family, *, weights: Any = None, grid: Any) -> None:
        self._rows = rows = observe(x, family, weights)
        grid = columns.as_numbers(grid, "grid")
        outside = ~((family.lower <= grid) & (grid <= family.upper) & np.isfinite(grid))
        if outside.any() or len(grid) == 0:
            fault = f"has {columns.shown(grid[outside][0])}" if len(grid) else "is empty"
            span = f"{family.lower:g} to {family.upper:g}"
            raise DataError(f"the grid {fault}; it needs finite points from {span}")
        self._grid = grid = np.unique(grid)
        shape, stride = (len(rows.x), len(grid)), rows.stride(len(grid))
        scaled = scaled_transpose(lambda part: rows.log_densities(grid, part), shape, True, stride)
        super().__init__(*scaled, rows.weights)

    def estimate(self, x: Floats) -> MixingDistribution:
        return MixingDistribution(self._grid[x > 0], x[x > 0], self._rows, self._grid)

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, MixingDistribution):
            return super().as_point(start)
        nearest = np.searchsorted((self._grid[1:] + self._grid[:-1]) / 2, start.support)
        x = np.bincount(nearest, start.weights, self.size).astype(float)
        return x if self.fitted(x).min() > 1e-100 else 0.875 * x + 0.125 * self.sparse_start()

    def resample(self, estimate: Any, rng: np.random.Generator) -> tuple["GridMixture", Floats]:
        x, family, weights = self._rows
        problem = GridMixture(x, family, weights=resampled(weights, rng), grid=self._grid)
        return problem, problem.as_point(estimate)

    def __repr__(self) -> str:
        name = type(self._rows.family).__name__
        return f"<Mixture: {len(self._rows.x)} rows, {name}, {self.size} grid points>"


def _sample(rows: Observations) -> Sample:
    x, family, weights = rows
    if not is_built_in(family):
        return UserSample(x, family, weights)
    axis = family._axis()
    distances = np.abs(axis.place(family._mode(x))) / family._width()

    def complain(row: int) -> str:
        if x[row] == 0:
            return "x is 0, where the density is unbounded; give a grid, or a positive value"
        return f"x is {x[row]:g}, too far out to resolve at its scale; subtract a constant"

    columns.reject(((weights > 0) & ~(distances < _MOST_WIDTHS_FROM_ZERO), complain))
    return AnalyticSample(*(rows if weights.all() else rows.part(weights > 0)), axis)
