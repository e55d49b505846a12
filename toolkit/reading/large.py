"""Large regular files, read by pandas. Anything irregular is left to the careful reader."""

import codecs
import io
from itertools import islice
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.reading import delimited, limits, numbers
from npmle.reading.delimited import Layout
from npmle.reading.grid import SAMPLE_ROWS, Grid, Texts, sampled_cells
from npmle.reading.survey import MISSING_WORDS, survey

LEAST_BYTES = 2**20


class LargeGrid(Grid):
    def __init__(
        self, data: bytes, layout: Layout, sample: list[list[str]], frame: Any, kept: Indices
    ) -> None:
        self.names, self.rows = layout.header.cells, len(kept)
        self.sample = sample
        self._data, self._layout, self._frame, self._kept = data, layout, frame, kept

    def parsed(self, column: int) -> Floats | None:
        values = self._frame[column]
        return values.to_numpy()[self._kept] if values.dtype == float else None

    def texts(self, column: int) -> Texts:
        import pandas

        values = self._frame[column]
        if values.dtype == float:
            options = {"usecols": [column], "dtype": object, "na_filter": False}
            values = _read(self._data, self._layout, **options)[column]
        codes, distinct = pandas.factorize(values.to_numpy()[self._kept])
        trimmed = Texts.of(text.strip() for text in distinct)
        return Texts(trimmed.distinct, trimmed.codes[codes])

    def cells(self, row: int) -> list[str]:
        return [str(cell).strip() for cell in self._frame.iloc[int(self._kept[row])]]

    def line(self, row: int) -> int:
        return self._layout.sample[0].line + int(self._kept[row])


def read_large(data: bytes, layout: Layout, decimal: str | None) -> Grid | None:
    """The grid, or None where pandas might read the file otherwise than the careful reader."""
    separator, width = layout.separator, len(layout.header.cells)
    if (
        separator == " "
        or not layout.sample
        or data.startswith(codecs.BOM_UTF8, _offset(data, layout))
    ):
        return None
    body = np.frombuffer(data, np.uint8, offset=_offset(data, layout))
    lines = _count_lines(body)
    limits.check_shape(lines, width)
    sample = Grid(layout.header, islice(delimited.body(data, layout), SAMPLE_ROWS)).sample
    marks = numbers.evidence(sampled_cells(sample)).marks
    mark = decimal or (marks[0] if len(marks) == 1 else ".")
    found = survey(body, lines, ord(separator or "\0"), mark, width)
    if found is None:
        return None
    unsure = not decimal and len(marks) != 1 and separator == ";" and b"." in data
    numeric = [] if unsure else np.flatnonzero(found.numeric).tolist()
    frame = _read(
        data,
        layout,
        dtype={j: float if j in numeric else object for j in range(width)},
        na_values=dict.fromkeys(numeric, MISSING_WORDS),
        keep_default_na=False,
        decimal=mark,
        **_precision(found.long_numbers),
    )
    return LargeGrid(data, layout, sample, frame, np.flatnonzero(found.filled))


def _precision(long_numbers: bool) -> dict[str, str]:
    """Before pandas 3.1, the quick parser can miss the last digit of a long number."""
    import pandas

    exact = not long_numbers or np.lib.NumpyVersion(pandas.__version__) >= "3.1.0"
    return {} if exact else {"float_precision": "round_trip"}


def _count_lines(body: np.ndarray) -> int:
    """Several times as fast as `bytes.count`."""
    parts = (body[at : at + 2**17] for at in range(0, len(body), 2**17))
    return sum(int(np.count_nonzero(part == 10)) for part in parts) + int(body[-1] != 10)


def _offset(data: bytes, layout: Layout) -> int:
    """Where the first row below the header starts."""
    offset = 0
    for _ in range(layout.sample[0].line - 1):
        offset = data.index(b"\n", offset) + 1
    return offset


def _read(data: bytes, layout: Layout, **options: Any) -> Any:
    """One row for each line."""
    import pandas

    stream = io.BytesIO(data)
    stream.seek(_offset(data, layout))
    return pandas.read_csv(
        stream,
        sep=layout.separator or "\0",
        header=None,
        names=range(len(layout.header.cells)),
        index_col=False,
        skip_blank_lines=False,
        skipinitialspace=data.find(b" ", stream.tell()) >= 0,  # it is slow
        **options,
    )
