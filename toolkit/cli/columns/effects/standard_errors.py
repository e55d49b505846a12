"""Standard errors, from whichever account of its precision a table gives.

With an estimate `x`, and `z(p)` the size of the normal or Student's statistic whose two-sided
p-value is `p`, the standard error is

    from a variance v       sqrt(v)
    from 95% limits         (upper - lower) / 2 / z(0.05)
    from a statistic t      |x| / |t|
    from a chi-square c     |x| / sqrt(c)
    from a p-value p        |x| / z(p)
"""

from typing import NamedTuple

import numpy as np

from npmle.cli.columns.effects import checks
from npmle.cli.columns.effects.accounts import Account, half_unit
from npmle.cli.columns.rows import first_line
from npmle.framework.arrays import Flags, Floats
from npmle.framework.errors import DataError
from npmle.reading.table import Table

_LEAST_LOG_TAIL = -700.0


class DerivedErrors(NamedTuple):
    scale: Floats
    are_doubted: bool = False
    """Whether a warning has doubted them."""


def derive(table: Table, source: Account, x: Floats, df: Floats | None) -> DerivedErrors:
    """`source` has all the rows, and is on the scale of the effects `x`."""
    if source.kind == "scale":
        return DerivedErrors(_unrounded(table, source.name, source.values))
    if source.kind in ("variance", "chi-square", "log pvalue"):
        refuse(table, source.values < 0, source.name, "the value cannot be negative")
    if source.kind == "variance":
        return DerivedErrors(np.sqrt(source.values))
    if source.kind == "limits":
        return DerivedErrors(_from_limits(table, source, x, df))
    return _from_test(table, source, x, df)


def refuse(table: Table, rows: Flags, name: str, fault: str) -> None:
    if rows.any():
        raise DataError(f"{first_line(table, rows)}, column {name!r}: {fault}")


def _from_limits(table: Table, limits: Account, x: Floats, df: Floats | None) -> Floats:
    lower, upper = limits.columns
    refuse(table, lower > upper, limits.name, "the lower limit is above the upper")
    outside = (x < lower - 0.01 * np.abs(lower)) | (x > upper + 0.01 * np.abs(upper))
    fault = "the limits do not hold the estimate; name their own estimates with --x"
    refuse(table, outside, limits.name, fault)

    critical = _statistics(np.full(len(x), np.log(0.05)), df)
    scale = (upper - lower) / 2 / critical
    return _filled(table, scale, scale == 0, np.inf)


def _from_test(table: Table, test: Account, x: Floats, df: Floats | None) -> DerivedErrors:
    z = _sizes_of_test(table, test, df)
    lost = ((x == 0) | (z == 0) | (z == np.inf)) & ~np.isnan(x + z)
    scale = np.where(lost, np.nan, np.abs(x) / z)

    # An estimate that rounds to zero, or a p-value that does, still bounds the standard error:
    # by half a unit of the last digit over z, or by the estimate over the largest z written.
    unit = half_unit(x) or np.inf
    largest_z = z[z < np.inf].max(initial=1.0)
    most = np.where(z == np.inf, np.abs(x) / largest_z, unit / z)
    most = np.where(most > 0, most, np.inf)
    filled = _filled(table, scale, lost, most)

    are_doubted = checks.warn_of_threshold(x, z, scale, test.name)
    are_doubted = are_doubted or checks.warn_of_another_test(x, z, test.name)
    return DerivedErrors(filled, are_doubted)


def _sizes_of_test(table: Table, test: Account, df: Floats | None) -> Floats:
    values = test.values
    if test.kind == "pvalue":
        refuse(table, (values < 0) | (values > 1), test.name, "a p-value lies from 0 to 1")
        return _statistics(np.log(values), df)
    if test.kind == "log pvalue":
        return _statistics(-np.log(10) * values, df)
    if test.kind == "chi-square":
        return np.sqrt(values)
    return np.abs(values)


def _statistics(log_p: Floats, df: Floats | None) -> Floats:
    """The size of z, or of t, that has each two-sided p-value."""
    from scipy.special import ndtri_exp, stdtrit

    z = np.abs(ndtri_exp(log_p - np.log(2)))
    if df is not None:
        t = np.abs(stdtrit(df, np.exp(log_p) / 2))
        z = np.where(df < np.inf, t, z)
    z[log_p == 0] = 0.0
    z[log_p == -np.inf] = np.inf
    return z


def as_normal(table: Table, x: Floats, scale: Floats, df: Floats) -> Floats:
    """The standard errors under which normal errors give the p-values that Student's t does."""
    from scipy.special import ndtri_exp
    from scipy.stats import t as student

    if np.any(df <= 0):
        raise DataError(f"{first_line(table, df <= 0)}: the degrees of freedom must be positive")
    table.note("the standard errors are widened, so that normal errors keep the p-values of t")
    # The ratio of t to z has a limit at zero, and the tail must not underflow.
    t = np.clip(np.abs(x) / scale, 1e-4, None)
    log_tails = np.maximum(student.logsf(t, df), _LEAST_LOG_TAIL)
    ratios = np.where(df == np.inf, 1.0, t / -ndtri_exp(log_tails))
    return scale * ratios


def _unrounded(table: Table, name: str, scale: Floats) -> Floats:
    """A zero says that the estimate is exact, unless other errors are in the last digit too."""
    is_zero = scale == 0
    if not is_zero.any():
        return scale
    unit = half_unit(scale)
    if unit < 0.5 and np.any((scale > 0) & (scale < 10 * unit)):
        return _filled(table, scale, is_zero, unit)
    rows = table.lines(np.flatnonzero(is_zero), 3)
    table.note(f"where {name!r} is 0, the estimate counts as exact, and is not shrunk: {rows}")
    return scale


def _filled(table: Table, scale: Floats, lost: Flags, most: Floats | float) -> Floats:
    """Rows whose standard error was lost in rounding get that of a typical row."""
    if not lost.any():
        return scale
    known_scales = scale[~lost & np.isfinite(scale)]
    if not known_scales.size:
        raise DataError("rounding has left no row's standard error; give them with --scale")
    table.note(
        f"rounding hides {lost.sum():,} of the standard errors, so those rows get the median "
        "of the others, or the most that their digits allow: "
        f"{table.lines(np.flatnonzero(lost), 3)}"
    )
    return np.where(lost, np.minimum(np.median(known_scales), most), scale)


def degrees_of_freedom(table: Table, statistic: Account, others: list[Account]) -> Floats | None:
    """Programs seldom save them, but they are what turns each t into its p-value."""
    tested = next((each for each in others if each.pvalues() is not None), None)
    df = None if tested is None else _degrees_between(statistic, tested)
    if tested is None or df is None:
        table.note("errors are taken to be normal; --df makes them Student's t")
        return None
    table.note(
        f"errors are t on {df:.3g} degrees of freedom, as {tested.name!r} shows; --df sets them"
    )
    return np.full(len(table), df)


def _degrees_between(statistic: Account, tested: Account) -> float | None:
    """The one number that gives most t their p-values; None if there is none, or it is large."""
    from scipy.special import stdtr, stdtridf

    p = tested.pvalues()
    assert p is not None
    size = np.abs(statistic.values)
    rows = np.flatnonzero((size > 1) & (p > 1e-300) & (p < 1))
    if not len(rows):
        return None
    # The tails depend most on the degrees of freedom.
    rows = rows[np.argsort(p[rows])[:200]]
    p = p[rows]
    size = size[rows]

    df = float(np.median(stdtridf(p / 2, -size)))
    if not 0.5 < df < 1e3:
        return None
    implied = 2 * stdtr(df, -size)
    misfit = np.median(np.abs(np.log(implied / p)))
    return df if misfit < 0.1 else None
