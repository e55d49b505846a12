"""Checking a table of counts."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems import columns

MOST_CELLS = 1_000_000


class NamedAxis(NamedTuple):
    name: str
    values: np.ndarray


class LabelledCounts(NamedTuple):
    """A table with named axes that pandas cannot hold, having any number of them."""

    table: Floats
    axes: list[NamedAxis]


def axes_of(counts: Any) -> list[Any] | None:
    if isinstance(counts, LabelledCounts):
        return counts.axes
    return None if columns.index_of(counts) is None else [axis.copy() for axis in counts.axes]


def matching_orders(labels: list[Any]) -> list[list[int]] | None:
    """Where on each axis the levels of the first stand, if all the axes name the same levels.

    Letter case does not count, nor a word that all of an axis's names begin or end with.
    """
    first, *_ = names = [_distinctive(each) for each in labels]
    if any(len(each) != len(first) or set(each) != set(first) for each in names):
        return None
    if len(set(first)) < len(first):
        return None
    return [[each.index(name) for name in first] for each in names]


def _distinctive(labels: Any) -> list[tuple[str, ...]]:
    words = [re.findall(r"[^\W\d_]+|\d+|[<>+=-]", str(each).casefold()) for each in labels]
    for end in (0, -1):
        while all(len(each) > 1 and each[end] == words[0][end] for each in words):
            words = [each[1:] if end == 0 else each[:-1] for each in words]
    return list(map(tuple, words))


def warn_of_empty_rows(table: Floats, axes: list[Any] | None) -> None:
    """With fixed rows, a sample of no one can have any distribution that the constraints allow."""
    names = []
    for row in np.argwhere(table.sum(axis=-1) == 0)[:5].tolist():
        labels = row if axes is None else [axes[k].values[at] for k, at in enumerate(row)]
        names.append(repr(", ".join(map(str, labels))))
    if names:
        warnings.warn(
            f"the row {' and the row '.join(names)} has no counts, so the probabilities fitted to "
            "it are arbitrary",
            stacklevel=3,
        )


def checked_counts(counts: Any) -> Floats:
    array = columns.as_array(
        counts.table if isinstance(counts, LabelledCounts) else counts, "counts"
    )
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
