"""The files of Stata and SAS, and Parquet, which pandas reads."""

import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from npmle.framework.errors import DataError
from npmle.reading import decoding, limits
from npmle.reading.frames import Column, FrameGrid

_MEMBER = b"HEADER RECORD*******MEMBER  HEADER RECORD"
_DAYS = re.compile(
    r"(DATE|DDMMYY.?|MMDDYY.?|YYMMDD.?|[BE]8601DA|IS8601DA|WEEKDAT[EX]|WORDDAT[EX]|MONYY)"
)
_SECONDS = re.compile(r"(DATETIME|DATEAMPM|[BE]8601DT|IS8601DT)")


def read_typed(data: bytes, encoding: str | None, notes: list[str]) -> FrameGrid | None:
    """None if the data are of none of these formats."""

    def decode(text: bytes) -> str:
        return (
            decoding.to_utf8(text, encoding, notes).decode()
            if encoding
            else decoding.guessed_text(text, notes)
        )

    for name, signature, read in _FORMATS:
        if re.match(signature, data[:64], re.DOTALL):
            try:
                return FrameGrid(read(data), decode)
            except DataError:
                raise
            except Exception as error:  # none of the readers has an error type for a damaged file
                cause = " ".join(str(error).split())[:200] or type(error).__name__
                raise DataError(f"the file is not a readable {name} file ({cause})") from None
    return None


def _require_rows(frame: Any, declared: int) -> None:
    if len(frame) != declared:
        raise ValueError(f"it has {len(frame):,} of its {declared:,} rows")


def _stata(data: bytes) -> list[Column]:
    import pandas

    if data.startswith(b"<") and b"</stata_dta>" not in data[-64:]:
        raise ValueError("its end is missing")
    with pandas.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader:
        names = list(reader.variable_labels())
        # pandas has no public word on the number of rows, or on which labels go with a column.
        rows, sets = reader._nobs, list(reader._lbllist)  # noqa: SLF001
        limits.check_shape(rows, len(names))
        frame, labels = reader.read(), reader.value_labels()
    _require_rows(frame, rows)
    gappy = [name for name in names if frame[name].isna().any()]
    codes = {}
    if gappy:
        options = {"convert_categoricals": False, "convert_dates": False, "convert_missing": True}
        raw = pandas.read_stata(io.BytesIO(data), columns=gappy, **options)
        codes = {name: raw[name][frame[name].isna()].map(str).to_numpy(object) for name in gappy}
    return [
        Column(frame[name], labels.get(own), codes.get(name))
        for name, own in zip(names, sets, strict=True)
    ]


def _sas_transport(data: bytes) -> list[Column]:
    import pandas

    if not data.startswith(b"HEADER RECORD*******LIBRARY"):
        raise DataError(
            "the file is SAS transport version 8; save it as version 5, or as .sas7bdat"
        )
    if data.count(_MEMBER) > 1:
        raise DataError("the SAS transport file holds several data sets; save one on its own")
    if len(data) % 80:
        raise ValueError("its end is missing")
    with pandas.read_sas(io.BytesIO(data), format="xport", encoding=None, iterator=True) as reader:
        # pandas takes blanks at the end of the last row for padding, and would lose that row.
        body, width = memoryview(data)[reader.record_start :], reader.record_length
        filled = len(body) - 80 + len(bytes(body[-80:]).rstrip(b" "))
        reader.nobs = max(-(-filled // width), 0)
        if reader.nobs * width > len(body):
            raise ValueError("its last row is cut short")
        limits.check_shape(reader.nobs, len(reader.fields))
        if not reader.nobs:
            return []
        frame, fields = reader.read(), reader.fields
    cells, columns, start = (
        np.frombuffer(body, np.uint8, len(frame) * width).reshape(-1, width),
        [],
        0,
    )
    for j, field in enumerate(fields):
        values, codes = frame.iloc[:, j], None
        if field["ntype"] == "numeric":
            values = values.mask(values.abs() < 1e-78, 0.0)  # pandas reads a zero as 5.4e-79
            marks = cells[values.isna().to_numpy(), start]
            codes = np.array([f".{chr(mark)}".replace("..", ".") for mark in marks], object)
            style = field["nform"].decode("latin-1").upper()
            if unit := "s" if _SECONDS.fullmatch(style) else "D" if _DAYS.fullmatch(style) else "":
                values = pandas.to_datetime(values, unit=unit, origin="1960-01-01")
        columns.append(Column(values, None, codes))
        start += field["field_length"]
    return columns


def _sas_data_set(data: bytes) -> list[Column]:
    import pandas

    with pandas.read_sas(
        io.BytesIO(data), format="sas7bdat", encoding=None, iterator=True
    ) as reader:
        limits.check_shape(reader.row_count, reader.column_count)
        limits.check(reader.row_count * reader.row_length, limits.FILE_BYTES, "bytes once unpacked")
        frame = reader.read()
        _require_rows(frame, reader.row_count)
    return [Column(values) for _, values in frame.items()]


def _parquet(data: bytes) -> list[Column]:
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError("Parquet needs pyarrow; install npmle with the extra [parquet]") from None

    about = parquet.read_metadata(io.BytesIO(data))
    limits.check_shape(about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    limits.check(unpacked, limits.FILE_BYTES, "bytes once unpacked")
    # As dictionaries, long texts that are stored once stay so.
    texts = [each.path for each in about.schema if each.physical_type == "BYTE_ARRAY"]
    file = parquet.ParquetFile(
        io.BytesIO(data), read_dictionary=texts, page_checksum_verification=True
    )
    frame = file.read(use_threads=False).to_pandas(
        integer_object_nulls=True, ignore_metadata=True, use_threads=False
    )
    _require_rows(frame, about.num_rows)
    return [
        Column(values) for name, values in frame.items() if not name.startswith("__index_level_")
    ]


_FORMATS: tuple[tuple[str, bytes, Callable[[bytes], list[Column]]], ...] = (
    ("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", _stata),
    ("SAS transport", rb"HEADER RECORD\*{7}LIB", _sas_transport),
    ("SAS", rb"\x00{12}\xc2\xea\x81\x60", _sas_data_set),
    ("Parquet", rb"PAR1[\x00-\x08\x0e-\x1f]", _parquet),
)
