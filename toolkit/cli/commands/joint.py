"""`npmle shrink --id`: shrinkage across conditions."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import npmle
from npmle.cli.columns.effects.conditions import (
    CONDITIONS,
    CellGrid,
    ConditionOptions,
    LongRows,
    condition_names,
    read_long,
    warn_of_other_alleles,
)
from npmle.cli.command import about_file, read_rows
from npmle.cli.declaring import frozen
from npmle.cli.groups import GroupFit
from npmle.cli.options import Options
from npmle.cli.output import writing
from npmle.cli.output.posteriors import input_columns, with_added
from npmle.cli.output.report import Output
from npmle.framework.errors import DataError
from npmle.framework.printing.text import format_table
from npmle.framework.printing.wording import and_more, counted
from npmle.reading.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from npmle.results import JointPrior

_STRAY = 0.05  # the rows of a condition, beside those of the fullest
_MOST_NAMED = 3  # files, in a note


@frozen
class JointOptions(ConditionOptions):
    patterns: str | None = CONDITIONS.value(
        None, "of sharing (default: learn)", choices=("learn", "canonical")
    )
    correlation: str | None = CONDITIONS.value(
        None, "of the errors, as from shared samples (default: fit)", choices=("fit", "none")
    )
    save_prior: str | None = CONDITIONS.value("FILE", "write the fitted prior as .json")
    load_prior: str | None = CONDITIONS.value("FILE", "apply a saved prior, in place of a fit")

    def first_of_conditions(self) -> str | None:
        """In words, the first thing typed that is only for several conditions."""
        typed = {
            "--id": self.id,
            "--condition": self.condition,
            "a second file": self.more_files,
            "--patterns": self.patterns,
            "--correlation": self.correlation,
            "--save-prior": self.save_prior,
            "--load-prior": self.load_prior,
        }
        return next((words for words, value in typed.items() if value), None)


def run(options: JointOptions, table: Table, null_weight: float) -> Output:
    _check_options(options)
    loaded = npmle.load_prior(options.load_prior) if options.load_prior else None
    tables, parts = _read_files(options, table)
    grid = CellGrid.of(parts)
    _comment_on(grid, options, table)
    warn_of_other_alleles(parts, grid)

    with _naming_effects(grid):
        if loaded is None:
            fits = [_fit(options, grid, null_weight)]
            prior = fits[0].result.estimate
            posteriors = _Posteriors(prior, new_rows={})
        else:
            fits = []
            prior = loaded
            grid = _among_those_of(prior, grid, table)
            posteriors = _Posteriors(prior, new_rows=_frames(grid))
            posteriors.arrays()  # which checks the rows

    columns = partial(_columns, options, tables, parts, grid, posteriors)
    output = Output(fits, {}, columns, posteriors.draw)
    output.values = {"null": prior.null, "conditions": grid.conditions}
    output.values["correlation"] = np.asarray(prior.correlation)
    if loaded is not None:
        output.values["estimate"] = prior.table_columns()
        output.summary = partial(_summary_of_loaded, options, prior, grid)
    if options.save_prior:
        output.save = partial(prior.save, options.save_prior)
    if not options.out and not options.json:
        table.note("--out FILE writes each row's posterior")
    return output


def _check_options(options: JointOptions) -> None:
    if not options.id:
        raise DataError(
            f"{options.first_of_conditions()} needs --id, the column that names an effect in "
            "every condition"
        )
    if options.condition == options.id:
        raise DataError("--id and --condition name the same column")
    if options.condition and options.more_files:
        raise DataError("give one table with --condition, or a file for each condition without it")
    if options.load_prior:
        of_a_fit = {
            "--patterns": options.patterns,
            "--correlation": options.correlation,
            "--save-prior": options.save_prior,
            "--algorithm": options.algorithm,
            "--max-iter": options.max_iter,
            "--tol": None if options.tol == Options.tol else options.tol,
        }
        for flag, value in of_a_fit.items():
            if value is not None:
                raise DataError(f"{flag} does not go with --load-prior, which fits nothing")

    for source in filter(None, [options.file, *options.more_files, options.load_prior]):
        writing.check_targets(source, options.out, options.plot)
        if options.save_prior:
            writing.check_target("--save-prior", options.save_prior, (".json",), source)
    if options.save_prior and options.out and writing.is_one_file(options.save_prior, options.out):
        raise DataError("--out and --save-prior name the same file")


def _read_files(options: JointOptions, first: Table) -> tuple[list[Table], list[LongRows]]:
    """The notes of all the files go to the first table, from which they are printed."""
    files = [options.file, *options.more_files]
    tables: list[Table] = []
    parts = []
    for file, condition in zip(files, condition_names(files), strict=True):
        with about_file(options, file):
            table = read_rows(replace(options, file=file))[1] if tables else first
            parts.append(read_long(options, table, condition))
        tables.append(table)

    files_by_note: dict[str, list[str]] = {}
    for file, table in zip(files, tables, strict=True):
        for note in table.notes:
            files_by_note.setdefault(note, []).append(file)
    first.notes.clear()
    for note, of_note in files_by_note.items():
        named = ", ".join(of_note[:_MOST_NAMED]) + and_more(len(of_note), _MOST_NAMED)
        first.note(note if len(of_note) == len(files) else f"{named}: {note}")
    return tables, parts


def _comment_on(grid: CellGrid, options: JointOptions, table: Table) -> None:
    for note in grid.notes():
        table.note(note)
    sizes = np.bincount(grid.columns)
    if sizes.min() < _STRAY * sizes.max():
        warnings.warn(
            f"the condition {grid.conditions[sizes.argmin()]!r} has only "
            f"{counted(int(sizes.min()), 'row')}, and another has {sizes.max():,}; it may be a "
            "misspelling, or cut to its significant rows",
            stacklevel=2,
        )
    if len(grid.conditions) > 1 and (apart := grid.isolated_conditions()):
        warnings.warn(
            f"the condition {apart[0]!r} has hardly any {options.id!r} in common with another, so "
            "little is shared with it; see whether the identifiers are written alike",
            stacklevel=2,
        )


@contextmanager
def _naming_effects(grid: CellGrid) -> Iterator[None]:
    """Let a model's errors speak of an identifier, not of a position in the grid."""
    try:
        yield
    except DataError as error:
        if error.row is None:
            raise
        raise DataError(f"{grid.identifiers[error.row]!r}: {error.reason}") from None


def _frames(grid: CellGrid) -> dict[str, Any]:
    import pandas

    index = pandas.Index(grid.identifiers)
    x = pandas.DataFrame(grid.x, index, grid.conditions, copy=False)
    return {"x": x, "scale": grid.scale}


def _fit(options: JointOptions, grid: CellGrid, null_weight: float) -> GroupFit:
    problem = npmle.JointShrinkage(
        **_frames(grid),
        patterns=options.patterns or "learn",
        correlation=None if options.correlation == "none" else "fit",
        null_weight=null_weight,
    )
    result = npmle.solve(problem, options.algorithm, tol=options.tol, max_iter=options.max_iter)
    return GroupFit(None, np.arange(len(grid.rows)), result, labels={})


def _among_those_of(prior: JointPrior, grid: CellGrid, table: Table) -> CellGrid:
    """With a column of missing cells for each condition of the prior that the files lack."""
    if prior.conditions is None:
        raise DataError(
            "--load-prior needs a prior whose conditions have names; fit it to a data frame"
        )
    if unknown := [name for name in grid.conditions if name not in prior.conditions]:
        raise DataError(
            f"the condition {unknown[0]!r} is none of the prior's: {prior.conditions[:20]}"
        )
    absent = [name for name in prior.conditions if name not in grid.conditions]
    if not absent:
        return grid
    table.note(f"the prior also has {', '.join(map(repr, absent))}, whose cells count as missing")
    widen = partial(np.pad, pad_width=((0, 0), (0, len(absent))), constant_values=np.nan)
    return grid._replace(
        conditions=grid.conditions + absent, x=widen(grid.x), scale=widen(grid.scale)
    )


def _summary_of_loaded(options: JointOptions, prior: JointPrior, grid: CellGrid) -> str:
    heading = f"The prior of {options.load_prior}, applied to {len(grid.identifiers):,} effects"
    return "\n".join([heading, "", format_table(prior.table_columns()), *prior.table_notes()])


class _Posteriors:
    """Of the fitted rows, unless `new_rows` has the arguments `x` and `scale`."""

    def __init__(self, prior: JointPrior, new_rows: dict[str, Any]) -> None:
        self._prior = prior
        self._new_rows = new_rows
        self._arrays: dict[str, np.ndarray] = {}

    def arrays(self) -> dict[str, np.ndarray]:
        """By the names of their columns in the output."""
        if not self._arrays:
            found = map(np.asarray, self._prior.posteriors(**self._new_rows))
            self._arrays = dict(zip(("posterior_mean", "posterior_sd", "lfsr"), found, strict=True))
        return self._arrays

    def draw(self, figure: Figure) -> None:
        height = np.clip(0.2 * len(self._prior.correlation), 4.6, 10)
        figure.set_size_inches(7 + 2 * height, height)
        for ax, kind in zip(figure.subplots(1, 3), ("weights", "sharing", "effect"), strict=True):
            self._prior.plot(ax, kind=kind, **self._new_rows)


def _columns(
    options: JointOptions,
    tables: list[Table],
    parts: list[LongRows],
    grid: CellGrid,
    posteriors: _Posteriors,
) -> dict[str, np.ndarray]:
    """The rows of the files, one below the other, with their posteriors beside them."""
    of_files = [
        input_columns(options, table, part.columns)
        for table, part in zip(tables, parts, strict=True)
    ]
    columns = {}
    for name in dict.fromkeys(name for each in of_files for name in each):
        pieces = zip(of_files, tables, strict=True)
        columns[name] = np.concatenate(
            [each.get(name, np.full(len(table), np.nan)) for each, table in pieces]
        )

    if not options.condition:
        if "condition" in columns:  # the new column keeps its name, since programs look for it
            columns = with_added(columns, {"condition_given": columns.pop("condition")})
        columns["condition"] = np.array(grid.conditions, object)[grid.columns]
    added = {name: each[grid.rows, grid.columns] for name, each in posteriors.arrays().items()}
    return with_added(columns, added)
