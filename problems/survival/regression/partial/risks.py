"""Sums of the risks `weight * exp(predictor)` over risk sets, at full relative accuracy.

An event time is a time with events in one stratum, and `j` is the index of one.

A linear predictor that drifts with time puts the risk sets on very different scales. So each event
time has a `log_scale`, and its sums are in units of `exp(log_scale)`. Usually one scale serves them
all, and running sums do. Otherwise each has its own, and a tree over the event times adds up
positive terms.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.kernels.jit import kernel, kernel_for
from npmle.framework.kernels.running import recurrence
from npmle.problems.survival.rows.risk_sets import RiskSets

# With entry, rows leave a running sum again. That sum carries 32 digits, so totals that differ by
# less than this factor each keep 16.
_WIDEST_RANGE = 1e15
_LEAST_TOTAL = 1e-100  # of the largest risk set, since squares must not underflow

# Kernels stack a `RiskSums` in one array: the total, and then the moment of covariate k at k + 1.
TOTAL = 0

# The two stacks that `_backward_sums` fills. A row's flag of an event is an index into them.
_AT_RISK = 0
_FAILING = 1


class RiskSums(NamedTuple):
    """Sums over some of the rows, for each event time."""

    total: Floats
    """Of their risks."""
    moments: Floats
    """Of their risks times their covariates. It has a row for each covariate."""

    @classmethod
    def of(cls, stacked: Floats) -> "RiskSums":
        return cls(stacked[TOTAL], stacked[TOTAL + 1 :])


class Risks(Protocol):
    log_scales: Floats
    """By event time."""
    at_risk: RiskSums
    failing: RiskSums

    def moments_of(self, covariate: Floats) -> tuple[Floats, Floats]:
        """Those of one more covariate, over the rows at risk and over the events."""

    def at_exit(self) -> Floats:
        """Each row's risk, in the units of its last event time."""

    def while_at_risk(self, values: Floats) -> Floats:
        """For each row, the total over its event times of its risk times that time's value.

        The risk is taken in each time's own units, so `values` are ratios such as `1 / total`.
        """


def risks_of(sets: RiskSets, predictors: Floats, design: Floats, has_late_entry: bool) -> Risks:
    common = _OnOneScale(sets, predictors, design, has_late_entry)
    totals = common.at_risk.total
    is_accurate = totals.min() * _WIDEST_RANGE > totals.max() > _LEAST_TOTAL
    if is_accurate or not np.isfinite(predictors).all():  # a trial step that overflows just fails
        return common
    return _OnSeparateScales(sets, predictors, design)


class _OnOneScale:
    def __init__(
        self, sets: RiskSets, predictors: Floats, design: Floats, has_late_entry: bool
    ) -> None:
        log_scale = predictors.max()
        risks = np.exp(predictors - log_scale)
        risks *= sets.weights
        if has_late_entry:
            summands = [risks, *(risks * design)]
            at_risk = np.array([sets.at_risk(values) for values in summands])
            failing = np.array([sets.failing(values) for values in summands])
        else:
            at_risk, failing = _backward_sums(sets.end, sets.events, risks, design, sets.starts)

        self._sets = sets
        self._risks = risks
        self.log_scales = np.full(len(sets.times), log_scale)
        self.at_risk = RiskSums.of(at_risk)
        self.failing = RiskSums.of(failing)

    def moments_of(self, covariate: Floats) -> tuple[Floats, Floats]:
        values = self._risks * covariate
        return self._sets.at_risk(values), self._sets.failing(values)

    def at_exit(self) -> Floats:
        return self._risks

    def while_at_risk(self, values: Floats) -> Floats:
        return self._risks * self._sets.while_at_risk(values)


def _backward_by_arrays(
    end: Indices, events: Flags, risks: Floats, design: Floats, starts: Indices
) -> Floats:
    time_count = int(starts[-1])
    # Censored rows fill one half of the bins, and events the other. A choice would be slower.
    bins = events * time_count + end - 1
    summands = (risks, *(risks * covariate for covariate in design))
    by_bin = np.array([np.bincount(bins, values, 2 * time_count) for values in summands])
    failing = by_bin[:, time_count:]
    leaving = by_bin[:, :time_count] + failing

    if len(starts) == 2:  # one stratum
        at_risk = leaving[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.array([at_risk, failing])
    goes_on = np.ones(time_count)
    goes_on[starts[1:].astype(np.intp) - 1] = 0.0  # a stratum's last time has nothing after it
    within_strata = [recurrence(goes_on[::-1], values[::-1])[::-1] for values in leaving]
    return np.array([within_strata, failing])


@kernel_for(_backward_by_arrays)
def _backward_sums(
    end: Indices, events: Flags, risks: Floats, design: Floats, starts: Indices
) -> Floats:
    """Over those at risk and over the events, for rows that are all at risk from the start."""
    sums = np.zeros((2, len(design) + 1, starts[-1]))

    # Each row is added at its last event time: to `_FAILING` if it fails, and else to `_AT_RISK`.
    stacks = events.astype(np.uint8)
    for i in range(len(end)):
        sums[stacks[i], TOTAL, end[i] - np.uint32(1)] += risks[i]
    for k in range(len(design)):
        for i in range(len(end)):
            sums[stacks[i], k + 1, end[i] - np.uint32(1)] += risks[i] * design[k, i]

    # Those at risk at a time are all who leave then or later, in either way.
    for k in range(len(design) + 1):
        for stratum in range(len(starts) - 1):
            first = np.int64(starts[stratum])
            last = np.int64(starts[stratum + 1]) - 1
            total = 0.0
            for j in range(last, first - 1, -1):
                total += sums[_AT_RISK, k, j] + sums[_FAILING, k, j]
                sums[_AT_RISK, k, j] = total
    return sums


class _OnSeparateScales:
    """Node `n` of the tree has the children `2n` and `2n + 1`, and the leaves are the event times.

    A row's event times are those below a few nodes, to which it belongs. A node's log scale is the
    largest log risk among the rows that belong to it or to a node above it, so no term exceeds one.
    """

    def __init__(self, sets: RiskSets, predictors: Floats, design: Floats) -> None:
        time_count = len(sets.times)
        self._sets = sets
        self._log_risks = predictors + np.log(sets.weights)
        self._tree = _tree_of_log_scales(sets.first, sets.end, self._log_risks, time_count)
        self.log_scales = self._tree[time_count:]

        at_risk = _down_the_tree(sets.first, sets.end, self._log_risks, design, self._tree)
        self.at_risk = RiskSums.of(at_risk.T)

        self._at_exit = np.exp(self._log_risks - self.log_scales[sets.end - 1])
        summands = [self._at_exit, *(self._at_exit * design)]
        self.failing = RiskSums.of(np.array([sets.failing(values) for values in summands]))

    def moments_of(self, covariate: Floats) -> tuple[Floats, Floats]:
        sets = self._sets
        sums = _down_the_tree(sets.first, sets.end, self._log_risks, covariate[None], self._tree)
        (at_risk,) = RiskSums.of(sums.T).moments
        return at_risk, sets.failing(self._at_exit * covariate)

    def at_exit(self) -> Floats:
        return self._at_exit

    def while_at_risk(self, values: Floats) -> Floats:
        values = np.ascontiguousarray(values)
        return _up_the_tree(self._sets.first, self._sets.end, self._log_risks, values, self._tree)


_MOST_NODES = 128  # of one row: at most two at each depth


@kernel
def _nodes_over(first: int, end: int, time_count: int, nodes: Indices) -> int:
    """Put in `nodes` those whose leaves are `first <= j < end`, and return their number."""
    low = int(first) + time_count
    high = int(end) + time_count
    count = 0
    while low < high:
        # A node at either end is kept only if its sibling lies outside. A branch would be slower.
        nodes[count] = low
        count += low & 1
        nodes[count] = high - 1
        count += high & 1
        low = (low + 1) // 2
        high = high // 2
    return count


@kernel
def _tree_of_log_scales(first: Indices, end: Indices, log_risks: Floats, time_count: int) -> Floats:
    log_scales = np.full(2 * time_count, log_risks.min())
    nodes = np.empty(_MOST_NODES, np.int64)
    for i in range(len(first)):
        count = _nodes_over(first[i], end[i], time_count, nodes)
        for node in nodes[:count]:
            log_scales[node] = max(log_scales[node], log_risks[i])

    for node in range(2, 2 * time_count):
        log_scales[node] = max(log_scales[node], log_scales[node // 2])
    return log_scales


@kernel
def _down_the_tree(
    first: Indices, end: Indices, log_risks: Floats, design: Floats, log_scales: Floats
) -> Floats:
    """For each event time, the sums over those at risk: the rows of its leaf and of all above."""
    time_count = len(log_scales) // 2
    nodes = np.empty(_MOST_NODES, np.int64)
    sums = np.zeros((2 * time_count, len(design) + 1))
    for i in range(len(first)):
        count = _nodes_over(first[i], end[i], time_count, nodes)
        for node in nodes[:count]:
            risk = math.exp(log_risks[i] - log_scales[node])
            sums[node, TOTAL] += risk
            for k in range(len(design)):
                sums[node, k + 1] += risk * design[k, i]

    for node in range(2, 2 * time_count):
        parent = node // 2
        factor = math.exp(log_scales[parent] - log_scales[node])
        for k in range(len(design) + 1):
            sums[node, k] += factor * sums[parent, k]
    return sums[time_count:]


@kernel
def _up_the_tree(
    first: Indices, end: Indices, log_risks: Floats, values: Floats, log_scales: Floats
) -> Floats:
    """`while_at_risk`. Each node gathers the values below it, and each row reads its nodes."""
    time_count = len(values)
    sums = np.zeros(2 * time_count)
    for node in range(2 * time_count - 1, 0, -1):
        if node >= time_count:
            sums[node] += values[node - time_count]
        parent = node // 2
        sums[parent] += sums[node] * math.exp(log_scales[parent] - log_scales[node])

    nodes = np.empty(_MOST_NODES, np.int64)
    totals = np.zeros(len(first))
    for i in range(len(first)):
        count = _nodes_over(first[i], end[i], time_count, nodes)
        for node in nodes[:count]:
            totals[i] += math.exp(log_risks[i] - log_scales[node]) * sums[node]
    return totals
