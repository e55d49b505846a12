"""Where along the axis a smooth prior puts its pseudo-counts: near the fitted atoms.

Spread evenly out to the noisiest row, they would put real mass where only that row's noise reaches.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats

_PLATEAU = 1.0  # in standard errors from an atom; each one beyond that divides the counts by e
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

    def lengths(self, points: Floats, widths: Floats, longest: float) -> Floats:
        """The cells' widths in standard errors of a near atom, and less the further they lie."""
        found = np.zeros(len(points))
        # The place of an atom is itself uncertain, by its error over the root of its rows.
        plateaus = _PLATEAU * (1 + 1 / np.sqrt(self.atoms.rows.clip(1)))
        for location, error, plateau in zip(
            self.atoms.locations, self.errors, plateaus, strict=True
        ):
            excess = (np.abs(points - location) - widths / 2) / error - plateau
            nearness = np.maximum(np.exp(-excess.clip(0)), _LEAST)
            np.maximum(found, np.minimum(widths / error, longest) * nearness, out=found)
        return found
