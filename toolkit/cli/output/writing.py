"""Output files: written whole or not at all, and never over the input."""

from __future__ import annotations

import io
import math
import os
import stat
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from npmle.cli.output.delimited import delimited_text
from npmle.framework.errors import DataError
from npmle.framework.printing.text import UNPRINTABLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TABLES = (".csv", ".tsv", ".xlsx", ".json")
_FIGURES = (".png", ".svg", ".pdf")
_SHEET_ROWS = 2**20
_VAST = 1e300  # near the largest float, the margins and ticks of an axis overflow


def check_targets(source: str, out: str | None, plot: str | None) -> None:
    """Refuse bad paths before the work is done."""
    if out is not None:
        check_target("--out", out, _TABLES, source)
    if plot is not None:
        check_target("--plot", plot, _FIGURES, source)


def check_target(option: str, name: str, suffixes: tuple[str, ...], source: str) -> None:
    path = Path(name)
    try:
        path.stat()  # which refuses a link that loops
    except FileNotFoundError:
        pass
    except ValueError:  # a NUL, or a character that the file system cannot encode
        raise DataError(f"{option} {name!r} cannot be the name of a file") from None
    if path.exists() and _is_source(path, source):
        raise DataError(f"{option} {name} would overwrite the input")
    if path.suffix.lower() not in suffixes:
        raise DataError(f"{option} {name} must end in {', '.join(suffixes)}")
    if not path.resolve().parent.is_dir():
        raise DataError(f"{option} {name}: that folder does not exist")
    if path.exists() and not stat.S_ISREG(path.stat().st_mode):
        raise DataError(f"{option} {name} is not a regular file")


def is_one_file(name: str, other: str) -> bool:
    return Path(name).resolve() == Path(other).resolve()


def _is_source(path: Path, source: str) -> bool:
    try:
        origin = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
    except (OSError, ValueError):
        return False
    return os.path.samestat(origin, path.stat())


def say(stream: TextIO | None, text: str) -> None:
    """Print a line. A reader that has gone, such as `head`, changes no exit code."""
    if stream is None:
        return
    try:
        stream.write(UNPRINTABLE.sub("\ufffd", text) + "\n")
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    except AttributeError:  # a stand-in that can only write
        pass


def figure_bytes(name: str, draw: Callable[[Figure], None]) -> bytes:
    # Files need no backend, and matplotlib would refuse to load with one that is not installed.
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib.figure
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend

    figure = matplotlib.figure.Figure(figsize=(7, 4.5), layout="constrained")
    buffer = io.BytesIO()
    try:
        draw(figure)
        for ax in figure.axes:
            ax.spines[["top", "right"]].set_visible(False)
        figure.savefig(buffer, format=Path(name).suffix[1:].lower(), dpi=130)
    except (ValueError, OverflowError):
        if not any(map(_has_vast_values, figure.axes)):
            raise
        raise DataError(
            f"--plot cannot show values beyond {_VAST:g}; rescale them, or write Inf for no end"
        ) from None
    return buffer.getvalue()


def _has_vast_values(ax: Axes) -> bool:
    sizes = np.abs(ax.dataLim.get_points())
    return bool(np.any((sizes > _VAST) & (sizes < np.inf)))


def table_bytes(
    name: str, make_columns: Callable[[], dict[str, Any]], document: str
) -> Iterable[bytes]:
    """The file's contents, in pieces."""
    suffix = Path(name).suffix.lower()
    if suffix == ".json":
        return [f"{document}\n".encode()]
    columns = {label: np.asarray(values) for label, values in make_columns().items()}
    if suffix == ".xlsx":
        values = (column.tolist() for column in columns.values())
        header = tuple(columns)
        return [_workbook([header, *zip(*values, strict=True)])]
    return delimited_text(columns, "," if suffix == ".csv" else "\t")


def _workbook(rows: list[tuple[object, ...]]) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell

    if len(rows) > _SHEET_ROWS:
        raise DataError(f"a sheet holds at most {_SHEET_ROWS:,} rows; write .csv instead")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("npmle")

    def cell(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, UNPRINTABLE.sub("\ufffd", value))
        text.data_type = "s"  # never a formula
        return text

    for row in rows:
        sheet.append([cell(value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
