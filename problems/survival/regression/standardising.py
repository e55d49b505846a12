"""The design of the rows that a likelihood uses: centred, scaled, and checked for a maximum.

The fit works on `(covariates - centres) / spreads`, so neither the origin nor the unit of a
covariate affects it. Each stratum has centres of its own, since its baseline takes up any constant.
A spread is the weighted standard deviation about them, with the total weight for its divisor.

Under a ridge penalty there is always a maximum. A spread is then the sample standard deviation over
all the user's rows, whatever their strata, with the total weight less one for its divisor. So the
user's penalty, `ridge / 2 * sum(coef**2 * variance)`, is the same in every direction of `x`.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.errors import DataError
from npmle.problems.labels import Grouping
from npmle.problems.survival.regression import existence
from npmle.problems.survival.regression.conditioning import checked_orthogonaliser, row_space
from npmle.problems.survival.regression.covariates.coding import Term
from npmle.problems.survival.regression.likelihood import LinearPart

_IN_CACHE = 50_000  # entries


class Covariates(NamedTuple):
    """`values` has a row for each of the `names`, and a column for each of the user's rows."""

    values: Floats
    names: list[str]
    terms: list[Term]
    strata: Grouping | None
    ridge: float = 0.0

    def stratification(self) -> tuple[Indices | None, int]:
        """Each row's stratum, and the number of strata."""
        if self.strata is None:
            return None, 1
        return self.strata.codes, len(self.strata.labels)


class Units(NamedTuple):
    centres: Floats
    """A row for each covariate, and a column for each stratum."""
    spreads: Floats
    is_constant: Flags
    """Only a ridge penalty allows that. The spread is then one, and the coefficient zero."""


class StandardDesign(NamedTuple):
    linear: LinearPart
    units: Units
    time_centres: Floats | None
    """By event time, and in the units of the design: the further centre of its run."""


def standardised(
    covariates: Covariates,
    all_weights: Floats,
    rows: Indices,
    weights: Floats,
    ordering: existence.Ordering,
    runs: Indices | None = None,
) -> StandardDesign:
    """For some of the user's `rows`, which have these `weights`.

    It refuses covariates under which there is no one maximum.

    `runs` numbers the runs of event times that share no row. Each gets an origin of its own too.
    """
    if len(rows) < 2:
        raise DataError("no row is known to outlive another, so there is nothing to regress")
    design = covariates.values.take(rows, axis=1)
    rounding = _rounding(design.min(axis=1), design.max(axis=1))

    strata, count = covariates.stratification()
    if strata is not None:
        strata = strata[rows]
    centres = _centre(design, weights, strata, count)

    # `where` tells a message among which rows a covariate has to vary.
    where = "" if strata is None else " within each stratum"
    time_centres = None
    if runs is not None and runs[-1] > 0:
        run_centres = _centre(design, weights, runs[ordering.first], runs[-1] + 1)
        time_centres = run_centres[:, runs]
        where = " within each risk set"
    elif strata is not None and len(np.unique(strata)) < count:
        where += " that has an event"
    elif len(rows) < covariates.values.shape[1]:
        where += " among the rows that say anything about the time"

    if covariates.ridge:
        return _penalised(covariates, all_weights, design, centres, time_centres)

    spreads = _scale(design, weights, rounding, covariates.names, where)
    if time_centres is not None:
        time_centres = time_centres / spreads[:, None]
    rotation = checked_orthogonaliser(design, covariates.names, where)

    levels = existence.level_indicators(covariates.values, rows, covariates.terms)
    existence.refuse_idle_levels(ordering, levels)
    direction = existence.separation(ordering, design, rotation)
    if direction is not None:
        raise existence.explanation(ordering, design, direction, covariates.names)
    units = Units(centres, spreads, np.zeros(len(spreads), bool))
    return StandardDesign(LinearPart(design, rotation), units, time_centres)


def _penalised(
    covariates: Covariates,
    all_weights: Floats,
    design: Floats,
    centres: Floats,
    time_centres: Floats | None,
) -> StandardDesign:
    """From the centred design, which is scaled in place. Nothing needs to be refused."""
    spreads, is_constant = _sample_deviations(covariates.values, all_weights)
    factors = np.where(is_constant, 0.0, 1 / spreads)[:, None]
    design *= factors
    if time_centres is not None:
        time_centres = time_centres * factors
    linear = LinearPart(design, row_space(design), ridge=covariates.ridge)
    return StandardDesign(linear, Units(centres, spreads, is_constant), time_centres)


def _rounding(least: Floats, greatest: Floats) -> Floats:
    """A covariate whose range is no wider is constant."""
    return 4 * np.spacing(np.maximum(-least, greatest))


def _sample_deviations(values: Floats, weights: Floats) -> tuple[Floats, Flags]:
    """Each covariate's spread under a penalty, and whether it is constant."""
    total = weights.sum()
    if not total > 1:
        raise DataError(
            f"in the variances of ridge, weights count as subjects, and these add up to only "
            f"{total:.3g}; rescale them"
        )
    if not weights.all():
        values = values[:, weights > 0]
        weights = weights[weights > 0]

    least = values.min(axis=1)
    greatest = values.max(axis=1)
    is_constant = greatest - least <= _rounding(least, greatest)
    widths = np.where(is_constant, 1.0, greatest - least)
    means = values @ (weights / total)

    squares = np.empty(len(values))
    step = 1 + _IN_CACHE // len(weights)
    for start in range(0, len(values), step):
        block = slice(start, start + step)
        deviations = values[block] - means[block, None]
        deviations *= 1 / widths[block, None]  # so that the squares neither overflow nor underflow
        deviations *= deviations
        squares[block] = deviations @ weights
    spreads = widths * np.sqrt(squares / (total - 1))
    return np.where(is_constant, 1.0, spreads), is_constant


def _centre(design: Floats, weights: Floats, groups: Indices | None, count: int) -> Floats:
    """Take each group's means off the design, in place, and return them."""
    if groups is None:
        centres = (design @ weights / weights.sum())[:, None]
        design -= centres
        return centres

    centres = np.empty((len(design), count))
    sizes = np.maximum(np.bincount(groups, weights, count), 1e-300)
    for covariate, by_group in zip(design, centres, strict=True):
        # One of a group's own values comes off first, so that a constant leaves no rounding.
        by_group[:] = covariate[0]  # for the groups without rows
        by_group[groups] = covariate
        covariate -= by_group[groups]

        rest = np.bincount(groups, weights * covariate, count) / sizes
        by_group += rest
        covariate -= rest[groups]
    return centres


def _scale(
    design: Floats, weights: Floats, rounding: Floats, names: list[str], where: str
) -> Floats:
    """Divide the centred design by its spreads, in place, and return them."""
    spreads = np.empty(len(design))
    for k, covariate in enumerate(design):
        width = np.ptp(covariate)
        if width <= rounding[k]:
            raise DataError(f"the covariate {names[k]!r} is constant{where}, so leave it out")
        covariate /= width  # first, so that the squares neither overflow nor underflow
        spread = np.sqrt(weights * covariate @ covariate / weights.sum())
        covariate /= spread
        spreads[k] = spread * width
    return spreads
