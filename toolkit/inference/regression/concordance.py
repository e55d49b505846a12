"""The concordance of Harrell and others (1982).

Of the pairs in which one row is known to fail first, it is the proportion in which that row has the
higher predictor. A tie in the predictor counts as half.

For row `i`, let `pairs[i]` be the weight of the rows with which it makes such a pair, and
`signs[i]` the weight of those that agree with the predictors less that of those that disagree. Then

    total       = weights @ pairs
    somers      = weights @ signs / total
    concordance = (1 + somers) / 2

The standard error is the infinitesimal jackknife's. Both sums count each pair from both of its
rows, so their derivatives in `weights[i]` are `2 * pairs[i]` and `2 * signs[i]`. That of the
concordance is therefore

    influences[i] = (signs[i] - somers * pairs[i]) / total

Where weights count subjects, the variance is `weights @ influences**2`. With clusters, it is the
sum of the squares of each cluster's total of `weights * influences`.

A row is known to fail first if its interval ends by the time that the other's begins. With entry,
the other must have entered by then, so of a subject's periods only one makes the pair.

Event times are numbered, and no two strata share a number, so no pair spans them. Counting uses a
Fenwick (1994) tree over the ranks of the predictors, in time n log n.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Columns, Flags, Floats, Indices
from npmle.framework.errors import DataError, InputError
from npmle.framework.kernels.jit import kernel_for
from npmle.framework.numerics.span_sums import span_sums, span_totals
from npmle.framework.printing.printable import Printable
from npmle.framework.problem import Problem
from npmle.framework.result import Result
from npmle.inference.refit import fit_behind, require_converged, warn_of_fractions
from npmle.inference.regression.partial_fit import partial_fit
from npmle.problems.columns import Labelled, check_aligned, check_lengths, keys_of
from npmle.problems.labels import grouping
from npmle.problems.ranks import ranks
from npmle.problems.survival.capabilities import Scoring, rows_of
from npmle.problems.survival.intervals.spans import stable_order
from npmle.problems.survival.rows.observations import Observations
from npmle.problems.survival.rows.risk_sets import TimeCodes
from npmle.problems.survival.rows.subjects import check_clusters


@dataclass(frozen=True, eq=False, repr=False)
class Concordance(Printable):
    """Harrell's concordance of a regression.

    Attributes
    ----------
    estimate : float
        One half is chance, and one is a perfect order.
    se : float
        Its standard error.
    """

    estimate: float
    se: float

    def _heading(self) -> str:
        return "Harrell's concordance"

    def _columns(self) -> dict[str, Any]:
        return {name: [value] for name, value in self._values().items()}

    def _values(self) -> dict[str, Any]:
        return {"estimate": self.estimate, "se": self.se}


def concordance(
    result: Result,
    *,
    response: Problem | None = None,
    covariates: Columns | None = None,
    strata: Columns | None = None,
    cluster: Columns | None = None,
) -> Concordance:
    """Measure how well a regression orders the failures (Harrell and others, 1982).

    Of the pairs in which one row is known to fail first, this is the proportion in which that row
    has the higher risk. A tie in risk counts as half, and pairs lie within strata. On the fitted
    rows it flatters a model with many covariates, so give other rows to judge its predictions.

    Parameters
    ----------
    result : Result
        A converged fit of `ProportionalHazards` on right-censored data. With a `response`, any fit
        of hazards or odds.
    response : Problem, optional
        The times and weights of other rows, under any censoring. By default, the fitted rows count.
    covariates : array_like, DataFrame or dict, optional
        Of those rows, with the columns of the fit.
    strata : array_like or str, optional
        Of those rows, unless they are among the covariates.
    cluster : array_like or str, optional
        Of those rows, for the standard error, if some depend on each other.

    Returns
    -------
    npmle.results.Concordance

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
    >>> result = npmle.solve(model)
    >>> found = npmle.concordance(result)
    >>> round(found.estimate, 3)
    0.734
    >>> others = npmle.RightCensored([20, 90, 150, 400], [1, 1, 0, 1])
    >>> new = {"karno": [40, 80, 60, 90], "celltype": ["large"] * 4}
    >>> round(npmle.concordance(result, response=others, covariates=new).estimate, 3)
    0.8
    """
    if response is not None:
        found = _of_pairs(_other_rows(result, response, covariates, strata, cluster))
        if math.isnan(found.estimate):
            raise DataError("no row is known to fail before another, so there is no concordance")
        return found
    if not (covariates is None and strata is None and cluster is None):
        raise InputError("covariates, strata and cluster describe other rows; give their response")

    instead = "give it a response and covariates, or compare models by term_tests"
    rows = partial_fit(result, "concordance", instead).scored_rows(result.x)
    if rows.clusters is None:
        warn_of_fractions(result.problem.has_whole_weights())
    passed = rows.end - rows.events
    return _of_pairs(
        _Paired(
            rows.first, passed, passed, rows.events, rows.weights, rows.predictors, rows.clusters
        )
    )


class _Paired(NamedTuple):
    """Row `i` is seen to outlive the event times `first[i] <= j < passed[i]`."""

    first: Indices
    passed: Indices
    failed_by: Indices
    """For a row with an event, the event time by which it has failed."""
    events: Flags
    weights: Floats
    predictors: Floats
    clusters: Indices | None


def _other_rows(
    result: Result, response: Problem, covariates: Any, strata: Any, cluster: Any
) -> _Paired:
    require_converged(result, "concordance")
    model = fit_behind(result).required(Scoring, "concordance on other rows")
    rows = rows_of(response, "concordance")
    if covariates is None:
        raise InputError("the response of other rows needs their covariates")
    strata = _column_if_named(strata, covariates)
    cluster = _column_if_named(cluster, covariates)
    check_aligned(response=Labelled(rows.labels), covariates=covariates, strata=strata)
    scores = model.risk_scores(result.x, covariates, strata)
    check_lengths(response=rows.left, covariates=scores.predictors)

    clusters = None
    if cluster is not None:
        clusters = grouping(cluster, "cluster", rows.left, rows.labels).codes
        check_clusters(len(np.unique(clusters[rows.weights > 0])), coefficients=1)
    elif scores.has_sampling_weights:
        clusters = np.arange(len(rows.left))
    else:
        warn_of_fractions(rows.has_whole_weights())
    if scores.has_clusters and cluster is None:
        warnings.warn(
            "the model has clusters, but without cluster= the standard error takes the other rows "
            "as independent",
            stacklevel=3,
        )
    first, passed, failed_by = _event_times(rows, scores.strata)
    events = rows.right < np.inf
    return _Paired(first, passed, failed_by, events, rows.weights, scores.predictors, clusters)


def _column_if_named(option: Any, table: Any) -> Any:
    has_names = isinstance(table, Mapping) or hasattr(table, "columns")
    if isinstance(option, str) and has_names and option in keys_of(table):
        return table[option]
    return option


def _event_times(rows: Observations, strata: Indices) -> tuple[Indices, Indices, Indices]:
    """`first`, `passed` and `failed_by`. An event time is the right end of a row's interval."""
    half_open = rows.half_open()
    entry = np.full(len(rows.left), -np.inf) if rows.entry is None else half_open.entry
    # In codes, the times of each stratum follow those of the one before.
    coded = TimeCodes.of([entry, half_open.left, half_open.right], strata, rows)
    entries, lefts, rights = coded.codes
    is_event_time = np.bincount(rights, rows.right < np.inf, len(coded.times)) > 0
    so_far = np.cumsum(is_event_time, dtype=np.uint32)

    first = so_far[entries]
    is_exact = rows.left == rows.right  # and so does not outlive its left end
    passed = np.maximum(so_far[lefts] - is_exact, first)
    return first, passed, so_far[rights] - is_event_time[rights]


def _of_pairs(rows: _Paired) -> Concordance:
    # In the order of time, so that the sweeps read their arrays in order.
    order = stable_order(rows.passed)
    distinct, predictor_ranks = ranks(rows.predictors)
    weights = rows.weights[order]
    leaving = _Ranked(rows.passed[order], predictor_ranks[order].astype(np.int64), weights)
    first = rows.first[order]

    (failing,) = rows.events[order].nonzero()
    failed_by = rows.failed_by[order[failing]]
    in_time = stable_order(failed_by)
    failing = failing[in_time]
    failed = _Ranked(failed_by[in_time] + np.uint32(1), leaving.ranks[failing], weights[failing])
    time_count = int(max(rows.passed.max(), failed.passed.max(initial=0)))

    pairs = _pairs(first, leaving, failing, failed, time_count)
    total = float(weights @ pairs)
    if not total > 0:
        return Concordance(math.nan, math.nan)

    signs = _signs(first, leaving, failing, failed, time_count, len(distinct))
    somers = float(weights @ signs) / total
    influences = (signs - somers * pairs) / total
    if rows.clusters is None:
        variance = float(weights @ influences**2)
    else:
        by_cluster = np.bincount(rows.clusters[order], weights * influences)
        variance = float(np.sum(by_cluster**2))
    return Concordance((1 + somers) / 2, math.sqrt(variance))


class _Ranked(NamedTuple):
    """Rows in the order of a moment in each, such as when it enters, leaves or has failed."""

    passed: Indices
    """How many event times lie before that moment."""
    ranks: Indices
    """Of the predictors."""
    weights: Floats

    def backwards(self, time_count: int) -> _Ranked:
        """The same rows, with time running the other way."""
        to_come = np.uint32(time_count) - self.passed[::-1]
        return _Ranked(to_come, self.ranks[::-1].copy(), self.weights[::-1].copy())


def _pairs(
    first: Indices, leaving: _Ranked, failing: Indices, failed: _Ranked, time_count: int
) -> Floats:
    """`failing` has the rows with events, and `failed` the moment just after each."""
    passed, _, weights = leaving
    time_indices = failed.passed - np.uint32(1)
    event_weights = np.bincount(time_indices, failed.weights, time_count).astype(float)
    surviving = span_totals(first, passed, weights, time_count)

    pairs = span_sums(first, passed, event_weights)
    pairs[failing] += surviving[time_indices]
    return pairs


def _signs(
    first: Indices,
    leaving: _Ranked,
    failing: Indices,
    failed: _Ranked,
    time_count: int,
    rank_count: int,
) -> Floats:
    """Of the same pairs as in `_pairs`. One agrees if the row that fails has the higher rank."""

    def up_to(added: _Ranked, asked: _Ranked) -> Floats:
        return _balances(*added, asked.passed, asked.ranks, rank_count)

    def from_then_on(added: _Ranked, asked: _Ranked) -> Floats:
        return up_to(added.backwards(time_count), asked.backwards(time_count))[::-1]

    # Each row meets the events before it leaves, and each event the rows that leave after it.
    signs = -up_to(failed, leaving)
    signs[failing] += from_then_on(leaving, failed)

    # An event before a row enters makes no pair with it, and comes off both counts.
    if first.any():
        order = stable_order(first)
        entering = _Ranked(first[order], leaving.ranks[order], leaving.weights[order])
        signs[order] += up_to(failed, entering)
        signs[failing] -= from_then_on(entering, failed)
    return signs


def _balances_by_bits(
    passed: Indices,
    ranks: Indices,
    weights: Floats,
    asked_passed: Indices,
    asked_ranks: Indices,
    rank_count: int,
) -> Floats:
    """`_balances` by arrays. Two ranks are told apart by their highest bit that differs.

    So the rows, in the order of time, are split by one bit after another. Within a group that
    shares the higher bits, a row meets those before it that have the other value of this bit.
    """
    # A row that is asked about has no mass, and follows those that are added at the same moment.
    order = stable_order(np.concatenate([2 * passed, 2 * asked_passed + 1]))
    keys = np.concatenate([ranks, asked_ranks]).astype(np.int32)[order]
    masses = np.append(weights, np.zeros(len(asked_passed)))[order]
    rows = order.astype(np.int32)

    answers = np.zeros(len(order))
    before = masses.cumsum()  # within a row's group, which is at first all of them
    for bit in reversed(range(int(rank_count).bit_length())):
        is_set = (keys & (1 << bit)) != 0
        (low,) = (~is_set).nonzero()
        (high,) = is_set.nonzero()
        split = np.concatenate([low, high])
        keys = keys[split]
        masses = masses[split]
        rows = rows[split]
        answers = answers[split]

        # The running sum within each new group is that over all, less what precedes the group.
        groups = keys >> bit
        (starts,) = np.append(True, groups[1:] != groups[:-1]).nonzero()
        sizes = np.diff(starts, append=len(keys))
        totals = masses.cumsum()
        preceding = totals[starts] - masses[starts]
        alike = totals - preceding.repeat(sizes)

        # The rest of the former group ranks above a row without the bit, and below one with it.
        unlike = before[split] - alike
        answers[: len(low)] -= unlike[: len(low)]
        answers[len(low) :] += unlike[len(low) :]
        before = alike

    by_row = np.empty(len(rows))
    by_row[rows] = answers
    return by_row[len(passed) :]


@kernel_for(_balances_by_bits)
def _balances(
    passed: Indices,
    ranks: Indices,
    weights: Floats,
    asked_passed: Indices,
    asked_ranks: Indices,
    rank_count: int,
) -> Floats:
    """For each row asked about: of those added by then, the weight ranked below less that above."""
    # `node & -node` is the lowest set bit. A node holds the weight of so many ranks just below it.
    tree = np.zeros(rank_count + 1)
    equal = np.zeros(rank_count)
    answers = np.empty(len(asked_passed))
    total = 0.0
    added = 0
    for i in range(len(asked_passed)):
        while added < len(passed) and passed[added] <= asked_passed[i]:
            node = ranks[added] + 1
            weight = weights[added]
            equal[node - 1] += weight
            while node <= rank_count:
                tree[node] += weight
                node += node & -node
            total = total + weight
            added = added + 1

        node = asked_ranks[i]
        below = 0.0
        while node > 0:
            below += tree[node]
            node &= node - 1
        # The weight above is `total - below - equal`.
        answers[i] = 2 * below + equal[asked_ranks[i]] - total
    return answers
