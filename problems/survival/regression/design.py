"""From the user's rows to a likelihood, with one function for each kind.

Each drops the rows that say nothing, puts the rest in an order that suits the cache, and has their
covariates standardised and checked.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Indices
from npmle.problems.columns import reject, shown
from npmle.problems.survival.intervals.spans import stable_order
from npmle.problems.survival.regression.existence import NEVER, Ordering
from npmle.problems.survival.regression.full.cumulative import FullLikelihood
from npmle.problems.survival.regression.full.periods import FullPeriods, periods_of
from npmle.problems.survival.regression.full.surrogate import OddsWithSurrogate
from npmle.problems.survival.regression.levels import BaselineSteps
from npmle.problems.survival.regression.links import LOGIT, Link
from npmle.problems.survival.regression.partial.likelihood import PartialLikelihood
from npmle.problems.survival.regression.partial.subdistribution import (
    Censoring,
    SubdistributionLikelihood,
    SubdistributionSets,
)
from npmle.problems.survival.regression.partial.ties import TIES, TieRule
from npmle.problems.survival.regression.partial.times import Times
from npmle.problems.survival.regression.standardising import Covariates, Units, standardised
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.survival.rows.risk_sets import RiskSets

_EVENT_TIMES_IN_CACHE = 2**14  # with fewer, sorting the rows costs more than it saves

LikelihoodWithBaselines = FullLikelihood | FullPeriods | PartialLikelihood
"""Each is a `RegressionLikelihood` that knows the times of its steps, and so has `baselines`."""


class Prepared(NamedTuple):
    likelihood: LikelihoodWithBaselines
    units: Units
    rows: Indices
    """Which of the user's rows the likelihood has, in its order."""


Prepare = Callable[[Observations, Covariates], Prepared]
"""One of the functions below, with its options filled in."""


def full(link: Link, response: Observations, covariates: Covariates) -> Prepared:
    baseline = BaselineSteps.of(response, *covariates.stratification())
    (kept,) = baseline.informative().nonzero()
    kept = kept[baseline.cells.where(kept).order()]
    baseline = baseline.where(kept)
    rows = np.flatnonzero(response.weights)[kept]

    # A row outlasts the cells of its stratum before its span, and has failed by its last cell.
    if covariates.strata is None:
        first = np.zeros(len(rows), np.uint32)
    else:
        first = baseline.starts[covariates.strata.codes[rows]].astype(np.uint32)
    ordering = Ordering(first, baseline.cells.first, baseline.cells.end.astype(int) - 1)
    design = standardised(covariates, response.weights, rows, baseline.rows.weights, ordering)

    has_surrogate = link == LOGIT and covariates.strata is None
    kind = OddsWithSurrogate if has_surrogate else FullLikelihood
    likelihood = kind(link, baseline, design.linear)
    return Prepared(likelihood, design.units, rows)


def full_with_entry(response: Observations, covariates: Covariates) -> Prepared:
    periods, cells = periods_of(response, *covariates.stratification())
    (kept,) = (periods.entered < periods.end).nonzero()
    periods = periods.where(kept)
    rows = np.flatnonzero(response.weights)[kept]

    fails = np.where(periods.end > periods.first, periods.end.astype(int) - 1, NEVER)
    ordering = Ordering(periods.entered, periods.first, fails)
    design = standardised(covariates, response.weights, rows, periods.weights, ordering)

    likelihood = FullPeriods(periods, cells, design.linear, covariates.names)
    return Prepared(likelihood, design.units, rows)


def partial(
    rule: TieRule, by_row: bool, response: Observations, covariates: Covariates
) -> Prepared:
    """With `by_row`, each row is one subject among tied events, whatever its weight."""
    sets = RiskSets.of(response, *covariates.stratification())
    (kept,) = (sets.first < sets.end).nonzero()
    if len(sets.times) > _EVENT_TIMES_IN_CACHE:
        kept = kept[stable_order(sets.end[kept])]
    sets = sets.where(kept)
    rows = kept if response.weights.all() else np.flatnonzero(response.weights)[kept]

    runs = None
    if response.entry is not None and len(rows):
        runs = sets.connected_runs()
    design = standardised(covariates, response.weights, rows, sets.weights, ordering_of(sets), runs)

    times = Times.of(response, sets, rule, by_row, design.time_centres)
    likelihood = PartialLikelihood(times, design.linear)
    return Prepared(likelihood, design.units, rows)


def subdistribution(
    is_of_the_cause: Flags, response: Observations, covariates: Covariates
) -> Prepared:
    all_sets = SubdistributionSets.of(response, is_of_the_cause)
    sets = all_sets.of_the_cause
    (kept,) = (sets.first < sets.end).nonzero()
    kept = kept[stable_order(all_sets.usual_end[kept])]
    sets = sets.where(kept)
    rows = np.flatnonzero(response.weights)[kept]

    design = standardised(covariates, response.weights, rows, sets.weights, ordering_of(sets))

    times = Times.of(response, sets, TIES["breslow"])
    censoring = Censoring.of(all_sets, kept, response.half_open().left[rows])
    likelihood = SubdistributionLikelihood(times, censoring, design.linear)
    return Prepared(likelihood, design.units, rows)


def ordering_of(sets: RiskSets) -> Ordering:
    fails = np.where(sets.events, sets.end.astype(int) - 1, NEVER)
    return Ordering(sets.first, sets.end, fails)


def check_time_at_risk(rows: Observations) -> None:
    if rows.entry is None:
        return
    half_open = rows.half_open()
    is_empty = (half_open.left <= half_open.entry) & (rows.left > -np.inf) & (rows.weights > 0)

    def complain(row: int) -> str:
        return (
            f"it stops at {shown(rows.left[row])}, not after its start; leave out rows "
            "without time at risk"
        )

    reject((is_empty, complain))
