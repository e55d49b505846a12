"""From the columns of a table of effects to estimates and standard errors."""

import argparse
import warnings
from itertools import chain
from typing import NamedTuple

import numpy as np

from npmle.cli import effect_checks as checks
from npmle.cli import known_columns as known
from npmle.cli import options, posteriors
from npmle.cli.effect_checks import Agreement, half_unit
from npmle.framework.arrays import Flags, Floats
from npmle.framework.errors import DataError
from npmle.problems.probabilities import normal_pvalues
from npmle.reading.table import Table

_MEANINGS = {
    "scale": "are {0!r}",
    "statistic": "follow from the test statistic {0!r}",
    "variance": "are the roots of {0!r}",
    "limits": "follow from the 95% limits {0!r} and {1!r}",
    "pvalue": "follow from the two-sided p-values {0!r}",
    "log pvalue": "follow from {0!r}, which is minus log10 of the two-sided p-values",
    "chi-square": "follow from {0!r}, as chi-square on one degree of freedom",
}


class EffectColumns(NamedTuple):
    x: Floats
    scale: Floats
    df: Floats | None
    columns: dict[str, Floats]
    """Those that were read, as they stand in the file."""


class _Source(NamedTuple):
    """Where the standard errors come from. `kind` is a key of `_MEANINGS`."""

    kind: str
    names: list[str]


class _PValues(NamedTuple):
    """P-values that had no part in the standard errors, and the column that gave them."""

    name: str
    p: Floats


def read(args: argparse.Namespace, table: Table) -> EffectColumns:
    name = args.x or _estimate_column(table)
    source = _source(args, table)
    named = [
        each for each in (*source.names, args.df) if each and not options.is_constant(each, table)
    ]
    columns = posteriors.read_columns(args, table, [name, *named])

    def column(given: str) -> Floats:
        return columns[given] if given in columns else np.full(len(table), float(given))

    if not (args.x and (args.scale or args.limits or args.pvalue)):
        meaning = _MEANINGS[source.kind].format(*source.names)
        table.note(f"the estimates are {name!r}, and their standard errors {meaning}")
    given, inputs = columns[name], [column(each) for each in source.names]
    df, pvalues = column(args.df) if args.df else None, _other_pvalues(args, table, source)
    with np.errstate(all="ignore"):
        is_ratio = _is_ratio(args, table, name, given, source, inputs, pvalues)
        x = _logarithms(table, name, given) if is_ratio else given
        rounding = half_unit(given) / (given if is_ratio else 1.0)
        if source.kind == "limits" and is_ratio:
            inputs = [_logarithms(table, *pair) for pair in zip(source.names, inputs, strict=True)]
        if source.kind == "statistic" and df is None:
            df = _degrees_of_freedom(table, inputs[0], pvalues)
        scale, doubted = _standard_errors(table, source, inputs, x, df)
        if pvalues is not None and source.kind != "statistic" and not doubted:
            agreement = Agreement.of(x, scale, pvalues.p, rounding)
            # Stata prints a ratio's own standard error: the ratio times that of its logarithm.
            of_ratios = is_ratio and source.kind == "scale"
            if of_ratios and Agreement.of(x, scale / given, pvalues.p, rounding).beats(agreement):
                shown = f"{pvalues.name!r} shows that each error is a ratio's, not its logarithm's"
                if args.log:
                    warnings.warn(f"{shown}; without --log they are converted", stacklevel=2)
                else:
                    table.note(shown)
                    scale = scale / given
            elif source.kind == "limits" and checks.warn_of_level(x / scale, *pvalues):
                doubted = True
            else:
                doubted = checks.warn_of_disagreement(agreement, pvalues.name)
        if not doubted and args.mode != "fit":  # one warning is enough, and the others follow
            groups = table.cells(args.by).codes if args.by else np.zeros(len(x), int)
            z, order = np.where(scale < np.inf, (x - args.mode) / scale, np.nan), groups.argsort()
            for own in np.split(z[order], np.flatnonzero(np.diff(groups[order])) + 1):
                checks.warn_of_shape(own)
        if source.kind == "pvalue" and df is None and "F" in table.columns:
            table.note(
                "errors are taken to be normal; --df makes them Student's t, as 'F' suggests"
            )
    return EffectColumns(x, scale, None if df is None or np.all(df == np.inf) else df, columns)


def expected_names() -> list[str]:
    return list(chain(*known.ESTIMATES, *known.ERRORS))


def _one_of(found: list[str], remedy: str) -> str:
    if len(found) > 1:
        raise DataError(f"name {remedy}; it could be {' or '.join(map(repr, found))}")
    return found[0]


def _estimate_column(table: Table) -> str:
    tiers = [found for tier in known.ESTIMATES if (found := known.present(table, tier))]
    if len(tiers) > 1 and tiers[0] == ["X"] and table.sample("X")[:3] == ["1", "2", "3"]:
        tiers.pop(0)  # R's row numbers
    if not tiers:
        raise DataError(f"name the estimates with --x; the columns are {table.listed()}")
    name = _one_of(tiers[0], "the estimates with --x")
    for other in chain(*tiers[1:]):
        if other.lower().startswith("hm_"):
            table.note(
                f"{other!r} is passed over: it has the effects of the harmonised alleles, whose "
                f"signs can differ from those of {name!r}; --x {other} uses it"
            )
    return name


def _source(args: argparse.Namespace, table: Table) -> _Source:
    if args.limits and (args.scale or len(args.limits) != 2):
        raise DataError("--limits takes two columns, LOW,HIGH, and does not go with --scale")
    if args.scale or args.limits:
        return _Source("scale", [args.scale]) if args.scale else _Source("limits", args.limits)
    if args.pvalue:
        is_log = known.is_one_of(args.pvalue, chain(*known.MINUS_LOG_PVALUES))
        return _Source("log pvalue" if is_log else "pvalue", [args.pvalue])
    statistics = known.first_tier(table, known.STATISTICS)[:1]
    # A statistic that is never negative may be a chi-square or an F, on unknown degrees of freedom.
    signed = [name for name in statistics if name == "t" or np.any(_or_nan(table, name) < 0)]
    limits = (
        [*known.present(table, [low]), *known.present(table, [high])] for low, high in known.LIMITS
    )
    named_z = [name for name in statistics if known.is_one_of(name, known.STATISTICS[1])]
    # The most exact source first. limma's moderated t is better than its limits.
    candidates = (
        ("scale", known.first_tier(table, known.ERRORS)),
        ("statistic", signed if signed == ["t"] else []),
        ("variance", known.first_tier(table, known.VARIANCES)),
        ("limits", next((pair for pair in limits if len(pair) == 2), [])),
        ("statistic", signed),
        ("pvalue", known.first_tier(table, known.PVALUES)),
        ("log pvalue", known.first_tier(table, known.MINUS_LOG_PVALUES)),
        ("chi-square", known.first_tier(table, known.CHI_SQUARES)),
        ("statistic", named_z),
    )
    remedy = "the standard errors with --scale, or what gives them with --limits or --pvalue"
    for kind, found in candidates:
        if found:
            return _Source(kind, found if kind == "limits" else [_one_of(found, remedy)])
    raise DataError(f"name {remedy}; the columns are {table.listed()}")


def _or_nan(table: Table, name: str) -> Floats:
    """The numbers, with NaN for text such as "<0.001": a mere check must not end the command."""
    try:
        return table.numbers(name)
    except DataError:
        codes = table.codes(name)
        values = [value if isinstance(value, float) else np.nan for value in codes.values]
        return np.array(values)[codes.texts.codes]


def _other_pvalues(args: argparse.Namespace, table: Table, source: _Source) -> _PValues | None:
    if source.kind in ("pvalue", "log pvalue"):
        return None
    if args.pvalue:
        return _PValues(args.pvalue, table.numbers(args.pvalue))
    if names := known.first_tier(table, known.PVALUES):
        return _PValues(names[0], _or_nan(table, names[0]))
    if names := known.first_tier(table, known.MINUS_LOG_PVALUES):
        return _PValues(names[0], 10 ** -np.abs(_or_nan(table, names[0])))
    names = [name for name in known.first_tier(table, known.STATISTICS) if name not in source.names]
    if names and np.any((z := _or_nan(table, names[0])) < 0):
        return _PValues(names[0], normal_pvalues(z))
    return None


def _is_ratio(
    args: argparse.Namespace,
    table: Table,
    name: str,
    given: Floats,
    source: _Source,
    inputs: list[Floats],
    pvalues: _PValues | None,
) -> bool:
    """By the option, by the column's name, or by what the other columns show."""
    is_named = known.is_one_of(name, known.RATIOS)
    is_centred = args.mode not in (0, "fit")  # as ratios are on 1, by a user who wants them raw
    if is_named and not args.log and (is_centred or (args.x and np.any(given < 0))):
        table.note(f"{name!r} is fitted as it stands, though it sounds like a ratio; see --log")
        return False
    if args.log or is_named:
        table.note(f"the effects are the logarithms of {name!r}, and so are the results")
        return True
    if np.any(given <= 0) or is_centred or known.is_one_of(name, known.LOGARITHMS):
        return False
    if (evidence := _shows_ratios(given, source, inputs, pvalues)) is not None:
        warnings.warn(
            f"{evidence} that {name!r} holds ratios, so the effects are their logarithms, and so "
            "are the results; --log says so too, for errors that are those of the logarithms",
            stacklevel=2,
        )
    elif (
        args.mode == 0
        and len(given) >= 20
        and np.nanquantile(given, 0.2) < 1 < np.nanquantile(given, 0.8) < 3
    ):
        warnings.warn(
            f"every value of {name!r} is positive, and they lie around one; if they are ratios, "
            "add --log",
            stacklevel=2,
        )
    return evidence is not None


def _shows_ratios(
    given: Floats, source: _Source, inputs: list[Floats], pvalues: _PValues | None
) -> str | None:
    logs, unit, first = np.log(given), half_unit(given), inputs[0]
    if source.kind == "limits":
        low, high = inputs
        arithmetic, geometric = (
            np.abs((low + high) / 2 - given),
            np.abs(np.sqrt(low * high) - given),
        )
        informative = np.abs(arithmetic - geometric) > 2 * unit + 1e-3 * (high - low)
        found = (
            np.all(~(low <= 0))
            and informative.any()
            and np.mean((geometric < arithmetic)[informative]) > 0.8
        )
        return "the limits show" if found else None
    if source.kind == "statistic":
        found = np.any(first < 0) and np.mean(first * logs >= 0) > 0.9
        return f"the signs of {source.names[0]!r} show" if found else None
    if pvalues is None or source.kind not in ("scale", "variance"):
        return None
    scale = first if source.kind == "scale" else np.sqrt(first)
    if Agreement.of(given, scale, pvalues.p, unit).holds:
        return None
    as_logs = (Agreement.of(logs, each, pvalues.p, unit / given) for each in (scale, scale / given))
    found = any(each.holds and each.rows for each in as_logs)
    return f"{pvalues.name!r} shows" if found else None


def _logarithms(table: Table, name: str, ratios: Floats) -> Floats:
    _refuse(table, ratios <= 0, f"column {name!r}: a ratio must be positive")
    return np.log(ratios)


def _refuse(table: Table, rows: Flags, fault: str) -> None:
    if rows.any():
        raise DataError(f"line {table.line(int(rows.argmax()))}, {fault}")


def _standard_errors(
    table: Table, source: _Source, inputs: list[Floats], x: Floats, df: Floats | None
) -> tuple[Floats, bool]:
    """And whether a warning has doubted them."""
    first, name = inputs[0], source.names[0]
    if source.kind == "scale":
        return first, False
    if source.kind in ("variance", "chi-square", "log pvalue"):
        _refuse(table, first < 0, f"column {name!r}: the value cannot be negative")
    if source.kind == "variance":
        return np.sqrt(first), False
    if source.kind == "limits":
        _refuse(table, first > inputs[1], f"column {name!r}: the lower limit is above the upper")
        outside = (x < first - 0.01 * np.abs(first)) | (x > inputs[1] + 0.01 * np.abs(inputs[1]))
        _refuse(
            table,
            outside,
            f"column {name!r}: the limits do not hold the estimate; name "
            "their own estimates with --x",
        )
        scale = (inputs[1] - first) / 2 / _statistics(np.full(len(x), np.log(0.05)), df)
        return _filled(table, scale, scale == 0, np.inf), False
    if source.kind == "pvalue":
        _refuse(table, (first < 0) | (first > 1), f"column {name!r}: a p-value lies from 0 to 1")
        z = _statistics(np.log(first), df)
    elif source.kind == "log pvalue":
        z = _statistics(-np.log(10) * first, df)
    else:
        z = np.sqrt(first) if source.kind == "chi-square" else np.abs(first)
    lost = ((x == 0) | (z == 0) | (z == np.inf)) & ~np.isnan(x + z)
    scale = np.where(lost, np.nan, np.abs(x) / z)
    # An estimate that rounds to zero, or a p-value that does, still bounds the standard error:
    # by half a unit of the last digit over z, or by the estimate over the largest z written.
    most = np.where(
        z == np.inf, np.abs(x) / z[z < np.inf].max(initial=1.0), (half_unit(x) or np.inf) / z
    )
    filled = _filled(table, scale, lost, np.where(most > 0, most, np.inf))
    return filled, checks.warn_of_threshold(x, z, scale, name)


def _statistics(log_p: Floats, df: Floats | None) -> Floats:
    """The size of z, or of t, that has each two-sided p-value."""
    from scipy.special import ndtri_exp, stdtrit

    z = np.abs(ndtri_exp(log_p - np.log(2)))
    if df is not None:
        z = np.where(df < np.inf, np.abs(stdtrit(df, np.exp(log_p) / 2)), z)
    return np.where(log_p == 0, 0.0, np.where(log_p == -np.inf, np.inf, z))


def _filled(table: Table, scale: Floats, lost: Flags, most: Floats | float) -> Floats:
    """Rows whose standard error was lost in rounding get that of a typical row."""
    if not lost.any():
        return scale
    if not (known_scales := scale[~lost & np.isfinite(scale)]).size:
        raise DataError("rounding has left no row's standard error; give them with --scale")
    table.note(
        f"rounding hides {lost.sum():,} of the standard errors, so those rows get the median "
        "of the others, or the most that their digits allow: "
        f"{table.lines(np.flatnonzero(lost), 3)}"
    )
    return np.where(lost, np.minimum(np.median(known_scales), most), scale)


def _degrees_of_freedom(table: Table, t: Floats, pvalues: _PValues | None) -> Floats | None:
    """Programs seldom save them, but they are what turns each t into its p-value."""
    if pvalues is not None:
        from scipy.special import stdtr, stdtridf

        name, p = pvalues
        (rows,) = ((np.abs(t) > 1) & (p > 1e-300) & (p < 1)).nonzero()
        rows = rows[np.argsort(p[rows])[:200]]
        df = float(np.median(stdtridf(p[rows] / 2, -np.abs(t[rows])))) if len(rows) else np.nan
        if (
            0.5 < df < 1e3
            and np.median(np.abs(np.log(2 * stdtr(df, -np.abs(t[rows])) / p[rows]))) < 0.1
        ):
            table.note(
                f"errors are t on {df:.3g} degrees of freedom, as {name!r} shows; --df sets them"
            )
            return np.full(len(t), df)
    table.note("errors are taken to be normal; --df makes them Student's t")
    return None
