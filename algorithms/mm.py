"""Minorise-maximise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from npmle.framework.algorithm import Algorithm
from npmle.framework.arrays import Floats
from npmle.framework.capabilities import EMMap, MMMap, SearchedMMMap
from npmle.framework.problem import Problem


@dataclass(frozen=True)
class MM(Algorithm):
    """Repeat the MM map (Hunter and Lange, 2002). An EM map is one.

    Where the surrogate is only increased, by a Newton step, that step is halved until it gains;
    with `line_search`, its best length is found.
    """

    name = "mm"
    needs = (MMMap,)

    line_search: bool = False

    def missing(self, problem: Problem) -> list[str]:
        return super().missing(problem) if problem.lacks(EMMap) else []

    def iterate(self, problem: Any, x: Floats) -> Iterator[Floats]:
        while True:
            x = self._step(problem, x)
            yield x

    def _step(self, problem: Any, x: Floats) -> Floats:
        if self.line_search and not problem.lacks(SearchedMMMap):
            return problem.searched_mm_step(x)
        return problem.em_step(x) if problem.lacks(MMMap) else problem.mm_step(x)
