"""Comparing the survival of groups, under any censoring."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.capabilities import required
from npmle.framework.errors import DataError
from npmle.framework.printable import Printable
from npmle.framework.problem import Problem
from npmle.framework.result import Result
from npmle.inference.refit import problem_of, refit, require_subjects
from npmle.problems import columns
from npmle.problems.capabilities import EventTimes
from npmle.problems.censoring.observations import Observations
from npmle.problems.censoring.turnbull import Turnbull
from npmle.problems.labels import warn_of_lookalikes

_NAMES = {"logrank": "Log-rank", "wilcoxon": "Wilcoxon"}


@dataclass(frozen=True, eq=False, repr=False)
class GroupTest(Printable):
    """`scores` has each group's total, which is positive where it fails earlier than the rest."""

    statistic: float
    df: int
    pvalue: float
    groups: list[Any]
    scores: Floats
    _sizes: Floats
    _name: str

    def _heading(self) -> str:
        chi_square = f"{self.statistic:.4g} on {self.df} degree{'s' * (self.df != 1)} of freedom"
        return f"{self._name} test: chi-square {chi_square}, p = {self.pvalue:.3g}"

    def _columns(self) -> dict[str, Any]:
        return {"group": self.groups, "subjects": self._sizes, "score": self.scores}

    def _notes(self) -> list[str]:
        return ["", "A positive score means earlier events."]

    def _values(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue} | self._columns()


def logrank_test(problem: Problem | Result, groups: Any, *, scores: str = "logrank") -> GroupTest:
    """Test that groups share one curve, by the pooled estimate's scores (Peto and Peto, 1972).

    `scores` is "logrank" (Sun, 1996) or "wilcoxon", which stresses early differences. The variance
    is that under permutation, so the groups should be censored alike. Weights count as subjects.
    """
    from scipy.special import chdtrc

    problem = problem_of(problem)
    rows = required(problem, EventTimes, "logrank_test").observations()
    if rows.entry is not None:
        raise DataError("logrank_test does not support entry or given")
    if scores not in _NAMES:
        raise ValueError(f'scores must be "logrank" or "wilcoxon", not {scores!r}')
    names, codes = _coded(groups, rows)
    weights, total = rows.weighted()[2], problem.total_weight
    require_subjects(problem)

    by_row = _row_scores(Turnbull(rows), scores)
    by_row -= weights @ by_row / total
    sizes, totals = (np.bincount(codes, each).astype(float) for each in (weights, weights * by_row))
    variance = weights @ by_row**2 / (total - 1)
    statistic = float((totals**2 / sizes).sum() / variance) if variance > 1e-20 else 0.0
    df = len(names) - 1
    return GroupTest(
        statistic, df, float(chdtrc(df, statistic)), names, totals, sizes, _NAMES[scores]
    )


def _row_scores(problem: Turnbull, kind: str) -> Floats:
    masses = problem.masses(refit(problem).x)
    survival = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    first, end, _ = problem.row_spans
    if kind == "wilcoxon":
        return survival[first] + survival[end] - 1
    hazards = masses / np.maximum(survival[:-1], 1e-300)
    weighted = survival * np.concatenate([[0.0], np.cumsum(hazards)])
    return (weighted[end] - weighted[first]) / (survival[first] - survival[end])


def _coded(groups: Any, rows: Observations) -> tuple[list[Any], Indices]:
    """The groups in order of appearance, and the group of each row that has weight."""
    columns.check_aligned(times=columns.Labelled(rows.labels), groups=groups)
    values = columns.as_array(groups, "groups")
    if values.ndim != 1:
        raise DataError(f"groups must be one column of values, not of shape {values.shape}")
    columns.check_lengths(times=rows.left, groups=values)
    missing = np.array([columns.is_missing(value) for value in values.tolist()])
    columns.reject((missing, lambda row: "the group is missing"))
    seen: dict[Any, int] = {}
    codes = [seen.setdefault(value, len(seen)) for value in values[rows.weights > 0].tolist()]
    warn_of_lookalikes(seen, "the group column")
    if len(seen) < 2:
        raise DataError("there is only one group, so there is nothing to compare")
    return list(seen), np.array(codes)
