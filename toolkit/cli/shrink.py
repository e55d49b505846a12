"""Which of many estimated effects are real, of what sign, and how large?"""

import argparse
from itertools import chain
from typing import Any

import numpy as np

import npmle
from npmle.cli import options, posteriors
from npmle.cli.report import Report, fit_groups
from npmle.cli.rows import weights
from npmle.framework.arrays import Floats, Indices
from npmle.framework.display import plain
from npmle.framework.errors import DataError
from npmle.problems.shrinkage.prior import KINDS
from npmle.reading.grid import key
from npmle.reading.table import Table

EXAMPLE = "npmle shrink example:effects --threshold 1 --out shrunk.csv"
_RATIOS = ("OR", "odds_ratio", "hazard_ratio")
# The surest names first: limma has a column B, and R calls saved row names X.
_ESTIMATES = (
    ("log2FoldChange", "logFC"),
    ("beta", "betahat", "effect", "effect_size", "estimate", "coef", "logOR", "log_odds", "yi"),
    _RATIOS,
    ("x", "b"),
)
_ERRORS = (
    ("lfcSE", "LOG(OR)_SE", "sebeta", "sebetahat", "se_beta", "beta_se"),
    ("scale", "se", "standard_error", "stderr", "std.error", "std_error", "std. error", "sei"),
)


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "model", "The columns of DESeq2, limma and genetic summary statistics need no option."
    ).add_argument
    add("--x", metavar="COLUMN", help="the estimates")
    add("--scale", metavar="COLUMN|NUMBER", help="their standard errors")
    add("--df", metavar="COLUMN|NUMBER", help="errors are Student's t; inf for normal")
    add("--prior", choices=KINDS, default="normal", help="the components (default: normal)")
    add("--mode", type=_mode, default=0.0, metavar="NUMBER|fit", help="default: 0")
    add("--null-weight", type=float, default=10, metavar="N", help="1 for no penalty (default: 10)")
    posteriors.add_options(add)


def _mode(text: str) -> float | str:
    return text if text == "fit" else float(text)


def column_names(args: argparse.Namespace) -> list[str]:
    return [args.x, args.scale, *chain(*_ESTIMATES, *_ERRORS)]


def run(args: argparse.Namespace, table: Table) -> Report:
    posteriors.check_options(args, signed=True)
    name = args.x or _usual(table, _ESTIMATES, "the estimates with --x")
    # limma gives the t statistic in place of a standard error.
    from_t = not args.scale and "t" in table and not any(each in table for each in chain(*_ERRORS))
    error = (
        "t" if from_t else args.scale or _usual(table, _ERRORS, "the standard errors with --scale")
    )
    named = [each for each in (error, args.df) if each and not options.is_constant(each, table)]
    read = posteriors.read_columns(args, table, [name, *named])

    def column(source: str) -> Floats:
        return read[source] if source in read else np.full(len(table), float(source))

    x, scale, df = column(name), column(error), column(args.df) if args.df else None
    if not args.x and key(name) in map(key, _RATIOS):
        table.note(f"the effects are the logarithms of {name!r}, and so are the results")
        with np.errstate(all="ignore"):
            x = np.where(x < 0, -np.inf, np.log(x))
    if from_t:
        with np.errstate(all="ignore"):
            t, scale = scale, x / scale
        df = _degrees_of_freedom(table, t) if df is None else df
    if not (args.x and args.scale):
        how = f"{name!r} over 't'" if from_t else repr(error)
        table.note(f"the estimates are {name!r}, and their standard errors {how}")
    df = None if df is None or np.all(df == np.inf) else df
    row_weights = read[args.weights] if args.weights else weights(args, table)
    complete = posteriors.complete_rows(
        args, table, [x, scale, row_weights, 1.0 if df is None else df]
    )

    def build(rows: Indices) -> npmle.Problem:
        return npmle.Shrinkage(
            x[rows],
            scale[rows],
            prior=args.prior,
            df=None if df is None else df[rows],
            mode=args.mode,
            null_weight=args.null_weight,
            weights=row_weights[rows],
        )

    fits = fit_groups(args, table, build, complete)
    for fit in fits:
        fit.values |= {"null": fit.result.estimate.null, "mode": fit.result.estimate.mode}
    if not args.out and not args.json:
        table.note("--out FILE writes each row's posterior")

    def find(prior: Any) -> dict[str, Floats]:
        rates = {rate: getattr(prior, rate)() for rate in ("lfsr", "lfdr", "svalue", "qvalue")}
        beyond = posteriors.exceeding(args, prior, True, prior.mode)
        return posteriors.summaries(args, prior, True) | rates | beyond

    def draw(figure: Any) -> None:
        figure.set_size_inches(10, 4.2)
        for ax, kind in zip(figure.subplots(1, 2), ("shrinkage", "prior"), strict=True):
            for fit in fits:
                fit.result.plot(ax, kind=kind, label=fit.group)
        if args.by:
            figure.axes[0].legend(title=plain(args.by))

    return Report(fits, lambda: posteriors.beside_the_input(table, read, fits, find), draw)


def _usual(table: Table, tiers: tuple[tuple[str, ...], ...], remedy: str) -> str:
    spelled = {key(column): column for column in table.columns}
    matches = ([spelled[key(name)] for name in tier if key(name) in spelled] for tier in tiers)
    found = next(filter(None, matches), list[str]())
    if len(found) != 1:
        doubt = (
            f"it could be {' or '.join(map(repr, found))}"
            if found
            else f"the columns are {table.listed()}"
        )
        raise DataError(f"name {remedy}; {doubt}")
    return found[0]


def _degrees_of_freedom(table: Table, t: Floats) -> Floats | None:
    """limma does not save them, but they are what turns each t into its p-value."""
    from scipy.special import stdtr, stdtridf

    if "P.Value" in table:
        p = table.numbers("P.Value")
        (rows,) = ((np.abs(t) > 1) & (p > 1e-300) & (p < 1)).nonzero()
        rows = rows[np.argsort(p[rows])[:200]]
        df = float(np.median(stdtridf(p[rows] / 2, -np.abs(t[rows])))) if len(rows) else np.nan
        if (
            0.5 < df < 1e3
            and np.median(np.abs(np.log(2 * stdtr(df, -np.abs(t[rows])) / p[rows]))) < 0.1
        ):
            table.note(
                f"errors are t on {df:.3g} degrees of freedom, as 'P.Value' shows; --df sets them"
            )
            return np.full(len(t), df)
    table.note("errors are taken to be normal; --df makes them Student's t")
    return None
