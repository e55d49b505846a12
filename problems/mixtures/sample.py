"""The rows of a mixture with free support, in the form that the fit works on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.jit import kernel
from npmle.problems.mixtures.axis import Axis

Product = Callable[[Floats], Floats]


class Scan(NamedTuple):
    """What a search of `sum(amplitudes * ratio)` along the whole axis found."""

    places: Floats
    heights: Floats
    supremum: float


class Sample(ABC):
    """Rows with positive weight. A `ratio` is a row's likelihood over its largest possible one.

    Modes, widths and places all lie on `axis`.
    """

    axis: Axis
    weights: Floats
    modes: Floats
    widths: Floats
    offset: float
    """The log-likelihood if every row had its largest likelihood."""
    scan_is_proof: bool
    is_dense = True
    """Whether `operator` holds every row's ratio at every point."""

    @abstractmethod
    def blocks(self, places: Floats) -> Iterator[tuple[slice, slice]]:
        """Slices of rows, each with the slice of sorted places where its ratios are not zero."""

    @abstractmethod
    def ratios(self, places: Floats, rows: slice) -> Floats:
        """A new array with one column for each row. `places` has one column, or one for each."""

    @abstractmethod
    def scan(self, amplitudes: Floats, support: Floats) -> Scan: ...

    @abstractmethod
    def in_range(self, places: Floats) -> Floats: ...

    def summarised(self) -> "Sample | None":
        return None

    def operator(self, points: Floats, lengths: Floats) -> tuple[Product, Product]:
        """Products with the ratios at many points, for repeated use: by masses, and by amplitudes.

        A row's ratio may be interpolated between multiples of its entry of `lengths`.
        """
        parts = np.array_split(points, 1 + len(points) * len(self.weights) // 2**22)
        matrix = np.vstack([self.ratios(part[:, None], slice(None)) for part in parts if len(part)])
        return matrix.__rmatmul__, matrix.__matmul__

    def mix(self, places: Floats, masses: Floats) -> Floats:
        mixed = np.zeros(len(self.weights))
        for rows, near in self.blocks(places):
            mixed[rows] = masses[near] @ self.ratios(places[near, None], rows)
        return mixed

    def weighted_sums(self, places: Floats, amplitudes: Floats) -> Floats:
        """`sum(amplitudes * ratio)` at each of the sorted places."""
        sums = np.zeros(len(places))
        for rows, near in self.blocks(places):
            stride = max(2**20 // len(amplitudes[rows]), 1)
            for start in range(near.start, near.stop, stride):
                part = slice(start, min(start + stride, near.stop))
                sums[part] += self.ratios(places[part, None], rows) @ amplitudes[rows]
        return sums

    def ratios_and_derivatives(self, places: Floats, rows: slice) -> Floats:
        """The ratios and their first two derivatives along the axis, in one new array."""
        column = places[:, None]
        step = 2 ** np.round(np.log2(1e-4 * self.widths[rows]))
        below, ratios, above = (self.ratios(column + shift, rows) for shift in (-step, 0, step))
        first, second = (above - below) / (2 * step), (above - 2 * ratios + below) / step**2
        return np.array([ratios, first, second])

    def maximisation_step(self, places: Floats, amplitudes: Floats) -> Floats:
        """Move each place so that it explains better the rows that it is responsible for."""
        # One step of Fisher scoring on each atom's part of EM's surrogate, halved until it gains.
        slope, information = np.zeros(len(places)), np.full(len(places), 1e-300)
        for rows, near in self.blocks(places):
            ratios, first, second = self.ratios_and_derivatives(places[near], rows)
            slope[near] += first @ amplitudes[rows]
            squares = np.where(ratios > 0, first * first / ratios, 0.0)
            information[near] += np.maximum(squares, squares - second) @ amplitudes[rows]
        step = np.nan_to_num(slope / information, posinf=0.0, neginf=0.0)
        for _ in range(20):
            moved, gain = self.in_range(places + step), np.zeros(len(places))
            for rows, near in self.blocks(places):
                before, after = (self.ratios(p[near, None], rows) for p in (places, moved))
                logs = np.where(before > 1e-200, before * np.log(after / before), 0.0)
                gain[near] += logs @ amplitudes[rows]
            losing = ~(gain >= -1e-15 * self.weights.sum())
            if not losing.any():
                break
            step[losing] /= 2
        return np.where(losing, places, moved)

    def covering_atoms(self, radius: float) -> tuple[Floats, Floats]:
        """The fewest places that have every row within `radius` widths, with their rows' weight."""
        low, high = self.modes - radius * self.widths, self.modes + radius * self.widths
        order = np.argsort(high, kind="stable")
        return _stab(low[order], high[order], self.modes[order], self.weights[order])


@kernel
def _stab(low: Floats, high: Floats, modes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    places, masses = np.empty(len(low)), np.empty(len(low))
    count = i = 0
    while i < len(low):
        floor, ceiling, total, moment = low[i], high[i], 0.0, 0.0
        origin, first = modes[i], i
        while i < len(low) and (i == first or low[i] <= ceiling):
            floor = max(floor, low[i])
            total += weights[i]
            moment += weights[i] * (modes[i] - origin)
            i += 1
        places[count], masses[count] = min(max(origin + moment / total, floor), ceiling), total
        count += 1
    return places[:count], masses[:count]
