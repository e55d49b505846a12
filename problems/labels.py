"""Columns that name groups and levels."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Indices
from npmle.framework.errors import DataError
from npmle.problems import columns

_ONE = {"groups": "group", "strata": "stratum"}
_FULL_STOP = re.compile(r"\.(?!\d)")


def warn_of_lookalikes(labels: Iterable[Any], name: str) -> None:
    """Labels that differ only in case, width, spaces or a full stop were probably meant as one."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            folded = _FULL_STOP.sub("", unicodedata.normalize("NFKC", label)).casefold()
            spellings.setdefault(" ".join(folded.split()), []).append(str(label))
    alike = [" and ".join(map(repr, sorted(each))) for each in spellings.values() if len(each) > 1]
    if alike:
        more = f", and {len(alike) - 3} more" if len(alike) > 3 else ""
        warnings.warn(
            f"{name} has labels that differ only in case, width, spacing or a full stop, and they "
            f"count as different: {'; '.join(alike[:3])}{more}",
            stacklevel=3,
        )


class Grouping(NamedTuple):
    """The distinct labels in order of appearance, and which one each row has."""

    labels: list[Any]
    codes: Indices


def grouping(given: Any, name: str, rows: Any, index: Any = None) -> Grouping:
    """From a column as long as `rows`, or from a table of columns whose combinations count."""
    is_table = isinstance(given, Mapping) or hasattr(given, "columns")
    parts = [given[key] for key in getattr(given, "columns", given)] if is_table else [given]
    if not parts:
        raise DataError(f"{name} has no columns")
    found = []
    for part in parts:
        columns.check_aligned(times=columns.Labelled(index), **{name: part})
        values = columns.as_array(part, name)
        if values.ndim != 1:
            raise DataError(f"{name} must be one column of values, not of shape {values.shape}")
        columns.check_lengths(times=rows, **{name: values})
        own = distinct(values)
        absent = np.array([columns.is_missing(label) for label in own.labels])
        columns.reject((absent[own.codes], lambda row: f"the {_ONE.get(name, name)} is missing"))
        warn_of_lookalikes(own.labels, name)
        found.append(own)
    if len(found) == 1:
        return found[0]
    combined = found[0]
    for own in found[1:]:
        combined = distinct(combined.codes * len(own.labels) + own.codes)
    firsts = np.unique(combined.codes, return_index=True)[1]
    return Grouping([tuple(g.labels[g.codes[i]] for g in found) for i in firsts], combined.codes)


def distinct(values: np.ndarray) -> Grouping:
    if values.dtype.kind in "iufb":
        _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
        return Grouping(values[np.sort(firsts)].tolist(), np.argsort(np.argsort(firsts))[codes])
    seen: dict[Any, int] = {}
    codes = np.fromiter((seen.setdefault(v, len(seen)) for v in values.tolist()), int, len(values))
    return Grouping(list(seen), codes)


def declared_levels(column: Any) -> list[Any] | None:
    """The levels of a pandas category, a polars enum or an Arrow dictionary, in their order."""
    dtype = getattr(column, "dtype", None)
    arrow_type = getattr(dtype, "pyarrow_dtype", None) or getattr(column, "type", None)
    if hasattr(arrow_type, "index_type"):
        import pyarrow

        array = column if dtype is None else pyarrow.array(column)
        chunks = getattr(array, "chunks", [array])
        return list(dict.fromkeys(v for chunk in chunks for v in chunk.dictionary.to_pylist()))
    categories: Any = getattr(dtype, "categories", None)
    return list(categories) if hasattr(categories, "__len__") else None
