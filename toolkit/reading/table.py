"""A table whose columns are converted on request, with errors that name the line."""

import math
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.reading import dates, intervals, numbers
from npmle.reading.grid import Grid, SomeRows, Texts, key, sampled_cells
from npmle.reading.numbers import MISSING, NumberReader, UnreadableError, ValueLabel

_FLAGS = dict.fromkeys(["true", "t", "yes", "y"], 1.0) | dict.fromkeys(
    ["false", "f", "no", "n"], 0.0
)
_DAY = 86400


class Table:
    """What `read_table` returns. Column names match in any letter case and spacing."""

    def __init__(
        self,
        grid: Grid,
        notes: list[str],
        decimal: str | None,
        date_order: str | None,
        doubt_points: bool,
    ) -> None:
        self._grid, self._decimal, self._date_order = grid, decimal, date_order
        self._doubt_points = doubt_points
        self.notes = notes
        """What the reader assumed, where a file does not say."""
        self._positions = [
            j for j, name in enumerate(grid.names) if name or any(row[j] for row in grid.sample)
        ]
        self.columns = [grid.names[j] or f"(column {j + 1})" for j in self._positions]

    def __len__(self) -> int:
        return self._grid.rows

    def __contains__(self, name: str) -> bool:
        return key(name) in map(key, self.columns)

    def __repr__(self) -> str:
        return f"<Table: {len(self)} rows; columns {', '.join(self.columns)}>"

    def line(self, row: int) -> int:
        """The line of the file on which a row starts."""
        return self._grid.line(row)

    def lines(self, rows: np.ndarray, most: int = 20) -> str:
        """Some rows, for a message: "line 4, line 9"."""
        more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
        return ", ".join(f"line {self.line(int(row))}" for row in rows[:most]) + more

    def text(self, name: str) -> np.ndarray:
        """The cells as they stand, trimmed."""
        return self._texts(name).by_row()

    def numbers(self, name: str, also_missing: Collection[str] = ()) -> Floats:
        """Floats, with NaN for a missing value."""
        parsed = self._grid.parsed(self._position(name))
        if parsed is not None:
            return parsed
        texts = self._texts(name)
        read = self._number_reader(texts.distinct)
        if labels := [text for text in texts.distinct if isinstance(text, ValueLabel)]:
            listed = ", ".join(f"{label.code:g} is {label[:40]!r}" for label in labels[:5])
            self.note(f"{name!r} has value labels, and its codes are read as numbers: {listed}")
        return self._convert(name, texts, lambda t: math.nan if t in also_missing else read(t))

    def times(self, name: str, origin: str | None = None) -> Floats:
        """Numbers; or, given an `origin` column or date, the days since then."""
        if origin is None:
            return self.numbers(name)
        texts = self._texts(name)
        read, since_origin = self._clock(name, texts.distinct, origin)
        return since_origin(self._convert(name, texts, read))

    def intervals(
        self, name: str, origin: str | None = None, closed: str = "right"
    ) -> tuple[Floats, Floats, str]:
        """`left`, `right` and `closed`, from cells such as `(4, 8]`, `>12`, `<=3` and `5`."""
        texts = self._texts(name)
        typed = self._each(name, texts, intervals.split)
        ends = [end for interval in typed for end in interval[:2]]
        read, since_origin = self._clock(name, ends, origin)

        def convert(text: str) -> tuple[float, float, bool | None, bool | None]:
            left, right, has_left, has_right = intervals.split(text)
            try:
                first, last = read(left), read(right)
            except UnreadableError as error:
                raise UnreadableError(f"has an end that {error}") from None
            if first == last and False in (has_left, has_right):
                raise UnreadableError("is an empty interval")
            return first, last, has_left, has_right

        left, right, has_left, has_right = self._convert(name, texts, convert).T
        left, right = since_origin(left), since_origin(right)
        return intervals.one_convention(left, right, has_left, has_right, closed)

    def flags(self, name: str, event_value: str | None = None) -> np.ndarray:
        """Booleans from 0/1, true/false or yes/no; or true for `event_value` among any codes."""
        parsed = self._grid.parsed(self._position(name))
        if event_value is None and parsed is not None and np.isin(parsed, (0, 1)).all():
            return parsed == 1
        texts = self._texts(name)
        code = self._code_reader(texts)
        codes = self._each(name, texts, code)
        if event_value is not None:
            return self._has_code(name, texts, codes, event_value)

        def flag(text: str) -> bool:
            if code(text) not in (0, 1):
                raise UnreadableError(
                    "is not 0/1, true/false or yes/no; name the code of an event with --event-value"
                )
            return code(text) == 1

        flags = self._convert(name, texts, flag) == 1
        for text in texts.distinct:
            if isinstance(text, ValueLabel) and flag(text):
                self.note(f"in {name!r}, {text[:40]!r} is read as yes, or as the event")
        return flags

    def is_zero(self, name: str) -> np.ndarray:
        """Where a column of any codes says zero, no or false."""
        texts = self._texts(name)
        codes = self._each(name, texts, self._code_reader(texts))
        if not {0, 1} & set(codes):
            found = ", ".join(map(repr, texts.distinct[:6]))
            raise DataError(
                f"column {name!r} has {found}, and no 0, no or false; name the code of an event "
                "with --event and --event-value"
            )
        self._note_censored(name, texts, [code not in (0, 1) for code in codes], "besides 1, ")
        return np.array([code == 0 for code in codes])[texts.codes]

    def _code_reader(self, texts: Texts) -> Callable[[str], float | str]:
        read = self._number_reader(texts.distinct)

        def code(text: str) -> float | str:
            if isinstance(text, ValueLabel):
                return _FLAGS.get(text.lower(), text.code)
            if text.lower() in MISSING:
                raise UnreadableError("is missing, so it is neither an event nor censoring")
            try:
                return read(text)
            except UnreadableError:
                return _FLAGS.get(text.lower(), key(text))

        return code

    def _has_code(self, name: str, texts: Texts, codes: list[Any], value: str) -> np.ndarray:
        given = str(value).strip()
        labels = [text for text in texts.distinct if isinstance(text, ValueLabel)]
        spelled = (label for label in labels if key(given) in (key(label), f"{label.code:g}"))
        given = next(spelled, given)
        is_absent = given.lower() in MISSING and given not in labels
        event = None if is_absent else self._code_reader(texts)(given)
        if event not in codes:
            found = ", ".join(map(repr, texts.distinct[:6]))
            raise DataError(f"--event-value {value!r} is not in column {name!r}, which has {found}")
        if len(set(codes)) > 2:
            others = [code != event for code in codes]
            self._note_censored(
                name, texts, others, advice="; if some are other causes, see --cause"
            )
        return np.array([code == event for code in codes])[texts.codes]

    def _note_censored(
        self, name: str, texts: Texts, chosen: list[bool], lead: str = "", advice: str = ""
    ) -> None:
        counts = np.bincount(texts.codes)
        listed = [
            f"{str(texts.distinct[i])[:40]!r} ({counts[i]} row{'s' * int(counts[i] != 1)})"
            for i in np.flatnonzero(chosen)
        ]
        if listed:
            more = f" and {len(listed) - 20} more" if len(listed) > 20 else ""
            codes = ", ".join(listed[:20]) + more
            self.note(f"in {name!r}, {lead}these count as censored: {codes}{advice}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def missing(self, name: str, as_label: bool = False) -> np.ndarray:
        """Which cells are missing. As a label, "none" is a name like any other."""
        if (parsed := self._grid.parsed(self._position(name))) is not None:
            return np.isnan(parsed)
        words = MISSING - {"none"} if as_label else MISSING
        texts = self._texts(name)
        absent = [
            text.lower() in words and not isinstance(text, ValueLabel) for text in texts.distinct
        ]
        return np.array(absent)[texts.codes]

    def declared_levels(self, name: str) -> list[str] | None:
        """The order of a column's values, where value labels or an ordered category state it."""
        return self._grid.declared_levels(self._position(name))

    def leave_out(self, rows: np.ndarray) -> None:
        self._grid = SomeRows(self._grid, np.flatnonzero(~rows))

    def last_row(self) -> list[str]:
        return self._grid.cells(len(self) - 1)

    def listed(self) -> str:
        """The column names, for a message."""
        return ", ".join(repr(column[:40]) for column in self.columns[:30])

    def named_columns(self, besides: Iterable[str | None]) -> list[str]:
        """The columns that have a header, as row names do not, less those given."""
        taken = {self._position(name) for name in besides if name}
        names = self._grid.names
        return [names[j] for j in self._positions if names[j] and j not in taken]

    def all_columns(self, converted: dict[str, Any]) -> dict[str, Any]:
        """Every column under a name of its own: as converted, or else as text."""
        by_position = {self._position(name): values for name, values in converted.items()}
        columns: dict[str, Any] = {}
        for j, name in zip(self._positions, self.columns, strict=True):
            name = f"{name} (column {j + 1})" if name in columns else name
            columns[name] = by_position[j] if j in by_position else self._grid.texts(j).by_row()
        return columns

    def holds_numbers(self, name: str) -> bool:
        """Whether most of a column reads as numbers, so that the rest would be typos."""
        j = self._position(name)
        given = [row[j] for row in self._grid.sample if row[j].lower() not in MISSING]
        spelled = sum(map(numbers.is_number, given))
        return 2 * spelled >= len(given)

    def _position(self, name: str) -> int:
        for same in (str.__eq__, lambda a, b: key(a) == key(b)):
            matches = [
                j for j, c in zip(self._positions, self.columns, strict=True) if same(c, name)
            ]
            if len(matches) > 1:
                raise DataError(f"{len(matches)} columns are named {name!r}; rename all but one")
            if matches:
                return matches[0]
        raise DataError(f"there is no column {name!r}; the columns are {self.listed()}")

    def _texts(self, name: str) -> Texts:
        texts = self._grid.texts(self._position(name))
        for code, text in enumerate(texts.distinct):
            if isinstance(text, numbers.Uncalculated):
                raise DataError(
                    f"line {self.line(texts.first_row(code))}, column {name!r}: the formula "
                    f"{str(text)[:80]!r} was never calculated; open the workbook and save it"
                )
        return texts

    def _each(self, name: str, texts: Texts, convert: Callable[[str], Any]) -> list[Any]:
        values = []
        for code, text in enumerate(texts.distinct):
            try:
                values.append(convert(text))
            except UnreadableError as error:
                hint = ""
                if "not a number" in str(error) and dates.is_date(text):
                    hint = "; to count days from a column or a date, set --origin"
                where = f"line {self.line(texts.first_row(code))}, column {name!r}"
                raise DataError(f"{where}: {str(text)[:80]!r} {error}{hint}") from None
        return values

    def _convert(self, name: str, texts: Texts, convert: Callable[[str], Any]) -> Floats:
        return np.array(self._each(name, texts, convert), float)[texts.codes]

    @cached_property
    def _sampled_cells(self) -> list[str]:
        return sampled_cells(self._grid.sample)

    def _number_reader(self, texts: Iterable[str]) -> NumberReader:
        found = numbers.evidence(texts)
        if not found.marks and len((elsewhere := numbers.evidence(self._sampled_cells)).marks) == 1:
            found = elsewhere
        return NumberReader(self._decimal, found, self._doubt_points)

    def _clock(
        self, name: str, texts: list[str], origin: str | None
    ) -> tuple[Callable[[str], float], Callable[[Floats], Floats]]:
        """How to read a cell as a moment, and how to turn a column of moments into times."""
        read_number = self._number_reader(texts)
        if origin is None:
            return read_number, lambda times: times
        starts = self._texts(origin) if origin in self or not dates.is_date(origin) else None
        origins = [origin] if starts is None else starts.distinct
        order = self._date_order or dates.evident_order([*texts, *origins, *self._sampled_cells])

        def read(text: str) -> float:
            is_open = text.lower().lstrip("+-−") in MISSING | numbers.INFINITE
            return read_number(text) if is_open else dates.seconds(text, order)

        def read_origin(text: str) -> float:
            if not math.isfinite(moment := read(text)):
                raise UnreadableError("is missing, so the row has no origin")
            return moment

        try:
            start = read(origin) if starts is None else self._convert(origin, starts, read_origin)
        except UnreadableError as error:
            raise DataError(f"the origin {origin!r} {error}") from None

        def since_origin(moments: Floats) -> Floats:
            days = (moments - start) / _DAY
            if len(early := np.flatnonzero((days < 0) & (days > -np.inf))):
                where = f"{self.lines(early)}, column {name!r}"
                self.note(f"{where}: the date is before its origin, so the time is negative")
            return days

        return read, since_origin
