"""Reading tables of estimates and standard errors, with a column for each condition."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.errors import DataError
from npmle.problems import columns
from npmle.problems.columns import keys_of, shown

MOST_CONDITIONS = 200
# Past these, the differences in `densities.py` would lose their digits or overflow.
_FURTHEST = 1e6  # an estimate, in standard errors
_MOST_PRECISE = 1e6  # a cell, beside the typical one of its condition
_LEAST_SCALE = 1e-40
_MOST_TYPICAL_SCALE = 1e40


class EffectCells(NamedTuple):
    """A row for each effect. A missing cell has the estimate zero, with an infinite error."""

    x: Floats
    scale: Floats

    def part(self, rows: Indices | slice) -> "EffectCells":
        return EffectCells(self.x[rows], self.scale[rows])

    def z(self) -> Floats:
        return self.x / self.scale

    def present(self) -> Flags:
        return self.scale < np.inf


class CellLabels(NamedTuple):
    """How a user's table named its rows and conditions. An array names neither."""

    index: Any
    conditions: list[Any] | None

    def order_among(self, others: list[Any] | None, count: int) -> Indices:
        """Where each of these conditions stands among the same ones in another order."""
        if self.conditions is None or others is None:
            return np.arange(count)
        return positions_of(self.conditions, others, "the prior")

    def framed(self, values: Floats) -> Any:
        if self.conditions is None:
            return values
        import pandas

        return pandas.DataFrame(values, self.index, self.conditions, copy=False)


def read_cells(x: Any, scale: Any) -> tuple[EffectCells, CellLabels]:
    """`scale` is a table like `x`, one number for each condition, or one for all."""
    values, names = numeric_table(x, "x")
    if values.ndim != 2:
        raise DataError(
            f"x must have a row for each effect and a column for each condition, not the shape "
            f"{values.shape}"
        )
    count = values.shape[1]
    if not 0 < count <= MOST_CONDITIONS:
        raise DataError(
            f"there are {count:,} conditions, and there must be from 1 to {MOST_CONDITIONS}; the "
            "conditions are the columns of x"
        )
    labels = CellLabels(columns.index_of(x), names)
    errors = _errors(scale, values.shape, labels)
    _check(values, errors, names)

    is_missing = np.isnan(values) | ~(errors < np.inf)
    values[is_missing] = 0.0
    errors[is_missing] = np.inf
    return EffectCells(values, errors), labels


def numeric_table(table: Any, name: str) -> tuple[Floats, list[Any] | None]:
    """A copy as floats, and the names of its columns if it has any."""
    if not (isinstance(table, Mapping) or hasattr(table, "columns")):
        return columns.as_numbers(table, name, ndim=None), None

    names = keys_of(table)
    if len(set(map(str, names))) < len(names):
        raise DataError(f"two conditions of {name} have the same name")
    if not names:
        return np.empty((0, 0)), names
    by_name = {f"{name} in {key!r}": table[key] for key in names}
    columns.check_aligned(**by_name)
    found = [columns.as_numbers(each, key, ndim=None, copy=False) for key, each in by_name.items()]
    if len({each.shape for each in found}) > 1:
        raise DataError(f"the columns of {name} differ in length")
    return np.stack(found, axis=-1), names


def _errors(scale: Any, shape: tuple[int, ...], labels: CellLabels) -> Floats:
    if scale is None:
        raise DataError("scale is None; give the standard errors, or 1 for z-scores")
    errors, names = numeric_table(scale, "scale")
    index = columns.index_of(scale)
    if errors.ndim == 1 and index is not None:  # a Series
        names = list(index)
    if errors.shape not in (shape, shape[1:], ()):
        raise DataError(
            f"scale has the shape {errors.shape} and x has {shape}; give one standard error for "
            "each cell, for each condition, or for all"
        )
    if errors.ndim == 2:
        columns.check_aligned(x=columns.Labelled(labels.index), scale=scale)

    if names is not None and labels.conditions is not None:
        if set(map(str, names)).isdisjoint(map(str, labels.conditions)):
            warnings.warn(
                "scale names none of the conditions of x, so their columns are paired in order",
                stacklevel=4,
            )
        else:
            errors = errors[..., positions_of(labels.conditions, names, "scale")]
    return errors if errors.shape == shape else np.broadcast_to(errors, shape).copy()


def positions_of(conditions: list[Any], names: list[Any], owner: str) -> Indices:
    """Where each of the `conditions` stands among the `names`, which must be the same ones."""
    wanted = list(map(str, conditions))
    position = {str(name): j for j, name in enumerate(names)}
    if unknown := [name for name in position if name not in wanted]:
        raise DataError(f"{owner} has the condition {unknown[0]!r}, which is none of {wanted[:20]}")
    if absent := [name for name in wanted if name not in position]:
        raise DataError(f"{owner} lacks the condition {absent[0]!r}")
    return np.array([position[name] for name in wanted])


def _check(x: Floats, scale: Floats, names: list[Any] | None) -> None:
    is_present = ~np.isnan(x)
    _refuse(np.isinf(x), x, names, "x", "it must be finite, or NaN for a missing cell")
    _refuse(is_present & (scale <= 0), scale, names, "scale", "it must be positive")
    _refuse(is_present & (scale < _LEAST_SCALE), scale, names, "scale", "use smaller units")
    is_far = np.abs(x) / _FURTHEST > scale
    _refuse(is_far, x, names, "x", f"that is over {_FURTHEST:,.0f} standard errors from zero")


def _refuse(bad: Flags, values: Floats, names: list[Any] | None, name: str, fault: str) -> None:
    if bad.any():
        row, column = divmod(int(bad.argmax()), bad.shape[1])
        value = shown(values[row, column])
        raise DataError(f"{name} is {value} in {_condition(column, names)}; {fault}", row)


def _condition(column: int, names: list[Any] | None) -> str:
    return f"condition {column}" if names is None else f"the condition {names[column]!r}"


def typical_errors(cells: EffectCells, names: list[Any] | None) -> Floats:
    """The median standard error of each condition. Every condition must have some cells."""
    typical = np.empty(cells.scale.shape[1])
    for column, errors in enumerate(cells.scale.T):
        errors = errors[errors < np.inf]
        if not len(errors):
            raise DataError(f"every cell of {_condition(column, names)} is missing; leave it out")
        typical[column] = np.median(errors)
        if typical[column] > _MOST_TYPICAL_SCALE:
            raise DataError(f"the errors of {_condition(column, names)} are vast; use larger units")

    refuse_too_precise(cells, typical, names, "the condition's median")
    return typical


def refuse_too_precise(
    cells: EffectCells, usual: Floats, names: list[Any] | None, in_words: str
) -> None:
    fault = f"that is over {_MOST_PRECISE:,.0f} times smaller than {in_words}"
    _refuse(cells.scale < usual / _MOST_PRECISE, cells.scale, names, "scale", fault)


def subset(cells: EffectCells, size: int, strongest: int) -> tuple[Indices, Floats]:
    """At most `size` rows that have a cell, and how many rows each stands for.

    The rows are ranked by their largest z-score. The `strongest` are all kept, since they are rare
    and say most about the prior. The others are cut into runs, and one is drawn from each run. So
    the order of the rows does not matter.
    """
    strengths = np.zeros(len(cells.x))
    # Rounded data have equal z-scores, which a sort would leave in the order that they came in. So
    # a trace of another function of the row is added; any that seldom repeats would do.
    tie_breakers = np.zeros(len(cells.x))
    has_cell = np.zeros(len(cells.x), bool)
    for x, scale in zip(cells.x.T, cells.scale.T, strict=True):
        z = x / scale
        np.maximum(strengths, np.abs(z), out=strengths)
        tie_breakers += np.sin(z)
        has_cell |= scale < np.inf
    strengths += 1e-7 * tie_breakers
    (rows,) = has_cell.nonzero()
    ranked = rows[np.argsort(-strengths[rows])]
    if len(ranked) <= size:
        return ranked, np.ones(len(ranked))

    runs = size - strongest
    edges = strongest + np.arange(runs + 1) * (len(ranked) - strongest) // runs
    drawn = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    chosen = np.append(np.arange(strongest), drawn)
    return ranked[chosen], np.append(np.ones(strongest), np.diff(edges))
