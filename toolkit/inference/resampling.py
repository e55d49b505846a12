"""The nonparametric bootstrap."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import CONSTANT, Resampling, required
from npmle.framework.errors import DataError, NoMaximumError
from npmle.framework.overrides import Comparison, overrides_since
from npmle.framework.printable import Printable
from npmle.framework.problem import Problem
from npmle.framework.result import Result
from npmle.inference.refit import UncertifiedError, refit, require_converged, require_subjects
from npmle.inference.replicates import run_replicates
from npmle.problems.probabilities import check_level

Draw = Callable[[np.random.Generator], tuple[Problem, Floats | None]]


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Printable):
    """`values` has a row for each replicate that converged, and `failed` counts the others."""

    observed: Any
    values: Floats
    failed: int

    @property
    def se(self) -> Any:
        return self.values.std(axis=0, ddof=int(len(self.values) > 1))

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The percentile interval."""
        check_level(level)
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper = np.quantile(self.values, tails, axis=0, method="inverted_cdf")
        return lower, upper

    def _heading(self) -> str:
        count = len(self.values) + self.failed
        return f"Bootstrap, {count} replicates, {self.failed} failed; 95% percentile intervals"

    def _columns(self) -> dict[str, Any]:
        with np.errstate(invalid="ignore"):  # a quantile of a curve can be infinite
            values = map(np.ravel, (self.observed, self.se, *self.interval()))
            return dict(zip(("observed", "se", "lower", "upper"), values, strict=True))

    def _values(self) -> dict[str, Any]:
        return {
            "replicates": len(self.values) + self.failed,
            "failed": self.failed,
        } | self._columns()


def bootstrap(
    result: Result,
    statistic: Callable[[Result], Any],
    *,
    replicates: int = 1000,
    rng: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit on subjects drawn with replacement, and apply `statistic` to each result.

    statistic: returns a number, or an array of a fixed shape.
    rng: a seed or a numpy Generator. The same one gives the same numbers on any executor.
    executor: by default, a thread for each core.
    """
    require_converged(result, "bootstrap")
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
    observed, replicate = np.asarray(statistic(result), float), partial(replicated, draw, statistic)
    values, failed = run_replicates(replicate, _size(result), replicates, rng, executor, progress)
    if not values:
        raise UncertifiedError("no replicate had a certified maximum")
    if shapes := {value.shape for value in values} - {observed.shape}:
        raise ValueError(
            f"statistic must keep its shape, {observed.shape}, but gave {shapes.pop()}"
        )
    return Bootstrap(observed[()], np.array(values), failed)


def _size(result: Result) -> int:
    """A regression or a mixture has few parameters, however many its rows are."""
    return max(len(result.x), int(min(result.problem.total_weight, 1e6)))


def drawing(result: Result) -> Draw:
    problem = required(result.problem, Resampling, "the bootstrap")
    require_subjects(problem.total_weight, result.problem.has_whole_weights())
    return partial(_draw_subjects, problem, result.estimate)


def _draw_subjects(
    problem: Resampling, estimate: Any, rng: np.random.Generator
) -> tuple[Problem, Any]:
    drawn, start = problem.resample(estimate, rng)
    _check_class(problem, drawn)
    return drawn, start


def replicated(
    draw: Draw, statistic: Callable[[Result], Any], rng: np.random.Generator
) -> Floats | None:
    try:
        with np.errstate(all="ignore"):
            result = refit(*draw(rng))
    except (UncertifiedError, NoMaximumError, DataError):  # as when a rare level is not drawn
        return None
    return np.asarray(statistic(result), float)


def _check_class(problem: Resampling, drawn: Problem) -> None:
    """A parent's `resample` that names its own class would drop a subclass's objective."""
    kind = type(problem)
    if kind is not type(drawn) and issubclass(kind, type(drawn)):
        changed = Comparison(problem).changes(
            overrides_since(kind, type(drawn), ("objective", "cone"))
        )
        if changed and changed != [CONSTANT]:
            raise TypeError(
                f"resample gives a {type(drawn).__name__}, which lacks the override of "
                f"{changed[0]} in {kind.__name__}; override resample too"
            )
