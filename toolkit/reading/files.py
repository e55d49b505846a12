"""Opening a source and choosing its reader."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Collection
from importlib import resources
from importlib.resources.abc import Traversable
from typing import IO, Any

import numpy as np

from npmle.framework.errors import DataError
from npmle.reading import limits
from npmle.reading.formats import decoding, delimited, large, statistical, workbook
from npmle.reading.grid import SAMPLE_ROWS, Grid, TextRow
from npmle.reading.headers import FoundHeader, check_header, find_header
from npmle.reading.table import Table

EXAMPLES = ("cosmesis", "effects", "marijuana", "thai", "tissues", "veteran", "vision")
_EXAMPLE_PREFIX = "example:"
_GZIP = b"\x1f\x8b"
_PIECE_BYTES = 2**24


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dates: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    expect: Collection[str] = (),
    missing: Collection[str] = (),
) -> Table:
    """Read a file as the command line does, so that an error can name its line and column.

    The contents say whether it is delimited text, xlsx, Stata, SAS or Parquet, and whether it is
    gzipped. The options are needed only where a file is ambiguous.

    Parameters
    ----------
    source : str, path or file
        A path, an open file, "-" for standard input, or "example:NAME".
    separator : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The name of the text's encoding.
    dates : str, optional
        "dmy" or "mdy", for dates such as 02/03/2021.
    header : int, optional
        The number of the line with the column names, or 0 for none.
    sheet : str, optional
        The name of a workbook's sheet.
    expect : collection of str, optional
        Column names that help to tell the header from a title.
    missing : collection of str, optional
        More words or numbers that mean a missing value.

    Returns
    -------
    npmle.results.Table

    Examples
    --------
    >>> import npmle
    >>> table = npmle.read_table("example:thai")
    >>> table.numbers("spells")[:3]
    array([0., 1., 2.])
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"--decimal must be '.' or ',', not {decimal!r}")
    if dates not in (None, "dmy", "mdy"):
        raise DataError(f"--dates must be dmy or mdy, not {dates!r}")
    data = _unpacked(_contents(source))
    expect = [expect] if isinstance(expect, str) else list(expect)
    words = [missing] if np.isscalar(missing) else missing
    missing = [str(word) for word in words]
    notes: list[str] = []

    typed = statistical.read_typed(data, encoding, notes)
    if typed is not None:
        _refuse_for_typed_files(separator=separator, header=header, sheet=sheet)
        if typed.rows == 0:
            raise DataError("the file has no rows")
        return Table(typed, notes, decimal, dates, doubt_points=False, missing=missing)

    if data.startswith(workbook.SIGNATURE):
        grid, found = _sheet_grid(data, sheet, header, expect, notes)
    elif sheet is not None:
        raise DataError("--sheet is for xlsx workbooks, and this file is text")
    else:
        data = decoding.to_utf8(data, encoding, notes)
        layout = delimited.find_layout(data, separator, header, expect)
        grid = _text_grid(data, layout, decimal)
        found = FoundHeader(layout.header, layout.skipped)
        separator = layout.separator

    line = found.record.line
    if header is None:
        check_header(TextRow(line, grid.names), found.skipped - 1, notes)
    if grid.rows == 0:
        raise DataError(f"there are no rows below the header on line {line}")
    # Where semicolons separate, a point often sets apart thousands.
    return Table(grid, notes, decimal, dates, doubt_points=separator == ";", missing=missing)


def _refuse_for_typed_files(**options: str | int | None) -> None:
    for name, value in options.items():
        if value is not None:
            raise DataError(f"--{name} is not for a Stata, SAS or Parquet file")


def _sheet_grid(
    data: bytes, sheet: str | None, header: int | None, expect: list[str], notes: list[str]
) -> tuple[Grid, FoundHeader]:
    records, merged = workbook.read_sheet(data, sheet, notes)
    found = find_header(records[:SAMPLE_ROWS], expect, header)
    rows = records[found.skipped :]
    workbook.spread_merged(rows, merged, notes)

    width = max((len(row.cells) for row in rows), default=0)
    limits.check_shape(len(records), width)
    line, names = found.record
    padded = names + [""] * (width - len(names))
    return Grid(TextRow(line, padded), rows, ragged=True), found


def _text_grid(data: bytes, layout: delimited.Layout, decimal: str | None) -> Grid:
    if len(data) >= large.LEAST_BYTES:
        grid = large.read_large(data, layout, decimal)
        if grid is not None:
            return grid
    return Grid(layout.header, delimited.body(data, layout))


def example(name: str) -> Any:
    """Load a data set that comes with the package.

    Parameters
    ----------
    name : {"cosmesis", "effects", "marijuana", "thai", "tissues", "veteran", "vision"}
        Interval-censored times under two treatments; simulated estimates with standard errors;
        doubly censored ages; counts of illness; simulated estimates in four tissues; a
        right-censored trial with covariates; or a square table of grades.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import npmle
    >>> list(npmle.example("cosmesis"))
    ['left', 'right', 'treatment']
    """
    import pandas

    with _example_file(name).open("rb") as file:
        return pandas.read_csv(file)


def _example_file(name: str) -> Traversable:
    if name not in EXAMPLES:
        raise DataError(f"there is no example {name!r}; the examples are {', '.join(EXAMPLES)}")
    return resources.files("npmle") / "data" / f"{name}.csv"


def _contents(source: Any) -> bytes:
    if isinstance(source, str) and source.startswith(_EXAMPLE_PREFIX):
        return _example_file(source.removeprefix(_EXAMPLE_PREFIX)).read_bytes()
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if hasattr(source, "read"):
        return _drain(source)
    with _opened(source) as file:
        size = os.fstat(file.fileno()).st_size
        limits.check(size, limits.FILE_BYTES, "bytes")
        return file.read() if size else _drain(file)  # pipes and devices report no size


def _opened(path: str | os.PathLike[str]) -> IO[bytes]:
    try:
        return open(path, "rb")
    except ValueError:  # a NUL, or a character that the file system cannot encode
        raise DataError(f"{str(path)!r} cannot be the name of a file") from None


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(_GZIP):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            # Measure first, so that a small file cannot take the memory of a huge one.
            size = 0
            while piece := stream.read(_PIECE_BYTES):
                size += len(piece)
                limits.check(size, limits.FILE_BYTES, "bytes once unpacked")
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"the file is not a readable gzip file ({error})") from None


def _drain(stream: IO[Any]) -> bytes:
    pieces = []
    size = 0
    while piece := stream.read(_PIECE_BYTES):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        size += len(pieces[-1])
        limits.check(size, limits.FILE_BYTES, "bytes")
    return b"".join(pieces)
