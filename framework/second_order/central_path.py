"""The step of the interior point method: Mehrotra's (1992) predictor and corrector.

On the central path every slack times its multiplier equals `mu`, and at `mu = 0` it reaches the
maximum. A table and a general objective have different equations for the path, and share this step.
"""

import math
from typing import Protocol

FRACTION = 0.95  # of the way to the boundary
_LONG_ENOUGH = 0.2  # a shorter step is tried again, at the cost of a solve
_MOST_RETRIES = 2


class CentralPath(Protocol):
    """Variables near the central path, and a move for each."""

    mu: float
    """The mean product of the slacks and their multipliers."""

    def linearise(self) -> bool:
        """Factorise Newton's equations here, and clear the moves. False if that fails."""

    def predict(self) -> None:
        """Set the moves to Newton's for `mu = 0`."""

    def aim(self, mu: float, trust: float) -> None:
        """Set them to Newton's for `mu`. Second-order terms come from `trust` times the last."""

    def longest(self) -> float:
        """How far the moves can go before a slack or a multiplier is zero."""

    def mean_product(self, length: float) -> float:
        """What `mu` would be after so much of the moves."""

    def lag(self) -> float:
        """What the objective's curve still costs each pair. A `mu` far below it jams."""

    def advance(self, length: float) -> None: ...


def step(path: CentralPath) -> float:
    """Move the variables, and return the new `mu`; NaN if the equations have no solution."""
    if not path.linearise():
        return math.nan
    mu = path.mu
    path.predict()
    length = path.longest()
    # The further the predictor gets, the lower the corrector may aim.
    shrinkage = path.mean_product(length) / mu
    target = mu * min(max(shrinkage * shrinkage, 0.02), 0.5)
    target = max(target, min(path.lag() / 10, 2 * mu))
    path.aim(target, trust=length)
    for retry in range(1, _MOST_RETRIES + 1):
        if (length := path.longest()) > _LONG_ENOUGH:
            break
        # The corrector went wrong: aim nearer the path, but still onwards.
        target = max(target, 0.4 * retry * mu)
        path.aim(target, trust=0.0)
    else:
        length = path.longest()
    path.advance(min(1.0, FRACTION * length))
    return path.mu
