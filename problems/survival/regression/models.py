"""Proportional odds and proportional hazards."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import CloseStart, offered
from npmle.framework.errors import DataError
from npmle.framework.mixing import are_whole
from npmle.framework.problem import Problem
from npmle.problems import columns
from npmle.problems.columns import shown
from npmle.problems.labels import grouping
from npmle.problems.model import Model
from npmle.problems.resampling import FRACTIONAL_WEIGHTS, resampled
from npmle.problems.survival.capabilities import (
    Coefficients,
    Orthogonal,
    Residuals,
    Schoenfeld,
    rows_of,
)
from npmle.problems.survival.intervals.observations import Observations
from npmle.problems.survival.regression import design
from npmle.problems.survival.regression.covariates import Coding, split
from npmle.problems.survival.regression.estimate import Description, FittedRegression
from npmle.problems.survival.regression.formula import FormulaCoding
from npmle.problems.survival.regression.links import HAZARD, LOGIT, Link

_FEW_CLUSTERS = 50  # with fewer, simulated intervals cover too seldom
Prepare = Callable[[Observations, design.Covariates], design.Prepared]


class Regression(Model):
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
        notes: tuple[str, ...] = (),
    ) -> None:
        columns.check_aligned(response=columns.Labelled(rows.labels), covariates=covariates)
        index = columns.index_of(covariates)
        strata_name = strata if isinstance(strata, str) else getattr(strata, "name", None)
        covariates, strata, cluster = _take_out(covariates, formula is None, strata, cluster)
        coding = (
            Coding(covariates, reference)
            if formula is None
            else FormulaCoding(covariates, reference, formula)
        )
        labels = index if rows.labels is None else rows.labels
        strata, self._clusters = (
            None if given is None else grouping(given, name, rows.left, labels)
            for name, given in (("strata", strata), ("cluster", cluster))
        )
        values = coding.encode_fitted(covariates, strata and strata.codes)
        columns.check_lengths(response=rows.left, covariates=values.T)
        self._covariates = design.Covariates(values, coding.names, coding.terms, strata)
        self._given, self._prepare, self._copies = rows, prepare, np.ones(1)
        self._prepared = prepare(rows, self._covariates)
        if self._clusters is not None:
            count = len(np.unique(self._clusters.codes[self._prepared.rows]))
            _check_clusters(count, len(coding.names))
            notes += (f"Standard errors allow for {count:,} clusters.",)
        self._description = Description(
            link,
            coding,
            strata and strata.labels,
            strata_name,
            index is not None,
            rows.given,
            notes,
        )

    @property
    def likelihood(self) -> Any:
        """The problem that does the computing."""
        return self._prepared.likelihood

    def lacks(self, capability: type) -> str | None:
        if capability is Coefficients and self._clusters is not None:
            return "a likelihood of independent rows, and so a model without cluster"
        if capability is Schoenfeld and self._supplier_of("residuals") is Regression:
            return self.likelihood.lacks(capability) or super().lacks(capability)
        return super().lacks(capability)

    def with_fixed(self, fixed: Flags, values: Floats) -> Problem:
        """Return the problem in the rest of `x`, with some coefficients held at `values`."""
        return self.likelihood.with_fixed(fixed, values)

    def orthogonal(self, x: Floats) -> Orthogonal:
        """Return the same regression on orthogonal combinations of the covariates."""
        return self.likelihood.orthogonal(x)

    def residuals(self, x: Floats) -> Residuals:
        """Return each event's covariates minus their mean in its risk set (Schoenfeld, 1982)."""
        return self.likelihood.residuals(x)

    def weighted_derivatives(
        self, x: Floats, weight: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Return the score and the information, with each event's term times `weight(time)`."""
        return self.likelihood.weighted_derivatives(x, weight)

    def estimate(self, x: Floats) -> FittedRegression:
        likelihood, units = self._prepared.likelihood, self._prepared.units
        if self._clusters is None and not self.has_whole_weights():
            warnings.warn(f"{FRACTIONAL_WEIGHTS}; for those, give a cluster", stacklevel=4)
        with np.errstate(all="ignore"):
            conditioned, point, rotation = likelihood.orthogonal(x)
            information, scores = conditioned.information(point, self._clusters is not None)
            baselines = likelihood.baselines(x)
        usable = np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0
        if override := self._redefined_since(Regression):
            usable = False
            warnings.warn(
                f"the standard errors are NaN, since they would ignore the override of {override}; "
                "bootstrap allows for it",
                stacklevel=4,
            )
        cov: Any = np.linalg.inv(information) if usable else np.full(information.shape, np.nan)
        if self._clusters is not None and scores is not None:
            codes, count = self._clusters.codes[self._prepared.rows], len(self._clusters.labels)
            influences = cov @ [np.bincount(codes, score, count) for score in scores]
            cov = influences / self._copies @ influences.T
        cov = rotation.T @ cov @ rotation
        return FittedRegression(x[: len(cov)], cov, baselines, units, self._description)

    def coefficient_units(self) -> Floats:
        return self._prepared.units.spreads

    def has_whole_weights(self) -> bool:
        return are_whole(self._given.weights)

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, FittedRegression):
            return super().as_point(start)
        if start.names != (names := self._covariates.names):
            raise ValueError(f"start has the coefficients {start.names}, not {names}")
        close = offered(cast(Problem, self), CloseStart)
        x = self.start() if close is None else close.close_start()
        x[: len(names)] = np.asarray(start.coef) * self.coefficient_units()
        return x

    def _redraw_data(self, estimate: Any, rng: np.random.Generator) -> Floats | None:
        """Clusters are drawn whole."""
        weights = self._given.weights
        if self._clusters is None:
            weights = resampled(weights, rng)
        else:
            copies = resampled((np.bincount(self._clusters.codes, weights) > 0).astype(float), rng)
            weights, self._copies = weights * copies[self._clusters.codes], np.maximum(copies, 1)
        self._given = self._given._replace(weights=weights)
        self._prepared = self._prepare(self._given, self._covariates)
        return self.as_point(estimate) if isinstance(estimate, FittedRegression) else None

    def __repr__(self) -> str:
        rows, count = len(self._given.left), len(self._covariates.names)
        return f"<{type(self).__name__}: {rows} rows, {count} coefficients>"


class ProportionalOdds(Regression):
    """The odds of having failed by any time are a baseline's, times `exp(covariates @ coef)`.

    `response` is an `IntervalCensored`, `RightCensored`, `CurrentStatus` or `DoublyCensored`, and
    brings the weights. `covariates` is an array, a DataFrame or a dict of columns. Text and
    category columns are coded against their first level, or against `reference[column]`.

    Each of the `strata` has its own baseline. With `cluster`, standard errors allow for dependence
    within clusters. Either is a column, a table of columns, or the name of one of the covariates.
    With a `formula` such as "age * arm", `covariates` is the table that it reads.
    """

    def __init__(
        self,
        response: Problem,
        covariates: Any,
        *,
        reference: Mapping[str, Any] | None = None,
        strata: Any = None,
        cluster: Any = None,
        formula: str | None = None,
    ) -> None:
        rows = rows_of(response, "ProportionalOdds")
        if rows.entry is not None:
            raise DataError("proportional odds regression does not support entry or given")
        options = {"reference": reference, "strata": strata, "cluster": cluster, "formula": formula}
        super().__init__(LOGIT, partial(design.full, LOGIT), rows, covariates, **options)


class ProportionalHazards(Regression):
    """The hazard at any time is a baseline's, times `exp(covariates @ coef)`.

    If every row is exact or right-censored, `loglik` is the log partial likelihood, with "efron" or
    "breslow" `ties`, and the response's `entry` gives delayed entry and (start, stop] rows.
    Otherwise it is the full likelihood. The other arguments are those of `ProportionalOdds`.
    """

    def __init__(
        self,
        response: Problem,
        covariates: Any,
        *,
        reference: Mapping[str, Any] | None = None,
        strata: Any = None,
        cluster: Any = None,
        formula: str | None = None,
        ties: str = "efron",
    ) -> None:
        if ties not in ("efron", "breslow"):
            raise DataError(f'ties must be "efron" or "breslow", not {ties!r}')
        rows = rows_of(response, "ProportionalHazards")
        options: dict[str, Any] = {
            "reference": reference,
            "strata": strata,
            "cluster": cluster,
            "formula": formula,
        }
        if rows.is_right_censored():
            _check_spells(rows)
            prepare: Prepare = partial(design.partial, ties == "efron")
            options["notes"] = (f"The likelihood is the partial one, with {ties.title()}'s ties.",)
        elif rows.entry is not None or ties != "efron":
            option = "ties" if rows.entry is None else "entry or given"
            row = int(
                ((rows.left < rows.right) & (rows.right < np.inf) & (rows.weights > 0)).argmax()
            )
            raise DataError(
                f"the time is an interval, and {option} is supported only for right-censored data",
                row,
            )
        else:
            prepare = partial(design.full, HAZARD)
        super().__init__(HAZARD, prepare, rows, covariates, **options)


def _check_spells(rows: Observations) -> None:
    if rows.entry is not None:
        empty = (
            (rows.half_open().left <= rows.half_open().entry)
            & (rows.left > -np.inf)
            & (rows.weights > 0)
        )
        columns.reject((empty, lambda i: f"it stops at {shown(rows.left[i])}, not after its start"))


def _take_out(table: Any, remove: bool, *options: Any) -> tuple[Any, ...]:
    """An option may name a column of the covariates, which is then no covariate."""
    names = [option for option in options if isinstance(option, str)]
    if not names:
        return table, *options
    given = split(table)[0]
    if absent := [name for name in names if name not in given]:
        raise DataError(f"the covariates have no column {absent[0]!r}; they are {list(given)[:20]}")
    rest = {name: column for name, column in given.items() if not (remove and name in names)}
    return rest, *(given[option] if isinstance(option, str) else option for option in options)


def _check_clusters(count: int, coefficients: int) -> None:
    if count <= coefficients:
        raise DataError(f"cluster has {count} values, too few for {coefficients} coefficients")
    if count < _FEW_CLUSTERS:
        warnings.warn(
            f"with only {count} clusters the standard errors can be too small", stacklevel=4
        )
