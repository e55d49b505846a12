"""Where along the axis a smooth prior puts its pseudo-counts: near the fitted atoms.

Spread evenly out to the noisiest row, they would put real mass where only that row's noise reaches.
"""

import math
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats

_PLATEAU = 1.0  # in standard errors from an atom; each one beyond that divides the counts by e
_FOR_EACH_ROW = 0.5
_LEAST = 1e-11  # of the full count; the masses must stay positive
_IN_SIGHT = 2.5  # a row bears on the atoms within this many of its standard errors


class FittedAtoms(NamedTuple):
    """Those of the maximum, on the family's axis."""

    locations: Floats
    rows: Floats
    """How many each accounts for."""


class Neighbourhoods(NamedTuple):
    """The atoms, each with the standard error to which the rows there resolve it."""

    atoms: FittedAtoms
    errors: Floats
    typical: float

    @classmethod
    def of(
        cls, atoms: FittedAtoms, modes: Floats, errors: Floats, typical: float
    ) -> "Neighbourhoods":
        """An atom that only noisy rows bear on is as vague as the best of them."""
        in_sight = (np.abs(modes - at) <= _IN_SIGHT * errors for at in atoms.locations)
        best = np.array([errors[rows].min(initial=np.inf) for rows in in_sight])
        return cls(atoms, np.where(best < np.inf, np.maximum(best, typical), typical), typical)

    def counts(self, points: Floats, widths: Floats, longest: float, density: float) -> Floats:
        """The pseudo-counts of the cells that have these middles and widths.

        Beside an atom, a cell gets `density` for each standard error of its width, up to `longest`.
        """
        found = np.zeros(len(points))
        for location, rows, error in zip(*self.atoms, self.errors, strict=True):
            # The place of an atom is itself uncertain, by its error over the root of its rows.
            plateau = _PLATEAU * (1 + 1 / math.sqrt(max(rows, 1)))
            excess = (np.abs(points - location) - widths / 2) / error - plateau
            nearness = np.maximum(np.exp(-excess.clip(0)), _LEAST)
            # A faint atom, which chance may have put there, is not to be outweighed by its counts.
            own = min(density, _FOR_EACH_ROW * max(rows, 1))
            np.maximum(found, own * np.minimum(widths / error, longest) * nearness, out=found)
        return found
