"""Columns that name groups and levels."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any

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
