"""xlsx workbooks."""

import datetime
import io
import unicodedata
import warnings
import zipfile
from typing import Any

from npmle.framework.errors import DataError
from npmle.reading import limits
from npmle.reading.grid import Record
from npmle.reading.numbers import Stored

SIGNATURE = b"PK\x03\x04"
_SHEET_ROWS = 2**20


def sheet_records(data: bytes, sheet: str | None, notes: list[str]) -> list[Record]:
    """The rows of the named sheet, or of the first that is not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(unpacked, limits.WORKBOOK_BYTES, "bytes once unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _choose_sheet(data, sheet, notes)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise DataError(f"the file is not a readable xlsx workbook ({error!r})") from None


def _choose_sheet(data: bytes, sheet: str | None, notes: list[str]) -> list[Record]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    titles = [each.title for each in book.worksheets]
    if sheet is not None and sheet not in titles:
        raise DataError(f"there is no sheet {sheet!r}; the sheets are {', '.join(titles)}")
    visible = [each.title for each in book.worksheets if each.sheet_state == "visible"]
    for title in visible if sheet is None else [sheet]:
        rows, formulas = _rows(book[title])
        if formulas:
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            rows, _ = _rows(values[title], formulas)
        if rows:
            if sheet is None and len(visible) > 1:
                notes.append(f"read the sheet {title!r}; --sheet chooses another")
            return rows
    return []


def _rows(
    sheet: Any, formulas: dict[tuple[int, int], str] | None = None
) -> tuple[list[Record], dict[tuple[int, int], str]]:
    """The records, and the formulas found. A formula with no saved result stays as its text."""
    sheet.reset_dimensions()  # the declared size may be wrong
    records, found, cells_read = [], {}, 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells_read += len(row)
        limits.check(line, _SHEET_ROWS, "rows in a sheet")
        limits.check(cells_read, limits.CELLS, "cells")
        cells = []
        for j, cell in enumerate(row):
            if cell.data_type == "f":
                found[line, j] = str(cell.value)
            unsaved = formulas and cell.value is None and cell.data_type == "n"
            cells.append(formulas.get((line, j), "") if formulas and unsaved else _text(cell.value))
        if any(cells):
            records.append(Record(line, cells))
    return records, found


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float):
        return Stored(repr(value).removesuffix(".0"))
    return unicodedata.normalize("NFC", str(value).strip())
