"""The options that all commands share."""

import argparse

from npmle.reading.files import EXAMPLES
from npmle.reading.table import Table


def add_common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, TSV, xlsx, Stata, SAS or Parquet, gzipped or not; - for standard input; or "
        f"example:NAME ({', '.join(EXAMPLES)})",
    )
    add = parser.add_argument_group("fitting").add_argument
    add("--weights", metavar="COLUMN", help="how many subjects each row stands for")
    add("--by", metavar="COLUMN", help="fit each group on its own")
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
