"""The capabilities that speak of censored times, and of regressions on them."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import ANY_CHANGE, Concave, required, survives
from npmle.framework.errors import DataError
from npmle.framework.problem import Problem
from npmle.problems.survival.intervals.causes import CauseRows
from npmle.problems.survival.intervals.observations import Observations


@survives(*ANY_CHANGE)
class EventTimes(Concave, Protocol):
    """rows that each confine one time to an interval"""

    def observations(self) -> Observations:
        """Every row, in the order given."""


@survives(*ANY_CHANGE)
class EventCauses(Concave, Protocol):
    """rows that each confine one time to an interval, with its cause"""

    def cause_rows(self) -> CauseRows:
        """Every row, in the order given."""


@survives()
class Coefficients(Concave, Protocol):
    """regression coefficients"""

    def coefficient_units(self) -> Floats:
        """`x` begins with the coefficients times these. The estimate has `names`, `coef`, `se`."""

    def with_fixed(self, fixed: Flags, values: Floats) -> Problem:
        """The problem in the rest of `x`, with the `fixed` ones of those entries at `values`."""


class Orthogonal(NamedTuple):
    """A regression on `rotation @ covariates`, and the point of it that has the same fit."""

    problem: Any
    x: Floats
    rotation: Floats


class Orthogonalising(Concave, Protocol):
    """a form with well-conditioned covariates"""

    def orthogonal(self, x: Floats) -> Orthogonal:
        """The problem in which second derivatives keep their digits. It may be this one."""


class Residuals(NamedTuple):
    """For each event: its covariates less their mean among those at risk, in the units of `x`."""

    times: Floats
    weights: Floats
    values: Floats
    failed_before: Floats
    """One less the Kaplan-Meier curve of all rows, just before each time."""


class Schoenfeld(Concave, Protocol):
    """a partial likelihood, as of proportional hazards on right-censored data"""

    def residuals(self, x: Floats) -> Residuals:
        """Return each event's covariates minus their mean in its risk set (Schoenfeld, 1982)."""

    def weighted_derivatives(
        self, x: Floats, weight: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """The score and the information, with each event's term times `weight(time)`."""


class Quantiles(Protocol):
    """an estimate of one curve"""

    def quantile(self, q: Any) -> Any: ...

    def quantile_bounds(self, q: Any) -> tuple[Any, Any]: ...


class Incidences(Protocol):
    """an estimate with a curve for each cause"""

    def incidence(self, t: Any, cause: Any) -> Any: ...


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
