"""Estimates of effects with their standard errors, and the checks of them."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.arrays import Column, Flags, Floats, Indices
from npmle.framework.printing.wording import counted
from npmle.problems import columns
from npmle.problems.columns import Check, shown
from npmle.problems.mixtures.unimodal.terms import NormalTerms, normal_terms, t_terms

_BLOCK = 1024  # rows, whose values for all components stay in the cache
_FEWER_WITH_T = 16  # times fewer rows make a block if each has many terms
_FURTHEST = 1e100  # in standard errors


class Effects(NamedTuple):
    """Each estimate `x` is its effect plus `scale` times an error."""

    x: Floats
    scale: Floats
    """The standard error: zero for an exact row, and infinite for one without information."""
    df: Floats | None
    """The degrees of freedom of t errors; None for normal ones."""
    weights: Floats

    def part(self, rows: Indices | Flags) -> "Effects":
        df = None if self.df is None else self.df[rows]
        return Effects(self.x[rows], self.scale[rows], df, self.weights[rows])

    def informative(self) -> Flags:
        """The rows that are fitted: neither exact nor without information."""
        return (self.scale > 0) & (self.scale < np.inf) & (self.weights > 0)

    def terms(self, mode: float, block: int = _BLOCK) -> Iterator[NormalTerms]:
        """The errors as normal terms, for one block of rows after another."""
        stride = block if self.df is None else block // _FEWER_WITH_T
        for start in range(0, len(self.x), stride):
            rows = slice(start, start + stride)
            terms = normal_terms(rows, self.x[rows] - mode, self.scale[rows])
            yield terms if self.df is None else t_terms(terms, self.df[rows])


def observe(
    x: ArrayLike, scale: ArrayLike, df: ArrayLike | None = None, weights: Column | None = None
) -> Effects:
    """Check a user's columns. `scale` and `df` may each be one number for all the rows."""
    columns.check_aligned(x=x, scale=scale, df=df, weights=weights)
    x = columns.as_numbers(x, "x")
    x, scale = _with_absent_rows(x, scale)
    arguments = {"scale": columns.one_or_each(scale, "scale", _scale_check)}
    if df is not None:
        arguments["df"] = columns.one_or_each(df, "df", columns.df_check)
    by_row = {name: values for name, values in arguments.items() if values.ndim}
    weights = columns.as_weights(weights, x=x, **by_row)

    scale = np.broadcast_to(arguments["scale"], x.shape)
    df = None if df is None else np.broadcast_to(arguments["df"], x.shape)
    columns.reject(
        columns.finite_check(x, "x"), _distance_check(x, scale), columns.weight_check(weights)
    )
    columns.check_some_weight(weights)
    return Effects(x, scale, df, weights)


def _with_absent_rows(x: Floats, scale: ArrayLike) -> tuple[Floats, ArrayLike]:
    """A row that lacks both numbers, as one without a fit does, becomes one without information."""
    if not np.isnan(x).any() or columns.as_array(scale, "scale").shape != x.shape:
        return x, scale
    scale = columns.as_numbers(scale, "scale")
    is_absent = np.isnan(x) & np.isnan(scale)
    if is_absent.any():
        rows = counted(int(is_absent.sum()), "row")
        warnings.warn(
            f"both x and scale are missing in {rows}, first in row {is_absent.argmax()}; such a "
            "row is not fitted, and its posterior is the prior",
            stacklevel=4,
        )
    return np.where(is_absent, 0.0, x), np.where(is_absent, np.inf, scale)


def _scale_check(scale: Floats) -> Check:
    return ~(scale >= 0), lambda row: f"scale is {shown(scale[row])}; it must be zero or more"


def _distance_check(x: Floats, scale: Floats) -> Check:
    with np.errstate(over="ignore"):
        is_far = (scale > 0) & (np.abs(x) > _FURTHEST * scale) & np.isfinite(x)
    return (
        is_far,
        lambda row: f"x is over {_FURTHEST:g} times its scale; write 0 for an exact value",
    )
