"""What a fit returns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import HasNotes, HasPlot, HasTable, estimate_has
from npmle.framework.display import axes, labelled
from npmle.framework.printable import Printable
from npmle.framework.problem import Problem


class Record(NamedTuple):
    """One line of a fit's history. Iteration 0 is the start."""

    iteration: int
    loglik: float
    gap: float
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Result(Printable):
    """An estimate, and the evidence for it.

    `gap` says how far `loglik` can be below the maximum. It is computed from `x` by the problem,
    never taken from the algorithm.
    """

    problem: Problem
    algorithm: str
    x: Floats
    loglik: float
    gap: float
    gap_is_bound: bool
    converged: bool
    status: str
    iterations: int
    history: tuple[Record, ...]

    @cached_property
    def estimate(self) -> Any:
        """The answer in the user's terms."""
        return self.problem.estimate(self.x)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the estimate, and return the matplotlib axes."""
        if estimate_has(self.estimate, HasPlot):
            return self.estimate.plot(ax, **options)
        ax = axes(ax)
        ax.plot(self.x, **{"marker": "o"} | labelled(options))
        ax.set(xlabel="index", ylabel="x")
        return ax

    def _columns(self) -> dict[str, Any]:
        if estimate_has(self.estimate, HasTable):
            return self.estimate.table_columns()
        return {"index": np.arange(len(self.x)), "x": self.x}

    def _notes(self) -> list[str]:
        return self.estimate.table_notes() if estimate_has(self.estimate, HasNotes) else []

    def _heading(self) -> str:
        return self.heading

    @property
    def heading(self) -> str:
        """The first lines of the summary: how the fit ended, and its gap."""
        kind = "proven bound" if self.gap_is_bound and math.isfinite(self.gap) else "estimate"
        count = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        return (
            f"{type(self.problem).__name__} by {self.algorithm}, {count}: {self.status}\n"
            f"log-likelihood {self.loglik:.6f}, gap {self.gap:.2g} ({kind})"
        )

    def _values(self) -> dict[str, Any]:
        return {
            "problem": type(self.problem).__name__,
            "algorithm": self.algorithm,
            "loglik": self.loglik,
            "gap": self.gap,
            "gap_is_bound": self.gap_is_bound,
            "converged": self.converged,
            "status": self.status,
            "iterations": self.iterations,
            "estimate": self._columns(),
        }
