"""What a command is, and the steps that every one takes: read, run, write and print."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

from npmle.cli.columns.combinations import join_columns
from npmle.cli.columns.conditions import keep_where
from npmle.cli.columns.rows import note_total_row
from npmle.cli.options import Options
from npmle.cli.output import writing
from npmle.cli.output.messages import about_group
from npmle.cli.output.report import Output, deliver
from npmle.framework.errors import DataError
from npmle.reading.files import read_table
from npmle.reading.table import Table

ItsOptions = TypeVar("ItsOptions", bound=Options)


class Command(NamedTuple, Generic[ItsOptions]):
    """A question about a file, with its options and the function that answers it.

    The module of each name in `commands.NAMES` ends with one, called `COMMAND`.
    """

    question: str
    """What it answers, for `--help`."""
    example: str
    options: type[ItsOptions]
    run: Callable[[ItsOptions, Table], Output]
    """Fits the rows that `--where` has kept. It neither prints nor writes."""
    takes_several: bool = False
    """Whether more files may follow the first. `run` reads those with `read_rows`."""


def run_command(command: Command[ItsOptions], options: ItsOptions) -> Output:
    writing.check_targets(options.file, options.out, options.plot)
    with about_file(options, options.file):
        options, table = read_rows(options)

    output = command.run(options, table)
    text = deliver(output, options)  # which writes any files
    for note in table.notes:
        writing.say(sys.stderr, f"npmle: note: {note}")
    writing.say(sys.stdout, text)
    return output


def read_rows(options: ItsOptions) -> tuple[ItsOptions, Table]:
    table = _read(options)
    # These steps change the table: they drop rows, and add columns and notes.
    keep_where(options, table)
    note_total_row(table)
    return join_columns(options, table), table


@contextmanager
def about_file(options: Options, file: str) -> Iterator[None]:
    """Where there are several files, errors and warnings within it name this one."""
    if not options.more_files:
        yield
        return
    try:
        with about_group(file):
            yield
    except DataError as error:
        raise DataError(f"{file}: {error}") from None


def _read(options: Options) -> Table:
    return read_table(
        options.file,
        expect=[name for name in options.expected_columns() if name],
        separator=options.separator,
        decimal=options.decimal,
        encoding=options.encoding,
        dates=options.dates,
        header=options.header,
        sheet=options.sheet,
        missing=options.missing,
    )
