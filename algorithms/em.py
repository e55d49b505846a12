"""Expectation-maximisation."""

from collections.abc import Iterator
from dataclasses import dataclass

from npmle.framework.algorithm import Algorithm
from npmle.framework.arrays import Floats
from npmle.framework.capabilities import EMMap


@dataclass(frozen=True)
class EM(Algorithm[EMMap]):
    """Repeat the EM step.

    A mass that is zero stays zero, so EM can stop short of the maximum. The gap shows it.

    Examples
    --------
    >>> import npmle
    >>> problem = npmle.IntervalCensored([0, 1, 2], [2, 3, 4])
    >>> npmle.solve(problem, npmle.algorithms.EM()).converged
    True
    """

    name = "em"
    needs = (EMMap,)

    def iterate(self, problem: EMMap, x: Floats) -> Iterator[Floats]:
        while True:
            x = problem.em_step(x)
            yield x
