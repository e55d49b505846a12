"""The capabilities that speak of rows of censored times."""

from typing import Protocol

from npmle.framework.capabilities import Concave
from npmle.problems.censoring.observations import Observations


class EventTimes(Concave, Protocol):
    """rows that each place one time in an interval"""

    def observations(self) -> Observations:
        """Every row, in the order given."""
