"""One predictor-corrector step (Mehrotra, 1992) on the conditions for a program's maximum.

For each cell, with `taken` and `price` the totals of the multipliers:

    count = counts + mu - taken,   p * price = count,   v + spare = log(p),   count * spare = mu

and for each inequality `slack * multiplier = mu`. The extra `mu` in the count keeps the path finite
where a probability tends to zero.
"""

import math

import numpy as np

from npmle.algorithms._envelope import factorise, substitute
from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.jit import kernel
from npmle.framework.program import cell_totals, row_values

# The rows of the arrays that hold the variables of the cells and of the constraints.
P, COUNT, PRICE, SPARE, V = range(5)
MULTIPLIER, SLACK = range(2)
_FRACTION = 0.95  # of the way to the boundary


@kernel
def step(
    counts: Floats,
    starts: Indices,
    cells: Indices,
    values: Floats,
    bounds: Floats,
    equal: Flags,
    log_rows: int,
    firsts: Indices,
    origins: Indices,
    at: Floats,
    on: Floats,
) -> tuple[float, Floats]:
    """Move `at` and `on` in place. Returns the new `mu`, and the multipliers predicted for zero."""
    factor = _normal_matrix(starts, cells, values, equal, log_rows, firsts, origins, at, on)
    factorise(firsts, origins, factor)
    move_at, move_on = np.zeros(at.shape), np.zeros(on.shape)
    mu, target, trust = _mean_product(equal, at, on, move_at, move_on, 0.0), 0.0, 0.0
    predicted = on[MULTIPLIER].copy()
    for stage in range(4):
        move_at, move_on = _direction(
            counts, starts, cells, values, bounds, equal, log_rows, firsts, origins, factor,
            at, on, move_at, move_on, trust, target,
        )  # fmt: skip
        length = _longest(equal, at, on, move_at, move_on)
        if stage == 0:
            for row in range(len(predicted)):
                predicted[row] += move_on[MULTIPLIER, row]
            shrink = _mean_product(equal, at, on, move_at, move_on, length) / mu
            target, trust = mu * min(max(shrink * shrink, 0.02), 0.5), length
            target = max(target, min(_lag(at) / 10, 2 * mu))
        elif length > 0.5:
            break
        else:  # the corrector went wrong: aim for the path itself
            target, trust = max(target, mu * 0.5 * stage), 0.0
    length = min(1.0, _FRACTION * length)
    for i in range(len(counts)):
        for kind in range(5):
            at[kind, i] += length * move_at[kind, i]
        at[SPARE, i] = max(at[SPARE, i], math.log(at[P, i]) - at[V, i])
        # Far from its equation, a price would mislead the next step about the cell's curvature.
        at[PRICE, i] = min(
            max(at[PRICE, i], at[COUNT, i] / at[P, i] / 2), 2 * at[COUNT, i] / at[P, i]
        )
    for row in range(len(bounds)):
        for kind in range(2):
            on[kind, row] += length * move_on[kind, row]
    return _mean_product(equal, at, on, move_at, move_on, 0.0), predicted


@kernel
def _normal_matrix(
    starts: Indices,
    cells: Indices,
    values: Floats,
    equal: Flags,
    log_rows: int,
    firsts: Indices,
    origins: Indices,
    at: Floats,
    on: Floats,
) -> Floats:
    """How the rows respond to their multipliers, once the cells' variables are eliminated."""
    matrix = np.zeros(origins[-1])
    # Each cell's entries so far, as a linked list.
    latest, previous = np.full(at.shape[1], -1), np.empty(len(cells), np.int64)
    row_of = np.empty(len(cells), np.int64)
    for row in range(len(firsts)):
        for k in range(starts[row], starts[row + 1]):
            i = cells[k]
            previous[k], latest[i], row_of[k] = latest[i], k, row
            p, price = at[P, i], at[PRICE, i]
            with_log = (
                1 / (p * price) + at[SPARE, i] / at[COUNT, i] if row < log_rows else 1 / price
            )
            other = k
            while other >= 0:
                weight = with_log if row_of[other] < log_rows else p / price
                matrix[origins[row] + row_of[other]] += values[k] * values[other] * weight
                other = previous[other]
        if not equal[row]:
            matrix[origins[row] + row] += on[SLACK, row] / on[MULTIPLIER, row]
    return matrix


@kernel
def _direction(
    counts: Floats,
    starts: Indices,
    cells: Indices,
    values: Floats,
    bounds: Floats,
    equal: Flags,
    log_rows: int,
    firsts: Indices,
    origins: Indices,
    factor: Floats,
    at: Floats,
    on: Floats,
    guess_at: Floats,
    guess_on: Floats,
    trust: float,
    mu: float,
) -> tuple[Floats, Floats]:
    """Newton's direction, with second-order terms from `trust` times an earlier one."""
    size, trust = len(counts), _FRACTION * min(trust, 1.0)
    move_at, move_on = np.zeros(at.shape), np.zeros(on.shape)
    taken, priced = cell_totals(starts, cells, values, log_rows, on[MULTIPLIER], size)
    now = row_values(starts, cells, values, log_rows, at[V], at[P])
    for i in range(size):
        p, count, price, spare = at[P, i], at[COUNT, i], at[PRICE, i], at[SPARE, i]
        change = trust * guess_at[P, i] / p
        _shift(
            at,
            move_at,
            i,
            counts[i] + mu - taken[i] - count,
            priced[i] - price,
            count - p * price - trust * guess_at[P, i] * guess_at[PRICE, i],
            mu - count * spare - trust * guess_at[COUNT, i] * guess_at[SPARE, i],
        )
        move_at[V, i] += math.log(p * (1 + change)) - change - spare - at[V, i]
    for row in range(len(bounds)):
        if not equal[row]:
            crossed = trust * guess_on[SLACK, row] * guess_on[MULTIPLIER, row]
            move_on[SLACK, row] = (mu - crossed) / on[MULTIPLIER, row] - on[SLACK, row]
    # The later passes are iterative refinement: vanishing cells make the matrix ill-conditioned.
    for _ in range(3):
        excess = row_values(starts, cells, values, log_rows, move_at[V], move_at[P])
        for row in range(len(bounds)):
            excess[row] += now[row] + on[SLACK, row] + move_on[SLACK, row] - bounds[row]
        substitute(firsts, origins, factor, excess)
        taken, priced = cell_totals(starts, cells, values, log_rows, excess, size)
        for i in range(size):
            _shift(at, move_at, i, -taken[i], priced[i], 0.0, 0.0)
        for row in range(len(bounds)):
            move_on[MULTIPLIER, row] += excess[row]
            if not equal[row]:
                move_on[SLACK, row] -= excess[row] * on[SLACK, row] / on[MULTIPLIER, row]
    return move_at, move_on


@kernel
def _shift(
    at: Floats, move: Floats, i: int, count: float, price: float, balance: float, product: float
) -> None:
    """Add a change in a cell's count and price to `move`, with what its equations make of it."""
    p = (balance + count - at[P, i] * price) / at[PRICE, i]
    spare = (product - at[SPARE, i] * count) / at[COUNT, i]
    move[COUNT, i] += count
    move[PRICE, i] += price
    move[P, i] += p
    move[SPARE, i] += spare
    move[V, i] += p / at[P, i] - spare


@kernel
def _lag(at: Floats) -> float:
    """What the curve of the logarithm still costs. A `mu` far below it jams against that curve."""
    total = 0.0
    for i in range(at.shape[1]):
        total += at[COUNT, i] * max(at[V, i] + at[SPARE, i] - math.log(at[P, i]), 0.0)
    return total / at.shape[1]


@kernel
def _longest(equal: Flags, at: Floats, on: Floats, move_at: Floats, move_on: Floats) -> float:
    fastest = _FRACTION
    for kind in range(V):
        for i in range(at.shape[1]):
            fastest = max(fastest, -move_at[kind, i] / at[kind, i])
    for kind in range(2):
        for row in range(len(equal)):
            if not equal[row]:
                fastest = max(fastest, -move_on[kind, row] / on[kind, row])
    return 1 / fastest


@kernel
def _mean_product(
    equal: Flags, at: Floats, on: Floats, move_at: Floats, move_on: Floats, length: float
) -> float:
    total, pairs, length = 0.0, at.shape[1], min(length, 1.0)
    for i in range(at.shape[1]):
        count = at[COUNT, i] + length * move_at[COUNT, i]
        total += count * (at[SPARE, i] + length * move_at[SPARE, i])
    for row in range(len(equal)):
        if not equal[row]:
            slack = on[SLACK, row] + length * move_on[SLACK, row]
            total += slack * (on[MULTIPLIER, row] + length * move_on[MULTIPLIER, row])
            pairs += 1
    return total / pairs
