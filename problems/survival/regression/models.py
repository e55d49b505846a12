"""The public regression models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np

from npmle.framework.arrays import Columns, Floats
from npmle.framework.capabilities import describe, members
from npmle.framework.errors import DataError
from npmle.framework.problem import Problem
from npmle.framework.subclasses.overrides import supplier_of
from npmle.problems.survival.capabilities import (
    Coefficients,
    PartialFit,
    Residuals,
    Schoenfeld,
    ScoredRows,
    Scoring,
    cause_rows_of,
    rows_of,
)
from npmle.problems.survival.regression import design
from npmle.problems.survival.regression.base import Regression
from npmle.problems.survival.regression.estimate import FittedIncidence
from npmle.problems.survival.regression.likelihood import RegressionLikelihood
from npmle.problems.survival.regression.links import HAZARD, LOGIT, SUBDISTRIBUTION
from npmle.problems.survival.regression.partial.hazard import ClusterMoves
from npmle.problems.survival.regression.partial.likelihood import PartialLikelihood
from npmle.problems.survival.regression.partial.subdistribution import SubdistributionLikelihood
from npmle.problems.survival.regression.partial.ties import DEFAULT_TIES, tie_rule
from npmle.problems.survival.regression.variances import CoefficientCovariance
from npmle.problems.survival.rows.observations import Observations


class ProportionalOdds(Regression):
    """Regression of the odds of having failed, with an unknown baseline (Hunter and Lange, 2002).

    A row with covariates `z` has the survival curve `S(t) = 1 / (1 + H(t) * exp(z @ coef))`. The
    estimate is the `FittedRegression` whose `coef` and rising `H` maximise ::

        sum(weights * log(S(left) - S(right)))

    An exact time counts as the drop of the curve there. A positive coefficient means earlier
    failure.

    The result's `x` has each coefficient times the spread of its covariate, which
    `coefficient_units()` gives. Then comes `log(H)` at each of its steps, for centred covariates.

    Parameters
    ----------
    response : Problem
        The times and weights: an `IntervalCensored`, `RightCensored`, `CurrentStatus` or
        `DoublyCensored`.
    covariates : array_like, DataFrame or dict, optional
        A row for each row of the response. Text and category columns become factors.
    reference : dict, optional
        The level against which a factor is coded, by column. By default, its first.
    strata : array_like, DataFrame or str, optional
        Each has its own baseline. A string names a column of `covariates`.
    cluster : array_like, DataFrame or str, optional
        Rows with the same value may depend on each other. Standard errors are then sandwiches.
    formula : str, optional
        Terms such as "age * arm + bs(dose, df=4)", made from the columns of `covariates`.
    robust : bool, default False
        Whether the weights are sampling weights, with one subject in each row.
    ridge : float, default 0
        Takes `ridge / 2 * sum(coef**2 * variance)` from the log-likelihood, with the sample
        variance of each covariate. Collinear, separated and wide data then fit, without tests.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalOdds(times, d[["karno"]])
    >>> fitted = npmle.solve(model).estimate
    >>> fitted.coef.round(3).to_dict()
    {'karno': -0.063}
    """

    def __init__(
        self,
        response: Problem,
        covariates: Columns | None = None,
        *,
        reference: Mapping[str, Any] | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        formula: str | None = None,
        robust: bool = False,
        ridge: float = 0,
    ) -> None:
        rows = rows_of(response, "ProportionalOdds")
        if rows.entry is not None:
            raise DataError("proportional odds regression does not support entry or given")
        super().__init__(
            LOGIT,
            partial(design.full, LOGIT),
            rows,
            covariates,
            robust=robust,
            ridge=ridge,
            reference=reference,
            strata=strata,
            cluster=cluster,
            formula=formula,
        )


class ProportionalHazards(Regression):
    """Cox's (1972) regression of the hazard, under any censoring.

    A row with covariates `z` has the survival curve `S(t) = exp(-H(t) * exp(z @ coef))`. If every
    row is exact or right-censored, the estimate, a `FittedRegression`, maximises the partial
    likelihood ::

        sum over events of  z @ coef - log(sum of exp(z @ coef) over those at risk)

    Otherwise `coef` and the rising `H` maximise the full one (Finkelstein, 1986) ::

        sum(weights * log((S(left) - S(right)) / S(entry)))

    The response's `entry` gives delayed entry, or a row for each period in which a subject's
    covariates are constant. A positive coefficient means earlier failure.

    The result's `x` has each coefficient times the spread of its covariate, which
    `coefficient_units()` gives. The full likelihood adds `log(H)` at each of its steps, for centred
    covariates; with `entry`, `H` itself.

    Parameters
    ----------
    response : Problem
        The times and weights: an `IntervalCensored`, `RightCensored`, `CurrentStatus` or
        `DoublyCensored`.
    covariates : array_like, DataFrame or dict, optional
        A row for each row of the response. Text and category columns become factors.
    reference : dict, optional
        The level against which a factor is coded, by column. By default, its first.
    strata : array_like, DataFrame or str, optional
        Each has its own baseline. A string names a column of `covariates`.
    cluster : array_like, DataFrame or str, optional
        Rows with the same value may depend on each other. Standard errors are then sandwiches.
    formula : str, optional
        Terms such as "age * arm + bs(dose, df=4)", made from the columns of `covariates`.
    ties : {"efron", "breslow"}, default "efron"
        How the partial likelihood treats events at the same time.
    robust : bool, default False
        Whether the weights are sampling weights, with one subject in each row.
    ridge : float, default 0
        Takes `ridge / 2 * sum(coef**2 * variance)` from the log-likelihood, with the sample
        variance of each covariate. Collinear, separated and wide data then fit, without tests.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
    >>> fitted = npmle.solve(model).estimate
    >>> fitted.table().hazard_ratio.round(2).tolist()
    [0.97, 0.44, 0.64, 0.31]
    """

    def __init__(
        self,
        response: Problem,
        covariates: Columns | None = None,
        *,
        reference: Mapping[str, Any] | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        formula: str | None = None,
        ties: str = DEFAULT_TIES,
        robust: bool = False,
        ridge: float = 0,
    ) -> None:
        rule = tie_rule(ties)
        rows = rows_of(response, "ProportionalHazards")
        self._is_partial = rows.is_right_censored()

        notes = list[str]()
        prepare: design.Prepare
        if self._is_partial:
            design.check_time_at_risk(rows)
            prepare = partial(design.partial, rule, robust)
            notes.append(f"The likelihood is the partial one, with {rule.description}.")
        elif ties != DEFAULT_TIES:
            raise DataError(
                "the time is an interval, and ties is only for right-censored data",
                rows.first_interval(),
            )
        elif rows.entry is None:
            prepare = partial(design.full, HAZARD)
        else:
            prepare = design.full_with_entry
            notes.append(
                "With entry the likelihood is not concave, so the fit is a stationary point."
            )
        if rows.entry is not None:
            notes.append(
                "Each row counts as a subject, though it may be one of a subject's periods."
            )

        super().__init__(
            HAZARD,
            prepare,
            rows,
            covariates,
            robust=robust,
            ridge=ridge,
            notes=tuple(notes),
            reference=reference,
            strata=strata,
            cluster=cluster,
            formula=formula,
        )

    def lacks(self, capability: type) -> str | None:
        if capability in (Schoenfeld, PartialFit) and not self._is_partial:
            # A subclass that writes all their members for itself has them.
            suppliers = (supplier_of(self, name) for name in members(capability))
            if ProportionalHazards in suppliers:
                return describe(capability)
        return super().lacks(capability)

    @property
    def _partial(self) -> PartialLikelihood:
        """For the members of `Schoenfeld` and `PartialFit`, which any other likelihood lacks."""
        return cast(PartialLikelihood, self.likelihood)

    def residuals(self, x: Floats) -> Residuals:
        """Return each event's covariates minus their mean in its risk set (Schoenfeld, 1982)."""
        return self._partial.residuals(x)

    def weighted_derivatives(
        self, x: Floats, weight: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Return the score and the information, with each event's term times `weight(time)`."""
        return self._partial.weighted_derivatives(x, weight)

    def scored_rows(self, x: Floats) -> ScoredRows:
        """Return the rows that are ever at risk, with their linear predictors."""
        clusters = None if self._clusters is None else self._clusters.codes[self._prepared.rows]
        return self._partial.scored_rows(x, clusters)

    def row_residuals(self, x: Floats, kind: str) -> Any:
        """Return the residuals of the given rows; see `npmle.residuals`."""
        with np.errstate(all="ignore"):
            values = self._unlabelled_residuals(x, kind)
        values[self._observations.weights == 0] = np.nan
        if self._labels is None:
            return values
        import pandas

        if values.ndim == 1:
            return pandas.Series(values, self._labels, name=kind)
        return pandas.DataFrame(values, self._labels, self._covariates.names)

    def _unlabelled_residuals(self, x: Floats, kind: str) -> Floats:
        """In the user's units. A coefficient is its entry of `x` over the covariate's spread."""
        spreads = self.coefficient_units()
        if kind == "dfbeta":
            moves, _, rotation = self._influences(x)
            return moves.T @ rotation / spreads
        if kind == "score":
            weighted = self._partial.weighted_scores(x)
            scores = self._by_user_row(weighted) / self._observations.weights
            return scores.T * spreads

        events = self._observations.right < np.inf
        expected = self._by_user_row(self._partial.cumulative_hazards(x))
        martingale = events - expected
        if kind != "deviance":
            return martingale
        # The signed root of the deviance of a Poisson count, which is zero or one.
        half_deviance = -martingale - np.log(np.where(events, expected, 1.0))
        return np.sign(martingale) * np.sqrt(2 * half_deviance.clip(0))

    def log_hazard_errors(self, x: Floats, t: Floats, covariates: Any, strata: Any) -> Floats:
        """Return the standard errors of the log cumulative hazards of new rows."""
        new = self._description.new_rows(covariates, strata)
        centres, spreads, _ = self._prepared.units
        scaled = (new.design - centres[:, new.strata]) / spreads[:, None]

        with np.errstate(all="ignore"):
            variance = self._partial.hazard_variance(x)
            clusters = None
            if self._clusters is None:
                cov = self._covariance(x).matrix()
            else:
                influences = self._influences(x)
                moves = self._by_cluster(influences.moves)
                cov = self._sandwich(influences, moves, self._copies).matrix()
                unrotated = influences.rotation.T @ moves
                clusters = ClusterMoves(unrotated, self._copies, self._cluster_totals)

        variances = variance.of_rows(scaled, new.strata, t.ravel(), cov, clusters)
        shape = t.shape if new.is_single else (len(new.strata), *t.shape)
        return np.sqrt(variances.clip(0)).reshape(shape)

    def _cluster_totals(self, values: Floats) -> Floats:
        """From a value for each of the likelihood's rows."""
        (totals,) = self._by_cluster(self._by_user_row(values[None]))
        return totals


class FineGray(Regression):
    """Regression of the cumulative incidence of one cause (Fine and Gray, 1999).

    A row with covariates `z` has the incidence `1 - exp(-H(t) * exp(z @ coef))`. The estimate, a
    `FittedIncidence`, maximises ::

        sum over events of the cause of  z @ coef - log(sum of w(t) * exp(z @ coef) over all rows)

    Here `w(t)` is one for a row at risk. For a row that failed of another cause, it is the chance
    of staying uncensored from then until `t`; for any other it is zero. Ties are Breslow's.

    The result's `x` has each coefficient times the spread of its covariate, which
    `coefficient_units()` gives.

    Parameters
    ----------
    causes : CompetingRisks
        With right-censored times, and without `entry`.
    covariates : array_like, DataFrame or dict, optional
        A row for each row of the response. Text and category columns become factors.
    cause : label
        The cause whose incidence is modelled.
    reference : dict, optional
        The level against which a factor is coded, by column. By default, its first.
    cluster : array_like, DataFrame or str, optional
        Rows with the same value may depend on each other. Standard errors are then sandwiches.
    formula : str, optional
        Terms such as "age * arm + bs(dose, df=4)", made from the columns of `covariates`.
    robust : bool, default False
        Whether the weights are sampling weights, with one subject in each row.
    ridge : float, default 0
        Takes `ridge / 2 * sum(coef**2 * variance)` from the log-likelihood, with the sample
        variance of each covariate. Collinear, separated and wide data then fit, without tests.

    Examples
    --------
    >>> import npmle
    >>> times = npmle.RightCensored([1, 2, 3, 4, 5, 6], [1, 1, 1, 0, 1, 1])
    >>> causes = npmle.CompetingRisks(times, ["a", "b", "a", None, "a", "b"])
    >>> model = npmle.FineGray(causes, [1, 0, 0, 1, 1, 0], cause="a")
    >>> fitted = npmle.solve(model).estimate
    >>> fitted.coef.round(2)
    array([1.01])
    """

    _fitted = FittedIncidence

    def __init__(
        self,
        causes: Problem,
        covariates: Columns | None = None,
        *,
        cause: Any,
        reference: Mapping[str, Any] | None = None,
        cluster: Columns | None = None,
        formula: str | None = None,
        robust: bool = False,
        ridge: float = 0,
    ) -> None:
        data = cause_rows_of(causes, "FineGray")
        rows = data.right_censored("FineGray")
        self._is_of_the_cause = data.codes == data.code(cause)
        if not rows.weights @ self._is_of_the_cause:
            raise DataError(f"no row fails of the cause {cause!r}")
        notes = (
            f"The cause is {cause}. Fine and Gray's likelihood is a weighted partial one, with "
            "Breslow's ties;\nthe standard errors allow for the estimated weights.",
        )
        prepare = partial(design.subdistribution, self._is_of_the_cause)
        super().__init__(
            SUBDISTRIBUTION,
            prepare,
            rows,
            covariates,
            strata=None,
            robust=robust,
            ridge=ridge,
            notes=notes,
            reference=reference,
            cluster=cluster,
            formula=formula,
        )

    def lacks(self, capability: type) -> str | None:
        if capability is Coefficients:
            return "a likelihood without weights for censoring"
        if capability is Scoring:
            return describe(Scoring)
        return super().lacks(capability)

    def irregularity(self) -> str | None:
        """Return why `covariance` is not valid for this model."""
        return "its weights for censoring are estimated. Use the estimate's cov or bootstrap"

    def subject_counts(self) -> dict[str, float]:
        """Return the numbers of subjects, of events of the cause and of others, and of censored."""
        counts = super().subject_counts()
        events = self._event_rows().counts(self._is_robust)["events"]
        return counts | {"events": events, "competing": counts["events"] - events}

    def _event_rows(self) -> Observations:
        rows = self._observations
        return rows._replace(right=np.where(self._is_of_the_cause, rows.right, np.inf))

    def _other_scores(self, likelihood: RegressionLikelihood, x: Floats) -> Floats:
        rows = self._observations
        scores = np.zeros((len(x), len(rows.left)))
        weighted = cast(SubdistributionLikelihood, likelihood)
        scores[:, rows.weights > 0] = weighted.censoring_scores(x)
        return scores

    def _covariance(self, x: Floats) -> CoefficientCovariance:
        if self._clusters is not None:
            return super()._covariance(x)
        # A row of weight w is w subjects, each of which has 1 / w of its influence.
        influences = self._influences(x)
        weights = self._observations.weights
        return self._sandwich(influences, influences.moves, np.where(weights > 0, weights, 1.0))
