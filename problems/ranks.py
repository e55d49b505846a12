"""Replacing values by their places among the distinct ones."""

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.jit import kernel

_TABLE_BITS = 17
_MOST_HASHED = 2**15
_LEAST_HASHED_ROWS = 5000


def ranks(values: Floats) -> tuple[Floats, Indices]:
    """As `np.unique` with its inverse. Times are often whole days, and then no row is sorted."""
    if len(values) >= _LEAST_HASHED_ROWS:
        found, codes = _hashed(np.ascontiguousarray(values, float))
        if len(found):
            order = np.argsort(found)
            return found[order], np.argsort(order)[codes]
    return np.unique(values, return_inverse=True)


@kernel
def _hashed(values: Floats) -> tuple[Floats, Indices]:
    """The distinct values in order of appearance, and each row's; none if there are too many."""
    table = np.full(2**_TABLE_BITS, -1, np.int32)
    found, codes, count = np.empty(_MOST_HASHED), np.empty(len(values), np.int32), 0
    for i in range(len(values)):
        value = values[i] + 0.0
        bits = np.float64(value).view(np.uint64)
        mixed = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(mixed >> np.uint64(64 - _TABLE_BITS))
        for _ in range(64):
            if table[slot] < 0 or found[table[slot]] == value:
                break
            slot = (slot + 1) % len(table)
        if table[slot] < 0 and count < _MOST_HASHED:
            table[slot], found[count], count = count, value, count + 1
        if table[slot] < 0 or found[table[slot]] != value:
            return found[:0], codes
        codes[i] = table[slot]
    return found[:count], codes
