"""A smooth prior that fits nearly as well as the maximum.

The maximum has a handful of atoms, and posteriors that trust them are far too sure. EM from a flat
start finds the broad features first. It is stopped once its log-likelihood is within one of the
maximum for each atom, which is about what those atoms gained by fitting noise.
"""

from collections.abc import Callable

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.linear import LinearLikelihood
from npmle.problems.columns import MOST_ENTRIES
from npmle.problems.mixtures.family import Family
from npmle.problems.mixtures.histogram import Histogram, cell_lengths
from npmle.problems.mixtures.sample import Sample

_MOST_STEPS = 5000
_CELLS_AROUND = 12  # on either side of a row's mode, at each coarseness
_MARGIN = 3.0  # in widths, beyond the outermost modes


def smooth_on_grid(problem: LinearLikelihood, grid: Floats, best: Floats) -> Histogram:
    goal = problem.objective(best) - problem.offset - np.count_nonzero(best)
    masses = _early_em(problem.forward, problem.adjoint, problem.row_weights, problem.start(), goal)
    return Histogram.of_atoms(grid, masses)


def smooth_prior(sample: Sample, family: Family, places: Floats, masses: Floats) -> Histogram:
    with np.errstate(all="ignore"):
        lower, upper = np.sort(sample.axis.place(np.array([family.lower, family.upper])))
        low = max(lower, min((sample.modes - _MARGIN * sample.widths).min(), places[0]))
        high = min(upper, max((sample.modes + _MARGIN * sample.widths).max(), places[-1]))
        rows = sample.summarised() or sample
        edges = _edges(rows, low, high)
        # A parameter can be exactly at a bound, as a rate of zero is, so a bound has an atom.
        bounds = np.array([bound for bound in (lower, upper) if low <= bound <= high])
        start = np.append(np.diff(edges), np.full(len(bounds), np.median(sample.widths)))
        points = np.concatenate([(edges[1:] + edges[:-1]) / 2, bounds, places])
        mix, pull = rows.operator(points, cell_lengths(rows.widths))
        spare = np.zeros(len(places))
        best = rows.weights @ np.log(mix(np.append(0 * start, masses)).clip(1e-300))
        found = _early_em(
            mix, pull, rows.weights, np.append(start / start.sum(), spare), best - len(places)
        )
    cells = len(edges) - 1
    atoms = sample.axis.parameter(bounds).clip(family.lower, family.upper)
    held = found[cells : len(start)]
    return Histogram(sample.axis, edges, found[:cells], atoms[held > 0], held[held > 0])


def _early_em(
    mix: Callable[[Floats], Floats],
    pull: Callable[[Floats], Floats],
    weights: Floats,
    masses: Floats,
    goal: float,
) -> Floats:
    for _ in range(_MOST_STEPS):
        fitted = np.maximum(mix(masses), 1e-300)
        if weights @ np.log(fitted) >= goal:
            break
        masses = masses * pull(weights / fitted)
        masses = np.where(masses > 0, np.maximum(masses / masses.sum(), 1e-100), 0.0)
    return masses


def _edges(rows: Sample, low: float, high: float) -> Floats:
    """Cells that are fine enough for each row near its mode, and that grow away from the rows."""
    lengths = cell_lengths(rows.widths)
    most = MOST_ENTRIES // (20 * len(lengths)) if rows.is_dense else MOST_ENTRIES
    around = np.arange(-_CELLS_AROUND, _CELLS_AROUND + 2)
    while True:
        length, anchors, edges = lengths.min(), np.empty(0), [np.array([low, high])]
        while length < high - low:
            anchors = np.union1d(
                np.floor(anchors / 2), np.floor(rows.modes[lengths == length] / length)
            )
            edges.append(np.unique(anchors[:, None] + around) * length)
            length *= 2
        found = np.unique(np.concatenate(edges).clip(low, high))
        if len(found) <= max(most, 200):
            return found
        lengths = np.maximum(lengths, 2 * lengths.min())
