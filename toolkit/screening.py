"""One Cox model for each column of a wide table."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Columns, Floats
from npmle.framework.errors import DataError, NoMaximumError, UncertifiedError
from npmle.framework.kernels.budget import AT_ONCE
from npmle.framework.kernels.jit import choose_compiled, pinned
from npmle.framework.kernels.workers import each_with_progress
from npmle.framework.printing.wording import and_more, counted
from npmle.framework.problem import Problem
from npmle.inference.refit import refit
from npmle.problems import columns as checks
from npmle.problems.columns import keys_of
from npmle.problems.probabilities import normal_critical_value, normal_pvalues
from npmle.problems.survival.capabilities import rows_of
from npmle.problems.survival.regression.conditioning import OR_RIDGE
from npmle.problems.survival.regression.covariates.reading import coded_rows
from npmle.problems.survival.regression.design import check_time_at_risk
from npmle.problems.survival.regression.partial.markers import MarkerFits, MarkerModels
from npmle.problems.survival.regression.partial.sweep import sweep
from npmle.problems.survival.regression.variances import inverse_of
from npmle.problems.survival.rows.observations import Observations

_BLOCK_ENTRIES = 2**17
_NARROWEST = 16  # columns of a block, which are enough to vectorise
_WIDEST = 256
_MOST_NAMED = 10  # columns, for each reason


def screen(
    response: Problem,
    columns: Columns,
    *,
    covariates: Columns | None = None,
    strata: Columns | None = None,
    progress: bool | None = None,
) -> Any:
    """Fit one Cox model for each column, such as each of 20,000 genes.

    Each is the fit that `ProportionalHazards` gives to that column and the `covariates`, on the
    rows where the column is not missing. The p-values do not allow for the number of columns;
    `Shrinkage(table.coef, table.se)` does.

    Parameters
    ----------
    response : Problem
        Right-censored times, with any entry and weights.
    columns : array_like, DataFrame or dict
        Numbers, with a row for each row of the response. NaN is a missing value.
    covariates : array_like, DataFrame or dict, optional
        What every model allows for. Text and category columns become factors.
    strata : array_like, DataFrame or str, optional
        Each has its own baseline. A string names a column of `covariates`.
    progress : bool, optional
        Whether to show a bar. By default, for long runs on a terminal.

    Returns
    -------
    pandas.DataFrame
        A row for each column, with its `coef`, `se` and `hazard_ratio`, the 95% Wald limits `lower`
        and `upper` of that ratio, its `pvalue`, the `subjects` that it has, and the `gap` of its
        fit. A column without a certified fit gets NaN, and one warning says which and why.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> table = npmle.screen(times, d[["karno", "age"]], covariates=d[["trt"]])
    >>> table[["coef", "se", "subjects"]].round(3)
             coef     se  subjects
    column
    karno  -0.034  0.005     137.0
    age     0.008  0.010     137.0
    """
    rows = rows_of(response, "screen")
    if not rows.is_right_censored():
        raise DataError(
            "the time is an interval, and screen is only for right-censored data",
            rows.first_interval(),
        )
    check_time_at_risk(rows)
    coded = coded_rows(rows, covariates, strata=strata)
    markers = _Markers.of(columns, rows, coded.labels)
    if not rows.has_whole_weights():
        warnings.warn(
            "some weights are not whole numbers. The standard errors count weights as subjects, "
            "so they are not valid for sampling weights",
            stacklevel=2,
        )

    try:
        models = MarkerModels(rows, coded)
    except (DataError, NoMaximumError) as error:  # of the covariates, and here there is no penalty
        raise type(error)(str(error).replace(f", {OR_RIDGE}", "")) from None
    with np.errstate(all="ignore"):
        blocks = _fit_all(models, markers, rows.weights, progress)
    _warn_of_failures([failure for block in blocks for failure in block.failures])
    return _table(markers.names, blocks)


class _Markers(NamedTuple):
    """A user's table, which is read a few columns at a time so that it is never copied whole."""

    names: list[Any]
    read: Callable[[slice], Any]
    """Gives some of the columns, as a table or as the transpose of a list."""

    @classmethod
    def of(cls, table: Any, rows: Observations, labels: Any) -> _Markers:
        checks.check_aligned(response=checks.Labelled(labels), columns=table)
        if checks.index_of(table) is not None:  # pandas
            frame = table.to_frame() if table.ndim == 1 else table
            checks.check_lengths(response=rows.left, columns=frame)
            markers = cls(list(frame.columns), lambda some: frame.iloc[:, some].to_numpy().T)
        elif isinstance(table, Mapping) or hasattr(table, "columns"):
            names = keys_of(table)
            for name in names:
                column = {f"the column {name!r}": table[name]}
                checks.check_aligned(response=checks.Labelled(labels), **column)
                checks.check_lengths(response=rows.left, **column)
            markers = cls(names, lambda some: [table[name] for name in names[some]])
        else:
            array = checks.as_array(table, "columns")
            if array.ndim not in (1, 2):
                raise DataError(f"columns must be a table, not of shape {array.shape}")
            checks.check_lengths(response=rows.left, columns=array)
            transpose = np.atleast_2d(array.T)
            markers = cls([f"x{j}" for j in range(len(transpose))], transpose.__getitem__)
        if not markers.names:
            raise DataError("there are no columns to screen")
        return markers

    def block(self, some: slice) -> Floats:
        """With a row for each of the user's rows."""
        names = self.names[some]
        found = self.read(some)
        if isinstance(found, np.ndarray) and found.dtype.kind in "fiub":
            values = np.asarray(found, float)
        else:
            pairs = zip(found, names, strict=True)
            values = np.array([checks.as_numbers(each, f"column {name!r}") for each, name in pairs])

        is_infinite = np.isinf(values)
        if is_infinite.any():
            column, row = np.argwhere(is_infinite)[0].tolist()
            reason = f"column {names[column]!r} is {values[column, row]}; it must be finite or NaN"
            raise DataError(reason, row)
        return values.T


class _FittedBlock(NamedTuple):
    fits: MarkerFits
    subjects: Floats
    failures: list[tuple[Any, str]]
    """The name of each column without a fit, and the reason."""


def _fit_all(
    models: MarkerModels, markers: _Markers, weights: Floats, progress: bool | None
) -> list[_FittedBlock]:
    count = len(markers.names)
    base_x = refit(models.base.likelihood, tol=1e-12, enough=1e-9 * weights.sum()).x
    # Blocks need the compiled sweep. It pays if single fits would take longer than compiling.
    microseconds = count * (1500 + len(weights) // 3)
    in_blocks = models.suits_blocks() and choose_compiled(sweep, entries=AT_ONCE * microseconds)

    def fit(some: slice) -> _FittedBlock:
        values = markers.block(some)
        fits = MarkerFits.empty(values.shape[1])
        if in_blocks:
            with pinned(compiled=True):
                fits = models.together(values, base_x)
        failures = _fit_the_rest(models, values, markers.names[some], fits)
        return _FittedBlock(fits, weights @ ~np.isnan(values), failures)

    width = np.clip(_BLOCK_ENTRIES // len(weights), _NARROWEST, _WIDEST) if in_blocks else 4
    steps_of_a_column = 10 * len(weights)  # roughly, which decides whether threads pay
    return each_with_progress(fit, count, width, steps_of_a_column, "columns", progress)


def _fit_the_rest(
    models: MarkerModels, values: Floats, names: list[Any], fits: MarkerFits
) -> list[tuple[Any, str]]:
    """Fill in, one by one, the fits that are still absent. Return those that have none."""
    failures = []
    for j in np.flatnonzero(np.isnan(fits.coef)).tolist():
        marker = values[:, j]
        if not np.fmax.reduce(marker) > np.fmin.reduce(marker):
            failures.append((names[j], "constant or empty"))
            continue
        try:
            fits.coef[j], fits.se[j], fits.gap[j] = _fit_alone(models, marker, str(names[j]))
        except NoMaximumError:
            failures.append((names[j], "separated by it, or by a covariate among its rows"))
        except DataError:
            failures.append((names[j], "no variation apart from the covariates and strata"))
        except UncertifiedError:
            failures.append((names[j], "not certified"))
    return failures


def _fit_alone(models: MarkerModels, marker: Floats, name: str) -> tuple[float, float, float]:
    prepared = models.alone(marker, name)
    result = refit(prepared.likelihood)
    likelihood, point, rotation = prepared.likelihood.orthogonal(result.x)
    inverse = inverse_of(likelihood.information(point, by_row=False).matrix)
    se = np.sqrt(rotation[:, -1] @ inverse @ rotation[:, -1])
    spread = prepared.units.spreads[-1]
    return result.x[-1] / spread, se / spread, result.gap


def _warn_of_failures(failures: list[tuple[Any, str]]) -> None:
    by_reason: dict[str, list[str]] = {}
    for name, reason in failures:
        by_reason.setdefault(reason, []).append(repr(name))
    lists = [
        f"{', '.join(names[:_MOST_NAMED])}{and_more(len(names), _MOST_NAMED)} ({reason})"
        for reason, names in by_reason.items()
    ]
    if lists:
        count = counted(len(failures), "column")
        warnings.warn(f"there is no fit, and so NaN, for {count}: {'; '.join(lists)}", stacklevel=3)


def _table(names: list[Any], blocks: list[_FittedBlock]) -> Any:
    import pandas

    coef, se, gap = np.concatenate([block.fits for block in blocks], axis=1)
    margin = normal_critical_value(0.95) * se
    with np.errstate(over="ignore"):
        table = {
            "coef": coef,
            "se": se,
            "hazard_ratio": np.exp(coef),
            "lower": np.exp(coef - margin),
            "upper": np.exp(coef + margin),
            "pvalue": normal_pvalues(coef / se),
            "subjects": np.concatenate([block.subjects for block in blocks]),
            "gap": gap,
        }
    return pandas.DataFrame(table, pandas.Index(names, name="column", tupleize_cols=False))
