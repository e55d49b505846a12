"""The evidence that a point is the maximum."""

from typing import NamedTuple

FEASIBILITY = 1e-9


class Certificate(NamedTuple):
    """How far a point can be below the maximum, and whether it is feasible."""

    gap: float
    is_bound: bool = True
    violation: float = 0.0
    caveat: str = ""
    """Added to the status of a fit that ends without meeting its tolerance."""

    def holds(self, allowed_gap: float) -> bool:
        return self.gap <= allowed_gap and self.violation <= FEASIBILITY
