"""The options that all commands share."""

import argparse
import warnings
from typing import Any

from npmle.reading.files import EXAMPLES
from npmle.reading.table import Table


class OneValue(argparse.Action):
    """An option that takes one value. argparse would keep the last of several without a word."""

    def __call__(self, parser: Any, args: Any, value: Any, option: str | None = None) -> None:
        given = vars(args).setdefault("given_options", set())
        if self.dest in given and repr(getattr(args, self.dest)) != repr(value):
            warnings.warn(f"{option} takes one value, and only the last counts", stacklevel=1)
        given.add(self.dest)
        setattr(args, self.dest, value)


class ListOption(argparse.Action):
    """An option that takes a list, and adds up when it is repeated."""

    def __call__(self, parser: Any, args: Any, values: Any, option: str | None = None) -> None:
        earlier = getattr(args, self.dest) or []
        setattr(args, self.dest, [*earlier, *(each for each in values if each not in earlier)])


def add_common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, xlsx, Stata, SAS or Parquet, gzipped or not; - for standard input; or "
        f"example:NAME ({', '.join(EXAMPLES)})",
    )
    add = parser.add_argument_group("fitting").add_argument
    add("--weights", metavar="COLUMN", help="how many subjects each row stands for")
    add("--by", metavar="A,B", help="fit each group, or each combination, on its own")
    add(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=A,B",
        help='keep the rows with one of these values; or compare, as in "age>=65", with >, <, >=, '
        "<= or !=; if repeated, all must hold",
    )
    add("--drop-missing", action="store_true", help="leave out incomplete rows, and say which")
    add("--algorithm", metavar="NAME", help="default: the fastest that fits")
    add("--tol", type=float, default=1e-9, help="gap allowed for each subject (default: 1e-9)")
    add("--max-iter", type=int, metavar="N", help="most iterations")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("--out", metavar="FILE", help="write the estimate as .csv, .tsv, .xlsx or .json")
    add("--plot", metavar="FILE", help="write a plot as .png, .svg or .pdf")

    add = parser.add_argument_group("reading, where the file does not say").add_argument
    add("--separator", metavar="CHAR", help="such as , or ; or tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add(
        "--header",
        type=int,
        metavar="LINE",
        help="the line that holds the column names; 0 for none",
    )
    add(
        "--missing",
        action="append",
        default=[],
        metavar="WORD",
        help="one more word or number for a missing value; may be repeated",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--dates", choices=("dmy", "mdy"), help="whether the day or the month comes first")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def numbers(text: str) -> list[float]:
    return [float(number) for number in text.split(",")]


def is_constant(text: str, table: Table) -> bool:
    """Whether an option that takes a column or a number has a number."""
    try:
        float(text)
    except ValueError:
        return False
    return text not in table
