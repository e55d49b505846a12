"""Parquet files, which pyarrow reads."""

import io
import re
from collections.abc import Callable
from typing import Any

from npmle.framework.errors import DataError
from npmle.reading import limits
from npmle.reading.frames import Column, require_rows

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def read(data: bytes, decode: Callable[[bytes], str]) -> list[Column]:
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError("Parquet needs pyarrow; install npmle with the extra [parquet]") from None

    about = parquet.read_metadata(io.BytesIO(data))
    limits.check_shape(about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    limits.check(unpacked, limits.FILE_BYTES, "bytes once unpacked")
    schema = parquet.read_schema(io.BytesIO(data))
    file = parquet.ParquetFile(
        io.BytesIO(data),
        read_dictionary=_repeated_texts(about, schema),
        coerce_int96_timestamp_unit="us",  # nanoseconds would wrap round after the year 2262
        page_checksum_verification=True,
    )
    frame = file.read(use_threads=False).to_pandas(
        integer_object_nulls=True, ignore_metadata=True, use_threads=False
    )
    require_rows(frame, about.num_rows)
    stored = [values for name, values in frame.items() if not _UNNAMED_INDEX.fullmatch(name)]
    return [Column(values) for values in (*_even_indexes(schema, len(frame)), *stored)]


def _repeated_texts(about: Any, schema: Any) -> list[str]:
    """The columns to read as dictionaries, so that long texts which are stored once stay so.

    That would cost a category its order, and pyarrow cannot do it for the delta encodings.
    """
    categories = {field.name for field in schema if hasattr(field.type, "ordered")}
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    return [
        column.path
        for j, column in enumerate(about.schema)
        if column.physical_type == "BYTE_ARRAY"
        and column.path not in categories
        and not any("DELTA" in each for group in groups for each in group.column(j).encodings)
    ]


def _even_indexes(schema: Any, rows: int) -> list[Any]:
    """pandas saves a named index of evenly spaced numbers as its start, stop and step alone."""
    import pandas

    found = []
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] not in (None, *schema.names):
            values = range(index["start"], index["stop"], index["step"])
            found += [pandas.Series(values, name=index["name"])] if len(values) == rows else []
    return found
