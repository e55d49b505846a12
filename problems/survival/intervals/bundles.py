"""Rows that cover several spans at once, as a censored row does under competing risks."""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel


class Bundles(NamedTuple):
    """Rows that each cover several spans. `first` and `end` have one column for each."""

    first: Indices
    end: Indices
    weights: Floats


@kernel
def diagonal(bundles: Bundles, boundaries: int) -> Floats:
    """For each boundary, the weight of the spans that start or end there."""
    totals = np.zeros(boundaries)
    for i in range(len(bundles.weights)):
        for k in range(bundles.first.shape[1]):
            a, b = bundles.first[i, k], bundles.end[i, k]
            totals[a] += bundles.weights[i] * (a < b)
            totals[b] += bundles.weights[i] * (a < b)
    return totals


@kernel
def contents(bundles: Bundles, cumulative: Floats) -> Floats:
    totals = np.zeros(len(bundles.weights))
    for i in range(len(totals)):
        for k in range(bundles.first.shape[1]):
            totals[i] += cumulative[bundles.end[i, k]] - cumulative[bundles.first[i, k]]
    return totals


@kernel
def add_slopes(bundles: Bundles, slopes: Floats, right_sides: Floats) -> None:
    """The transpose of `contents`."""
    for k in range(bundles.first.shape[1]):
        for i in range(len(slopes)):
            right_sides[bundles.first[i, k]] -= slopes[i]
            right_sides[bundles.end[i, k]] += slopes[i]


@kernel
def merged(bundles: Bundles, position: Indices) -> Bundles:
    """After boundary `j` moves to `position[j]`, with equal neighbours added up."""
    first, end = np.empty_like(bundles.first), np.empty_like(bundles.end)
    weights, count = np.zeros(len(first)), 0
    for i in range(len(first)):
        is_new = count == 0
        for k in range(first.shape[1]):
            a, b = position[bundles.first[i, k]], position[bundles.end[i, k]]
            first[count, k], end[count, k] = a, b
            is_new = is_new or a != first[count - 1, k] or b != end[count - 1, k]
        count += is_new
        weights[count - 1] += bundles.weights[i]
    return Bundles(first[:count], end[:count], weights[:count])
