"""From the user's rows to those that a likelihood works on: chosen, ordered, scaled and checked."""

import functools
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.problems.censoring.observations import Observations
from npmle.problems.censoring.risk_sets import RiskSets
from npmle.problems.censoring.spans import Spans
from npmle.problems.labels import Grouping
from npmle.problems.regression import existence
from npmle.problems.regression.cumulative import FullLikelihood
from npmle.problems.regression.levels import Ladder
from npmle.problems.regression.links import LOGIT, Link
from npmle.problems.regression.partial import Nodes, PartialLikelihood
from npmle.problems.regression.surrogate import OddsWithSurrogate

_SLOTS_IN_CACHE = 2**14


class Units(NamedTuple):
    """The fit works on `(covariates - centres) / spreads`, with a column of centres by stratum."""

    centres: Floats
    spreads: Floats


class Prepared(NamedTuple):
    likelihood: FullLikelihood | PartialLikelihood
    units: Units
    rows: Indices
    """Which of the user's rows the likelihood has, in its order."""


class Covariates(NamedTuple):
    """`values` has a line for each of the `names`, and a column for each of the user's rows."""

    values: Floats
    names: list[str]
    strata: Grouping | None

    def stratification(self) -> tuple[Indices | None, int]:
        return (None, 1) if self.strata is None else (self.strata.codes, len(self.strata.labels))


def full(link: Link, given: Observations, covariates: Covariates) -> Prepared:
    ladder = Ladder.of(given, *covariates.stratification())
    (kept,) = ladder.telling().nonzero()
    kept = kept[ladder.cells.where(kept).order(len(ladder.intervals))]
    ladder, rows = ladder.where(kept), np.flatnonzero(given.weights)[kept]
    bottom = 0 if covariates.strata is None else ladder.starts[covariates.strata.codes[rows]]
    first = np.zeros(len(rows), np.uint32) + np.asarray(bottom, np.uint32)
    ordering = existence.Ordering(first, ladder.cells.first, ladder.cells.end.astype(int) - 1)
    design, units = _checked(covariates, rows, ladder.rows.weights, ordering)
    kind = OddsWithSurrogate if link is LOGIT and covariates.strata is None else FullLikelihood
    return Prepared(kind(link, ladder, design), units, rows)


def partial(efron: bool, given: Observations, covariates: Covariates) -> Prepared:
    sets = RiskSets.of(given, *covariates.stratification())
    (kept,) = (sets.first < sets.end).nonzero()
    if len(sets.times) > _SLOTS_IN_CACHE:
        kept = kept[Spans(sets.end, sets.end, sets.weights).where(kept).order(len(sets.times) + 1)]
    sets, rows = (
        sets.where(kept),
        kept if given.weights.all() else np.flatnonzero(given.weights)[kept],
    )
    ordering = existence.Ordering(sets.first, sets.end, sets.end.astype(int) * sets.events - 1)
    design, units = _checked(covariates, rows, sets.weights, ordering)
    pooled = functools.partial(RiskSets.of, given)
    return Prepared(PartialLikelihood(sets, Nodes.of(sets, efron), design, pooled), units, rows)


def _checked(
    covariates: Covariates, rows: Indices, weights: Floats, ordering: existence.Ordering
) -> tuple[Floats, Units]:
    """Standardised, so that neither the origin nor the unit of a covariate affects the fit."""
    if len(rows) < 2:
        raise DataError("no row is known to outlive another, so there is nothing to regress")
    design, (strata, count) = covariates.values.take(rows, axis=1), covariates.stratification()
    where = "" if strata is None else " within each stratum"
    if len(rows) < covariates.values.shape[1]:
        where += " among the rows that say anything about the time"
    strata = None if strata is None else strata[rows]
    sizes = weights.sum() if strata is None else np.bincount(strata, weights, count)
    centres, spreads = np.empty((len(design), count)), np.empty(len(design))
    for j, values in enumerate(design):
        noise = 4 * np.spacing(max(-values.min(), values.max()))
        if strata is None:
            centres[j] = values @ weights / sizes
            values -= centres[j]
        else:
            # One of a stratum's own values comes off first, so that a constant leaves no rounding.
            centres[j] = values[0]
            centres[j, strata] = values
            values -= centres[j, strata]
            rest = np.bincount(strata, weights * values, count) / np.maximum(sizes, 1e-300)
            centres[j] += rest
            values -= rest[strata]
        if (reach := np.ptp(values)) <= noise:
            raise DataError(
                f"the covariate {covariates.names[j]!r} is constant{where}, so leave it out"
            )
        values /= reach
        spread = np.sqrt(weights * values @ values / weights.sum())
        values /= spread
        spreads[j] = spread * reach
    existence.check_rank(design, covariates.names, where)
    existence.check_overlap(ordering, design, covariates.names)
    return design, Units(centres, spreads)
