"""Whether the coefficients have one maximum (Hunter and Lange, 2002, propositions 2 and 3).

There is none if some direction of the coefficients ranks every row that fails at least as high as
all those that outlast it. That is a linear feasibility problem. Call it a `pair` if an `early` row
fails while a `late` one lives on, and take the difference of their covariates. The question is then
whether there is a direction, other than zero, with

    pair @ direction >= 0  for every pair

There are too many pairs to list. But a few of them usually show that there is no such direction,
and one pass over the rows finds the pairs that best refute a given one.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.errors import DataError, NoMaximumError
from npmle.framework.kernels.jit import kernel
from npmle.problems.survival.regression.conditioning import (
    OR_RIDGE,
    Rotation,
    involved,
    orthogonaliser,
)
from npmle.problems.survival.regression.covariates.coding import Term

NEVER = -1  # in place of the time at which a row fails
_NO_ROW = -1
_TIE = 1e-9  # in standard deviations of the covariates
_MOST_SEARCHED = 30  # covariates, for a message
_MOST_NEWTON_STEPS = 8  # neighbours in time differ little in risk, so two or three usually do


class Ordering(NamedTuple):
    """Row `i` outlasts each row `k` with `first[i] <= fails[k] < end[i]`.

    All three are indices of time: of event times in a partial likelihood, and of cells in a full
    one. `fails` is `NEVER` for a row that is not seen to fail.
    """

    first: Indices
    end: Indices
    fails: Indices


def separation(rows: Ordering, design: Floats, rotation: Rotation | None) -> Floats | None:
    """A direction of the coefficients along which the likelihood never falls, if there is one."""
    if rotation is not None:
        direction = separation(rows, rotation.design, None)
        return None if direction is None else direction @ rotation.matrix
    if not len(design) or _is_surely_mixed(rows, design):
        return None
    return _separating_direction(rows, design)


def separates_alone(rows: Ordering, covariate: Floats) -> bool:
    """Whether the likelihood rises for ever along one covariate that varies. It needs no search."""
    scaled = (covariate - covariate.min()) / np.ptp(covariate)
    # If neither sign is refuted, every pair is tied, and the likelihood is flat.
    return _is_refuted(rows, scaled) != _is_refuted(rows, -scaled)


def _usually_enough(design: Floats) -> int:
    """A number of pairs that rules out every direction, unless the data are nearly separated."""
    return 200 + 20 * len(design)


def _is_surely_mixed(rows: Ordering, design: Floats) -> bool:
    """A quick proof that there is no such direction: from some rows, or ten times as many."""
    count = design.shape[1]
    wanted = _usually_enough(design)
    for size in sorted({min(count, wanted), min(count, 10 * wanted)}):
        evenly_spaced = np.arange(size) * count // size
        early, late = _neighbouring_pairs(rows, evenly_spaced)
        pairs = design[:, early] - design[:, late]
        if _cancel_out(pairs):
            return True
    return False


def _neighbouring_pairs(rows: Ordering, some: Indices) -> tuple[Indices, Indices]:
    """Each of some rows is `late`, with one of the last few among them that it outlasts."""
    failing = some[rows.fails[some] != NEVER]
    failing = failing[np.argsort(rows.fails[failing], kind="stable")]

    # Each row outlasts `failing[first:end]`.
    times = rows.fails[failing]
    first = times.searchsorted(rows.first[some])
    end = times.searchsorted(rows.end[some])
    back = 1 + np.arange(len(some)) % 5
    chosen = np.maximum(end - back, first)
    paired = end > first
    return failing[chosen[paired]], some[paired]


def _cancel_out(pairs: Floats) -> bool:
    """Whether the columns span the space and have a positive combination that is zero.

    Then every direction loses on one of them (Stiemke's lemma). The combination comes from
    Newton's method on `sum(exp(-direction @ pairs))`, whose terms are the `weights`. A step solves
    `(pairs * weights) @ pairs.T @ step = pairs @ weights`. So with `change = step @ pairs`, the
    combination `weights * (1 - change)` is zero, and it only remains for it to be positive.
    """
    weights = np.ones(pairs.shape[1])
    for _ in range(_MOST_NEWTON_STEPS):
        scaled = pairs * np.sqrt(weights)
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        if not values[0] > 1e-6 * values[-1]:
            return False
        step = vectors @ (pairs @ weights @ vectors / values)
        change = step @ pairs
        if change.max() < 0.5:
            return True
        shortening = max(np.abs(change).max() / 2, 1.0)
        weights *= np.exp(-change / shortening)
    return False


def _separating_direction(rows: Ordering, design: Floats) -> Floats | None:
    """Coefficients under which no row has a lower predictor than one that certainly outlives it.

    A few pairs usually rule out every direction. Otherwise the direction that they allow is tried
    on all rows, and the pairs that best refute it join them.
    """
    if len(rows.end) <= 20 * len(design):
        early, late = _chained_pairs(rows)
    else:
        early, late = _sampled_pairs(rows, _usually_enough(design))
    pairs = (design[:, early] - design[:, late]).T
    for _ in range(200 + 50 * len(design)):
        candidates = _allowed_directions(pairs, len(design))
        if not candidates:
            return None
        for direction in candidates:
            early, late = _refuting_pairs(rows, direction @ design, most=len(design))
            if not len(early):
                return direction
            pairs = np.vstack([pairs, (design[:, early] - design[:, late]).T])
    raise NoMaximumError(
        f"the data are separated, or too nearly so for rounding to tell; leave some covariates "
        f"out, {OR_RIDGE}"
    )


def _chained_pairs(rows: Ordering) -> tuple[Indices, Indices]:
    """Few pairs from which most others follow, for data with so many covariates that all matter.

    Each row is paired with the first and the last failure at the latest time that it outlasts, and
    with the last failure before that time.
    """
    (failing,) = (rows.fails != NEVER).nonzero()
    failing = failing[np.argsort(rows.fails[failing], kind="stable")]
    times = rows.fails[failing]
    first = times.searchsorted(rows.first)
    end = times.searchsorted(rows.end)
    (late,) = (end > first).nonzero()

    last = end[late] - 1
    first_tied = times.searchsorted(times[last])
    before = np.maximum(first_tied - 1, first[late])
    early = failing[np.concatenate([last, first_tied, before])]
    early, late = np.unique([early, np.tile(late, 3)], axis=1)
    return early, late


def _sampled_pairs(rows: Ordering, wanted: int) -> tuple[Indices, Indices]:
    """Up to twice the `wanted` number, drawn from all the pairs among some rows."""
    count = len(rows.end)
    size = min(wanted, count, 2000) // 2
    some = np.linspace(0, count - 1, size).astype(int)
    if rows.first.any():  # strata may be small, so that only rows from one place have pairs
        earliest = np.argpartition(rows.end, size)[:size]
        some = np.union1d(some, earliest)

    fails = rows.fails[some, None]
    early, late = ((rows.first[some] <= fails) & (fails < rows.end[some])).nonzero()
    rng = np.random.default_rng(0)
    chosen = rng.integers(max(len(early), 1), size=min(2 * wanted, len(early)))
    return some[early[chosen]], some[late[chosen]]


def _allowed_directions(pairs: Floats, size: int) -> list[Floats]:
    """Unit vectors with `pairs @ direction >= 0`; none if the pairs span the space positively."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(pairs, axis=1)
    pairs = pairs[lengths > 0] / lengths[lengths > 0, None]
    if not len(pairs):
        first_axis = np.eye(size)[0]
        return [first_axis, -first_axis]

    # The part of the pairs' sum that no further pairs can cancel is such a direction.
    total = pairs.sum(axis=0)
    copies, _ = nnls(pairs.T, -total, maxiter=100 * size + 10 * len(pairs))
    rest = total + copies @ pairs
    length = np.linalg.norm(rest)
    if length > 1e-8 and (pairs @ rest).min() > -1e-6 * length:
        return [rest / length]

    # The pairs cancel out, so a direction has to be orthogonal to them all.
    values, vectors = np.linalg.eigh(pairs.T @ pairs)
    if values[0] < 1e-13 * values[-1]:
        return [vectors[:, 0], -vectors[:, 0]]
    return []


def _is_refuted(rows: Ordering, predictors: Floats) -> bool:
    early, _ = _refuting_pairs(rows, predictors, most=1)
    return len(early) > 0


def _refuting_pairs(rows: Ordering, predictors: Floats, most: int) -> tuple[Indices, Indices]:
    """The `early` and `late` rows of the pairs in which the late one is the higher by most."""
    time_count = int(max(rows.end.max(), rows.fails.max() + 1))
    highest = _highest_at_risk(rows.first, rows.end, np.argsort(-predictors), time_count)
    rivals = highest[rows.fails]
    (failing,) = ((rows.fails != NEVER) & (rivals != _NO_ROW)).nonzero()

    excess = predictors[rivals[failing]] - predictors[failing]
    (refuting,) = (excess > _TIE).nonzero()
    if len(refuting) > most:
        refuting = refuting[np.argpartition(-excess[refuting], most)[:most]]
    early = failing[refuting]
    return early, rivals[early]


@kernel
def _highest_at_risk(first: Indices, end: Indices, order: Indices, time_count: int) -> Indices:
    """For each time, the first row in this order that is at risk then; or `_NO_ROW`."""
    highest = np.full(time_count, _NO_ROW)
    # These lead from each time to the next one without a row. Each walk halves its path.
    onward = np.arange(time_count + 1)
    for row in order:
        j = np.int64(first[row])
        while j < end[row]:
            if onward[j] == j:
                highest[j] = row
                onward[j] = j + 1
            onward[j] = onward[onward[j]]
            j = onward[j]
    return highest


# Telling the user


def level_indicators(
    values: Floats, rows: Indices, terms: list[Term]
) -> Iterator[tuple[str, Flags]]:
    """The name and the rows of each level of each factor, its reference included."""
    for term in terms:
        if term.reference is not None:
            indicators = (values[term.columns] != 0)[:, rows]
            yield f"{term.name}[{term.reference}]", ~indicators.any(axis=0)
            yield from zip(term.names, indicators, strict=True)


def refuse_idle_levels(rows: Ordering, levels: Iterable[tuple[str, Flags]]) -> None:
    """A level without events is the usual cause of separation, and needs no search."""
    outlasted = (rows.fails != NEVER) & (rows.fails < rows.end.max())
    idle = [name for name, members in levels if members.any() and not outlasted[members].any()]
    if idle:
        listed = ", ".join(map(repr, idle[:10]))
        these = "that level" if len(idle) == 1 else f"these {len(idle)} levels"
        raise NoMaximumError(
            f"the data are separated by {listed}: no row at {these} has an event that "
            "another row outlasts, so the ratio to the other levels is zero, whichever is the "
            "reference. Leave those rows out, merge them into another level, make the column "
            f"the strata, {OR_RIDGE}"
        )


def vanishing_information(direction: Floats, names: Sequence[str]) -> NoMaximumError:
    """The error for a fit that ends where the likelihood is flat along a direction."""
    sizes = np.abs(direction)
    listed = involved(np.where(sizes > 0.1 * sizes.max(), sizes, 0.0), names)
    return NoMaximumError(
        f"the data are separated by {listed}, or say nothing of its effect: the likelihood is flat "
        f"as the effect grows. Leave the column out, merge its levels, {OR_RIDGE}"
    )


def explanation(
    rows: Ordering, design: Floats, direction: Floats, names: Sequence[str]
) -> ValueError:
    """The error for a `separation`. It names only the covariates that it needs."""
    sizes = np.abs(direction)
    if not _is_refuted(rows, -direction @ design):  # so every pair is tied
        return DataError(
            f"the covariates {involved(sizes, names)}, or a combination of them, "
            "never differ between a row that fails and one that outlasts it, so leave one out, "
            f"{OR_RIDGE}"
        )

    is_needed = np.zeros(len(names))
    is_needed[_needed_covariates(rows, design, sizes)] = 1.0
    listed = involved(is_needed, names)
    return NoMaximumError(
        f"the data are separated by {listed}: no row fails before one at higher risk, so the "
        "likelihood rises for ever as the effect grows. Leave the column out, merge its levels, "
        f"{OR_RIDGE}"
    )


def _needed_covariates(rows: Ordering, design: Floats, sizes: Floats) -> Indices:
    """Of a separating direction. Each search is slow, so only the few largest are tried."""
    kept = np.flatnonzero(sizes > _TIE)
    if len(kept) > _MOST_SEARCHED:
        largest = np.sort(np.argsort(-sizes)[:_MOST_SEARCHED])
        if not _separate(rows, design[largest]):
            return kept
        kept = largest

    # From the least up, drop each covariate without which the rest still separate the rows.
    for covariate in kept[np.argsort(sizes[kept])]:
        others = kept[kept != covariate]
        if _separate(rows, design[others]):
            kept = others
    return kept


def _separate(rows: Ordering, design: Floats) -> bool:
    return separation(rows, design, orthogonaliser(design)) is not None
