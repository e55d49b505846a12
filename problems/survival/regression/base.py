"""What every regression model does: code the covariates, and estimate the standard errors.

Where rows are independent and weights count subjects, the covariance of the coefficients is the
inverse of the information. Otherwise it is a sandwich. A row moves the coefficients by

    influence = inverse(information) @ (its weight times its score)

A cluster moves them by the sum over its rows, and the covariance is the sum of `move move'` over
the clusters. With `robust` alone, each row is a cluster.

A ridge penalty counts as part of the information, as a normal prior would. So in a sandwich it
also adds `ridge * inverse(information) @ inverse(information)`, which keeps the two covariances
equal where the scores vary as the model says.
"""

import numbers
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import CloseStart, offered
from npmle.framework.errors import DataError, InputError
from npmle.framework.fit import Fit
from npmle.framework.memo import Deferred
from npmle.framework.printing.wording import and_more
from npmle.framework.problem import Problem
from npmle.problems import columns
from npmle.problems.labels import Grouping
from npmle.problems.model import Model
from npmle.problems.resampling import FRACTIONAL_WEIGHTS, effective_size, resampled
from npmle.problems.survival.capabilities import Coefficients, Orthogonal, RiskScores
from npmle.problems.survival.regression.covariates.reading import coded_rows
from npmle.problems.survival.regression.covariates.sizes import count_levels
from npmle.problems.survival.regression.design import LikelihoodWithBaselines, Prepare
from npmle.problems.survival.regression.estimate import (
    Description,
    FittedCoefficients,
    FittedRegression,
)
from npmle.problems.survival.regression.likelihood import RegressionLikelihood, exact_predictors
from npmle.problems.survival.regression.links import Link
from npmle.problems.survival.regression.standardising import Covariates
from npmle.problems.survival.regression.variances import CoefficientCovariance, inverse_of
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.survival.rows.subjects import check_clusters, warn_of_periods

_FEW_WEIGHTED_ROWS = 100  # in effect; with fewer, simulated tests reject too often
_MOST_NAMED = 10


class _Influences(NamedTuple):
    """For the combinations of covariates that a rotation makes."""

    moves: Floats
    """How far each of the user's rows moves their coefficients. It has a column for each row."""
    inverse: Floats
    """Of their information."""
    rotation: Floats


class Regression(Model):
    _fitted: type[FittedCoefficients] = FittedRegression

    def __init__(
        self,
        link: Link,
        prepare: Prepare,
        rows: Observations,
        covariates: Any,
        *,
        reference: Mapping[str, Any] | None,
        strata: Any,
        cluster: Any,
        formula: str | None,
        robust: bool,
        ridge: float,
        notes: tuple[str, ...] = (),
    ) -> None:
        ridge = _checked_ridge(ridge)
        coding, values, by_stratum, self._clusters, self._labels = coded_rows(
            rows,
            covariates,
            strata=strata,
            cluster=cluster,
            reference=reference,
            formula=formula,
            is_penalised=ridge > 0,
        )

        self._is_robust = robust
        self._was_given_clusters = cluster is not None
        if robust and self._clusters is None:
            warn_of_periods(rows)
            size = len(rows.left)
            self._clusters = Grouping(range(size), np.arange(size))  # type: ignore[arg-type]
        self._copies = np.ones(1)
        """How often a bootstrap drew each cluster. Its weights are that many times the data's."""

        self._observations = rows
        self._covariates = Covariates(values, coding.names, coding.terms, by_stratum, ridge)
        self._prepare = prepare
        self._prepared = prepare(rows, self._covariates)
        _warn_of_constants(coding.names, self._prepared.units.is_constant)

        if self._clusters is not None:
            sizes = np.bincount(self._clusters.codes[self._prepared.rows])
            count = int(np.count_nonzero(sizes))
            # Under a penalty the covariance has full rank however few the clusters are.
            check_clusters(count, 1 if ridge else len(coding.names))
            allowed = []
            if robust:
                _check_weights(rows.weights)
                allowed.append("sampling weights")
            if cluster is not None:
                allowed.append(f"{count:,} clusters")
            notes += (f"Standard errors allow for {' and '.join(allowed)}.",)
        self._description = Description(
            link,
            coding,
            strata=None if by_stratum is None else by_stratum.labels,
            strata_name=strata if isinstance(strata, str) else getattr(strata, "name", None),
            as_pandas=columns.index_of(covariates) is not None,
            given=rows.given,
            ridge=ridge,
            notes=notes,
        )

    @property
    def likelihood(self) -> LikelihoodWithBaselines:  # type: ignore[override]
        """The problem that does the computing."""
        return self._prepared.likelihood

    def lacks(self, capability: type) -> str | None:
        if capability is Coefficients and self.has_ridge():
            return "a likelihood without a penalty, and so a model without ridge"
        if capability is Coefficients and self.has_clusters():
            return "a likelihood of independent rows, and so a model without cluster or robust"
        return super().lacks(capability)

    def has_clusters(self) -> bool:
        """Return True if the model was given `cluster` or `robust`."""
        return self._clusters is not None

    def has_ridge(self) -> bool:
        """Return True if the coefficients are shrunk by a penalty."""
        return self._covariates.ridge > 0

    def risk_scores(self, x: Floats, covariates: Any, strata: Any = None) -> RiskScores:
        """Return the linear predictors of new rows, which are zero where every term is."""
        new = self._description.new_rows(covariates, strata, has_any_strata=True)
        coefficients, _ = self.likelihood.split(x)
        predictors = exact_predictors(coefficients / self.coefficient_units(), new.design)
        return RiskScores(predictors, new.strata, self._is_robust, self._was_given_clusters)

    def irregularity(self) -> str | None:
        """Return why `covariance` is not valid for this model, or None if it is."""
        if self._clusters is None:
            return None
        return (
            "its rows are clustered or have sampling weights. Use the estimate's cov or bootstrap"
        )

    def with_fixed(self, fixed: Flags, values: Floats) -> Problem:
        """Return the problem in the rest of `x`, with some coefficients held at `values`."""
        return self.likelihood.with_fixed(fixed, values)

    def orthogonal(self, x: Floats) -> Orthogonal:
        """Return the same regression on orthogonal combinations of the covariates."""
        return self.likelihood.orthogonal(x)

    def subject_counts(self) -> dict[str, float]:
        """Return the numbers of subjects, events and censored."""
        return self._observations.counts(self._is_robust)

    def mean_sampling_weight(self) -> float:
        """Return one where weights count subjects."""
        return float(self._observations.weights.sum()) / self.subject_counts()["subjects"]

    def estimate(self, x: Floats) -> Any:
        if self._clusters is None and not self.has_whole_weights():
            warnings.warn(FRACTIONAL_WEIGHTS, stacklevel=4)
        with np.errstate(all="ignore"):
            baselines = self.likelihood.baselines(x)

        override = Fit(self, at=x).redefinition_since(Regression)
        if override:
            warnings.warn(
                f"the standard errors are NaN, since they would ignore the override of {override}; "
                "bootstrap allows for it",
                stacklevel=4,
            )
        cov = Deferred(partial(self._reported_covariance, x.copy(), is_known=not override))
        if not self.has_ridge():  # a search for the best penalty never asks for it
            cov.value()

        coefficients, _ = self.likelihood.split(x)
        values, _, terms, *_ = self._covariates
        sizes = count_levels(values, terms, self._event_rows(), self._is_robust)
        units = self._prepared.units
        return self._fitted(coefficients, cov, baselines, units, self._description, sizes)

    def _reported_covariance(self, x: Floats, is_known: bool) -> CoefficientCovariance:
        with np.errstate(all="ignore"):
            cov = self._covariance(x)
        return cov if is_known else cov.unknown()

    def _event_rows(self) -> Observations:
        """The rows, with only those failures that the model is about."""
        return self._observations

    def _covariance(self, x: Floats) -> CoefficientCovariance:
        if self._clusters is not None:
            influences = self._influences(x)
            return self._sandwich(influences, self._by_cluster(influences.moves), self._copies)
        likelihood, point, rotation = self._well_conditioned(x)
        information = likelihood.information(point, by_row=False).matrix
        return CoefficientCovariance.of(inverse_of(information), rotation, likelihood.ridge)

    def _sandwich(
        self, influences: _Influences, moves: Floats, copies: Floats
    ) -> CoefficientCovariance:
        """A column of `moves` with `k` copies is `k` units, each of which makes `1 / k` of it."""
        within = moves / copies @ moves.T
        ridge = self.likelihood.ridge
        if ridge:
            within += ridge * influences.inverse @ influences.inverse
        return CoefficientCovariance.of(within, influences.rotation, ridge)

    def _influences(self, x: Floats) -> _Influences:
        likelihood, point, rotation = self._well_conditioned(x)
        information, scores = likelihood.information(point, by_row=True)
        assert scores is not None
        scores = self._by_user_row(scores) + self._other_scores(likelihood, point)
        inverse = inverse_of(information)
        return _Influences(inverse @ scores, inverse, rotation)

    def _well_conditioned(self, x: Floats) -> tuple[RegressionLikelihood, Floats, Floats]:
        """The likelihood's `orthogonal`, with its type."""
        return self.likelihood.orthogonal(x)

    def _other_scores(self, likelihood: RegressionLikelihood, x: Floats) -> Floats | float:
        """What the user's rows add to the score through anything else that they estimate."""
        return 0.0

    def _by_user_row(self, values: Floats) -> Floats:
        """From the likelihood's rows to the user's, along the last axis. The others get zero."""
        placed = np.zeros((*values.shape[:-1], len(self._observations.left)))
        placed[..., self._prepared.rows] = values
        return placed

    def _by_cluster(self, values: Floats) -> Floats:
        """From a column for each of the user's rows to the total of each cluster."""
        assert self._clusters is not None
        count = len(self._clusters.labels)
        totals = [np.bincount(self._clusters.codes, each, count) for each in values]
        return np.reshape(totals, (len(values), count))

    def coefficient_units(self) -> Floats:
        return self._prepared.units.spreads.copy()

    def has_whole_weights(self) -> bool:
        return self._is_robust or self._observations.has_whole_weights()

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, FittedCoefficients):
            return super().as_point(start)
        names = self._covariates.names
        if start.names != names:
            raise InputError(f"start has the coefficients {start.names}, not {names}")
        close = offered(cast(Problem, self), CloseStart)
        x = self.start() if close is None else close.close_start()
        x[: len(names)] = np.asarray(start.coef) * self.coefficient_units()
        return x

    def _redraw_data(self, estimate: Any, rng: np.random.Generator) -> Floats | None:
        """Clusters are drawn whole."""
        weights = self._observations.weights
        if self._clusters is None:
            weights = resampled(weights, rng)
        else:
            has_weight = np.bincount(self._clusters.codes, weights) > 0
            copies = resampled(has_weight.astype(float), rng)
            weights = weights * copies[self._clusters.codes]
            self._copies = np.maximum(copies, 1)
        self._observations = self._observations._replace(weights=weights)
        self._prepared = self._prepare(self._observations, self._covariates)
        return self.as_point(estimate) if isinstance(estimate, FittedCoefficients) else None

    def __repr__(self) -> str:
        rows = len(self._observations.left)
        count = len(self._covariates.names)
        return f"<{type(self).__name__}: {rows} rows, {count} coefficients>"


def _checked_ridge(ridge: Any) -> float:
    is_number = isinstance(ridge, numbers.Real) and not isinstance(ridge, bool)
    if not (is_number and 0 <= ridge < np.inf):
        raise DataError(f"ridge must be a finite number, zero or more, not {ridge!r}")
    return float(ridge)


def _warn_of_constants(names: list[str], is_constant: Flags) -> None:
    constant = [repr(names[k]) for k in np.flatnonzero(is_constant)]
    if constant:
        listed = ", ".join(constant[:_MOST_NAMED]) + and_more(len(constant), _MOST_NAMED)
        warnings.warn(
            f"a constant covariate gets the coefficient zero, and no standard error: {listed}",
            stacklevel=4,
        )


def _check_weights(weights: Floats) -> None:
    effective = effective_size(weights)
    if effective < min(_FEW_WEIGHTED_ROWS, 0.7 * np.count_nonzero(weights)):
        warnings.warn(
            f"with such unequal weights the sample has an effective size of only {effective:.0f}, "
            "so the standard errors can be too small",
            stacklevel=4,
        )
