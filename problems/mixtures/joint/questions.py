"""Matching what a user asks about, new rows and contrasts, to the conditions of a prior."""

import operator
import warnings
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError, InputError
from npmle.problems import columns
from npmle.problems.mixtures.joint.cells import (
    CellLabels,
    EffectCells,
    numeric_table,
    positions_of,
    read_cells,
    refuse_too_precise,
)
from npmle.problems.mixtures.joint.mixture import JointComponents, JointMixture

_FEWEST_CELLS = 100  # from which the units can be judged


def asked_rows(x: Any, scale: Any, mixture: JointMixture) -> tuple[EffectCells, CellLabels]:
    """The cells are in the prior's order. Without names on both sides, they are taken to be."""
    prior = mixture.components
    cells, labels = read_cells(x, scale)
    if labels.conditions is not None and prior.conditions is not None:
        order = positions_of(prior.conditions, labels.conditions, "x")
        cells = EffectCells(cells.x.take(order, axis=1), cells.scale.take(order, axis=1))
    elif cells.x.shape[1] != len(prior.units):
        raise DataError(
            f"x has {cells.x.shape[1]} conditions, and the prior has {len(prior.units)}"
        )

    # A pattern has the variance one in the condition with the largest unit.
    units = prior.units / prior.units.max()
    errors = cells.scale / units
    usual = np.minimum(errors.max(axis=1, keepdims=True), prior.scales.max())
    others = "the row's other errors and the prior's scales"
    refuse_too_precise(cells, usual * units, prior.conditions, others)
    _warn_of_other_units(errors[errors < np.inf], prior.scales)
    return cells, labels


def _warn_of_other_units(errors: Floats, scales: Floats) -> None:
    """The usual scales run from a tenth of the least fitted error to twice the largest effect."""
    if len(errors) < _FEWEST_CELLS:
        return
    median = np.median(errors[:: 1 + len(errors) // 10_000])
    if not scales.min() / 10 < median < 10 * scales.max():
        warnings.warn(
            f"the median standard error is {median:.3g}, far from the prior's scales, which run "
            f"from {scales.min():.3g} to {scales.max():.3g}; these rows may be in other units",
            stacklevel=6,
        )


def asked_contrast(
    contrast: Any, rows: CellLabels, prior: JointComponents
) -> tuple[Floats, CellLabels]:
    """The matrix, with the conditions in the prior's order; and the labels of the answer."""
    count = len(prior.units)
    matrix, names = numeric_table(contrast, "contrast")
    index = columns.index_of(contrast)
    if matrix.ndim == 1 and index is not None:  # a Series is one contrast, by condition
        names = list(index)
        index = [contrast.name or 0]
    matrix = np.atleast_2d(matrix)
    if not np.isfinite(matrix).all():
        raise DataError("contrast has an entry that is missing or not finite")

    conditions = prior.conditions or rows.conditions
    if names is not None and conditions is not None and matrix.ndim == 2:
        used = set(map(str, names))
        unused = [name for name in conditions if str(name) not in used]
        matrix = np.pad(matrix, ((0, 0), (0, len(unused))))
        matrix = matrix[:, positions_of(conditions, names + unused, "contrast")]
    elif np.any(rows.order_among(prior.conditions, count) != np.arange(count)):
        raise DataError(
            "x has the conditions in another order than the prior, so contrast must name them"
        )
    if matrix.ndim != 2 or matrix.shape[1] != count or not len(matrix):
        raise DataError(
            f"contrast has the shape {matrix.shape}; it needs a row for each combination, and a "
            f"column for each of the {count} conditions"
        )

    if rows.conditions is None:
        return matrix, rows
    return matrix, rows._replace(conditions=list(range(len(matrix)) if index is None else index))


def position_of_row(row: Any, labels: CellLabels, count: int) -> int:
    if labels.index is None:
        try:
            return range(count)[operator.index(row)]
        except (TypeError, IndexError):
            raise InputError(f"row must be a position among {count:,} rows, not {row!r}") from None
    positions = [i for i, label in enumerate(labels.index) if label == row]
    if len(positions) != 1:
        raise InputError(f"row must be the label of one row, and {len(positions)} have {row!r}")
    return positions[0]
