"""The hybrid of ICM and EM."""

from collections.abc import Iterator
from dataclasses import dataclass

from npmle.algorithms.icm import icm_step
from npmle.framework.algorithm import Algorithm
from npmle.framework.arrays import Floats
from npmle.framework.capabilities import EMMap, FixedCone


@dataclass(frozen=True)
class Hybrid(Algorithm[EMMap]):
    """An ICM step, then an EM step (Wellner and Zhan, 1997, section 4).

    Parameters
    ----------
    line_search : bool, default True
        As in `ICM`.

    Examples
    --------
    >>> import npmle
    >>> problem = npmle.IntervalCensored([0, 1, 2], [2, 3, 4])
    >>> npmle.solve(problem, npmle.algorithms.Hybrid()).converged
    True
    """

    name = "hybrid"
    needs = (FixedCone, EMMap)

    line_search: bool = True

    def iterate(self, problem: EMMap, x: Floats) -> Iterator[Floats]:
        while True:
            x = problem.em_step(icm_step(problem, x, self.line_search))
            yield x
