"""The columns that say which rows are events, and notes where a name suggests another reading."""

import argparse
import re

import numpy as np

from npmle.framework.arrays import Flags
from npmle.framework.errors import DataError
from npmle.reading.grid import key
from npmle.reading.table import Table

_SAYS_EVENT = re.compile(r"(is_?)?(event|status|death|dead|died|fail|relapse|observed|detect).*")
_SAYS_CENSORED = re.compile(r"(.*[_. ]|is)?(cnsr|cens|alive|surviv|non_?detect|below|bdl).*")
_NO_CAUSE = re.compile(r"0([.,]0*)?|no|none|no event|alive|cens(or(ed|ing)?)?")
_NO = ("0", "no", "n", "false", "f")


def event_flags(
    args: argparse.Namespace, table: Table, names: dict[str, str], by_cause: bool
) -> Flags:
    """True for an event, or a value that was detected."""
    role = next(role for role in ("censored", "event", "occurred", "detected") if role in names)
    name = names[role]
    if by_cause:
        return _has_cause(table, name)
    flags = table.is_zero(name) if role == "censored" else table.flags(name, args.event_value)
    zero_is_event = role == "censored" or key(args.event_value or "") in _NO
    says_censored = _SAYS_CENSORED.fullmatch(key(name))
    if zero_is_event and not says_censored and _SAYS_EVENT.fullmatch(key(name)):
        table.note(f"{name!r} sounds like a flag of events, but its zeros are read as the events")
    elif (
        says_censored and not zero_is_event and key(args.event_value or "1") in ("1", "yes", "true")
    ):
        remedy = f"--censored {name} reads it the other way" if role == "event" else "check that"
        use = "a detected value" if role == "detected" else "an event"
        table.note(f"{name!r} sounds like a flag of censoring, but 1 is read as {use}; {remedy}")
    elif role == "censored" and not args.censored:
        table.note(f"a zero in {name!r} is read as an event, and any other code as censoring")
    return flags


def _has_cause(table: Table, name: str) -> Flags:
    """Where no flag says which rows are censored, the cause must."""
    texts = table.text(name)
    distinct = list(dict.fromkeys(texts.tolist()))
    none = [text for text in distinct if _NO_CAUSE.fullmatch(key(text))]
    if none and any(lacking := table.missing(name, as_label=True) & ~np.isin(texts, none)):
        line = table.line(int(lacking.argmax()))
        raise DataError(
            f"line {line}, column {name!r}: the cause is missing, and censoring is {none[0]!r}"
        )
    if (
        not none
        and (declared := table.declared_levels(name))
        and getattr(declared[0], "code", 1) == 0
    ):
        none = [str(declared[0])]
    events = ~(np.isin(texts, none) | table.missing(name, as_label=True))
    read = " and ".join(map(repr, none)) or ("no cause" if events.all() else "a missing cause")
    table.note(
        f"in {name!r}, {read} is read as censoring; --event names a flag that says otherwise"
    )
    return events


def note_unused_flags(
    args: argparse.Namespace, table: Table, names: dict[str, str], others: list[str | None]
) -> None:
    if set(names) - {"left", "right", "interval"}:
        return
    used = {key(name) for name in (*names.values(), *others, args.by, args.weights) if name}
    for column in table.columns:
        censoring = _SAYS_CENSORED.fullmatch(key(column))
        if key(column) not in used and (censoring or _SAYS_EVENT.fullmatch(key(column))):
            option = f"--{'censored' if censoring else 'event'} {column}"
            remedy = f"; {option} would use it" if "left" in names else ""
            table.note(
                f"the column {column!r} is not used, so every row with a right end counts as an "
                f"event{remedy}"
            )
