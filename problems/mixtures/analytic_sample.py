"""Rows from a built-in family: merged, sorted by mode, and worked on in blocks."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.mixtures import kernels
from npmle.problems.mixtures.axis import Axis
from npmle.problems.mixtures.laws import Law, NormalLaw
from npmle.problems.mixtures.panels import Panels
from npmle.problems.mixtures.sample import Product, Sample, Scan
from npmle.problems.mixtures.summary import summary_rows

_BLOCK = 1024
_UNDERFLOW = 745.0
_NEGLIGIBLE = 20.0


class AnalyticSample(Sample):
    scan_is_proof, is_dense = True, False

    def __init__(self, x: Floats, law: Law, weights: Floats, axis: Axis) -> None:
        modes = law.mode(x)
        order = np.argsort(modes)
        if np.any(np.diff(modes[order]) == 0):
            order = np.lexsort((x, *law.by_row().values(), modes))
        x, law = x[order], law.take(order)
        differs = np.diff(x) != 0
        for argument in law.by_row().values():
            differs |= np.diff(argument) != 0
        firsts = np.flatnonzero(np.append(True, differs))

        self.x, self.law, self.axis = x[firsts], law.take(firsts), axis
        self.weights = np.add.reduceat(weights[order], firsts)
        self.modes = axis.place(modes[order[firsts]])
        self.widths = np.broadcast_to(self.law.width(), self.x.shape)
        self.offset = float(self.weights @ self.law.log_peak(self.x))

        # A block ends early where the modes have moved on, so that it meets few atoms.
        stretch = np.floor(self.modes[::32] / (100 * self.widths.max()))
        starts = np.union1d(
            np.arange(0, len(self.x), _BLOCK), 32 * np.flatnonzero(np.diff(stretch))
        )
        self._block_rows = [slice(*ends) for ends in pairwise([*starts.tolist(), len(self.x)])]
        below, above = self.law.reach(_UNDERFLOW)
        self._block_lows = np.minimum.reduceat(self.modes - below, starts)
        self._block_highs = np.maximum.reduceat(self.modes + above, starts)

    def blocks(self, places: Floats) -> Iterator[tuple[slice, slice]]:
        firsts = places.searchsorted(self._block_lows).tolist()
        ends = places.searchsorted(self._block_highs, "right").tolist()
        for rows, first, end in zip(self._block_rows, firsts, ends, strict=True):
            if end > first:
                yield rows, slice(first, end)

    def ratios(self, places: Floats, rows: slice) -> Floats:
        return self.law.take(rows).ratio(self.x[rows], self.axis.parameter(places))

    def ratios_and_derivatives(self, places: Floats, rows: slice) -> Floats:
        if type(self.law) is not NormalLaw:
            return super().ratios_and_derivatives(places, rows)
        return kernels.normal_derivatives(self.x[rows], 1 / self.widths[rows], places)

    @cached_property
    def _panels(self) -> Panels:
        return Panels(self.x, self.law, self.axis, self.modes, self.widths)

    def scan(self, amplitudes: Floats, support: Floats) -> Scan:
        return self._panels.scan(amplitudes)

    def operator(self, points: Floats, lengths: Floats) -> tuple[Product, Product]:
        """A vague row needs few nodes, however fine the points are that precise rows called for."""
        from scipy import sparse

        spreads, ratios, order = [], [], []
        below, above = (
            np.broadcast_to(each, lengths.shape) for each in self.law.reach(_NEGLIGIBLE)
        )
        for length in np.unique(lengths):
            (rows,) = (lengths == length).nonzero()
            floors = np.floor(points / length)
            nodes, at = np.unique([floors, floors + 1], return_inverse=True)
            rest, nodes = points / length - floors, nodes * length
            entries = np.append(1 - rest, rest), (at.ravel(), np.tile(np.arange(len(points)), 2))
            spread = sparse.csr_array(entries, (len(nodes), len(points)))
            first = nodes.searchsorted(self.modes[rows] - below[rows] - length)
            counts = nodes.searchsorted(self.modes[rows] + above[rows] + length, "right") - first
            starts, row = np.append(0, np.cumsum(counts)), np.repeat(rows, counts)
            node = np.arange(len(row)) - np.repeat(starts[:-1] - first, counts)
            values = self.law.take(row).ratio(self.x[row], self.axis.parameter(nodes)[None, node])[
                0
            ]
            used, node = (
                np.unique(node, return_inverse=True)
                if len(node) < len(nodes)
                else (np.arange(len(nodes)), node)
            )
            spreads.append(spread[used])
            ratios.append(sparse.csr_array((values, node, starts), (len(rows), len(used))))
            order.append(rows)
        spread = sparse.vstack(spreads, "csr")
        matrix = sparse.csr_array(sparse.block_diag(ratios, "csr"))[
            np.argsort(np.concatenate(order))
        ]
        back, turned = spread.T, matrix.T
        return lambda masses: matrix @ (spread @ masses), lambda values: back @ (turned @ values)

    def in_range(self, places: Floats) -> Floats:
        if self.axis.folds:
            places = self.axis.place(self.axis.parameter(places))
            for fold in self.axis.folds:
                places[np.abs(places - fold) < 1e-6 * self.widths.min()] = fold
        # Every row gains as an atom moves in towards the modes.
        return places.clip(self.modes[0], self.modes[-1])

    def maximisation_step(self, places: Floats, amplitudes: Floats) -> Floats:
        fraction = self.law.fraction(self.x)
        if fraction is None:
            return super().maximisation_step(places, amplitudes)
        top, bottom = (self.weighted_sums(places, amplitudes * term) for term in fraction)
        return np.where(bottom > 0, self.in_range(self.axis.place(top / bottom)), places)

    def summarised(self) -> Sample | None:
        rows = summary_rows(self.x, self.law, self.weights)
        return None if rows is None else AnalyticSample(*rows, self.axis)
