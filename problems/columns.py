"""Reading a user's columns, from lists, numpy, pandas or polars, without misreading any."""

import datetime
import math
import numbers
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.errors import DataError

Check = tuple[Flags, Callable[[int], str]]
"""The rows at fault, and the complaint about one of them."""

MOST_ROWS = 200_000_000
MOST_ENTRIES = 1_000_000_000  # of a dense matrix
_DAY = np.timedelta64(1, "D")
_PER_SECOND = {"ps": 1e12, "fs": 1e15, "as": 1e18}
_EXACT_INTEGERS = 2**53  # a float holds every whole number up to this


def reject(*checks: Check) -> None:
    """Raise for the first row that fails any of the checks."""
    complaint_at: dict[int, Callable[[int], str]] = {}
    for bad, complain in checks:
        if bad.any():
            complaint_at.setdefault(int(bad.argmax()), complain)

    if complaint_at:
        row = min(complaint_at)
        complain = complaint_at[row]
        raise DataError(complain(row), row)


class Labelled(NamedTuple):
    """Stands for a pandas column of which only the labels were kept."""

    labels: Any


def check_aligned(**columns: Any) -> None:
    """Rows are paired by position, which is wrong for pandas objects whose labels differ."""
    indexes = {name: index_of(column) for name, column in columns.items()}
    labelled = [name for name, index in indexes.items() if index is not None]
    if len(labelled) < 2:
        return

    first, *others = labelled
    expected = indexes[first]
    for name in others:
        index = indexes[name]
        if len(index) != len(expected) or index.equals(expected):
            continue
        # `equals` also compares dtypes, so the labels may yet be the same.
        for row, (ours, theirs) in enumerate(zip(index, expected, strict=True)):
            if not _same_label(ours, theirs):
                raise DataError(
                    f"{name} has the label {ours!r} where {first} has {theirs!r}; "
                    "align them, or pass arrays to pair rows by position",
                    row,
                )


def _same_label(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, tuple) and isinstance(theirs, tuple):
        return len(ours) == len(theirs) and all(map(_same_label, ours, theirs))
    if is_missing(ours) or is_missing(theirs):
        return is_missing(ours) and is_missing(theirs)
    return bool(np.all(ours == theirs))


def index_of(column: Any) -> Any:
    """The row labels of a pandas object."""
    if isinstance(column, Labelled):
        return column.labels
    pandas = sys.modules.get("pandas")
    if pandas is None or isinstance(column, np.ndarray | list):
        return None
    index = getattr(column, "index", None)
    return index if isinstance(index, pandas.Index) else None


def keys_of(table: Any) -> list[Any]:
    """The names of the columns of a dict, or of a data frame of any library."""
    if isinstance(table, Mapping):
        return list(table)
    # In an Arrow table, `columns` has the values and not the names.
    return list(getattr(table, "column_names", table.columns))


def check_lengths(**columns: Any) -> int:
    """The number of rows that all the columns have."""
    lengths = {name: len(column) for name, column in columns.items() if column is not None}
    shortest = min(lengths.values())
    if shortest != max(lengths.values()):
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"the columns differ in length: {listed}", shortest)
    if shortest == 0:
        raise DataError("there are no rows")
    return shortest


def as_array(values: Any, name: str) -> np.ndarray:
    """A numpy view of any column or table, with nothing converted to or from text."""
    if type(values) is np.ndarray:
        return values
    if isinstance(values, np.ndarray) and np.ma.is_masked(values):
        mask = np.atleast_1d(np.ma.getmaskarray(values))
        is_masked = mask.reshape(len(mask), -1).any(axis=1)
        raise DataError(f"{name} is masked; fill it, or leave the row out", int(is_masked.argmax()))
    if isinstance(values, range) and len(values) > MOST_ROWS:
        raise DataError(f"{name} has {len(values):,} rows; the limit is {MOST_ROWS:,}")
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"the rows of {name} differ in length") from None
    # One word in a list turns all of it into text.
    return np.asarray(values, object) if array.dtype.kind in "US" else array


def as_numbers(values: Any, name: str, ndim: int | None = 1, copy: bool = True) -> Floats:
    """Floats, with NaN for missing values and days for durations."""
    array = as_array(values, name)
    if ndim is not None and array.ndim != ndim:
        wanted = "one column of values" if ndim == 1 else f"a table with {ndim} dimensions"
        raise DataError(f"{name} must be {wanted}, not of shape {array.shape}")
    if array.ndim and len(array) > MOST_ROWS:
        raise DataError(f"{name} has {len(array):,} rows; the limit is {MOST_ROWS:,}")

    kind = array.dtype.kind
    if kind in "iu" and array.size:
        largest = max(int(array.max()), -int(array.min()))
        if largest > _EXACT_INTEGERS:
            kind = "O"  # so that each is checked as an object
    if kind in "fiub":
        return array.astype(float, order="C") if copy else np.asarray(array, float)
    if kind == "m":
        return _days(array, name)

    per_row = max(math.prod(array.shape[1:]), 1)
    # `tolist` would turn dates in nanoseconds into integers.
    items = array.flat if kind == "M" else array.ravel().tolist()
    converted = [_as_number(value, name, i // per_row) for i, value in enumerate(items)]
    return np.array(converted, float).reshape(array.shape)


def _days(durations: Any, name: str, row: int | None = None) -> Floats:
    unit, count = np.datetime_data(durations.dtype)
    if unit in ("M", "Y"):
        length = "months" if unit == "M" else "years"
        raise DataError(
            f"{name} counts {length}, which have no fixed number of days; "
            "pass plain numbers, with .astype(float)",
            row,
        )
    if unit in _PER_SECOND:  # a day in these units overflows
        ticks = np.where(np.isnat(durations), np.nan, durations.astype(np.int64))
        return ticks * count / (86400 * _PER_SECOND[unit])
    return np.asarray(durations / _DAY)


def _as_number(value: Any, name: str, row: int) -> float:
    if is_missing(value):
        return np.nan
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    if isinstance(value, np.timedelta64):
        return float(_days(value, name, row))
    if isinstance(value, numbers.Integral) and not _fits_a_float(int(value)):
        raise DataError(f"{name} is {value}, which a float cannot hold; subtract an origin", row)
    if isinstance(value, numbers.Real | Decimal | np.bool_):
        return float(value)
    if isinstance(value, datetime.date | np.datetime64):
        raise DataError(f"{name} is the date {value}; subtract the origin to get a duration", row)
    kind = "the text " if isinstance(value, str) else ""
    raise DataError(f"{name} is {kind}{value!r}, not a number", row)


def _fits_a_float(integer: int) -> bool:
    return abs(integer) <= 1e308 and float(integer) == integer


def is_missing(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    return isinstance(value, float | np.floating) and value != value


def as_times(**columns: Any) -> list[Any]:
    """Columns on one time scale. None stays None."""
    arrays = {name: as_array(each, name) for name, each in columns.items() if each is not None}
    times = {name: as_numbers(array, name) for name, array in arrays.items()}

    durations = [name for name, array in arrays.items() if _holds_durations(array)]
    plain = [name for name in arrays if name not in durations]
    if durations:
        for name in plain:
            # Zero, infinity and a missing value mean the same in every unit.
            unitless = np.isfinite(times[name]) & (times[name] != 0)
            if unitless.any():
                reason = f"{durations[0]} holds durations, but {name} is a number with no unit"
                raise DataError(reason, int(unitless.argmax()))
    return [times.get(name) for name in columns]


def _holds_durations(array: np.ndarray) -> bool:
    if array.dtype.kind == "O":
        return any(isinstance(value, datetime.timedelta | np.timedelta64) for value in array)
    return array.dtype.kind == "m"


def as_weights(weights: Any, **columns: Any) -> Floats:
    """The weights of the columns' rows, all one by default, checked for length only."""
    if weights is None:
        return np.ones(check_lengths(**columns))
    weights = as_numbers(weights, "weights")
    check_lengths(**columns, weights=weights)
    return weights


def weight_check(weights: Floats) -> Check:
    def complain(row: int) -> str:
        return f"the weight is {shown(weights[row])}; it must be finite and not negative"

    return ~((weights >= 0) & (weights < np.inf)), complain


def check_some_weight(weights: Floats) -> None:
    total = weights.sum()
    if total == 0:
        raise DataError("every weight is zero")
    if not 1e-100 < total < 1e100:
        raise DataError(f"the weights add up to {total:.3g}; rescale them")


def finite_check(values: Floats, name: str) -> Check:
    return ~np.isfinite(values), lambda row: f"{name} is {shown(values[row])}; it must be finite"


def positive_check(values: Floats, name: str) -> Check:
    def complain(row: int) -> str:
        return f"{name} is {shown(values[row])}; it must be positive and finite"

    return ~((values > 0) & (values < np.inf)), complain


def df_check(values: Floats) -> Check:
    return ~(values > 0), lambda row: f"df is {shown(values[row])}; it must be positive"


def shown(value: float) -> str:
    """A number as it appears in a message."""
    return "missing" if value != value else f"{value:.15g}"


def typed(value: float) -> str:
    """A number that a message advises: reading it back gives the very same float."""
    return np.format_float_positional(value, trim="-")


def one_or_each(values: Any, name: str, check: Callable[[Floats], Check]) -> Floats:
    """One number for all rows, or one for each."""
    is_one = as_array(values, name).ndim == 0
    floats = as_numbers(values, name, ndim=0 if is_one else 1)
    bad, complain = check(np.atleast_1d(floats))
    if is_one and bad[0]:
        raise DataError(complain(0))  # which names no row
    reject((bad, complain))
    return floats
