"""Expectation-maximisation."""

from collections.abc import Iterator
from dataclasses import dataclass

from npmle.framework.algorithm import Algorithm
from npmle.framework.arrays import Floats
from npmle.framework.capabilities import EMMap


@dataclass(frozen=True)
class EM(Algorithm[EMMap]):
    """Repeat the EM map. A mass that is zero stays zero, so EM can stop short of the maximum."""

    name = "em"
    needs = (EMMap,)

    def iterate(self, problem: EMMap, x: Floats) -> Iterator[Floats]:
        while True:
            x = problem.em_step(x)
            yield x
