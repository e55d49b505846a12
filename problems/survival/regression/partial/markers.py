"""One Cox model for each of many markers, beside covariates that they share.

`alone` gives the likelihood of one marker, for the driver. `together` takes Newton steps for a
block of markers at once, and keeps the fits that it can certify by the same decrement. Any that it
cannot, as where a marker separates the data, is left to the driver, which then says why.

Those steps need no line search. Along a step that changes the predictors over a range `R`, the
curvature grows by at most `exp(R * length)`. So a length of `log(1 + R) / R` always gains, and so
does a whole step while `R` is below 1.79 (Sun and Tran-Dinh, 2019).
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.errors import NoMaximumError
from npmle.framework.mixing import are_whole
from npmle.problems.survival.regression import design
from npmle.problems.survival.regression.covariates.reading import CodedRows
from npmle.problems.survival.regression.existence import separates_alone
from npmle.problems.survival.regression.partial.sweep import Schedule, SweptSums, sweep
from npmle.problems.survival.regression.partial.ties import TIES
from npmle.problems.survival.regression.standardising import Covariates
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.survival.rows.risk_sets import RiskSets

_SETTLED = 1e-10  # the gap at which a single fit takes no further step
_STILL = 1e-3  # the range of that step's predictors; where a fit runs off, it stays near one
_WHOLE_STEP = 1.75
_MOST_STEPS = 30
_FURTHEST = 300.0  # of a predictor, so that the risks and their sums stay finite
_MOST_CANCELLED = 1e6  # a difference then keeps ten digits
_MOST_NODES = 50  # for each row; with more tied subjects, the rules of `ties.py` are quicker
_MOST_SHARED = 60  # covariates; with more, a single fit's products of matrices are quicker


class MarkerFits(NamedTuple):
    """Each has an entry for each marker, which is NaN where there is no fit."""

    coef: Floats
    se: Floats
    gap: Floats

    @classmethod
    def empty(cls, count: int) -> "MarkerFits":
        return cls(*np.full((len(cls._fields), count), np.nan))


class MarkerModels:
    """`base` is the model without a marker."""

    def __init__(self, rows: Observations, coded: CodedRows) -> None:
        coding = coded.coding
        self._rows = rows
        self._covariates = Covariates(coded.values, coding.names, coding.terms, coded.strata)
        self.base = design.partial(TIES["efron"], False, rows, self._covariates)

        sets = RiskSets.of(rows, *self._covariates.stratification())
        with_weight = np.flatnonzero(rows.weights)
        self._sets = sets.where(with_weight.searchsorted(self.base.rows))
        self._schedule = Schedule.of(self._sets)
        weights = self._sets.weights
        self._has_whole_weights = are_whole(weights)
        self._subjects = np.rint(weights) if self._has_whole_weights else np.ones(len(weights))

    def alone(self, marker: Floats, name: str) -> design.Prepared:
        """The model on the rows that the marker has. Its coefficient is the last."""
        self._refuse_separation(marker, name)
        is_present = ~np.isnan(marker)
        rows = self._rows._replace(weights=self._rows.weights * is_present)
        values, names, _, strata, _ = self._covariates
        kept: Indices = np.arange(len(values))
        if len(values) and not is_present.all():
            kept = _independent(values[:, rows.weights > 0])

        values = np.vstack([values[kept], np.where(is_present, marker, 0.0)])
        covariates = Covariates(values, [*(names[k] for k in kept), name], [], strata)
        return design.partial(TIES["efron"], False, rows, covariates)

    def _refuse_separation(self, marker: Floats, name: str) -> None:
        """By the marker itself, as is common with rare variants. The general search is slower."""
        values = marker[self.base.rows]
        is_present = ~np.isnan(values)
        values = values[is_present]
        if len(values) and np.ptp(values) > 0:
            ordering = design.ordering_of(self._sets.where(is_present))
            if separates_alone(ordering, values):
                raise NoMaximumError(f"the data are separated by {name!r}")

    def suits_blocks(self) -> bool:
        nodes = self._subjects @ self._sets.events
        has_few_nodes = nodes <= _MOST_NODES * len(self._subjects)
        return bool(has_few_nodes and len(self._covariates.values) <= _MOST_SHARED)

    def together(self, markers: Floats, base_x: Floats) -> MarkerFits:
        """`markers` has a row for each of the user's rows. `base_x` is the fit of `base`."""
        likelihood, start, _ = self.base.likelihood.orthogonal(base_x)
        shared = np.ascontiguousarray(likelihood.design.T)
        shared_reach = np.abs(shared).max(axis=0)
        block = _MarkerBlock.of(markers[self.base.rows], self._sets.weights)

        fits = MarkerFits.empty(markers.shape[1])
        (active,) = self._is_regular(block).nonzero()
        coefficients = np.outer(np.append(start, 0.0), np.ones(len(active)))
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            weights, values = block.among(active)
            sums = sweep(*self._schedule, self._subjects, weights, shared, values, coefficients)
            newton = _newton_steps(SweptSums(*sums))
            # A covariate within `reach` of zero spreads the predictors over twice that at most.
            ranges = 2 * (shared_reach @ np.abs(newton.steps[:-1]) + np.abs(newton.steps[-1]))

            allowed = np.minimum(_SETTLED, 1e-9 * block.totals[active])
            is_done = newton.is_accurate & (newton.gaps <= allowed) & (ranges < _STILL)
            done = active[is_done]
            fits.coef[done] = coefficients[-1, is_done] / block.units[done]
            fits.se[done] = np.sqrt(newton.variances[is_done]) / block.units[done]
            fits.gap[done] = newton.gaps[is_done]

            lengths = np.where(ranges < _WHOLE_STEP, 1.0, np.log1p(ranges) / ranges)
            coefficients += lengths * newton.steps
            furthest = shared_reach @ np.abs(coefficients[:-1]) + np.abs(coefficients[-1])
            goes_on = newton.is_accurate & ~is_done & (furthest < _FURTHEST)
            active = active[goes_on]
            coefficients = np.ascontiguousarray(coefficients[:, goes_on])
        return fits

    def _is_regular(self, block: "_MarkerBlock") -> Flags:
        """Whether a marker varies, and its rows count among ties as all the rows do.

        One that lacks every row of fractional weight has whole weights, which count as subjects.
        """
        if self._has_whole_weights:
            return block.varies
        weights = self._sets.weights
        is_fractional = np.abs(weights - np.rint(weights)) > 1e-6 * weights
        return block.varies & block.weights[is_fractional].any(axis=0)


class _MarkerBlock(NamedTuple):
    """Markers, a column each, centred and scaled so that the largest size is one."""

    values: Floats
    weights: Floats
    totals: Floats
    units: Floats
    varies: Flags

    @classmethod
    def of(cls, values: Floats, row_weights: Floats) -> "_MarkerBlock":
        """It overwrites `values`."""
        is_missing = np.isnan(values)
        weights = ~is_missing * row_weights[:, None]
        totals = weights.sum(axis=0)
        least = np.fmin.reduce(values, axis=0)
        greatest = np.fmax.reduce(values, axis=0)

        values[is_missing] = 0.0
        means = row_weights @ values / totals
        units = np.maximum(greatest - means, means - least)
        values -= means
        values *= 1 / units
        values[is_missing] = 0.0
        varies = greatest - least > 1e-10 * np.abs(means)
        return cls(
            np.ascontiguousarray(values), np.ascontiguousarray(weights), totals, units, varies
        )

    def among(self, chosen: Indices) -> tuple[Floats, Floats]:
        """The weights and the values of some of the markers."""
        if len(chosen) == len(self.totals):
            return self.weights, self.values
        return self.weights.take(chosen, axis=1), self.values.take(chosen, axis=1)


class _NewtonSteps(NamedTuple):
    """Each has a last axis for the markers."""

    steps: Floats
    gaps: Floats
    variances: Floats
    """Of the marker's coefficient."""
    is_accurate: Flags


def _newton_steps(sums: SweptSums) -> _NewtonSteps:
    """By Cholesky's factorisation, for all the markers at once.

    LAPACK would refuse the whole block for one singular matrix. Here that one gets NaN. With the
    factor `L`, the decrement is `|inverse(L) @ score|**2`, and the last variance `L[-1, -1]**-2`.
    """
    size = len(sums.score)
    factor = sums.information.copy()
    steps = sums.score.copy()
    is_accurate = sums.excess < _MOST_CANCELLED
    for k in range(size):
        earlier = factor[k, :k]
        factor[k:, k] -= np.einsum("abc,bc->ac", factor[k:, :k], earlier)
        before_cancelling = sums.information[k, k] + sums.squares[k]
        is_accurate &= factor[k, k] * _MOST_CANCELLED > before_cancelling
        factor[k:, k] /= np.sqrt(factor[k, k])
        steps[k] -= np.sum(earlier * steps[:k], axis=0)
        steps[k] /= factor[k, k]

    gaps = np.sum(steps**2, axis=0)
    for k in reversed(range(size)):
        steps[k] -= np.sum(factor[k + 1 :, k] * steps[k + 1 :], axis=0)
        steps[k] /= factor[k, k]
    return _NewtonSteps(steps, gaps, 1 / factor[-1, -1] ** 2, is_accurate)


def _independent(values: Floats) -> Indices:
    """Enough of the covariates to span them all. Among fewer rows, a level may be absent."""
    from scipy import linalg

    if not values.size:
        return np.arange(0)
    deviations = values - values[:, :1]
    widths = np.abs(deviations).max(axis=1)
    deviations /= np.where(widths > 0, widths, 1.0)[:, None]
    triangle, order = linalg.qr(deviations.T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)
    return np.sort(order[:rank])
