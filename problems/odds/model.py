"""Proportional odds regression."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import required
from npmle.framework.errors import DataError
from npmle.framework.mixing import are_whole
from npmle.framework.problem import Problem
from npmle.problems import columns
from npmle.problems.capabilities import EventTimes
from npmle.problems.censoring.observations import Observations
from npmle.problems.censoring.spans import Spans
from npmle.problems.censoring.turnbull import Turnbull
from npmle.problems.odds import existence
from npmle.problems.odds.covariates import Coding
from npmle.problems.odds.likelihood import OddsLikelihood
from npmle.problems.odds.regression import OddsRegression, Units
from npmle.problems.resampling import resampled


class ProportionalOdds(OddsLikelihood):
    """The odds of having failed by any time are a baseline's, times `exp(covariates @ coef)`.

    `response` is an `IntervalCensored`, `RightCensored`, `CurrentStatus` or `DoublyCensored`, and
    brings the weights. `covariates` is an array, a DataFrame or a dict of columns. Text and
    category columns are coded against their first level, or against `reference[column]`.
    """

    def __init__(
        self, response: Problem, covariates: Any, *, reference: Mapping[str, Any] | None = None
    ) -> None:
        given = required(response, EventTimes, "a regression").observations()
        if given.entry is not None:
            raise DataError("proportional odds regression does not support entry or given")
        columns.check_aligned(response=columns.Labelled(given.labels), covariates=covariates)
        self._coding = Coding(covariates, reference)
        self._encoded = self._coding.encode(covariates)
        columns.check_lengths(response=given.left, covariates=self._encoded.T)
        self._as_pandas = columns.index_of(covariates) is not None
        self.set_up(given)

    def set_up(self, given: Observations) -> None:
        self._given, response = given, Turnbull(given)
        design = self._encoded
        self._intervals, (first, end, _) = response.intervals, response.row_spans
        cells = len(self._intervals)
        if cells == 1:
            raise DataError("no row is known to outlive another, so there is nothing to regress")

        rows = Spans(first, end, given.weighted()[2])
        if len(first) < len(given.left):
            design = design[:, given.weights > 0]
        # A row that spans every cell has likelihood one whatever its covariates.
        telling = (first > 0) | (end < cells)
        if not telling.all():
            rows, design = rows.where(telling), design[:, telling]
        order = rows.order(cells)
        rows, design = rows.where(order), design.take(order, axis=1)
        self._units = _standardise(design, rows.weights, self._coding.names, bool(telling.all()))
        existence.check_rank(design, self._coding.names)
        existence.check_overlap(rows, cells, design, self._coding.names)
        super().__init__(rows, cells, design, response.spans)
        self.total_weight = response.total_weight

    def estimate(self, x: Floats) -> OddsRegression:
        problem, point = self.on_own_face(x)
        with np.errstate(all="ignore"):
            information = problem.newton_system(point, accuracy=1e-10).information
        baseline = (self._intervals, self.split(x)[1], self._given.closed)
        return OddsRegression(
            self.split(x)[0], information, baseline, self._units, self._coding, self._as_pandas
        )

    def coefficient_units(self) -> Floats:
        return self._units.spreads

    def has_whole_weights(self) -> bool:
        return are_whole(self._given.weights)

    def as_point(self, start: Any) -> Floats:
        if not isinstance(start, OddsRegression):
            return super().as_point(start)
        if start.names != self._coding.names:
            raise ValueError(f"start has the coefficients {start.names}, not {self._coding.names}")
        x = self.close_start()
        x[: len(self.design)] = np.asarray(start.coef) * self._units.spreads
        return x

    def resample(self, estimate: Any, rng: np.random.Generator) -> tuple[Self, Floats]:
        problem = copy.copy(self)
        vars(problem).pop("needed", None)
        ProportionalOdds.set_up(
            problem, self._given._replace(weights=resampled(self._given.weights, rng))
        )
        return problem, problem.as_point(estimate)

    def __repr__(self) -> str:
        return f"<ProportionalOdds: {len(self._coding.names)} coefficients, {self.cells} cells>"


def _standardise(design: Floats, weights: Floats, names: list[str], all_rows: bool) -> Units:
    """In place. Then neither the origin nor the unit of a covariate affects the fit."""
    centres = design @ weights / weights.sum()
    spreads = np.empty(len(design))
    for j, values in enumerate(design):
        low, high = values.min(), values.max()
        if high - low <= 4 * np.spacing(max(abs(low), abs(high))):
            among = "" if all_rows else " among the rows that say anything about the time"
            raise DataError(f"the covariate {names[j]!r} is constant{among}, so leave it out")
        values -= centres[j]
        values /= high - low
        spread = np.sqrt(values**2 @ weights / weights.sum())
        values /= spread
        spreads[j] = spread * (high - low)
    return Units(centres, spreads)
