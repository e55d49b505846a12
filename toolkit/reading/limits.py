"""The largest files that are read. Each limit is checked before the memory is taken."""

from npmle.framework.errors import DataError

FILE_BYTES = 2**31
WORKBOOK_BYTES = 2**30
ROWS = 50_000_000
COLUMNS = 16_384
CELLS = 250_000_000


def check(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise DataError(f"the file has more than {limit:,} {what}, which is the limit")


def check_shape(rows: int, columns: int) -> None:
    check(rows, ROWS, "rows")
    check(columns, COLUMNS, "columns")
    check(rows * columns, CELLS, "cells")
