"""Replacing values by their ranks among the distinct ones."""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel

_TABLE_BITS = 17  # the table then stays in the cache, and at most a quarter full
_MOST_HASHED = 2**15
_LEAST_HASHED_ROWS = 10_000  # with fewer, sorting is as quick
_TRIAL_ROWS = 2000  # if hardly any of these repeat, hashing is given up


def ranks(values: Floats) -> tuple[Floats, Indices]:
    """As `np.unique` with its inverse. Times are often whole days, and then no row is sorted."""
    if (found := repeats(values, values)) is None:
        return np.unique(values, return_inverse=True)
    distinct = values[found[0]] + 0.0
    order = np.argsort(distinct)
    return distinct[order], np.argsort(order)[found[1]]


def repeats(one: Floats, other: Floats) -> tuple[Indices, Indices] | None:
    """The first row with each pair of values, and which pair each row has; None if few repeat."""
    if len(one) < _LEAST_HASHED_ROWS:
        return None
    firsts, codes = _hashed(np.ascontiguousarray(one, float), np.ascontiguousarray(other, float))
    return (firsts, codes) if len(firsts) else None


@kernel
def _hashed(one: Floats, other: Floats) -> tuple[Indices, Indices]:
    table, found = np.full(2**_TABLE_BITS, -1, np.int32), np.empty((_MOST_HASHED, 2))
    firsts, codes, count = np.empty(_MOST_HASHED, np.int64), np.empty(len(one), np.int32), 0
    for i in range(len(one)):
        a, b = one[i] + 0.0, other[i] + 0.0
        bits = np.float64(a).view(np.uint64) * np.uint64(3) + np.float64(b).view(np.uint64)
        mixed = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        slot, code = np.int64(mixed >> np.uint64(64 - _TABLE_BITS)), -1
        for _ in range(64):
            if table[slot] < 0 and count < _MOST_HASHED:
                table[slot], firsts[count], found[count, 0], found[count, 1] = count, i, a, b
                count += 1
            if table[slot] < 0 or (found[table[slot], 0] == a and found[table[slot], 1] == b):
                code = table[slot]
                break
            slot = (slot + 1) % len(table)
        if code < 0 or (i == _TRIAL_ROWS and count > 0.98 * _TRIAL_ROWS):
            return firsts[:0], codes
        codes[i] = code
    return firsts[:count], codes
