"""The supremum of the gradient function over the whole axis, by piecewise polynomials.

Each row is interpolated on panels at most four of its widths long, where 24 nodes give twelve
digits. So its cost does not depend on how narrow other rows are, or on how far away. Panels have
dyadic ends and nodes, which floats hold exactly even far from zero.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from npmle.framework.arrays import Floats
from npmle.framework.jit import kernel
from npmle.framework.mixing import local_maxima
from npmle.problems.mixtures.axis import Axis
from npmle.problems.mixtures.laws import Law
from npmle.problems.mixtures.sample import Scan

_ORDER = 24
_DROP = 32.0  # a row is left out of panels where its log ratio is lower than minus this
_NODES = np.round(512 * (1 + chebyshev.chebpts1(_ORDER))) / 1024
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _ORDER - 1)).T
_PROBES = np.arange(48) / 48
_CHUNK = 2048
_MOST_SPLITS = 20_000  # of one piece; what is then still open counts at its upper bound


class _Level(NamedTuple):
    """The rows that share one length of panel, and the panels that they reach."""

    length: float
    starts: Floats
    rows: np.ndarray
    x: Floats
    law: Law
    firsts: list[int]
    ends: list[int]


class Panels:
    def __init__(self, x: Floats, law: Law, axis: Axis, modes: Floats, widths: Floats) -> None:
        self._axis, self._modes = axis, modes
        # Outside the modes every row falls, so the supremum lies between them.
        self._low, self._high = modes[0], modes[-1]
        below, above = law.reach(_DROP)
        lows, highs = np.maximum(modes - below, self._low), np.minimum(modes + above, self._high)
        exponents = np.floor(np.log2(4 * widths))
        self._levels = []
        for exponent in np.unique(exponents):
            length, rows = 2.0**exponent, np.flatnonzero(exponents == exponent)
            # Made monotone, so that the rows of a panel are one slice.
            first = np.minimum.accumulate(np.floor(lows[rows] / length)[::-1])[::-1]
            last = np.maximum.accumulate(np.floor(highs[rows] / length))
            panels = _union_of_ranges(first, last)
            firsts, ends = last.searchsorted(panels), first.searchsorted(panels, "right")
            level = (length, panels * length, rows, x[rows], law.take(rows))
            self._levels.append(_Level(*level, firsts.tolist(), ends.tolist()))
        edges = [level.starts + shift for level in self._levels for shift in (0, level.length)]
        self._edges = np.unique(np.concatenate(edges))
        probes = self._edges[:-1, None] + np.diff(self._edges)[:, None] * _PROBES
        self._probes = np.unique(np.append(probes, self._high).clip(self._low, self._high))

    def scan(self, amplitudes: Floats) -> Scan:
        # A row that is hardly explained has a huge amplitude, which would overflow the bounds.
        unit = 2.0 ** np.floor(np.log2(amplitudes.max()))
        if not np.isfinite(unit):
            return Scan(self._modes[[amplitudes.argmax()]], np.array([np.inf]), np.inf)
        places, heights, supremum = self._scan(amplitudes / unit)
        return Scan(places, heights * unit, supremum * unit)

    def _scan(self, amplitudes: Floats) -> Scan:
        edges, sizes = self._edges, np.diff(self._edges)
        values = np.zeros((len(sizes), _ORDER))
        error = math.exp(-_DROP) * amplitudes.sum()
        for level in self._levels:
            coefficients = self._interpolate(level, amplitudes[level.rows])
            error += 2 * np.abs(coefficients[:, -2:]).sum(axis=1).max()
            _add_to_pieces(level.starts, level.length, coefficients, edges, _NODES, values)
        pieces = values @ _TO_COEFFICIENTS
        if not np.isfinite(pieces).all():
            return Scan(self._probes[:1], np.array([np.inf]), np.inf)

        values = _evaluate(edges, pieces, self._probes)
        at = local_maxima(values)
        at = at[values[at] >= 1e-9 * values.max()]
        places = _refine(edges, pieces, self._probes, at)
        heights = _evaluate(edges, pieces, places)
        supremum = _supremum(edges, pieces, self._low, self._high, heights.max())
        return Scan(places, heights, supremum + error)

    def _interpolate(self, level: _Level, amplitudes: Floats) -> Floats:
        nodes = self._axis.parameter(level.starts[:, None] + level.length * _NODES)
        values = np.zeros(nodes.shape)
        for panel, (first, end) in enumerate(zip(level.firsts, level.ends, strict=True)):
            for start in range(first, end, _CHUNK):
                rows = slice(start, min(start + _CHUNK, end))
                ratios = level.law.take(rows).ratio(level.x[rows], nodes[panel, :, None])
                values[panel] += ratios @ amplitudes[rows]
        return values @ _TO_COEFFICIENTS


def _union_of_ranges(first: Floats, last: Floats) -> Floats:
    """All whole numbers in the closed ranges, whose two ends are both in increasing order."""
    fresh = np.maximum(first, np.append(-np.inf, last[:-1] + 1))
    counts = (last - fresh + 1).astype(int)
    return np.repeat(fresh - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


@kernel
def _clenshaw(coefficients: Floats, piece: int, fraction: float) -> float:
    t, later, latest = 2 * fraction - 1, 0.0, 0.0
    for k in range(_ORDER - 1, 0, -1):
        later, latest = 2 * t * later + (coefficients[piece, k] - latest), later
    return t * later + coefficients[piece, 0] - latest


@kernel
def _add_to_pieces(
    starts: Floats, length: float, coefficients: Floats, edges: Floats, nodes: Floats, out: Floats
) -> None:
    """Evaluate one level's polynomials at the nodes of the pieces between all levels' edges."""
    piece = 0
    for panel in range(len(starts)):
        while piece < len(out) and edges[piece] < starts[panel]:
            piece += 1
        while piece < len(out) and edges[piece] < starts[panel] + length:
            offset, size = edges[piece] - starts[panel], edges[piece + 1] - edges[piece]
            for k in range(_ORDER):
                out[piece, k] += _clenshaw(coefficients, panel, (offset + size * nodes[k]) / length)
            piece += 1


@kernel
def _value(edges: Floats, pieces: Floats, place: float) -> float:
    piece, beyond = 0, len(pieces)
    while beyond - piece > 1:
        middle = (piece + beyond) // 2
        piece, beyond = (middle, beyond) if edges[middle] <= place else (piece, middle)
    return _clenshaw(pieces, piece, (place - edges[piece]) / (edges[piece + 1] - edges[piece]))


@kernel
def _evaluate(edges: Floats, pieces: Floats, places: Floats) -> Floats:
    values = np.empty(len(places))
    for i in range(len(places)):
        values[i] = _value(edges, pieces, places[i])
    return values


@kernel
def _refine(edges: Floats, pieces: Floats, probes: Floats, at: np.ndarray) -> Floats:
    """Pattern search from each of the given probes, never past its neighbours."""
    places = np.empty(len(at))
    for i in range(len(at)):
        low, high = probes[max(at[i] - 1, 0)], probes[min(at[i] + 1, len(probes) - 1)]
        best, stride = probes[at[i]], high - low
        height = _value(edges, pieces, best)
        for _ in range(22):
            stride /= 2
            for trial in (max(best - stride, low), min(best + stride, high)):
                value = _value(edges, pieces, trial)
                if value > height:
                    best, height = trial, value
        places[i] = best
    return places


@kernel
def _supremum(edges: Floats, pieces: Floats, low: float, high: float, best: float) -> float:
    """Branch and bound: a polynomial exceeds its chord by at most `curvature * length**2 / 8`."""
    slack, unsettled = 1e-12 * abs(best), -np.inf
    pending = np.empty((128, 2))
    for piece in range(len(pieces)):
        curvature = 0.0
        for k in range(2, _ORDER):  # Markov's inequality
            curvature += abs(pieces[piece, k]) * 4 * k * k * (k * k - 1) / 3
        size = edges[piece + 1] - edges[piece]
        pending[0, 0] = max((low - edges[piece]) / size, 0.0)
        pending[0, 1] = min((high - edges[piece]) / size, 1.0)
        count = 1 if pending[0, 0] <= pending[0, 1] else 0
        splits = 0
        while count:
            count -= 1
            a, b = pending[count, 0], pending[count, 1]
            chord = max(_clenshaw(pieces, piece, a), _clenshaw(pieces, piece, b))
            best = max(best, chord)
            bound = chord + curvature * (b - a) ** 2 / 8
            if bound <= best + slack:
                continue
            if splits < _MOST_SPLITS and b - a > 1e-12:
                pending[count, 1] = pending[count + 1, 0] = (a + b) / 2
                pending[count + 1, 1] = b
                count, splits = count + 2, splits + 1
            else:
                unsettled = max(unsettled, bound if bound == bound else np.inf)
    return max(best + slack, unsettled)
