"""The options that all commands share. Any other is declared beside the code that reads it."""

from collections.abc import Mapping, Sequence
from dataclasses import field

from npmle.cli.declaring import Heading, frozen
from npmle.reading.table import Table

_FITTING = Heading("fitting", place=2)
_OUTPUT = Heading("output", place=2)
_READING = Heading("reading, where the file does not say", place=2)


@frozen
class Options:
    """What the user typed. A subclass adds fields, and overrides the facts that they change."""

    file: str
    more_files: Sequence[str] = ()
    """For a command that `takes_several`."""

    weights: str | None = _FITTING.value("COLUMN", "how many subjects each row stands for")
    by: str | None = _FITTING.value("A,B", "fit each group, or each combination, on its own")
    where: tuple[str, ...] = _FITTING.repeated(
        "COLUMN=A,B",
        'keep the rows with one of these values; or compare, as in "age>=65", with >, <, >=, '
        "<= or !=; if repeated, all must hold",
    )
    drop_missing: bool = _FITTING.switch("leave out incomplete rows, and say which")
    algorithm: str | None = _FITTING.value("NAME", "default: the fastest that fits")
    tol: float = _FITTING.value(
        "TOL", "gap allowed for each subject (default: 1e-9)", parse=float, default=1e-9
    )
    max_iter: int | None = _FITTING.value("N", "most iterations", parse=int)

    json: bool = _OUTPUT.switch("print one JSON object in place of the summary")
    out: str | None = _OUTPUT.value("FILE", "write the estimate as .csv, .tsv, .xlsx or .json")
    plot: str | None = _OUTPUT.value("FILE", "write a plot as .png, .svg or .pdf")

    separator: str | None = _READING.value("CHAR", "such as , or ; or tab or space")
    decimal: str | None = _READING.value("MARK", "the decimal mark: . or ,", choices=(".", ","))
    encoding: str | None = _READING.value("NAME", "such as cp1250")
    header: int | None = _READING.value(
        "LINE", "the line that holds the column names; 0 for none", parse=int
    )
    missing: tuple[str, ...] = _READING.repeated(
        "WORD", "one more word or number for a missing value; may be repeated"
    )
    sheet: str | None = _READING.value("NAME", "the sheet of a workbook")
    dates: str | None = _READING.value(
        None, "whether the day or the month comes first", choices=("dmy", "mdy")
    )

    combinations: Mapping[str, list[str]] = field(default_factory=dict)
    """The parts of each column that `--by A,B` or the like made. Only the file can tell."""

    @property
    def weight_column(self) -> str | None:
        return self.weights

    def combinable_columns(self) -> list[str | None]:
        """The values of the options that may name a combination of columns."""
        return [self.by]

    def expected_columns(self) -> list[str | None]:
        """Names that the file may have. They show the reader which line is the header."""
        return [self.weights, self.by]


def is_constant(text: str, table: Table) -> bool:
    """Whether an option that takes a column or a number has a number."""
    try:
        float(text)
    except ValueError:
        return False
    return text not in table
