"""Estimate a mixing distribution, and each row's posterior."""

import argparse
from typing import Any

import numpy as np

import npmle
from npmle import families
from npmle.cli.report import Fit, Report, fit_groups
from npmle.cli.rows import require_complete, weights
from npmle.framework.arrays import Floats, Indices
from npmle.framework.display import plain
from npmle.framework.errors import DataError
from npmle.problems.shares import check_level
from npmle.reading.table import Table

EXAMPLE = "npmle mixture example:thai --x spells --family poisson --weights children"
_FAMILIES: dict[str, tuple[Any, str | None]] = {
    "normal": (families.Normal, "scale"),
    "normal-scale": (families.NormalScale, "scale"),
    "poisson": (families.Poisson, "exposure"),
    "binomial": (families.Binomial, "trials"),
    "exponential": (families.Exponential, None),
}
_ARGUMENTS = ("scale", "exposure", "trials")
_MOST_GRID_POINTS = 100_000


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "model", "Columns named like these options are found without them."
    ).add_argument
    add("--x", metavar="COLUMN", help="the observations (default: the only column)")
    add(
        "--family",
        choices=_FAMILIES,
        default="normal",
        metavar="NAME",
        help=f"{', '.join(_FAMILIES)} (default: normal)",
    )
    add("--scale", metavar="COLUMN|NUMBER", help="standard errors, for the normal families")
    add("--exposure", metavar="COLUMN|NUMBER", help="for poisson")
    add("--trials", metavar="COLUMN|NUMBER", help="for binomial")
    add("--grid", type=_grid, metavar="LOW:HIGH:N", help="confine the support to N even points")
    add("--level", type=float, default=0.95, help="of the posterior intervals (default: 0.95)")


def _grid(text: str) -> Floats:
    try:
        low, high, size = text.split(":")
        if 1 <= int(size) <= _MOST_GRID_POINTS:
            return np.linspace(float(low), float(high), int(size))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write LOW:HIGH:N, with N up to {_MOST_GRID_POINTS:,}")


def column_names(args: argparse.Namespace) -> list[str]:
    given = [getattr(args, name) for name in _ARGUMENTS]
    return [args.x or "x", *(name for name in given if name and not _is_number(name))]


def run(args: argparse.Namespace, table: Table) -> Report:
    check_level(args.level)
    make_family, argument = _FAMILIES[args.family]
    for other in _ARGUMENTS:
        if getattr(args, other) and other != argument:
            raise DataError(f"--{other} does not go with --family {args.family}")
    source = argument and (getattr(args, argument) or (argument if argument in table else None))
    if argument == "trials" and not source:
        raise DataError("--family binomial needs --trials")
    constant = bool(source and source not in table and _is_number(source))
    sources = [source] if source and not constant else []
    name = args.x or _only_column(table, [args.weights, args.by, *sources])
    require_complete(args, table, [name, *sources])
    by_row = {each: table.numbers(each) for each in sources}
    x, row_weights = table.numbers(name), weights(args, table)
    if argument == "scale" and not source and len(table.columns) > 1:
        table.notes.append("every standard error is taken to be 1; --scale sets them")

    def build(rows: Indices) -> npmle.Problem:
        values = [float(source)] if source and constant else [c[rows] for c in by_row.values()]
        return npmle.Mixture(
            x[rows], make_family(*values), weights=row_weights[rows], grid=args.grid
        )

    fits = fit_groups(args, table, build)

    def columns() -> dict[str, Any]:
        read = {name: x, **by_row} | ({args.weights: row_weights} if args.weights else {})
        return _beside(table.all_columns(read), _posteriors(fits, len(table), args))

    def draw(figure: Any) -> None:
        figure.set_size_inches(13, 4)
        for ax, kind in zip(figure.subplots(1, 3), ("fit", "mixing", "gradient"), strict=True):
            for fit in fits:
                fit.result.plot(ax, kind=kind, label=fit.group)
        figure.axes[0].set_xlabel(plain(name))
        if args.by:
            figure.axes[0].legend(title=plain(args.by))

    return Report(fits, columns, draw)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _only_column(table: Table, taken: list[str | None]) -> str:
    if "x" in table:
        return "x"
    free = table.named_columns(besides=taken)
    if len(free) != 1:
        raise DataError(f"name the observations with --x; the columns are {table.listed()}")
    return free[0]


def _posteriors(fits: list[Fit], size: int, args: argparse.Namespace) -> dict[str, Floats]:
    effect = args.family == "normal-scale"
    names = ["mean", "sd", "lower", "upper"]
    if args.family.startswith("normal"):
        names += ["negative", "positive"]
    summaries = np.empty((len(names), size))
    for fit in fits:
        estimate = fit.result.estimate
        tails = [(1 - args.level) / 2, (1 + args.level) / 2]
        negative, _, positive = estimate.posterior_sign(effect=effect)
        summaries[:, fit.rows] = [
            estimate.posterior_mean(effect=effect),
            estimate.posterior_sd(effect=effect),
            *estimate.posterior_quantile(tails, effect=effect).T,
            negative,
            positive,
        ][: len(names)]
    return {f"posterior_{name}": values for name, values in zip(names, summaries, strict=True)}


def _beside(given: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
    """The added columns go after the given ones, and never replace one."""
    for name, values in added.items():
        while name in given:
            name += "_new"
        given[name] = values
    return given
