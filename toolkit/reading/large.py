"""Large regular files, read by pandas. Anything irregular is left to the careful reader."""

import io
import warnings
from itertools import islice
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.reading import delimited, limits, numbers
from npmle.reading.delimited import Layout
from npmle.reading.grid import Grid, Texts

LEAST_BYTES = 2**20
_ROUND_TRIP_BYTES = 2**23
_MISSING = ["", "NA", "NaN", "nan", "N/A", "n/a", "NULL", "."]


class LargeGrid(Grid):
    def __init__(self, data: bytes, layout: Layout, frame: Any, mark: str) -> None:
        self.names = layout.header.cells
        self.sample = [cells for _, cells in layout.sample]
        self.rows = len(frame)
        self._data, self._layout, self._frame, self._mark = data, layout, frame, mark

    def parsed(self, column: int) -> Floats | None:
        values = self._frame[column]
        return values.to_numpy(float, copy=True) if values.dtype == float else None

    def texts(self, column: int) -> Texts:
        import pandas

        values = self._frame[column]
        if values.dtype == float:
            options = {"usecols": [column], "dtype": object, "na_filter": False}
            values = _read(self._data, self._layout, **options)[column]
        codes, distinct = pandas.factorize(values)
        trimmed = Texts.of(text.strip() for text in distinct)
        return Texts(trimmed.distinct, trimmed.codes[codes])

    def line(self, row: int) -> int:
        return next(islice(delimited.body(self._data, self._layout), row, None)).line


def read_large(data: bytes, layout: Layout, decimal: str | None) -> Grid | None:
    """The grid, or None where pandas might read the file otherwise than the careful reader."""
    separator, width = layout.separator.encode(), len(layout.header.cells)
    limits.check_shape(_count(data, b"\n"), width)
    sample = [cells for _, cells in layout.sample]
    if separator == b" " or not sample or any(len(cells) != width for cells in sample):
        return None
    marks = numbers.evidence(cell for cells in sample for cell in cells).marks
    mark = decimal or (marks[0] if len(marks) == 1 else ".")
    unsure = not decimal and len(marks) != 1 and separator == b";" and b"." in data
    numeric = [
        j
        for j in range(width)
        if not unsure
        and all(cells[j] in _MISSING or numbers.is_plain(cells[j], mark) for cells in sample)
    ]
    precision = _precision(data, mark)
    for columns in (numeric, []):
        try:
            frame = _read(
                data,
                layout,
                dtype={j: float if j in columns else object for j in range(width)},
                na_values=dict.fromkeys(columns, _MISSING),
                keep_default_na=False,
                decimal=mark,
                **precision,
            )
        except (ValueError, Warning):
            continue
        return _checked(data, layout, frame, mark, decimal)
    return None


def _precision(data: bytes, mark: str) -> dict[str, str]:
    """Before pandas 3.1, the quick parser keeps 17 digits, and counts leading zeros among them."""
    import pandas

    if np.lib.NumpyVersion(pandas.__version__) >= "3.1.0":
        return {}
    careful = len(data) < _ROUND_TRIP_BYTES or f"{mark}0000000000".encode() in data
    return {"float_precision": "round_trip"} if careful else {}


def _checked(
    data: bytes, layout: Layout, frame: Any, mark: str, decimal: str | None
) -> Grid | None:
    separator, width = layout.separator.encode(), frame.shape[1]
    empty = np.ones(len(frame), bool)
    for _, values in frame.items():
        if not empty.any():
            break
        rest = values[empty] if not empty.all() else values
        empty[empty] = rest.isna() if values.dtype == float else rest.to_numpy() == ""
    if empty.any():
        # Rows of bare separators are empty rows; rows of NA are not.
        blanked = data + b"\n"
        for end in (b"\n", b"\r\n", b"\n", b"\r\n"):
            blanked = blanked.replace(b"\n" + separator * (width - 1) + end, b"\n" + end)
        return read_large(blanked, layout, decimal) if len(blanked) <= len(data) else None

    # pandas pads short rows without a word; then separators are missing.
    start = _offset(data, layout)
    found = _count(data, separator, start) if separator else 0
    quoted = data.find(b'"', start) >= 0
    for _, values in frame.items():
        if quoted and values.dtype != float:
            text = "".join(values.to_numpy())
            if "\n" in text:
                return None
            found -= text.count(layout.separator) if separator else 0
    return LargeGrid(data, layout, frame, mark) if found == len(frame) * (width - 1) else None


def _count(data: bytes, byte: bytes, start: int = 0) -> int:
    """Several times as fast as `bytes.count`."""
    codes, block = np.frombuffer(data, np.uint8), 2**17
    parts = (codes[at : at + block] for at in range(start, len(codes), block))
    return sum(int(np.count_nonzero(part == byte[0])) for part in parts)


def _offset(data: bytes, layout: Layout) -> int:
    """Where the first row below the header starts."""
    offset = 0
    for _ in range(layout.sample[0].line - 1):
        offset = data.index(b"\n", offset) + 1
    return offset


def _read(data: bytes, layout: Layout, **options: Any) -> Any:
    import pandas

    stream = io.BytesIO(data)
    stream.seek(_offset(data, layout))
    with warnings.catch_warnings():
        warnings.simplefilter("error", pandas.errors.ParserWarning)
        return pandas.read_csv(
            stream,
            sep=layout.separator or "\x1f",
            header=None,
            names=range(len(layout.header.cells)),
            index_col=False,
            skipinitialspace=data.find(b" ", stream.tell()) >= 0,  # it is slow
            **options,
        )
