"""From a rough set of atoms to the true support: merge near duplicates, then move them all."""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.line_search import sufficient_step
from npmle.problems.mixtures.sample import Sample

# Neighbours merge when one minus the cosine between their likelihood columns is below this. If the
# first costs likelihood, they were distinct atoms, and the next is tried.
_ALIKE = (2e-2, 1e-3)
_SAME = 1e-6
_MOST_STEPS = 12
_ABANDONED = 1e-100  # heavy rows could pay for such a likelihood, but its square would underflow
_SETTLED = 3e-11  # slope left, as a share of the total weight


class Local(NamedTuple):
    """The log-likelihood around some atoms, in the mass and the place of each in turn."""

    fitted: Floats
    gradient: Floats
    information: Floats


def expand(sample: Sample, places: Floats, masses: Floats) -> Local:
    count = len(places)
    fitted, sums = np.zeros(len(sample.weights)), np.zeros((3, count))
    information = np.zeros((count, 2, count, 2))
    for rows, near in sample.blocks(places):
        parts = sample.ratios_and_derivatives(places[near], rows)
        fitted[rows] = masses[near] @ parts[0]
        sums[:, near] += parts @ (sample.weights[rows] / fitted[rows])
        size = parts.shape[1]
        scores = parts[:2].reshape(2 * size, -1)
        scores *= np.sqrt(sample.weights[rows]) / fitted[rows]
        products = (scores @ scores.T).reshape(2, size, 2, size)
        information[near, :, near] += products.transpose(1, 0, 3, 2)
    height, slope, bend = sums
    scale = np.column_stack([np.ones(count), masses]).ravel()
    matrix = information.reshape(2 * count, 2 * count)
    matrix *= scale
    matrix *= scale[:, None]
    mass, place = np.arange(2 * count).reshape(count, 2).T
    matrix[mass, place] -= slope
    matrix[place, mass] -= slope
    matrix[place, place] -= masses * bend
    gradient = np.column_stack([height - sample.weights.sum(), masses * slope]).ravel()
    return Local(fitted, gradient, matrix)


class Atoms(NamedTuple):
    places: Floats
    masses: Floats
    local: Local

    @classmethod
    def of(cls, sample: Sample, places: Floats, masses: Floats) -> "Atoms":
        places, masses = distinct(sample.in_range(places), masses)
        return cls(places, masses, expand(sample, places, masses))


def settle(sample: Sample, places: Floats, masses: Floats, merge: bool) -> tuple[Floats, Floats]:
    """Atoms whose likelihood is no lower, to within rounding."""
    before = Atoms.of(sample, places, masses)
    for alike in _ALIKE if merge else ():
        merged = _merged(sample, before, alike)
        after = _climb(sample, merged)
        if merged is before or _gain(sample, before, after) >= 0:
            return after.places, after.masses
    return _climb(sample, before)[:2]


def _merged(sample: Sample, atoms: Atoms, alike: float) -> Atoms:
    places, masses, local = atoms
    diagonal, beside = (local.information.diagonal(k)[::2] for k in (0, 2))
    apart = ~(1 - beside / np.sqrt(diagonal[1:] * diagonal[:-1]) < alike)
    if apart.all():
        return atoms
    group = np.append(0, np.cumsum(apart))
    totals = np.bincount(group, masses).astype(float)
    return Atoms.of(sample, np.bincount(group, masses * places) / totals, totals)


def _gain(sample: Sample, before: Atoms, after: Atoms) -> float:
    """Masses carry a price in place of the constraint on their sum. Rounding is forgiven."""
    if after.local.fitted.min() < min(_ABANDONED, before.local.fitted.min()):
        return -np.inf
    gain = sample.weights @ np.log(after.local.fitted / before.local.fitted)
    return float(gain - sample.weights.sum() * (after.masses.sum() - before.masses.sum() - 1e-14))


def _climb(sample: Sample, atoms: Atoms) -> Atoms:
    """Damped Newton steps, with atoms merged as they meet."""
    for _ in range(_MOST_STEPS):
        direction = _newton_direction(atoms.local)
        if direction is None:
            break
        gradient = atoms.local.gradient
        left_in_places = np.abs(gradient * direction)[1::2] / atoms.masses
        if max(np.abs(gradient[::2]).max(), left_in_places.max()) < _SETTLED * sample.weights.sum():
            break
        moved = _search(sample, atoms, direction)
        if moved is atoms:
            break
        atoms = _merged(sample, moved, _SAME)
    return atoms


def _search(sample: Sample, atoms: Atoms, direction: Floats) -> Atoms:
    found = atoms

    def gain(step: float) -> float:
        nonlocal found
        if step < 0.01:
            found = atoms  # so far from quadratic that the caller's own step will do better
            return np.inf
        masses = atoms.masses + step * direction[::2]
        if not masses.max() > 0:
            return -np.inf
        found = Atoms.of(sample, atoms.places + step * direction[1::2], masses)
        return _gain(sample, atoms, found)

    sufficient_step(gain, float(atoms.local.gradient @ direction), least=1e-4)
    return found


def _newton_direction(local: Local) -> Floats | None:
    from scipy.linalg import lapack

    scale = np.sqrt(np.abs(local.information.diagonal()))
    scale[scale == 0] = 1.0
    scaled = local.information / scale / scale[:, None]
    if not np.isfinite(scaled).all():
        return None
    # Distant atoms do not interact, so the matrix is banded.
    size = np.arange(len(scale))
    width = max(int((size - (np.abs(scaled) > 1e-14).argmax(axis=1))[scaled.any(axis=1)].max()), 0)
    band = scaled[np.minimum(size + size[: width + 1, None], size[-1]), size]
    diagonal = band[0].copy()
    for damping in (1e-13, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.1, 10.0):
        band[0] = diagonal + damping
        _, solution, failed = lapack.dpbsv(band, local.gradient / scale, lower=True)
        if not failed:
            return solution / scale
    return None


def distinct(places: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The atoms with positive mass, in order, each place once."""
    if masses.min() > 0 and np.all(places[1:] > places[:-1]):
        return places, masses
    places, group = np.unique(places[masses > 0], return_inverse=True)
    return places, np.bincount(group, masses[masses > 0]).astype(float)
