"""The columns that hold censored times, for `survival` and `odds`."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import npmle
from npmle.cli.report import labels, weights
from npmle.framework.arrays import Indices
from npmle.framework.errors import DataError
from npmle.reading.grid import key
from npmle.reading.table import Table

# Each way to give the times, in the order in which a file's own column names are tried.
_FORMS = (
    ("left", "right"),
    ("interval",),
    ("time", "event"),
    ("time", "occurred"),
    ("time", "kind"),
)
_ROLES = tuple(dict.fromkeys(role for form in _FORMS for role in form))


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "times",
        "Columns named like the first seven options, or status, need no option.",
    ).add_argument
    add("--left", metavar="COLUMN", help="the last time seen without the event")
    add("--right", metavar="COLUMN", help="the first time seen with it; empty or Inf if never")
    add("--interval", metavar="COLUMN", help="both in one cell: (4, 8], >12, <=3 or 5")
    add("--time", metavar="COLUMN", help="one time, explained by one of the next three")
    add("--event", metavar="COLUMN", help="1 for an event at that time, 0 for none by then")
    add("--occurred", metavar="COLUMN", help="1 for an event at some time up to then")
    add("--kind", metavar="COLUMN", help="exact, right or left")
    add("--event-value", metavar="CODE", help="the code of an event, if not 1, true or yes")
    add("--closed", choices=("right", "both", "left"), help="ends that belong (default: right)")
    add("--entry", metavar="COLUMN", help="when each subject came under observation")
    add("--given", type=float, metavar="TIME", help="the curve of those who survive past this")
    add("--origin", metavar="COLUMN|DATE", help="times are dates; count days from this")


def column_names(args: argparse.Namespace) -> list[str]:
    return [getattr(args, role) or role for role in (*_ROLES, "entry")]


def find_columns(args: argparse.Namespace, table: Table) -> dict[str, str]:
    """The column for each role in the form that the options or the file's names point to."""
    names = {role: getattr(args, role) or role for role in _ROLES}
    if not args.event and "event" not in table and "status" in table:
        names["event"] = "status"
    given = {role for role in _ROLES if getattr(args, role)}
    forms = [form for form in _FORMS if given <= set(form)]
    if not forms:
        raise DataError(f"{' and '.join(f'--{role}' for role in sorted(given))} do not go together")
    present = [form for form in forms if all(names[role] in table for role in form)]
    if not present and not given:
        raise DataError(
            "name the columns of times with --left and --right, --time and --event, or --interval; "
            f"the columns are {table._listed()}"
        )
    return {role: names[role] for role in (present or forms)[0]}


def builder(args: argparse.Namespace, table: Table) -> Callable[[Indices], Any]:
    """A function from rows of the table to their censored problem."""
    names = find_columns(args, table)
    if args.closed and "time" in names:
        raise DataError("--closed is for --left and --right, or --interval")
    if args.event_value and not {"event", "occurred"} & set(names):
        raise DataError("--event-value is for --event or --occurred")
    model: Any = npmle.IntervalCensored
    settings: dict[str, Any] = {}
    second: np.ndarray
    if "interval" in names:
        first, second, settings["closed"] = table.intervals(
            names["interval"], args.origin, args.closed or "right"
        )
    elif "left" in names:
        first, second = (table.times(names[end], args.origin) for end in ("left", "right"))
        settings["closed"] = args.closed or "right"
        for end, values in (("left", first), ("right", second)):
            if np.isnan(values).all():
                table.notes.append(f"{names[end]!r} has no values, so every {end} end is open")
    else:
        first = table.times(names["time"], args.origin)
        if "kind" in names:
            model = npmle.DoublyCensored
            second = np.array([kind.lower() for kind in labels(table, names["kind"])], object)
        else:
            model = npmle.RightCensored if "event" in names else npmle.CurrentStatus
            second = table.flags(names.get("event") or names["occurred"], args.event_value)
    by_row = {"weights": weights(args, table)}
    if args.entry or args.given is not None:
        if model not in (npmle.IntervalCensored, npmle.RightCensored):
            raise DataError("delayed entry is not supported with --occurred or --kind")
        settings["given"] = args.given
    if args.entry:
        by_row["entry"] = table.times(args.entry, args.origin)
    elif "entry" in table and key(args.origin or "") != "entry":
        table.notes.append("no row is taken to enter late; --entry entry would use that column")

    def build(rows: Indices) -> Any:
        chosen = {name: values[rows] for name, values in by_row.items()}
        return model(first[rows], second[rows], **chosen, **settings)

    return build
