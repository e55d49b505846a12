"""Checking a table of counts."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems import columns

MOST_CELLS = 1_000_000


def checked_counts(counts: Any) -> Floats:
    array = columns.as_array(counts, "counts")
    if array.size > MOST_CELLS:
        raise DataError(f"the table has {array.size:,} cells; the limit is {MOST_CELLS:,}")
    if array.ndim == 0 or array.size == 0:
        raise DataError(f"counts must be a table with cells, not of shape {array.shape}")
    table = columns.as_numbers(array, "counts", ndim=None)
    if not (table.min() >= 0 and table.max() < np.inf):
        cell = tuple(np.argwhere(~((table >= 0) & (table < np.inf)))[0].tolist())
        where = (
            "" if table.ndim == 1 else f" in column {cell[1]}" if table.ndim == 2 else f" at {cell}"
        )
        raise DataError(
            f"the count{where} is {columns.shown(table[cell])}; it must be finite and not negative",
            cell[0],
        )
    if not 1e-100 < table.sum() < 1e100:
        raise DataError("every count is zero" if not table.any() else "rescale the counts")
    return table
