"""Which rows of a file take part, and the columns that every command reads."""

import argparse
from collections.abc import Iterable

import numpy as np

from npmle.framework.arrays import Flags
from npmle.framework.errors import DataError
from npmle.problems.labels import warn_of_lookalikes
from npmle.reading.grid import key
from npmle.reading.table import Table

_WEIGHT_NAMES = ("count", "counts", "freq", "frequency", "weight", "weights")
_TOTALS = ("total", "totals", "sum", "grand total", "subtotal")


def require_complete(
    args: argparse.Namespace,
    table: Table,
    values: Iterable[str | None] = (),
    names: Iterable[str | None] = (),
    also: dict[str, Flags] | None = None,
) -> None:
    """Refuse the rows that lack one of the `values` or `names`, or leave them out if asked to."""
    absent = {name: table.missing(name) for name in (*values, args.weights) if name}
    absent |= {name: table.missing(name, as_label=True) for name in (*names, args.by) if name}
    absent |= also or {}
    incomplete = np.any([np.zeros(len(table), bool), *absent.values()], axis=0)
    if not len(rows := np.flatnonzero(incomplete)):
        return
    count = f"{len(rows):,} incomplete row{'s' * (len(rows) != 1)}"
    if not args.drop_missing:
        column = next(name for name, flags in absent.items() if flags[rows[0]])
        raise DataError(
            f"line {table.line(int(rows[0]))}, column {column!r}: the value is missing; "
            f"--drop-missing would leave out {count}"
        )
    if len(rows) == len(table):
        raise DataError("every row lacks a value, so --drop-missing leaves none")
    table.note(f"left out {count} of {len(table):,}: {table.lines(rows)}")
    table.leave_out(incomplete)


def labels(table: Table, name: str) -> np.ndarray:
    """A column of names of groups or levels."""
    texts = table.text(name)
    warn_of_lookalikes(set(texts), f"the column {name!r}")
    return texts


def weights(args: argparse.Namespace, table: Table) -> np.ndarray:
    if args.weights:
        return table.numbers(args.weights)
    for name in _WEIGHT_NAMES:
        if name in table:
            table.note(f"each row counts once; --weights {name} would use that column")
    return np.ones(len(table))


def is_total(name: str) -> bool:
    return key(name).rstrip(":. ") in _TOTALS


def note_total_row(table: Table) -> None:
    if totals := [str(cell) for cell in table.last_row() if is_total(cell)]:
        table.note(
            f"line {table.line(len(table) - 1)}, the last, says {totals[0]!r} and is read as data; "
            "remove it if it adds up the others"
        )
