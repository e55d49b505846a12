"""The nonparametric bootstrap.

The spread of a statistic over samples drawn from the data stands for its spread over samples drawn
from the population. The problem draws each sample, through `Resampling`. A replicate without a
certified maximum is counted and left out.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Resampling, offered, required
from npmle.framework.concave import Concave
from npmle.framework.errors import DataError, InputError, NoMaximumError, UncertifiedError
from npmle.framework.fit import Fit
from npmle.framework.printing.printable import Printable
from npmle.framework.result import Result
from npmle.inference.refit import refit, require_converged, require_subjects
from npmle.inference.replicates import run_replicates
from npmle.problems.probabilities import check_level
from npmle.problems.survival.capabilities import SubjectCounts, is_penalised

Draw = Callable[[np.random.Generator], Result]
"""Draws a sample, and fits it."""


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Printable):
    """A statistic in the data and in each replicate.

    Attributes
    ----------
    observed : float or ndarray
        The statistic of the fit itself.
    values : ndarray
        A row for each replicate that converged.
    failed : int
        The number that did not.
    """

    observed: Any
    values: Floats
    failed: int

    @property
    def se(self) -> Any:
        """The standard deviation of `values`."""
        ddof = 1 if len(self.values) > 1 else 0
        return self.values.std(axis=0, ddof=ddof)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the percentile interval.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        lower, upper : float or ndarray
            Each shaped like the statistic.

        Examples
        --------
        >>> import npmle
        >>> d = npmle.example("veteran")
        >>> times = npmle.RightCensored(d.time, d.status)
        >>> result = npmle.solve(times)
        >>> drawn = npmle.bootstrap(result, lambda fit: fit.estimate.sf(90), replicates=200, rng=0)
        >>> lower, upper = drawn.interval(0.9)
        """
        check_level(level)
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper = np.quantile(self.values, tails, axis=0, method="inverted_cdf")
        return lower, upper

    def _heading(self) -> str:
        count = len(self.values) + self.failed
        return f"Bootstrap, {count} replicates, {self.failed} failed; 95% percentile intervals"

    def _columns(self) -> dict[str, Any]:
        with np.errstate(invalid="ignore"):  # a quantile of a curve can be infinite
            se = self.se
            lower, upper = self.interval()
        columns = {"observed": self.observed, "se": se, "lower": lower, "upper": upper}
        return {name: np.ravel(values) for name, values in columns.items()}

    def _values(self) -> dict[str, Any]:
        count = len(self.values) + self.failed
        return {"replicates": count, "failed": self.failed} | self._columns()


def bootstrap(
    result: Result,
    statistic: Callable[[Result], Any],
    *,
    replicates: int = 1000,
    rng: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit on subjects drawn with replacement, and apply a statistic to each fit.

    Clusters are drawn whole. Nothing checks that the bootstrap is valid for your statistic. It is
    not for a survival curve without exact times, the support of a mixture, a table whose
    inequalities nearly bind, or coefficients under `ridge`, whose bias it leaves out.

    Parameters
    ----------
    result : Result
        A converged fit.
    statistic : callable
        From a `Result` to a number, or to an array of a fixed shape.
    replicates : int, default 1000
        The number of bootstrap samples.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same numbers on any executor.
    executor : concurrent.futures.Executor, optional
        Where the replicates run. By default, on a thread for each core.
    progress : bool, optional
        Whether to show a bar. By default, for long runs on a terminal.

    Returns
    -------
    npmle.results.Bootstrap

    Examples
    --------
    >>> import npmle
    >>> d = npmle.example("veteran")
    >>> times = npmle.RightCensored(d.time, d.status)
    >>> result = npmle.solve(times)
    >>> drawn = npmle.bootstrap(result, lambda fit: fit.estimate.sf(90), replicates=200, rng=0)
    >>> round(float(drawn.se), 2)
    0.04
    """
    require_converged(result, "bootstrap")
    if is_penalised(result.problem):
        warnings.warn(
            "with ridge the intervals show how the shrunk estimates vary, and leave out their bias",
            stacklevel=2,
        )
    return bootstrap_by(drawing(result), result, statistic, replicates, rng, executor, progress)


def bootstrap_by(
    draw: Draw,
    result: Result,
    statistic: Callable[[Result], Any],
    replicates: int,
    rng: Any,
    executor: Executor | None,
    progress: bool | None,
) -> Bootstrap:
    observed = np.asarray(statistic(result), float)
    replicate = partial(replicated, draw, statistic)
    values, failed = run_replicates(replicate, _size(result), replicates, rng, executor, progress)

    if not values:
        raise UncertifiedError("no replicate had a certified maximum")
    other_shapes = {value.shape for value in values} - {observed.shape}
    if other_shapes:
        raise InputError(
            f"statistic must keep its shape, {observed.shape}, but gave {other_shapes.pop()}"
        )
    return Bootstrap(observed[()], np.array(values), failed)


def _size(result: Result) -> int:
    """A regression or a mixture has few parameters, however many its rows are."""
    rows = int(min(_subjects(result.problem), 1e6))
    return max(len(result.x), rows)


def _subjects(problem: Concave) -> float:
    """Sampling weights have no unit, so their total says nothing of the size."""
    counted = offered(problem, SubjectCounts)
    unit = 1.0 if counted is None else counted.mean_sampling_weight()
    return problem.total_weight / unit


def drawing(result: Result) -> Draw:
    problem = required(result.problem, Resampling, "the bootstrap")
    require_subjects(_subjects(problem), result.problem.has_whole_weights())
    return partial(_draw_subjects, problem, result.estimate, result.x)


def _draw_subjects(
    problem: Resampling, estimate: Any, x: Floats, rng: np.random.Generator
) -> Result:
    replicate = refit(*problem.resample(estimate, rng))
    _check_class(problem, x, replicate)
    return replicate


def replicated(
    draw: Draw, statistic: Callable[[Result], Any], rng: np.random.Generator
) -> Floats | None:
    try:
        with np.errstate(all="ignore"):
            result = draw(rng)
    except (UncertifiedError, NoMaximumError, DataError):  # as when a rare level is not drawn
        return None
    return np.asarray(statistic(result), float)


def _check_class(problem: Resampling, x: Floats, replicate: Result) -> None:
    """A parent's `resample` that names its own class would drop a subclass's objective."""
    kind = type(problem)
    drawn = type(replicate.problem)
    if kind is drawn or not issubclass(kind, drawn):
        return
    fit = Fit(problem, at=x)
    if not fit.redefinition_since(drawn) and replicate.x.shape == x.shape:
        fit.watch(replicate.x)
    if changed := fit.redefinition_since(drawn):
        raise TypeError(
            f"resample gives a {drawn.__name__}, which lacks the override of "
            f"{changed} in {kind.__name__}; override resample too"
        )
