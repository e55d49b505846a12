"""Wang's (2007) constrained Newton methods."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npmle.algorithms._atoms import AtomAlgorithm, towards, widened
from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Atoms, MovingAtoms, Summary, offered
from npmle.framework.driver import run
from npmle.framework.masses import kept_step, newton_masses

# A Newton step can at best double a row's likelihood. Peaks this many times the total weight mark
# rows that are too poorly explained for that, and get their mass from a line search.
_NEGLECTED = 100.0
_HOPELESS = 0.1


@dataclass(frozen=True)
class CNM(AtomAlgorithm):
    """Add every peak of the gradient function, take one NNLS step, and drop the empty atoms.

    With `settle`, atoms that can move are also merged and optimised after each step, and the start
    is the fit to a summary of the data.
    """

    name = "cnm"
    max_iter = 1000

    settle: bool = False

    def start(self, problem: Atoms) -> Floats:
        large = offered(problem, Summary) if self.settle else None
        if large is not None and (summary := large.summarised()) is not None:
            x = run(summary, self, tol=1e-8, max_iter=50).x
            if problem.fitted(x).min() > 1e-30:
                # Atoms that the summary's fit left apart are distinct, however close.
                return self._settled(problem, x, merge=False)
        return super().start(problem)

    def iterate(self, problem: Atoms, x: Floats) -> Iterator[Floats]:
        while (y := _step(problem, x, every_peak=True, exact=False)) is not x:
            x = self._settled(problem, y)
            yield x

    def _settled(self, problem: Atoms, x: Floats, merge: bool = True) -> Floats:
        moving = offered(problem, MovingAtoms) if self.settle else None
        return x if moving is None else moving.settle(x, merge)


@dataclass(frozen=True)
class CN1(AtomAlgorithm):
    """CNM with only the highest peak added."""

    name = "cn1"
    max_iter = 10_000

    def iterate(self, problem: Atoms, x: Floats) -> Iterator[Floats]:
        while (y := _step(problem, x, every_peak=False, exact=False)) is not x:
            x = y
            yield x


@dataclass(frozen=True)
class CN1O(AtomAlgorithm):
    """CN1 with an optimal line search: Atwood's (1976) method."""

    name = "cn1o"
    max_iter = 10_000

    def iterate(self, problem: Atoms, x: Floats) -> Iterator[Floats]:
        while (y := _step(problem, x, every_peak=False, exact=True)) is not x:
            x = y
            yield x


def _step(problem: Atoms, x: Floats, every_peak: bool, exact: bool) -> Floats:
    peaks, heights = problem.peaks(x)
    added = heights > _HOPELESS * problem.total_weight if every_peak else [heights.argmax()]
    peaks, heights = peaks[added], heights[added]
    places, masses = widened(problem, x, peaks)
    neglected = np.isin(places, peaks[heights > _NEGLECTED * problem.total_weight])
    if neglected.any():
        return towards(problem, x, places, masses, neglected / neglected.sum())

    derivatives, information = problem.information_at(x, places)
    slopes = derivatives - problem.total_weight
    target = newton_masses(masses, slopes, information)
    if exact and (y := towards(problem, x, places, masses, target / target.sum())) is not x:
        return y
    direction = target - masses
    slope = max(float(slopes @ direction), float(direction @ information @ direction))
    change = problem.mix(places, direction) / problem.fitted(x)
    step = kept_step(problem.row_weights, change, slope) if slope > 0 else 0.0
    return problem.from_atoms(places, (1 - step) * masses + step * target) if step else x
