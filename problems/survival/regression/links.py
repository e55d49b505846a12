"""What sets odds and hazards apart: how a level plus a predictor becomes a chance of failure.

At a time where the baseline has some level, a row has survived with the chance
`sf(level + predictor)`:

    proportional odds       sf(u) = 1 / (1 + exp(u))      a level is a log odds of having failed
    proportional hazards    sf(u) = exp(-exp(u))          a level is a log cumulative hazard

`low` and `high` are `u` at the two ends of a row's interval. `kernels.py` has the derivatives.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.survival.intervals.kernels import log_jumps
from npmle.problems.survival.intervals.spans import Spans, unmoved
from npmle.problems.survival.regression import kernels

# Where cvxpy's tangents touch, counted from the fit.
_TANGENTS = np.array([-4, -1.5, -0.5, -0.15, -0.03, 0, 0.03, 0.15, 0.5, 1.5])


class RowTerms(NamedTuple):
    """What one pass over the rows gives. Arrays over levels include the two outer ones.

    Minus the Hessian in the levels is `diagonal` on the diagonal, plus the Laplacian of `edges`.
    """

    loglik: float
    level_slopes: Floats
    diagonal: Floats
    edges: Spans
    predictor_slopes: Floats
    curvatures: Floats
    """Minus the derivatives of `predictor_slopes`, with a column for each row of the data.

    A link gives those in the level at either end: `kernels.AT_FIRST` and `kernels.AT_END`.
    """


class Link(ABC):
    ratio: str
    """The name of `exp(coef)` in tables."""
    ratio_in_words: str
    meaning: str
    """What a positive coefficient raises."""

    def __eq__(self, other: object) -> bool:
        """A link has no state, so a copy or an unpickled one is the same link."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    @abstractmethod
    def sf(self, levels: Floats) -> Floats: ...

    @abstractmethod
    def level(self, cdf: Floats) -> Floats:
        """The inverse of `1 - sf`."""

    @abstractmethod
    def between(self, low: Floats, high: Floats) -> Floats:
        """`sf(low) - sf(high)`, without cancellation."""

    @abstractmethod
    def end_slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the logarithm of `between`."""

    @abstractmethod
    def terms(self, rows: Spans, joins: Spans, levels: Floats, predictors: Floats) -> RowTerms:
        """`joins` are the spans that have two inner ends, with equal ones merged."""

    @abstractmethod
    def cvxpy_failing(self, high: Any, inside: Any, fitted: Floats) -> Any:
        """The log chance of failing in a span, once its start is reached, as a concave expression.

        `inside` is `log(1 - exp(low - high))`, and `fitted` is `high + inside` at the fit.
        """

    @abstractmethod
    def cvxpy_surviving(self, low: Any) -> Any:
        """`log(sf(low))`, as a concave expression."""


class Logit(Link):
    """A row's likelihood is `F(high) * (1 - F(low)) * (1 - exp(low - high))`, where `F = expit`.

    The last factor is free of covariates, so rows that share a span share it.
    """

    ratio = "odds_ratio"
    ratio_in_words = "odds ratio"
    meaning = "the odds of having failed by any given time"

    def sf(self, levels: Floats) -> Floats:
        from scipy.special import expit

        return expit(-levels)

    def level(self, cdf: Floats) -> Floats:
        from scipy.special import logit

        return logit(cdf)

    def between(self, low: Floats, high: Floats) -> Floats:
        return self.sf(-high) * self.sf(low) * -np.expm1(low - high)

    def end_slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        of_last_factor = 1 / np.expm1(high - low)
        return -self.sf(-low) - of_last_factor, self.sf(high) + of_last_factor

    def terms(self, rows: Spans, joins: Spans, levels: Floats, predictors: Floats) -> RowTerms:
        loglik, level_slopes, diagonal, predictor_slopes, curvatures = kernels.logistic_terms(
            rows.first, rows.end, rows.weights, levels, predictors
        )
        join_loglik, join_slopes, _, edge_weights = log_jumps(
            joins.first, joins.end, joins.weights, levels
        )
        loglik += join_loglik
        level_slopes += join_slopes
        edges = joins._replace(weights=edge_weights)
        return RowTerms(loglik, level_slopes, diagonal, edges, predictor_slopes, curvatures)

    def cvxpy_failing(self, high: Any, inside: Any, fitted: Floats) -> Any:
        return self.cvxpy_surviving(-high) + inside

    def cvxpy_surviving(self, low: Any) -> Any:
        import cvxpy

        return -cvxpy.logistic(low)


class ComplementaryLogLog(Link):
    """The levels are log cumulative hazards, in which the likelihood is concave (Pratt, 1981)."""

    ratio = "hazard_ratio"
    ratio_in_words = "hazard ratio"
    meaning = "the hazard of failing at any given time"

    def sf(self, levels: Floats) -> Floats:
        return np.exp(-np.exp(np.minimum(levels, 300)))

    def level(self, cdf: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-cdf))

    def _hazard(self, low: Floats, high: Floats) -> Floats:
        """`exp(high) - exp(low)`, without cancellation."""
        return -np.exp(np.minimum(high, 300)) * np.expm1(low - high)

    def between(self, low: Floats, high: Floats) -> Floats:
        return self.sf(low) * -np.expm1(-self._hazard(low, high))

    def end_slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        against = 1 / np.expm1(self._hazard(low, high))
        low_slopes = -np.exp(low) * (1 + against)
        high_slopes = against * np.exp(np.minimum(high, 300))
        return low_slopes, high_slopes

    def terms(self, rows: Spans, joins: Spans, levels: Floats, predictors: Floats) -> RowTerms:
        loglik, level_slopes, diagonal, predictor_slopes, curvatures, edge_weights = (
            kernels.hazard_terms(rows.first, rows.end, rows.weights, levels, predictors)
        )
        edges = rows._replace(weights=edge_weights).merged(unmoved(len(levels) - 1))
        return RowTerms(loglik, level_slopes, diagonal, edges, predictor_slopes, curvatures)

    def cvxpy_failing(self, high: Any, inside: Any, fitted: Floats) -> Any:
        """cvxpy lacks `log(1 - exp(-exp(s)))`. Its tangents bound it, and touch it at the fit."""
        import cvxpy

        points = fitted.clip(-200, 5) + _TANGENTS[:, None]
        hazards = np.exp(points)
        values = np.log(-np.expm1(-hazards))
        slopes = hazards / np.expm1(hazards)
        tangents = [
            cvxpy.multiply(slope, high + inside - point) + value
            for point, value, slope in zip(points, values, slopes, strict=True)
        ]
        return cvxpy.minimum(*tangents, 0.0)

    def cvxpy_surviving(self, low: Any) -> Any:
        import cvxpy

        return -cvxpy.exp(low)


class Subdistribution(ComplementaryLogLog):
    ratio_in_words = "subdistribution hazard ratio"
    meaning = "the subdistribution hazard, and so the incidence of the cause by any given time"


LOGIT = Logit()
HAZARD = ComplementaryLogLog()
SUBDISTRIBUTION = Subdistribution()
