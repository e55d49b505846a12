"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

from npmle.framework.errors import DataError
from npmle.reading.grid import (
    SAMPLE_ROWS,
    Record,
    expected_names,
    filled_width,
    find_header,
    has_values,
)

_SEPARATORS = "\t;|, "  # in order of preference: the later ones also occur within cells
_DECLARATION = re.compile(rb'"?sep=([^\r\n"])"?\r?\n')
_OPENING, _CLOSING = re.compile(r"[(\[][^)\]]*"), re.compile(r"[^(\[]*[)\]]")


class Layout(NamedTuple):
    """How a file is to be split. An empty separator means one column."""

    separator: str
    header: Record
    sample: list[Record]
    """The first records below the header."""
    skipped: int
    """How many records come before the rows."""


def records(data: bytes, separator: str) -> Iterator[Record]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    # No text has a NUL, so that delimiter keeps each line whole.
    reader = csv.reader(lines, delimiter=separator or "\0", skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise DataError(f"line {line}: a quotation mark is opened but not closed")
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Record(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"line {line}: a cell is too long, or its quotation is not closed"
        ) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines looks like rows that a stray quotation mark has joined."""
    for cell in cells:
        *_, last = parts = cell.strip().split("\n")
        later = [part.split(separator or "\0") for part in parts[1:]]
        if cell.endswith("\n") and cell is cells[-1] and (later or has_values([last])):
            return True
        if any(len(part) >= max(len(cells), 2) and has_values(part) for part in later):
            return True
    return False


def body(data: bytes, layout: Layout) -> Iterator[Record]:
    width = len(layout.header.cells)
    for line, cells in islice(records(data, layout.separator), layout.skipped, None):
        yield Record(line, _rejoined(cells, layout.separator) if len(cells) > width else cells)


def _rejoined(cells: list[str], separator: str) -> list[str]:
    """Put together an interval such as `(4, 8]` that was typed without quotation marks."""
    joined = cells[:1]
    for cell in cells[1:]:
        if _OPENING.fullmatch(joined[-1]) and _CLOSING.fullmatch(cell):
            joined[-1] += f"{separator} {cell}"
        else:
            joined.append(cell)
    return joined


def find_layout(
    data: bytes, separator: str | None, header: int | None, expected: Collection[str]
) -> Layout:
    if declared := _DECLARATION.match(data):
        separator = separator or declared[1].decode("latin-1")
    if separator is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n' or not separator.isascii():
            raise DataError(f"--separator must be one character, tab or space, not {separator!r}")
        return _layout(data, separator, header, expected)

    layouts, failure = [], None
    head = data[:200_000]
    for candidate in [*(each for each in _SEPARATORS if each.encode() in head), ""]:
        try:
            layouts.append(_layout(data, candidate, header, expected))
        except DataError as error:
            if candidate and candidate != " " and "quotation" in str(error):
                raise
            failure = failure or error
    if not layouts:
        assert failure is not None
        raise failure
    return max(layouts, key=lambda layout: _merit(layout, expected))


def _layout(data: bytes, separator: str, line: int | None, expected: Collection[str]) -> Layout:
    sample = list(islice(records(data, separator), SAMPLE_ROWS))
    sample = [Record(number, _rejoined(cells, separator)) for number, cells in sample]
    declared = int(bool(_DECLARATION.match(data)))
    header, skipped = find_header(sample[declared:], expected, line)
    below = sample[declared + skipped :]
    if _has_unheaded_row_names(data, separator, header, below):
        header = Record(header.line, ["", *header.cells])
    return Layout(separator, header, below, declared + skipped)


def _has_unheaded_row_names(
    data: bytes, separator: str, header: Record, rows: list[Record]
) -> bool:
    """R's write.table puts no cell above the row names. A stray comma must not pass for that."""
    if not rows or any(len(cells) != len(header.cells) + 1 for _, cells in rows):
        return False
    names = [cells[0] for _, cells in rows]
    if len(set(names)) < len(names) or not any(cells[-1] for _, cells in rows):
        return False
    quoted = f'\n"{names[0]}"{separator}'.encode() in data[:200_000]
    counted = names == [str(i + 1) for i in range(len(names))]
    return quoted or (separator != "," and (counted or not has_values(names)))


def _merit(layout: Layout, expected: Collection[str]) -> tuple[bool, int, bool, bool, float]:
    names = layout.header.cells
    widths = Counter(len(cells) for _, cells in layout.sample)
    fitting = sum(count for width, count in widths.items() if width >= filled_width(names))
    fitting -= sum(any(cells[len(names) :]) for _, cells in layout.sample)
    share = fitting / len(layout.sample) if layout.sample else 0.0
    # Splitting one column at its decimal commas makes a data row look like a wider header.
    plausible = not has_values(names) or (layout.separator != " " and not names[0][:1].isdigit())
    splits = len(names) > 1 and (share > 0.5 or (layout.separator != " " and layout.skipped <= 1))
    whole = bool(layout.separator) or bool(layout.sample)
    return (
        whole,
        expected_names(layout.header, expected) * (share > 0 or splits),
        plausible,
        splits,
        share,
    )
