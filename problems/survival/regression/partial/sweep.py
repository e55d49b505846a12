"""The score and the information of many partial likelihoods that differ in one covariate.

Each has the same `shared` covariates, and then a marker of its own. They stand side by side in the
last axis of every array, so that one pass over the rows serves them all and vectorises.

A marker may lack some rows, so each has its own numbers of tied events, and Efron's nodes are made
as they are met. Let `u = (1, z)`, and let `N` be the sum of `risk * u u'` over those at risk at a
node, where a row that fails then counts by its share. In the symbols of `terms.py`, `N[0, 0]` is
its `D` and the rest of that column is its `M`, so the formulas there are sums of entries of `N`.
In the code, `c` is the index of a marker.

The sweep runs backwards in time. A row joins the sums at its last event time, and with entry it
leaves them before its first.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.kernels.elementary import exp
from npmle.framework.kernels.jit import kernel
from npmle.problems.survival.intervals.spans import stable_order
from npmle.problems.survival.rows.risk_sets import RiskSets

# After the entries of `u u'`, `failing` has the weight of the events and their number of subjects.
_WEIGHT = -2
_SUBJECTS = -1


class Schedule(NamedTuple):
    """At event time `j`, the rows `joining[joining_starts[j]:joining_starts[j + 1]]` join."""

    joining: Indices
    joining_starts: Indices
    leaving: Indices
    """Likewise, those for which `j` is the first event time."""
    leaving_starts: Indices
    is_first: Flags
    """By event time: whether no row at risk then is at risk earlier, so that all leave at once."""
    events: Flags

    @classmethod
    def of(cls, sets: RiskSets) -> "Schedule":
        boundaries = np.arange(len(sets.times) + 1)
        joining = stable_order(sets.end).astype(np.int64)
        leaving = stable_order(sets.first).astype(np.int64)
        return cls(
            joining,
            sets.end[joining].searchsorted(boundaries, "right"),
            leaving,
            sets.first[leaving].searchsorted(boundaries),
            np.diff(sets.connected_runs(), prepend=-1) > 0,
            sets.events,
        )


class SweptSums(NamedTuple):
    """Each has a last axis for the markers."""

    score: Floats
    information: Floats
    """Only its lower triangle is filled."""
    squares: Floats
    """What the squares of the means took from the diagonal, which says how much has cancelled."""
    excess: Floats
    """The greatest ratio of all the risk that has joined to that in a denominator."""


@kernel
def sweep(
    joining: Indices,
    joining_starts: Indices,
    leaving: Indices,
    leaving_starts: Indices,
    is_first: Flags,
    events: Flags,
    subjects: Floats,
    weights: Floats,
    shared: Floats,
    markers: Floats,
    coefficients: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The `SweptSums`. It begins with a `Schedule`.

    `subjects` says how many tied events each row counts as. `weights` and `markers` have a row for
    each row of the data, and the weight is zero where a marker is missing.
    """
    size, width = coefficients.shape
    entries = (size + 1) * (size + 2) // 2
    score = np.zeros((size, width))
    information = np.zeros((size, size, width))
    squares = np.zeros((size, width))
    excess = np.zeros(width)

    surviving = np.zeros((entries, width))
    failing = np.zeros((entries + 2, width))
    departed = np.zeros(width)
    u = np.ones((size + 1, width))
    risks = np.empty(width)
    for j in range(len(is_first) - 1, -1, -1):
        for i in joining[joining_starts[j] : joining_starts[j + 1]]:
            _read_row(i, weights, shared, markers, coefficients, u, risks)
            if not events[i]:
                _add_products(u, risks, 1.0, surviving)
                continue
            _add_products(u, risks, 1.0, failing)
            for c in range(width):
                failing[_WEIGHT, c] += weights[i, c]
                failing[_SUBJECTS, c] += subjects[i] if weights[i, c] > 0 else 0.0
            for k in range(size):
                for c in range(width):
                    score[k, c] += weights[i, c] * u[k + 1, c]

        _add_nodes(surviving, failing, departed, score, information, squares, excess)
        for entry in range(entries):
            for c in range(width):
                surviving[entry, c] += failing[entry, c]
        failing.fill(0.0)

        if is_first[j]:
            surviving.fill(0.0)
            departed.fill(0.0)
            continue
        for i in leaving[leaving_starts[j] : leaving_starts[j + 1]]:
            _read_row(i, weights, shared, markers, coefficients, u, risks)
            _add_products(u, risks, -1.0, surviving)
            for c in range(width):
                departed[c] += risks[c]
    return score, information, squares, excess


@kernel
def _read_row(
    i: int,
    weights: Floats,
    shared: Floats,
    markers: Floats,
    coefficients: Floats,
    u: Floats,
    risks: Floats,
) -> None:
    """Fill in `u` and the `risks` of row `i`."""
    size, width = coefficients.shape
    predictors = risks  # which the risks overwrite
    for c in range(width):
        u[size, c] = markers[i, c]
        predictors[c] = coefficients[size - 1, c] * markers[i, c]
    for k in range(size - 1):
        value = shared[i, k]
        for c in range(width):
            u[k + 1, c] = value
            predictors[c] += coefficients[k, c] * value
    for c in range(width):
        risks[c] = weights[i, c] * exp(predictors[c])


@kernel
def _add_products(u: Floats, risks: Floats, sign: float, sums: Floats) -> None:
    """The entries of the lower triangle of `r * u u'` follow each other, row by row."""
    entry = 0
    for a in range(len(u)):
        for b in range(a + 1):
            for c in range(len(risks)):
                sums[entry, c] += sign * risks[c] * u[a, c] * u[b, c]
            entry += 1


@kernel
def _add_nodes(
    surviving: Floats,
    failing: Floats,
    departed: Floats,
    score: Floats,
    information: Floats,
    squares: Floats,
    excess: Floats,
) -> None:
    """Those of one event time. While `m` of its `d` events remain, they have the share `m / d`."""
    size, width = score.shape
    most_subjects = 0.0
    for c in range(width):
        most_subjects = max(most_subjects, failing[_SUBJECTS, c])

    shares = np.empty(width)
    node_weights = np.empty(width)
    inverses = np.empty(width)
    means = np.empty((size, width))
    for remaining in range(1, int(most_subjects) + 1):
        for c in range(width):
            has_node = remaining <= failing[_SUBJECTS, c]
            each_event = 1 / failing[_SUBJECTS, c] if has_node else 0.0
            shares[c] = remaining * each_event
            node_weights[c] = failing[_WEIGHT, c] * each_event
            inverses[c] = 1 / (surviving[0, c] + shares[c] * failing[0, c]) if has_node else 0.0
            excess[c] = max(excess[c], 1 + departed[c] * abs(inverses[c]))

        entry = 1
        for a in range(size):
            for c in range(width):
                means[a, c] = (surviving[entry, c] + shares[c] * failing[entry, c]) * inverses[c]
                score[a, c] -= node_weights[c] * means[a, c]
                squares[a, c] += node_weights[c] * means[a, c] * means[a, c]
            entry += 1
            for b in range(a + 1):
                for c in range(width):
                    moment = (surviving[entry, c] + shares[c] * failing[entry, c]) * inverses[c]
                    information[a, b, c] += node_weights[c] * (moment - means[a, c] * means[b, c])
                entry += 1
