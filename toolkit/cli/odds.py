"""Regress censored times on covariates, under proportional odds."""

import argparse
from typing import Any

import npmle
from npmle.cli import options, response
from npmle.cli.report import Report, fit_groups, stacked
from npmle.framework.arrays import Indices
from npmle.framework.display import format_table, plain
from npmle.framework.errors import DataError
from npmle.reading.grid import key
from npmle.reading.table import Table

EXAMPLE = "npmle odds example:veteran --covariates karno,celltype"


def add_options(parser: argparse.ArgumentParser) -> None:
    response.add_options(parser)
    add = parser.add_argument_group("model").add_argument
    add("--covariates", type=options.names, metavar="A,B", help="default: all the other columns")
    add(
        "--categorical",
        type=options.names,
        default=[],
        metavar="A,B",
        help="numeric columns to read as levels",
    )
    add(
        "--reference",
        action="append",
        default=[],
        metavar="COLUMN=LEVEL",
        help="default: the first level in sorted order; may be repeated",
    )
    add("--profile", action="store_true", help="add 95%% profile likelihood intervals")


def column_names(args: argparse.Namespace) -> list[str]:
    return [*response.column_names(args), *(args.covariates or [])]


def run(args: argparse.Namespace, table: Table) -> Report:
    numeric = _covariates(args, table)
    values = [name for name, is_numeric in numeric.items() if is_numeric]
    build_response = response.builder(args, table, values, [n for n in numeric if n not in values])
    covariates = {name: (table.numbers if name in values else table.text)(name) for name in numeric}
    spelled = {key(name): name for name in covariates}
    pairs = (text.partition("=") for text in args.reference)
    reference = {spelled.get(key(name), name): level.strip() for name, _, level in pairs}

    def build(rows: Indices) -> npmle.Problem:
        chosen = {name: values[rows] for name, values in covariates.items()}
        return npmle.ProportionalOdds(build_response(rows), chosen, reference=reference)

    fits = fit_groups(args, table, build)
    tables = [fit.result.estimate.table_columns() for fit in fits]
    for fit, written in zip(fits, tables, strict=True):
        if args.profile:
            ends = npmle.profile_intervals(fit.result)
            added = {f"profile_{end}": ends[end].to_numpy() for end in ("lower", "upper")}
            shown = {"term": written["term"], "coef": written["coef"], **added}
            fit.text.append(f"95% profile likelihood intervals\n{format_table(shown)}")
            fit.values.update(added)
            written.update(added)

    def draw(figure: Any) -> None:
        figure.set_size_inches(11, 4.5)
        ratios, curves = figure.subplots(1, 2)
        for fit in fits:
            fit.result.plot(ratios, label=fit.group)
            fit.result.estimate.curve_at(0.0).plot(curves)
        curves.set_title("at the mean of the covariates")
        if args.by:
            ratios.legend(title=plain(args.by))

    return Report(fits, lambda: stacked(fits, args.by, tables), draw)


def _covariates(args: argparse.Namespace, table: Table) -> dict[str, bool]:
    """Their names, and whether each holds numbers."""
    origin = args.origin if args.origin and args.origin in table else None
    taken = [*response.find_columns(args, table).values(), args.weights, args.by, origin]
    names = args.covariates or table.named_columns(besides=taken)
    if not args.covariates and names:
        table.notes.append("every other column is a covariate; --covariates chooses some")
    if len(set(map(key, names))) < len(names):
        raise DataError("a covariate is named twice")
    if unused := set(map(key, args.categorical)) - set(map(key, names)):
        raise DataError(f"--categorical names {unused.pop()!r}, which is not a covariate")
    levels = set(map(key, args.categorical))
    return {name: key(name) not in levels and table.holds_numbers(name) for name in names}
