"""What `odds` and `hazards` share."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import npmle
from npmle.cli.columns.covariates import MODEL, find_covariates, read_covariates, reference_levels
from npmle.cli.columns.times import events, response
from npmle.cli.declaring import frozen
from npmle.cli.groups import GroupFit, fit_groups
from npmle.cli.output import predictions, writing
from npmle.cli.output.predictions import PredictionOptions
from npmle.cli.output.report import Output, stacked
from npmle.framework.arrays import Indices
from npmle.framework.errors import DataError
from npmle.framework.printing.plots import plain
from npmle.framework.printing.text import format_table
from npmle.problems.survival.regression.plots.curves import draw_curves
from npmle.problems.survival.rows.causes import AmongCauses
from npmle.reading.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 8


@frozen
class RegressionOptions(PredictionOptions):
    ridge: float = MODEL.value(
        "PENALTY",
        "shrink the coefficients, as collinear, separated or wide data need",
        parse=float,
        default=0.0,
    )
    profile: bool = MODEL.switch("add 95% profile likelihood intervals")


class _RegressionColumns(NamedTuple):
    """What is read of the file, for all its rows."""

    times: response.Response
    causes: AmongCauses | None
    strata: dict[str, np.ndarray]
    clusters: np.ndarray | None
    covariates: dict[str, np.ndarray]
    reference: dict[str, str]


def run(options: RegressionOptions, table: Table, model: Callable[..., npmle.Problem]) -> Output:
    _check_options(options)
    options, joined = events.join_event_columns(options, table)
    is_numeric = find_covariates(options, table, joined.sources if joined else [])
    if joined:
        table.note(
            f"the column {joined.groups!r} says which of the columns of --event has a row's flag"
        )
    columns = _read(options, table, is_numeric)

    fits, failures = fit_groups(options, table, partial(_problem, options, model, columns))
    tables = [fit.result.estimate.table_columns() for fit in fits]
    if options.profile:
        for fit, written in zip(fits, tables, strict=True):
            _add_profile(fit, written)
    if options.predict:
        return predictions.report(options, fits, failures, table, is_numeric, columns.times)
    return Output(fits, failures, partial(stacked, fits, tables), partial(_draw, options, fits))


def _read(
    options: RegressionOptions, table: Table, is_numeric: dict[str, bool]
) -> _RegressionColumns:
    numeric = [name for name in is_numeric if is_numeric[name]]
    factors = [name for name in is_numeric if not is_numeric[name]]
    # The times come first, since reading them may leave rows out.
    times = response.read(options, table, numeric, [*factors, *options.strata])
    causes = response.causes(table, options.cause_column, times) if options.cause_column else None
    strata = {name: table.text(name) for name in options.strata}
    clusters = table.text(options.cluster) if options.cluster else None
    covariates = read_covariates(table, is_numeric, fitted=table)
    reference = reference_levels(options, table, covariates, factors)
    return _RegressionColumns(times, causes, strata, clusters, covariates, reference)


def _problem(
    options: RegressionOptions,
    model: Callable[..., npmle.Problem],
    columns: _RegressionColumns,
    rows: Indices,
) -> npmle.Problem:
    outcomes = columns.times.observations(rows)
    if columns.causes:
        outcomes = npmle.CompetingRisks(outcomes, response.causes_in(columns.causes, rows))
    covariates = {name: column[rows] for name, column in columns.covariates.items()}

    settings: dict[str, object] = {"reference": columns.reference, "robust": options.robust}
    settings["ridge"] = options.ridge
    if columns.strata:
        settings["strata"] = {name: column[rows] for name, column in columns.strata.items()}
    if columns.clusters is not None:
        settings["cluster"] = columns.clusters[rows]
    return model(outcomes, covariates, formula=options.formula, **settings)


def _check_options(options: RegressionOptions) -> None:
    if options.profile and options.cluster:
        raise DataError("--profile does not go with --cluster: it takes rows as independent")
    if not 0 <= options.ridge < np.inf:
        raise DataError(f"--ridge must be a finite number, zero or more, not {options.ridge:g}")
    if options.profile and options.ridge:
        raise DataError("--profile is not valid with --ridge, which shrinks the estimates")
    response.check_weights(options)
    if options.profile and options.robust:
        raise DataError("--profile does not allow for --sampling-weights")
    if options.times and not options.predict:
        raise DataError("--times is for --predict")
    if options.predict:
        writing.check_targets(options.predict, options.out, options.plot)


def _add_profile(fit: GroupFit, written: dict[str, Any]) -> None:
    """To the fit's text and values, and to its table for `--out`."""
    ends = npmle.profile_intervals(fit.result)
    added = {f"profile_{end}": ends[end].to_numpy() for end in ("lower", "upper")}
    shown = {"term": written["term"], "coef": written["coef"], **added}
    fit.text.append(f"95% profile likelihood intervals\n{format_table(shown)}")
    fit.values.update(added)
    written.update(added)


def _draw(options: RegressionOptions, fits: list[GroupFit], figure: Figure) -> None:
    """The ratios on the left, and the curves of a typical row on the right."""
    rows = max(_rows_of_ratios(fit) for fit in fits) * min(len(fits), 2)
    figure.set_size_inches(13, np.clip(1.5 + 0.23 * rows, 4.5, 20))

    ratios, curves = figure.subplots(1, 2, width_ratios=[3, 4])
    for fit in fits:
        fit.result.plot(ratios, label=fit.group)
        typical = fit.result.estimate.typical_curves()
        for stratum, curve in islice(typical.items(), _MOST_CURVES):
            name = ", ".join(str(part) for part in (fit.group, stratum) if part is not None)
            draw_curves([(name, curve)], bool(options.cause_column), curves)

    if options.strata:
        curves.legend(title=plain(", ".join(options.strata)))
    curves.set_title("at the mean of the covariates")
    if options.by:
        curves.legend(title=plain(options.by))


def _rows_of_ratios(fit: GroupFit) -> int:
    """Roughly: a factor has two rows besides its coefficients, and a spline needs more."""
    sizes = [len(names) for names in fit.result.estimate.terms.values()]
    return sum(size if size == 1 else size + 3 for size in sizes) + 2
