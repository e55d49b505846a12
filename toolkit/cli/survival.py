"""Fit survival curves to censored times."""

import argparse
from typing import Any

import numpy as np

import npmle
from npmle.cli import options, replicates, response
from npmle.cli.report import Fit, Report, fit_groups, lines_of, stacked
from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Tilting, required
from npmle.framework.display import format_table, plain
from npmle.framework.errors import DataError
from npmle.problems.shares import check_level
from npmle.reading.table import Table

EXAMPLE = "npmle survival example:cosmesis --by treatment --plot cosmesis.png"
column_names = response.column_names
_MOST_INTERVALS = 40  # each costs a dozen fits


def add_options(parser: argparse.ArgumentParser) -> None:
    response.add_options(parser)
    add = parser.add_argument_group("uncertainty").add_argument
    add("--intervals", action="store_true", help="pointwise confidence intervals")
    add("--band", action="store_true", help="a band for the whole curve; needs exact times")
    add("--times", type=options.numbers, metavar="T,T", help="report the curve at these times")
    add(
        "--quantiles", type=options.numbers, metavar="Q,Q", help="with intervals; 0.5 is the median"
    )
    add("--level", type=float, default=0.95, help="default: 0.95")
    add("--scores", choices=("logrank", "wilcoxon"), default="logrank", help="of the test of --by")
    add("--strata", type=options.names, metavar="A,B", help="compare the groups within each")
    add("--variance", choices=("score", "permutation"), default="score", help="of that test")
    replicates.add_options(parser)


def run(args: argparse.Namespace, table: Table) -> Report:
    check_level(args.level)
    if args.scheduler and not args.band:
        raise DataError("--scheduler is for --band")
    if args.strata and not args.by:
        raise DataError("--strata is for the test of --by")
    times = response.read(args, table, labels=args.strata or [])
    fits = fit_groups(args, table, times.problem)
    certified = all(fit.result.converged for fit in fits)
    if not certified:
        table.notes.append("a fit did not converge, so no interval or test is given")
    limits: list[list[Any]] = [[] for _ in fits]
    tables = [fit.result.estimate.table_columns() for fit in fits]
    for i, fit in enumerate(fits if certified else []):
        with lines_of(table, fit.rows, args.by, fit.group):
            limits[i] = _add_limits(args, fit)
        tables[i] = fit.values.get("curve", tables[i])

    def draw(figure: Any) -> None:
        ax = figure.subplots()
        for fit, own in zip(fits, limits, strict=True):
            fit.result.plot(ax, label=fit.group)
            for each in own:
                each.plot(ax)
        if args.by:
            ax.legend(title=plain(args.by))

    report = Report(fits, lambda: stacked(fits, args.by, tables), draw)
    if len(fits) > 1 and certified:
        try:
            test = npmle.logrank_test(
                times.observations(np.arange(len(table))),
                table.text(args.by),
                scores=args.scores,
                strata={name: table.text(name) for name in args.strata or []} or None,
                variance=args.variance,
            )
        except (DataError, npmle.NoMaximumError) as error:
            table.notes.append(f"the groups are not compared: {error}")
        else:
            report.text.append(test.summary())
            report.values["test"] = test.to_dict()
    return report


def _add_limits(args: argparse.Namespace, fit: Fit) -> list[Any]:
    """Add what the options ask for to a fit's text and values, and return what is to be drawn."""
    drawn = _add_curve(args, fit) if args.intervals or args.band or args.times else []
    if args.quantiles:
        quantiles = npmle.quantile_interval(fit.result, args.quantiles, args.level)
        fit.text.append(quantiles.summary())
        fit.values["quantiles"] = quantiles.to_dict()
    return drawn


def _add_curve(args: argparse.Namespace, fit: Fit) -> list[Any]:
    drawn, headings, times = [], [], _times(args, fit)
    curve = {"time": times, "survival": fit.result.estimate.sf(times)}
    if args.intervals:
        intervals = npmle.confidence_interval(fit.result, times, args.level)
        curve |= {"lower": intervals.lower, "upper": intervals.upper}
        headings.append(f"lower, upper: {intervals.title}")
        drawn.append(intervals)
    if args.band:
        with replicates.settings(args) as settings:
            band = npmle.confidence_band(fit.result, args.level, **settings)
        curve["band_lower"], curve["band_upper"] = band.at(times)
        headings.append(f"band: {band.title}")
        fit.values["band"] = band.to_dict()
        drawn.append(band)
    fit.text.append("\n".join([*headings, format_table(curve)]))
    fit.values["curve"] = curve
    return drawn


def _times(args: argparse.Namespace, fit: Fit) -> Floats:
    """Those given; or where the curve drops, thinned evenly if each needs an interval."""
    if args.times:
        return np.array(args.times)
    drops = fit.result.estimate.intervals[:, 1]
    drops = (
        drops[np.isfinite(drops)]
        if np.isfinite(drops[0])
        else required(fit.result.problem, Tilting, "a curve").curve_times()
    )
    if args.intervals and len(drops) > _MOST_INTERVALS:
        return drops[np.linspace(0, len(drops) - 1, _MOST_INTERVALS).round().astype(int)]
    return drops
