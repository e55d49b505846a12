"""The capabilities that speak of rows of censored times."""

from typing import Protocol

from npmle.framework.capabilities import Concave, required
from npmle.framework.errors import DataError
from npmle.problems.survival.intervals.causes import CauseRows
from npmle.problems.survival.intervals.observations import Observations


class EventTimes(Concave, Protocol):
    """rows that each place one time in an interval"""

    def observations(self) -> Observations:
        """Every row, in the order given."""


class EventCauses(Concave, Protocol):
    """rows that each place one time in an interval, with its cause"""

    def cause_rows(self) -> CauseRows:
        """Every row, in the order given."""


def rows_of(response: Concave | Observations, user: str) -> Observations:
    """For the methods that cannot allow for a cutoff."""
    rows = (
        response
        if isinstance(response, Observations)
        else required(response, EventTimes, user).observations()
    )
    if rows.cutoff is not None:
        raise DataError(f"{user} is not valid for rows with a cutoff (right or double truncation)")
    return rows
