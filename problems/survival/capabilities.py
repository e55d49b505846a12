"""The capabilities that speak of censored times, and of regressions on them."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.capabilities import ANY_CHANGE, offered, required, survives
from npmle.framework.concave import Concave
from npmle.framework.errors import DataError
from npmle.framework.problem import Problem
from npmle.problems.survival.rows.causes import CauseRows
from npmle.problems.survival.rows.observations import Observations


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


@survives(*ANY_CHANGE)
class Reweighting(Concave, Protocol):
    """rows that can take other weights"""

    def with_weights(self, weights: Floats) -> Problem:
        """Return the same problem with these weights, one for each row that was given."""


@survives(*ANY_CHANGE)
class SubjectCounts(Concave, Protocol):
    """a count of the subjects of a regression"""

    def subject_counts(self) -> dict[str, float]:
        """Return the numbers of `subjects`, `events` and `censored`."""

    def mean_sampling_weight(self) -> float:
        """Return the mean of the sampling weights, or one where weights count subjects."""


@survives(*ANY_CHANGE)
class Clustering(Concave, Protocol):
    """rows that may depend on each other"""

    def has_clusters(self) -> bool:
        """Return True if the variance is a sandwich, as with clusters or sampling weights."""


def is_clustered(problem: Concave) -> bool:
    clustering = offered(problem, Clustering)
    return clustering is not None and clustering.has_clusters()


@survives(*ANY_CHANGE)
class Penalising(Concave, Protocol):
    """coefficients that may be shrunk"""

    def has_ridge(self) -> bool:
        """Return True if the coefficients are shrunk by a penalty."""


def is_penalised(problem: Concave) -> bool:
    penalising = offered(problem, Penalising)
    return penalising is not None and penalising.has_ridge()


class RiskScores(NamedTuple):
    """What a regression makes of new rows, and how it took those that it was fitted to."""

    predictors: Floats
    strata: Indices
    has_sampling_weights: bool
    has_clusters: bool


@survives(*ANY_CHANGE)
class Scoring(Concave, Protocol):
    """a regression of the time to failure, of any cause"""

    def risk_scores(self, x: Floats, covariates: Any, strata: Any = None) -> RiskScores:
        """Return the linear predictors of new rows, which are zero where every term is."""


class ScoredRows(NamedTuple):
    """The rows of a partial likelihood, with their linear predictors.

    Row `i` is at risk at the event times numbered `first[i] <= j < end[i]`, and has its event, if
    any, at the last of them. No two strata share a number.
    """

    first: Indices
    end: Indices
    events: Flags
    weights: Floats
    predictors: Floats
    clusters: Indices | None
    """Which rows depend on each other. Without it, weights count independent subjects."""


class PartialFit(Concave, Protocol):
    """a partial likelihood, as of proportional hazards on right-censored data"""

    def scored_rows(self, x: Floats) -> ScoredRows:
        """Return the rows that are ever at risk, in any order."""

    def row_residuals(self, x: Floats, kind: str) -> Any:
        """Return the "martingale", "deviance", "score" or "dfbeta" residuals of the given rows."""

    def log_hazard_errors(self, x: Floats, t: Floats, covariates: Any, strata: Any) -> Floats:
        """Return the standard errors of the log cumulative hazards, shaped like `sf`."""


class Quantiles(Protocol):
    """an estimate of one curve"""

    def quantile(self, q: Any) -> Any: ...

    def quantile_bounds(self, q: Any) -> tuple[Any, Any]: ...


class Incidences(Protocol):
    """an estimate with a curve for each cause"""

    def incidence(self, t: Any, cause: Any) -> Any: ...


# A user's estimate of a regression may have any of these without the others, so each stands alone.
# They are properties because `estimate_has` does not see a bare annotation.


class HasNames(Protocol):
    """an estimate that names its coefficients"""

    @property
    def names(self) -> list[str]: ...


class HasCoef(Protocol):
    """an estimate with coefficients"""

    @property
    def coef(self) -> ArrayLike: ...


class HasStandardErrors(Protocol):
    """an estimate with a standard error for each coefficient"""

    @property
    def se(self) -> ArrayLike: ...


class HasCovariance(Protocol):
    """an estimate with the covariance of its coefficients"""

    @property
    def cov(self) -> ArrayLike: ...


class HasTerms(Protocol):
    """an estimate that groups its coefficients into terms"""

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of each term's coefficients, in their order."""


def rows_of_fit(problem: Concave, user: str) -> Observations:
    """The times of a curve's model, or of competing risks."""
    if (caused := offered(problem, EventCauses)) is not None:
        return caused.cause_rows().rows
    return required(problem, EventTimes, user).observations()


class UnchangedTimes(Concave, Protocol):
    """the plain likelihood of event times"""

    def observations(self) -> Observations:
        """As in `EventTimes`, but an override of the likelihood takes it away."""


def rows_of(response: Concave | Observations, user: str) -> Observations:
    """For the methods that take a response's times alone, and cannot allow for a cutoff."""
    if isinstance(response, Observations):
        rows = response
    else:
        rows = required(response, EventTimes, user).observations()
        _warn_of_override(response, UnchangedTimes, user)
    if rows.cutoff is not None:
        raise DataError(f"{user} is not valid for rows with a cutoff (right or double truncation)")
    return rows


class UnchangedCauses(Concave, Protocol):
    """the plain likelihood of competing risks"""

    def cause_rows(self) -> CauseRows:
        """As in `EventCauses`, but an override of the likelihood takes it away."""


def cause_rows_of(response: Concave, user: str) -> CauseRows:
    """For the methods that take a response's times and causes alone."""
    rows = required(response, EventCauses, user).cause_rows()
    _warn_of_override(response, UnchangedCauses, user)
    return rows


def _warn_of_override(response: Concave, unchanged: type, user: str) -> None:
    if lack := response.lacks(unchanged):
        name = type(response).__name__
        warnings.warn(f"{user} uses only the times of {name}, which lacks {lack}", stacklevel=4)
