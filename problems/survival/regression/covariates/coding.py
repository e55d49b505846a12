"""From a table of covariates to numbers, in the same way for the fitted rows and for new ones."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.printing.text import cell_text
from npmle.problems import columns
from npmle.problems.columns import MOST_ENTRIES
from npmle.problems.labels import declared_levels, warn_of_lookalikes

MOST_COEFFICIENTS = 2000
_MOST_WITH_RIDGE = 20_000
_MANY_LEVELS = 20
_MANY_COLUMNS = 100  # of a data frame, which is slow to give them one by one
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}([ T].*)?")


class Term(NamedTuple):
    """The coefficients that belong together, as those of a factor or of a spline do."""

    name: str
    names: list[str]
    columns: slice
    """Where they stand among all the coefficients."""
    reference: Any = None
    """For a factor that is coded by indicators, the level that has none."""
    levels: Sequence[Any] = ()
    """Its other levels, which have the coefficients."""


class TermCurve(NamedTuple):
    """A term over the range of the one column that it depends on."""

    column: str
    values: Floats
    median: float
    design: Floats
    """The term's covariates at those values, less those at the median."""
    partners: list[str]
    """The columns with which it interacts. The curve holds where they add nothing."""


class TableColumns(NamedTuple):
    by_name: dict[str, Any]
    are_named: bool
    """Whether the names are the user's. An array's columns are called x0, x1 and so on."""


class Coding:
    """A column of text or categories becomes one indicator for each level but its reference."""

    def __init__(
        self, table: Any, reference: Mapping[str, Any] | None, is_penalised: bool = False
    ) -> None:
        self._is_penalised = is_penalised
        by_name, self.are_named = columns_of(table)
        self.levels = {name: levels_of(name, column) for name, column in by_name.items()}
        """By column: its levels, with the reference first; or None if it holds numbers."""
        if is_penalised:
            self._allow_for_a_penalty(by_name)
        for name, level in (reference or {}).items():
            self._put_first(name, level)
        for name, levels in self.levels.items():
            if levels is not None:
                _warn_of_dates(name, by_name[name], levels)

        self.names: list[str] = []
        self.terms: list[Term] = []
        self._name_terms(by_name)

    def _allow_for_a_penalty(self, by_name: dict[str, Any]) -> None:
        """A category's unused levels can then stay, as a fold of a cross-validation needs."""
        for name, levels in self.levels.items():
            if levels is None:
                continue
            rows = len(by_name[name])
            if len(levels) > max(_MANY_LEVELS, rows / 2):  # which would otherwise have no fit
                warnings.warn(
                    f"the covariate {name!r} has {len(levels):,} levels in {rows:,} rows. It may "
                    "be an identifier, or numbers that were read as text",
                    stacklevel=6,
                )
            used = set(levels)
            levels += [each for each in declared_levels(by_name[name]) or [] if each not in used]

    def _put_first(self, name: str, level: Any) -> None:
        levels = self.levels.get(name)
        if levels is None or level not in levels:
            found = "it has no levels" if levels is None else f"its levels are {levels[:20]}"
            raise DataError(f"{level!r} cannot be the reference of {name!r}: {found}")
        reference = levels.pop(levels.index(level))
        levels.insert(0, reference)

    def _name_terms(self, by_name: dict[str, Any]) -> None:
        for name, levels in self.levels.items():
            if levels is None:
                self._add_term(name, [name])
            elif len(levels) == 1:
                raise DataError(f"the covariate {name!r} is constant, so leave it out")
            else:
                warn_of_lookalikes(levels, f"the covariate {name!r}")
                reference, *others = levels
                self._add_term(name, [f"{name}[{level}]" for level in others], reference, others)

    def _add_term(
        self, name: str, names: list[str], reference: Any = None, levels: Sequence[Any] = ()
    ) -> None:
        columns = slice(len(self.names), len(self.names) + len(names))
        self.terms.append(Term(name, names, columns, reference, levels))
        self.names += names

        most = _MOST_WITH_RIDGE if self._is_penalised else MOST_COEFFICIENTS
        if len(self.names) > most:
            remedy = "" if self._is_penalised else f"; with ridge it is {_MOST_WITH_RIDGE:,}"
            raise DataError(
                f"{name!r} takes the model over {most:,} coefficients, the limit{remedy}"
            )

    def curves(self) -> dict[str, TermCurve | None]:
        """The terms whose coefficients mean nothing one by one, as a spline's do, by name.

        One that depends on several columns has no single curve, nor have terms that share one.
        """
        return {}

    def notes(self) -> list[str]:
        """For the summary."""
        factors = [term for term in self.terms if term.reference is not None]
        coded = [f"{term.name} = {term.reference}" for term in factors]
        return [f"Reference: {', '.join(coded)}."] if coded else []

    def encode_fitted(self, table: Any, strata: Indices | None) -> Floats:
        """The design of the rows that the coding was made from."""
        return self.encode(table)

    def encode(self, table: Any) -> Floats:
        """One row for each coefficient, and one column for each row of the table."""
        by_name, size = self._columns(table)
        design = np.empty((len(self.names), size))
        checks = []
        for term in self.terms:  # of which there is one for each column
            column = by_name[term.name]
            levels = self.levels[term.name]
            if levels is None:
                design[term.columns] = _numbers(term.name, column)
            else:
                codes, check = _codes(term.name, column, levels)
                design[term.columns] = codes == np.arange(1, len(levels))[:, None]
                checks.append(check)

        for k in np.flatnonzero(~np.isfinite(design).all(axis=1)):
            checks.append(columns.finite_check(design[k], f"covariate {self.names[k]!r}"))
        columns.reject(*checks)
        return design

    def _values(self, name: str, column: Any) -> tuple[np.ndarray, columns.Check]:
        """Numbers, or the indices of the levels."""
        levels = self.levels[name]
        if levels is not None:
            return _codes(name, column, levels)
        values = _numbers(name, column)
        return values, columns.finite_check(values, f"covariate {name!r}")

    def _columns(self, table: Any) -> tuple[dict[str, Any], int]:
        """The columns under the model's names, and their length. Unnamed ones match by position."""
        by_name, are_named = columns_of(table)
        if are_named and self.are_named:
            if absent := [name for name in self.levels if name not in by_name]:
                raise DataError(f"the covariates lack the column {absent[0]!r}")
        elif len(by_name) == len(self.levels):
            by_name = dict(zip(self.levels, by_name.values(), strict=True))
        else:
            raise DataError(
                f"there are {len(by_name)} covariates, but the model has {len(self.levels)}"
            )

        # A model without covariates takes the number of rows from whatever columns there are.
        used = {name: by_name[name] for name in self.levels} or by_name
        size = columns.check_lengths(**used) if used else 1
        if size * len(self.names) > MOST_ENTRIES:
            raise DataError(f"rows times coefficients is over the limit of {MOST_ENTRIES:,}")
        return by_name, size

    def labels(self, table: Any) -> list[str]:
        """For a legend: each row's values of the covariates in which the rows differ."""
        by_name, size = self._columns(table)
        listed = {name: columns.as_array(by_name[name], name).tolist() for name in self.levels}
        differing = {name: values for name, values in listed.items() if len(set(values)) > 1}

        def label(row: int) -> str:
            parts = [f"{name} = {cell_text(values[row])}" for name, values in differing.items()]
            return ", ".join(parts)

        return [label(row) for row in range(size)]

    def is_one_row(self, table: Any) -> bool:
        """Whether new covariates are a single row's values, and not a table."""
        if table is None:
            return not self.levels
        if isinstance(table, Mapping):
            return all(np.ndim(value) == 0 for value in table.values())
        if self._named_values(table) is not None:
            return True
        return np.ndim(table) < 2 and np.size(table) == len(self.levels)

    def as_table(self, row: Any) -> Any:
        """A single row's values, as a table of one row."""
        if row is None:
            row = {}
        named = row if isinstance(row, Mapping) else self._named_values(row)
        if named is None:
            values = list(row) if np.ndim(row) else [row]
            return [values]
        if absent := [name for name in self.levels if name not in map(str, named)]:
            raise DataError(
                f"the covariates lack {absent[0]!r}: they have {list(named)[:20]}, and the model "
                f"has {list(self.levels)[:20]}"
            )
        return {name: [value] for name, value in named.items()}

    def _named_values(self, row: Any) -> Mapping[Any, Any] | None:
        """The values of a named tuple, or of a Series that is a row and not a column."""
        if isinstance(row, tuple) and hasattr(row, "_fields"):
            return dict(zip(row._fields, row, strict=True)) if self.are_named else None
        labels = columns.index_of(row)
        if labels is None or np.ndim(row) != 1:
            return None
        if not set(self.levels) <= set(map(str, labels)):
            is_column = len(self.levels) == 1 and (len(row) > 1 or str(row.name) in self.levels)
            if is_column or not self.are_named:
                return None
            if not any(isinstance(label, str) for label in labels):
                return None
        if not labels.is_unique:
            raise DataError("two covariates have the same name")
        return dict(row.items())


def columns_of(table: Any) -> TableColumns:
    """Of a dict, a data frame of any library, a named column or an array."""
    if table is None:
        return TableColumns({}, are_named=True)

    if isinstance(table, Mapping) or hasattr(table, "columns"):
        keys = columns.keys_of(table)
        if len(set(map(str, keys))) < len(keys):
            raise DataError("two covariates have the same name")
        if len(keys) > _MANY_COLUMNS and columns.index_of(table) is not None:
            return TableColumns(_of_wide_frame(table), are_named=True)
        by_name = {str(key): table[key] for key in keys}
        columns.check_aligned(**by_name)
        return TableColumns(by_name, are_named=True)
    if getattr(table, "name", None):
        return TableColumns({str(table.name): table}, are_named=True)

    array = columns.as_array(table, "covariates")
    if array.ndim == 1:
        return TableColumns({"x0": table}, are_named=False)
    if array.ndim != 2:
        raise DataError(f"covariates must be a table, not of shape {array.shape}")
    if array.shape[1] > _MOST_WITH_RIDGE:
        raise DataError(
            f"there are {array.shape[1]:,} covariates; the limit is {MOST_COEFFICIENTS:,}, and "
            f"with ridge {_MOST_WITH_RIDGE:,}"
        )
    return TableColumns({f"x{j}": column for j, column in enumerate(array.T)}, are_named=False)


def _of_wide_frame(frame: Any) -> dict[str, Any]:
    """pandas gives the numbers of one type all at once."""
    positions_by_type = defaultdict(list)
    for position, dtype in enumerate(frame.dtypes):
        is_plain = isinstance(dtype, np.dtype) and dtype.kind in "fiub"
        positions_by_type[dtype if is_plain else None].append(position)

    found = {position: frame.iloc[:, position] for position in positions_by_type.pop(None, [])}
    for positions in positions_by_type.values():
        numbers = frame.iloc[:, positions].to_numpy()
        found.update(zip(positions, numbers.T, strict=True))
    return {str(key): found[position] for position, key in enumerate(frame.columns)}


def levels_of(name: str, column: Any) -> list[Any] | None:
    """The levels in use, in the order of a category's own, or else sorted; None for numbers."""
    if type(column) is np.ndarray and column.dtype.kind == "f":  # as thousands of columns may be
        return None
    declared = declared_levels(column)
    array = columns.as_array(column, name)
    if declared is None and array.dtype.kind not in "OUS":
        return None
    values = array.tolist()
    present = {value for value in set(values) if not columns.is_missing(value)}
    words = {value for value in present if isinstance(value, str)}
    if present and declared is not None:
        return [level for level in declared if level in present]
    # Text among numbers is a typo, which reading the column as numbers will point out.
    return sorted(words) if words and words == present else None


def _warn_of_dates(name: str, column: Any, levels: list[Any]) -> None:
    is_dated = len(levels) > 2 and all(_DATE.fullmatch(str(level)) for level in levels)
    if is_dated and declared_levels(column) is None:
        warnings.warn(
            f"the covariate {name!r} holds dates as text, so each date is a level. For a trend, "
            "give the number of days since some date; a category ends this warning",
            stacklevel=6,
        )


def _numbers(name: str, column: Any) -> Floats:
    return columns.as_numbers(column, f"covariate {name!r}", copy=False)


def _codes(name: str, column: Any, levels: list[Any]) -> tuple[np.ndarray, columns.Check]:
    values = columns.as_array(column, name).tolist()
    code_of = {level: code for code, level in enumerate(levels)}
    codes = np.array([code_of.get(value, -1) for value in values])

    def complain(row: int) -> str:
        if columns.is_missing(values[row]):
            return f"covariate {name!r} is missing"
        return f"covariate {name!r} is {values[row]!r}, which is none of its levels {levels[:20]}"

    return codes, (codes < 0, complain)
