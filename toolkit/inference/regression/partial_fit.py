"""Residuals and predicted curves of a partial likelihood.

The model computes the residuals, and the standard error `se` of each `log(-log(S))`. A normal
interval on that scale is `S ** exp(±z * se)`, which stays between zero and one.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from npmle.framework.arrays import Column, Columns, Floats, Indices
from npmle.framework.errors import InputError
from npmle.framework.printing.plots import axes, labelled, plain
from npmle.framework.printing.printable import Printable
from npmle.framework.result import Result
from npmle.inference.refit import fit_behind, refuse_penalty, require_converged, warn_of_fractions
from npmle.problems.columns import as_numbers, shown
from npmle.problems.labels import distinct
from npmle.problems.probabilities import log_log_limits
from npmle.problems.survival.capabilities import PartialFit, is_clustered, is_penalised

_KINDS = ("martingale", "deviance", "score", "dfbeta")
_MOST_STEPS = 300  # of a ribbon; more would not show, and with clusters each costs a pass


def partial_fit(result: Result, method: str, instead: str) -> PartialFit:
    require_converged(result, method)
    problem = fit_behind(result).offered(PartialFit)
    if problem is None:
        raise TypeError(
            f"{method} needs a partial likelihood as in Cox's model, which is ProportionalHazards "
            f"on right-censored data. With this {type(result.problem).__name__}, {instead}"
        )
    return problem


def has_predicted_intervals(result: Result) -> bool:
    if not result.converged or is_penalised(result.problem):
        return False
    return not fit_behind(result).lacks(PartialFit)


def residuals(result: Result, kind: str = "martingale") -> Any:
    """Return the residuals of a Cox model, in the order of the input rows.

    Parameters
    ----------
    result : Result
        A converged fit of `ProportionalHazards` on right-censored data.
    kind : {"martingale", "deviance", "score", "dfbeta"}, default "martingale"
        The event less its expected number; the same made more symmetric; the row's part in the
        score; or roughly how much the coefficients fall when the row is left out.

    Returns
    -------
    ndarray, Series or DataFrame
        The last two kinds have a column for each coefficient. As in R, dfbeta includes the row's
        weight and the others do not. A row without weight gets NaN.

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
    >>> result = npmle.solve(model)
    >>> martingale = npmle.residuals(result)
    >>> martingale.head(3).round(2).tolist()
    [0.64, -0.83, -0.23]
    """
    if kind not in _KINDS:
        raise InputError(
            f"kind must be one of {', '.join(_KINDS)}, not {kind!r}; proportionality_test draws "
            "Schoenfeld's"
        )
    instead = "check a covariate's form by adding a spline of it and using term_tests"
    return partial_fit(result, "residuals", instead).row_residuals(result.x, kind)


def plot_residuals(result: Result, covariate: Column, ax: Any, **options: Any) -> Any:
    """Martingale residuals, with their means in groups of like values."""
    values = np.asarray(residuals(result))
    ax = axes(ax)
    positions = np.asarray(covariate)
    if positions.shape != values.shape:
        raise InputError(f"against must be a column of {len(values)} values, one for each row")
    if positions.dtype.kind in "OUS":
        labels, positions = distinct(positions)
        ax.set_xticks(range(len(labels)), list(map(plain, labels)))

    many = len(values) > 2000
    kept = np.isfinite(values)
    positions = positions[kept].astype(float)
    values = values[kept]
    ax.plot(positions, values, ".", color="0.55", alpha=0.15 if many else 0.6, rasterized=many)

    groups = _like_values(positions)
    sizes = np.bincount(groups)
    mean_positions = np.bincount(groups, positions) / sizes
    mean_values = np.bincount(groups, values) / sizes
    ax.plot(mean_positions, mean_values, **{"marker": "o"} | labelled(options))

    ax.axhline(0, color="black", linewidth=0.8, linestyle="--")
    name = getattr(covariate, "name", None)  # a Series has one, and an array has not
    ax.set(xlabel=plain(name or "covariate"), ylabel="martingale residual")
    return ax


def _like_values(values: Floats) -> Indices:
    """A group for each value if they are few, and otherwise up to twenty between quantiles."""
    edge_count = min(2 + len(values) // 20, 21)
    cuts = np.quantile(values, np.linspace(0, 1, edge_count)[1:-1])
    keys = values if len(np.unique(values)) <= 20 else cuts.searchsorted(values)
    _, groups = np.unique(keys, return_inverse=True)
    return groups


@dataclass(frozen=True, eq=False, repr=False)
class PredictedIntervals(Printable):
    """Pointwise confidence limits for the curves that a Cox model predicts.

    Attributes
    ----------
    times : ndarray
        The times that were asked for.
    survival, lower, upper : ndarray
        A row for each row of covariates, and a column for each time.
    level : float
        The confidence level.
    """

    times: Floats
    survival: Floats
    lower: Floats
    upper: Floats
    level: float
    _draw: Callable[..., Any]

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw each row's curve with a ribbon.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        **options
            Passed to matplotlib, such as `label` or `color`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> model = npmle.ProportionalHazards(times, d[["karno", "celltype"]])
        >>> result = npmle.solve(model)
        >>> row = {"karno": 60, "celltype": "large"}
        >>> limits = npmle.confidence_interval(result, [90], covariates=row)
        >>> ax = limits.plot()
        """
        return self._draw(ax, **options)

    def _heading(self) -> str:
        return (
            f"{100 * self.level:g}% pointwise intervals for predicted curves, on the log-log scale"
        )

    def _columns(self) -> dict[str, Any]:
        rows, time_indices = np.divmod(np.arange(self.survival.size), self.times.size)
        return {
            "row": rows,
            "time": self.times.ravel()[time_indices],
            "survival": np.ravel(self.survival),
            "lower": np.ravel(self.lower),
            "upper": np.ravel(self.upper),
        }

    def _values(self) -> dict[str, Any]:
        return {"level": self.level} | self._columns()


def predicted_intervals(
    result: Result,
    times: ArrayLike,
    level: float,
    covariates: Columns | None,
    strata: Columns | None,
) -> PredictedIntervals:
    instead = "bootstrap the estimate's sf or incidence"
    problem = partial_fit(result, "an interval for a predicted curve", instead)
    refuse_penalty(result, "an interval for a predicted curve", "the estimate's sf has the curve")
    if not is_clustered(result.problem):
        warn_of_fractions(result.problem.has_whole_weights())
    times = as_numbers(times, "times", ndim=None)
    if not np.isfinite(times).all():
        raise InputError("times must be finite")

    survival = np.asarray(result.estimate.sf(times, covariates, strata=strata))
    errors = problem.log_hazard_errors(result.x, times, covariates, strata)
    lower, upper = log_log_limits(survival, errors, level)
    draw = partial(plot_predictions, result, covariates, strata, level)
    return PredictedIntervals(times, survival, lower, upper, level, draw)


def warn_past_follow_up(estimate: Any, times: Floats, covariates: Any, strata: Any) -> None:
    ends = estimate.follow_up(covariates, strata=strata)
    end = np.min(ends, initial=np.inf)
    if np.any(times > end):
        warnings.warn(
            f"the follow-up ends at {shown(end)}, so later predictions only repeat the last value",
            stacklevel=4,
        )


def plot_predictions(
    result: Result,
    covariates: Columns | None,
    strata: Columns | None,
    level: float,
    ax: Any,
    **options: Any,
) -> Any:
    ax = axes(ax)
    earlier = len(ax.lines)
    result.estimate.plot(ax, {} if covariates is None else covariates, strata=strata, **options)
    curves = ax.lines[earlier:]

    steps = np.unique(np.concatenate([curve.get_xdata() for curve in curves]))
    stride = 1 + len(steps) // _MOST_STEPS
    times = np.append(steps[::stride], steps[-1])
    limits = predicted_intervals(result, times, level, covariates, strata)

    lowers = np.atleast_2d(limits.lower)
    uppers = np.atleast_2d(limits.upper)
    for curve, lower, upper in zip(curves, lowers, uppers, strict=True):
        is_followed = times <= curve.get_xdata()[-1]
        style = {"step": "post", "color": curve.get_color(), "alpha": 0.15, "linewidth": 0}
        ax.fill_between(times, lower, upper, is_followed, **style)
    return ax
