"""The capabilities that speak of rows of censored times."""

from typing import Protocol

from npmle.framework.capabilities import Concave, required
from npmle.problems.censoring.observations import Observations


class EventTimes(Concave, Protocol):
    """rows that each place one time in an interval"""

    def observations(self) -> Observations:
        """Every row, in the order given."""


def rows_of(response: Concave | Observations, user: str) -> Observations:
    if isinstance(response, Observations):
        return response
    return required(response, EventTimes, user).observations()
