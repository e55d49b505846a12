"""Effects in several conditions, from a long table or a file for each, as one grid of cells."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from npmle.cli.columns import known_names
from npmle.cli.columns.analyses import uniquely_named
from npmle.cli.columns.effects import estimates, standard_errors
from npmle.cli.columns.effects.options import EffectOptions
from npmle.cli.columns.rows import first_line, require_complete
from npmle.cli.declaring import Heading, frozen
from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.printing.wording import counted
from npmle.problems.labels import warn_of_lookalikes
from npmle.problems.mixtures.joint.cells import MOST_CONDITIONS
from npmle.reading.grid import Texts
from npmle.reading.table import Table

CONDITIONS = Heading(
    "several conditions",
    "With --id, each effect is shrunk together with its values in the other conditions. Give one\n"
    "long table and --condition, or a file for each condition.",
)


@frozen
class ConditionOptions(EffectOptions):
    id: str | None = CONDITIONS.value("A,B", "the column, or columns, that name an effect")
    condition: str | None = CONDITIONS.value("COLUMN", "its tissue, cell type or time")

    def combinable_columns(self) -> list[str | None]:
        return [*super().combinable_columns(), self.id, self.condition]

    def expected_columns(self) -> list[str | None]:
        return [self.id, self.condition, *super().expected_columns()]


class LongRows(NamedTuple):
    """What is read of one file. Each row is one effect in one condition."""

    identifiers: Texts
    conditions: Texts
    x: Floats
    scale: Floats
    columns: dict[str, Floats]
    """Those that were read, as they stand in the file."""
    alleles: Texts | None
    """Those whose effects are estimated, if a column has them."""


def condition_names(files: list[str]) -> list[str]:
    """The files' names without their endings; with their folders too, where those are needed."""
    paths = [Path(file.removesuffix(".gz")) for file in files]
    for names in ([path.stem for path in paths], [str(path.parent / path.stem) for path in paths]):
        if len(set(names)) == len(names):
            return names
    repeated = next(name for name in names if names.count(name) > 1)
    raise DataError(f"two files give the condition {repeated!r}")


def read_long(options: ConditionOptions, table: Table, condition: str) -> LongRows:
    """`condition` is that of all the rows, unless a column says otherwise."""
    assert options.id is not None
    require_complete(options, table, names=[options.id, options.condition])
    # The checks of a table of effects hold within each condition.
    effects = estimates.read(replace(options, by=options.condition), table)

    identifiers = table.cells(options.id)
    if options.condition is None:
        conditions = Texts([condition], np.zeros(len(table), np.int64))
    else:
        conditions = table.cells(options.condition)
        warn_of_lookalikes(conditions.distinct, f"the column {options.condition!r}")
    _refuse_repeats(options, table, identifiers, conditions)

    is_faulty = (effects.scale <= 0) & ~np.isnan(effects.x)
    if is_faulty.any():
        fault = f"the standard error is {effects.scale[is_faulty][0]:g}; it must be positive"
        raise DataError(f"{first_line(table, is_faulty)}: {fault}")
    scale = effects.scale
    if effects.df is not None:
        scale = standard_errors.as_normal(table, effects.x, scale, effects.df)
    return LongRows(identifiers, conditions, effects.x, scale, effects.columns, _alleles(table))


def _alleles(table: Table) -> Texts | None:
    for known in known_names.EFFECT_ALLELES:
        for name in uniquely_named(table):
            if known_names.is_one_of(name, [known]):
                cells = table.cells(name)
                return cells.replaced(str(text).upper() for text in cells.distinct)
    return None


def warn_of_other_alleles(parts: list[LongRows], grid: "CellGrid") -> None:
    """The effect of one allele is minus that of the other."""
    columns = [part.alleles for part in parts if part.alleles is not None]
    if len(columns) < len(parts):
        return
    codes = _joined(columns).codes
    of_identifier = np.empty(len(grid.identifiers), np.int64)
    of_identifier[grid.rows] = codes
    differing = np.unique(grid.rows[codes != of_identifier[grid.rows]])
    if len(differing):
        count = counted(len(differing), "identifier")
        warnings.warn(
            f"the effect allele differs between the conditions for {count}, "
            f"such as {grid.identifiers[differing[0]]!r}, so their signs do not compare; give "
            "every condition the same allele",
            stacklevel=2,
        )


def _refuse_repeats(
    options: ConditionOptions, table: Table, identifiers: Texts, conditions: Texts
) -> None:
    cells = identifiers.codes * len(conditions.distinct) + conditions.codes
    _, firsts, numbers = np.unique(cells, return_index=True, return_inverse=True)
    is_repeat = firsts[numbers] != np.arange(len(cells))
    if not is_repeat.any():
        return
    row = int(is_repeat.argmax())
    remedy = "--id A,B takes several columns, and --where keeps some rows"
    if not (options.condition or options.more_files):
        remedy = "if a column has the conditions, name it with --condition"
    raise DataError(
        f"line {table.line(row)}: the identifier {identifiers.in_row(row)!r} repeats within the "
        f"condition {conditions.in_row(row)!r}, first on line "
        f"{table.line(int(firsts[numbers[row]]))}; {remedy}"
    )


class CellGrid(NamedTuple):
    """A row for each identifier, and a column for each condition, in order of appearance."""

    identifiers: list[str]
    conditions: list[str]
    x: Floats
    scale: Floats
    rows: Indices
    """For each row of the files in turn, where its cell is."""
    columns: Indices

    @classmethod
    def of(cls, parts: list[LongRows]) -> "CellGrid":
        identifiers, rows = _joined([part.identifiers for part in parts])
        conditions, columns = _joined([part.conditions for part in parts])
        if len(conditions) > MOST_CONDITIONS:
            raise DataError(
                f"there are {len(conditions):,} conditions, and the limit is {MOST_CONDITIONS}"
            )
        x, scale = np.full((2, len(identifiers), len(conditions)), np.nan)
        x[rows, columns] = np.concatenate([part.x for part in parts])
        scale[rows, columns] = np.concatenate([part.scale for part in parts])
        return cls(identifiers, conditions, x, scale, rows, columns)

    def notes(self) -> list[str]:
        notes = []
        if absent := self.x.size - len(self.rows):
            notes.append(
                f"an identifier is absent from a condition in {absent:,} of the "
                f"{self.x.size:,} cells; those count as missing"
            )
        is_empty = np.isnan(self.x + self.scale)[self.rows, self.columns]
        if is_empty.any():
            notes.append(
                f"a value is lacking in {counted(int(is_empty.sum()), 'row')}, whose results come "
                "from the other conditions alone"
            )
        return notes

    def isolated_conditions(self) -> list[str]:
        """Those that have hardly any identifier in common with another."""
        is_shared = np.bincount(self.rows)[self.rows] > 1
        shares = np.bincount(self.columns, is_shared) / np.bincount(self.columns)
        return [name for name, share in zip(self.conditions, shares, strict=True) if share < 0.05]


def _joined(columns: list[Texts]) -> Texts:
    """One below the other, without any text that no row has."""
    offsets = np.cumsum([0] + [len(each.distinct) for each in columns[:-1]])
    codes = np.concatenate([each.codes + at for each, at in zip(columns, offsets, strict=True)])
    texts = [str(text) for each in columns for text in each.distinct]
    merged = Texts.of(texts)  # several files may have the same text
    return merged.at(codes)
