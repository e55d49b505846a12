"""Patterns: how an effect is shared between the conditions, as a covariance without a size."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.problems import columns
from npmle.problems.columns import keys_of
from npmle.problems.mixtures.joint.cells import positions_of

_CORRELATIONS = (0.25, 0.5, 0.75)
_LARGEST_SCALE = 1e60  # whose fourth power is still a float
_TYPED = 1e-6  # how far from symmetric or positive the rounding of a user's matrix may leave it
_ROUNDING = 1e-12  # an eigenvalue of a matrix with ones on its diagonal that counts as zero


class Factor(NamedTuple):
    """A pattern is `matrix @ matrix.T` among the conditions of its `support`, and else zero."""

    support: Indices
    matrix: Floats

    @classmethod
    def of(cls, pattern: Floats) -> "Factor":
        (support,) = (pattern.diagonal() > 0).nonzero()
        deviations, correlation = _standardised(pattern[np.ix_(support, support)])
        values, vectors = np.linalg.eigh(correlation)
        kept = values > _ROUNDING * len(values)
        return cls(support, deviations[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def _standardised(covariance: Floats) -> tuple[Floats, Floats]:
    """So that the conditions' units affect no decision."""
    sizes = np.abs(covariance.diagonal())
    deviations = np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1.0))
    return deviations, covariance / deviations / deviations[:, None]


def normalised(pattern: Floats) -> Floats:
    """With a largest variance of one, so that a scale is the deviation in that condition."""
    return pattern / pattern.diagonal().max()


def shared_patterns(count: int) -> dict[str, Floats]:
    """The canonical ones that give every condition the same variance."""
    patterns = {"independent": np.eye(count)}
    if count > 1:
        patterns["equal"] = np.ones((count, count))
        for each in _CORRELATIONS:
            patterns[f"correlation {each}"] = each + (1 - each) * np.eye(count)
    return patterns


def single_patterns(names: list[Any]) -> dict[str, Floats]:
    """The canonical ones with an effect in one condition."""
    if len(names) == 1:
        return {}
    rows = np.eye(len(names))
    return {f"only {name}": np.diag(row) for name, row in zip(names, rows, strict=True)}


def in_units(patterns: dict[str, Floats], units: Floats) -> dict[str, Floats]:
    """For effects that follow these patterns once each is divided by its condition's unit."""
    return {name: normalised(each * np.outer(units, units)) for name, each in patterns.items()}


def checked_patterns(
    patterns: Mapping[Any, Any], count: int, names: list[Any] | None
) -> dict[str, Floats]:
    if not patterns:
        raise DataError("patterns has no matrix")
    if len(set(map(str, patterns))) < len(patterns):
        raise DataError("two patterns have the same name")
    if "null" in patterns:
        raise DataError('"null" is the point mass, which is always there; rename that pattern')
    checked = {}
    for name, pattern in patterns.items():
        owner = f"the pattern {name!r}"
        matrix = _checked_covariance(pattern, count, names, owner)
        if not matrix.any():
            raise DataError(f"{owner} is zero; the null is always there, so leave it out")
        checked[str(name)] = normalised(matrix)
    return checked


def checked_scales(scales: Floats) -> Floats:
    if scales.max() > _LARGEST_SCALE:
        raise DataError(f"a scale is {scales.max():g}, and the limit is {_LARGEST_SCALE:g}")
    return scales


def checked_correlation(correlation: Any, count: int, names: list[Any] | None) -> Floats:
    matrix = _checked_covariance(correlation, count, names, "the correlation")
    if np.abs(matrix.diagonal() - 1).max() > _TYPED:
        raise DataError("the correlation must have ones on its diagonal")
    if np.linalg.eigvalsh(matrix)[0] < _TYPED:
        raise DataError(
            "the correlation is singular, and must be positive definite: one condition's errors "
            "follow from the others', so leave that condition out"
        )
    return matrix


def _checked_covariance(table: Any, count: int, names: list[Any] | None, owner: str) -> Floats:
    """A frame is matched to the conditions by the names of its columns."""
    matrix = columns.as_numbers(table, owner, ndim=None)
    if matrix.shape != (count, count):
        raise DataError(
            f"{owner} has the shape {matrix.shape}, and {count} conditions need {(count, count)}"
        )
    if not np.isfinite(matrix).all():
        raise DataError(f"{owner} has an entry that is missing or not finite")
    if names is not None and hasattr(table, "columns"):
        matrix = _in_order(table, matrix, names, owner)

    _, standard = _standardised(matrix)
    if np.abs(standard - standard.T).max() > _TYPED:
        raise DataError(f"{owner} is not symmetric, and so not positive semi-definite")
    if np.linalg.eigvalsh(standard)[0] < -_TYPED * count or matrix.diagonal().min() < 0:
        least = np.linalg.eigvalsh(matrix)[0]
        raise DataError(f"{owner} is not positive semi-definite: it has the eigenvalue {least:.3g}")
    return (matrix + matrix.T) / 2


def _in_order(table: Any, matrix: Floats, names: list[Any], owner: str) -> Floats:
    """Rows without the conditions' names are in the order of the columns."""
    across = positions_of(names, keys_of(table), owner)
    index = columns.index_of(table)
    has_named_rows = index is not None and set(map(str, index)) == set(map(str, names))
    down = positions_of(names, list(index), owner) if has_named_rows else across
    return matrix[np.ix_(down, across)]
