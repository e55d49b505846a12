"""Fit survival curves to censored times."""

import argparse
from typing import Any

from npmle.cli import response
from npmle.cli.report import Report, fit_groups, stacked
from npmle.framework.display import plain
from npmle.reading.table import Table

EXAMPLE = "npmle survival example:cosmesis --by treatment --plot cosmesis.png"
column_names = response.column_names


def add_options(parser: argparse.ArgumentParser) -> None:
    response.add_options(parser)


def run(args: argparse.Namespace, table: Table) -> Report:
    fits = fit_groups(args, table, response.builder(args, table))

    def columns() -> dict[str, Any]:
        return stacked(fits, args.by, [fit.result._columns() for fit in fits])

    def draw(figure: Any) -> None:
        ax = figure.subplots()
        for fit in fits:
            fit.result.plot(ax, label=fit.group)
        if args.by:
            ax.legend(title=plain(args.by))

    return Report(fits, columns, draw)
