"""What a fit returns."""

import html
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.display import axes, format_table, strict_json
from npmle.framework.problem import Problem


class Record(NamedTuple):
    """One line of a fit's history. Iteration 0 is the start."""

    iteration: int
    loglik: float
    gap: float
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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

    def summary(self) -> str:
        """The certificate and the estimate, as text."""
        return "\n".join([self._heading(), "", format_table(self._columns()), *self._notes()])

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the estimate, and return the matplotlib axes."""
        if hasattr(self.estimate, "plot"):
            return self.estimate.plot(ax, **options)
        ax = axes(ax)
        ax.plot(self.x, **{"marker": "o", **options})
        ax.set(xlabel="index", ylabel="x")
        return ax

    def to_frame(self) -> Any:
        """The table of `summary`, as a DataFrame."""
        import pandas

        return pandas.DataFrame(self._columns())

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values. A number that is not finite becomes None."""
        return strict_json(
            {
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
        )

    def _columns(self) -> dict[str, Any]:
        if hasattr(self.estimate, "_columns"):
            return self.estimate._columns()
        return {"index": np.arange(len(self.x)), "x": self.x}

    def _notes(self) -> list[str]:
        return self.estimate._notes() if hasattr(self.estimate, "_notes") else []

    def _heading(self) -> str:
        kind = "proven bound" if self.gap_is_bound and math.isfinite(self.gap) else "estimate"
        count = f"{self.iterations} iteration{'' if self.iterations == 1 else 's'}"
        return (
            f"{type(self.problem).__name__} by {self.algorithm}, {count}: {self.status}\n"
            f"log-likelihood {self.loglik:.6f}, gap {self.gap:.2g} ({kind})"
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        above, below = (html.escape(text) for text in (self._heading(), "\n".join(self._notes())))
        table = self.to_frame().to_html(index=False, max_rows=30)
        return f"<div><pre>{above}</pre>{table}<pre>{below}</pre></div>"
