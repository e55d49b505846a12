"""`--predict`: the curves that a regression gives to the rows of another file."""

from __future__ import annotations

import warnings
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import npmle
from npmle.cli.columns.analyses import uniquely_named
from npmle.cli.columns.covariates import MODEL, CovariateOptions, read_covariates
from npmle.cli.columns.known_names import is_identifier
from npmle.cli.columns.times.response import Response
from npmle.cli.declaring import frozen, numbers
from npmle.cli.groups import GroupFit
from npmle.cli.output.report import Output, stacked
from npmle.framework.arrays import Floats
from npmle.framework.capabilities import estimate_has
from npmle.framework.errors import DataError, NoMaximumError
from npmle.framework.printing.plots import panels, plain
from npmle.framework.printing.text import format_table
from npmle.framework.printing.wording import counted
from npmle.inference.regression.partial_fit import has_predicted_intervals, warn_past_follow_up
from npmle.problems.survival.capabilities import Incidences
from npmle.reading.files import read_table
from npmle.reading.grid import key
from npmle.reading.table import Table
from npmle.reports.curves import PROBABILITY_FORMAT, round_times, time_range

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 10  # the colours would repeat after that
_MOST_KEPT = 20  # columns of the new rows
_LEADING = 3
_MOST_SHOWN = 2  # of those, on the screen


@frozen
class PredictionOptions(CovariateOptions):
    predict: str | None = MODEL.value(
        "FILE", "the curves of this file's rows; --out and --plot show them"
    )
    times: tuple[float, ...] = MODEL.listed("T,T", "of the predictions", parse=numbers)


class _NewRows(NamedTuple):
    """The rows of the file of `--predict`, as the fitted model takes them."""

    size: int
    covariates: dict[str, np.ndarray]
    strata: np.ndarray | list[tuple[str, ...]] | None
    """A label for each row; with several columns of strata, a tuple of them."""
    identifiers: dict[str, np.ndarray]
    """The columns that say who a row is, as they were written."""

    def head(self, size: int) -> _NewRows:
        covariates = {name: values[:size] for name, values in self.covariates.items()}
        strata = None if self.strata is None else self.strata[:size]
        return _NewRows(min(size, self.size), covariates, strata, identifiers={})


def report(
    options: PredictionOptions,
    fits: list[GroupFit],
    failures: dict[str, str],
    fitted: Table,
    is_numeric: dict[str, bool],
    response: Response,
) -> Output:
    """`is_numeric` has the covariates of the `fitted` table, which the new one needs too."""
    try:
        table = read_table(
            options.predict or "",
            expect=[*is_numeric, *options.strata],
            decimal=options.decimal,
            dates=options.dates,
            missing=options.missing,
        )
    except DataError as error:
        raise DataError(f"--predict {options.predict}: {error}") from None

    try:
        rows = _new_rows(options, table, fitted, is_numeric)
        tables = _add_predictions(options, fits, rows, response)
    except DataError as error:
        where = "" if error.row is None else f"line {table.line(error.row)}: "
        raise DataError(f"--predict {options.predict}: {where}{error.reason}") from None
    draw = partial(_draw, options.by, fits, rows)
    return Output(fits, failures, partial(stacked, fits, tables), draw)


def _new_rows(
    options: PredictionOptions, table: Table, fitted: Table, is_numeric: dict[str, bool]
) -> _NewRows:
    covariates = read_covariates(table, is_numeric, fitted)
    if not covariates:
        covariates = {"": np.zeros(len(table))}  # which says how many rows there are

    labels = [_spelled_as(table.text(name), fitted.text(name)) for name in options.strata]
    identifiers = _identifiers(table, [*is_numeric, *options.strata], fitted)
    if len(labels) > 1:
        return _NewRows(len(table), covariates, list(zip(*labels, strict=True)), identifiers)
    return _NewRows(len(table), covariates, labels[0] if labels else None, identifiers)


def _identifiers(table: Table, in_the_model: list[str], fitted: Table) -> dict[str, np.ndarray]:
    """The columns that the model does not read, with the likeliest identifiers first.

    In a wide table most of those are measurements, so the numbers after its first few are left out.
    """
    read = {key(name) for name in in_the_model}
    unread = [name for name in uniquely_named(table) if key(name) not in read]
    if len(uniquely_named(table)) < len(table.columns):
        fitted.note("the predictions leave out the columns that share a name")
    surest = [name for name in unread if is_identifier(name)]
    others = [name for name in unread if name not in surest]
    if len(others) > _MOST_KEPT:
        texts = [name for name in others[_LEADING:] if not table.holds_numbers(name)]
        left_out = len(others) - _LEADING - len(texts)
        others = others[:_LEADING] + texts
        if left_out:
            fitted.note(
                f"the predictions leave out {counted(left_out, 'further column')} of numbers"
            )

    kept = {}
    for name in surest + others:
        try:
            kept[name] = table.cells(name).by_row()
        except DataError as error:  # the predictions do not need it
            fitted.note(f"the predictions leave out the column {name!r}: {error}")
    return kept


def _spelled_as(labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """One file may write the stratum 1 as 1.0."""
    known = set(fitted.tolist())
    spelling = {label.removesuffix(".0"): label for label in known}
    respelled = [
        label if label in known else spelling.get(label.removesuffix(".0"), label)
        for label in labels
    ]
    return np.array(respelled, object)


def _add_predictions(
    options: PredictionOptions, fits: list[GroupFit], rows: _NewRows, response: Response
) -> list[dict[str, np.ndarray]]:
    """To each fit's text and values. Returns them as tables for `--out`."""
    ranges = [time_range(response.observations(fit.rows)) for fit in fits]
    times = np.array(options.times) if options.times else round_times(ranges)
    if options.entry:
        for fit in fits:
            try:
                response.problem(fit.rows)  # which warns of a time with no one at risk
            except NoMaximumError as error:
                warnings.warn(f"the predictions are not to be trusted: {error}", stacklevel=2)

    tables = [_predict(fit, times, rows) for fit in fits]
    for fit, found in zip(fits, tables, strict=True):
        identifiers = _beside(found, rows.identifiers, taken={*found, *fit.labels})
        fit.text.append(_as_text(options, found, identifiers))
        found.update(identifiers)
        fit.values["predictions"] = found
    return tables


def _beside(
    found: dict[str, np.ndarray], columns: dict[str, np.ndarray], taken: set[str]
) -> dict[str, np.ndarray]:
    """The columns for each line of the predictions, under names that are not `taken`."""
    added: dict[str, np.ndarray] = {}
    for name, values in columns.items():
        while name in taken or name in added:
            name += "_given"
        added[name] = values[found["row"]]
    return added


def _predict(fit: GroupFit, times: Floats, rows: _NewRows) -> dict[str, np.ndarray]:
    estimate = fit.result.estimate
    size, covariates, strata, _ = rows
    found = {"row": np.arange(size).repeat(len(times)), "time": np.tile(times, size)}
    has_limits = has_predicted_intervals(fit.result)
    if not has_limits:
        warn_past_follow_up(estimate, times, covariates, strata)
    if estimate_has(estimate, Incidences):
        return found | {"incidence": estimate.incidence(times, covariates).ravel()}
    found["survival"] = estimate.sf(times, covariates, strata=strata).ravel()
    if has_limits:
        limits = npmle.confidence_interval(fit.result, times, covariates=covariates, strata=strata)
        found |= {"lower": limits.lower.ravel(), "upper": limits.upper.ravel()}
    return found


def _as_text(
    options: PredictionOptions, found: dict[str, np.ndarray], identifiers: dict[str, np.ndarray]
) -> str:
    chances = {
        name: [format(chance, PROBABILITY_FORMAT) for chance in column]
        for name, column in found.items()
        if name not in ("row", "time")
    }
    limits = ", with 95% intervals"
    if "lower" not in found:
        limits = "; only Cox's model without a penalty gives intervals"
    shown = dict(islice(identifiers.items(), _MOST_SHOWN))
    heading = f"Predictions for the rows of {options.predict}, counted from 0{limits}"
    return f"{heading}\n\n{format_table(found | chances | shown)}"


def _draw(by: str | None, fits: list[GroupFit], rows: _NewRows, figure: Figure) -> None:
    """A panel for each group, all of one scale."""
    shown = rows.head(_MOST_CURVES)
    for ax, fit in zip(panels(len(fits), figure, (6.5, 4.5)), fits, strict=True):
        fit.result.plot(ax, covariates=shown.covariates, strata=shown.strata)
        title = []
        if fit.group is not None:
            title.append(f"{by} = {fit.group}")
        if shown.size < rows.size:
            title.append(f"the first {shown.size} of {rows.size:,} rows")
        ax.set_title(plain(", ".join(title)))
        ax.sharex(figure.axes[0])
        ax.sharey(figure.axes[0])
