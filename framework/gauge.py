"""The gap of a problem that has no bound of its own.

On a bounded cone, concavity proves one: no point gains more than the tangent plane does.

On any other it is Newton's decrement. With `H` minus the Hessian, take a step `d` and multipliers
that are not negative, such that `H @ d = gradient + A.T @ multipliers`. By duality the quadratic
model then gains at most `d @ H @ d / 2 + multipliers @ slacks` anywhere in the cone. The gap counts
the first term twice, which covers a self-concordant objective (Boyd and Vandenberghe, 2004,
section 9.6.3).
"""

import math
from collections.abc import Iterator

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Concave
from npmle.framework.certificate import Certificate
from npmle.framework.diagonal import is_separable
from npmle.framework.fit import Fit, cone_of
from npmle.framework.local_model import diagonal_move, finite_gradient
from npmle.framework.memo import OnFirstUse
from npmle.framework.second_order.constraints import Constraints
from npmle.framework.second_order.curvature import Differenced
from npmle.framework.second_order.equations import FLATTEST_RIDGE, NewtonEquations
from npmle.framework.second_order.maximise import iterates
from npmle.framework.second_order.polish import Iterate
from npmle.framework.second_order.saddle import Saddle

_LOCAL = 0.25  # a larger decrement reaches beyond where the quadratic model holds
_MOST_RELEASES = 6  # rounds of dropping the rows with negative multipliers
_TOWARDS_THE_START = 0.1
_DEFAULT_TOL = 1e-9


class Gauge:
    """Measures gaps, and runs the second-order method, for one fit. Each helps the other."""

    def __init__(self, problem: Concave) -> None:
        self._problem = problem
        self._cone = cone_of(problem)
        self._hint: Iterate | None = None
        self._is_first = True
        self._is_out_of_digits = False
        self._summit: tuple[Floats, float] | None = None
        """The end of a fit that was made only to measure from, and its own gap."""

    @staticmethod
    def of(problem: Concave) -> "Gauge":
        return Fit.of(problem).shared(Gauge)

    @OnFirstUse
    def _objective(self) -> Differenced:
        return Differenced(self._problem, self._cone.size)

    @OnFirstUse
    def _saddle(self) -> Saddle:
        return Saddle(Constraints(*self._cone.rows()))

    @property
    def _allowed(self) -> float | None:
        return Fit.of(self._problem).allowed_gap

    @property
    def _goal(self) -> float:
        allowed = self._allowed
        return _DEFAULT_TOL * self._problem.total_weight if allowed is None else allowed

    def climb(self, x: Floats) -> Iterator[Floats]:
        """The points of the second-order method. Their multipliers are kept for `certificate`."""
        for self._hint in self._iterates(x, self._goal):  # noqa: B020
            yield self._hint.x
        if self._hint is not None and self._cone.bounded:
            # The proof is linear in the gradient's rounding, and a stiff penalty can put it out
            # of reach. The decrement is quadratic in it.
            self._is_out_of_digits = True
            yield self._hint.x.copy()

    def _iterates(self, x: Floats, goal: float) -> Iterator[Iterate]:
        if self._saddle.constraints.inequalities:
            # Another algorithm may have left `x` within rounding of where the objective ends.
            x = x + _TOWARDS_THE_START * (self._problem.start() - x)
        return iterates(self._objective, self._saddle, x, goal)

    def certificate(self, x: Floats) -> Certificate:
        hint = self._hint if self._hint is not None and np.array_equal(self._hint.x, x) else None
        gap, is_bound = self._gap(x, hint) if len(x) else (0.0, True)
        self._is_first = False
        return Certificate(gap, is_bound, self._problem.violation(x))

    def _gap(self, x: Floats, hint: Iterate | None) -> tuple[float, bool]:
        cone, allowed = self._cone, self._allowed
        is_far = allowed is not None and hint is not None and hint.gap > 10 * allowed
        if hint is not None and is_far and not (cone.bounded and cone.is_simple):
            if not (hint.is_on_face and hint.gap < _LOCAL):
                return hint.gap, False
        if not cone.bounded:
            return self._estimate(x, hint), False
        bound = self._bound(x, hint)
        if self._is_out_of_digits and hint is not None and bound > self._goal:
            bound = min(bound, cone.linear_gap(x, finite_gradient(self._problem, x)))
            if bound > self._goal and (estimate := self._decrement(x, hint.multipliers)) <= self._goal:
                return estimate, False
        return bound, True

    def _bound(self, x: Floats, hint: Iterate | None) -> float:
        cone, gradient = self._cone, finite_gradient(self._problem, x)
        if cone.is_simple:
            return cone.linear_gap(x, gradient)
        if hint is not None:
            constraints = self._saddle.constraints
            multipliers = constraints.signed(hint.multipliers)
            rest = gradient + constraints.transpose @ multipliers
            return constraints.cost(multipliers, x) + cone.rough_gap(x, rest)
        if self._is_first and self._allowed is not None:  # a start is not worth a program
            return cone.rough_gap(x, gradient)
        return cone.linear_gap(x, gradient)

    def _estimate(self, x: Floats, hint: Iterate | None) -> float:
        """While a fit iterates, a quick estimate may show that it has to go on."""
        problem, allowed = self._problem, self._allowed
        least = 0.0
        if hint is None:
            if self._is_first and allowed is not None and not self._cone.is_simple:
                curvatures = self._objective.bending(x).curvatures
                if (
                    unconstrained := float(self._objective.gradient(x) ** 2 @ (1 / curvatures))
                ) > allowed:
                    return unconstrained
            least = diagonal_move(problem, x).slope
            if allowed is not None and not least <= allowed:
                return least
            if least <= _LOCAL and is_separable(problem, x):  # the diagonal model is then Newton's
                return least
        if self._summit is None:
            gap = self._decrement(x, None if hint is None else hint.multipliers)
            if allowed is None and gap < math.inf:
                return max(gap, least)
            if gap <= min(self._goal, _LOCAL) or (hint is not None and gap > self._goal):
                return max(gap, least)
            # A slow algorithm would ask again at every step. One fit of our own answers them all.
            self._summit = self._find_summit(x)
        summit, its_gap = self._summit
        shortfall = finite_gradient(problem, x) @ (summit - x) + problem.remainder(x, summit)
        return max(least, 2 * float(shortfall) + its_gap, its_gap)

    def _find_summit(self, x: Floats) -> tuple[Floats, float]:
        goal = min(self._goal, _LOCAL) / 100
        point, gap = None, math.inf
        for point in self._iterates(x, goal):
            is_near = point.gap <= goal
            gap = self._decrement(point.x, point.multipliers, goal) if is_near else math.inf
            if gap <= goal:
                break
        if point is None:
            return x, math.inf
        return point.x, min(
            gap, self._decrement(point.x, point.multipliers, goal)
        ) if gap > goal else gap

    def _decrement(self, x: Floats, multipliers: Floats | None, goal: float | None = None) -> float:
        """Infinite if no multipliers of the right sign are found."""
        constraints = self._saddle.constraints
        held = constraints.touching(x)
        softness = np.where(held, 0.0, np.inf)
        if multipliers is None:
            multipliers = np.zeros(len(held))
        else:
            multipliers = constraints.signed(multipliers)
            is_near = ~held & (multipliers > 0)
            softness[is_near] = constraints.slacks(x)[is_near] / multipliers[is_near]
        equations = NewtonEquations(self._objective, self._saddle)
        enough = (self._goal if goal is None else goal) / 4
        for _ in range(_MOST_RELEASES):
            equations.set_up(x, softness)
            imbalance = self._objective.gradient(x) + constraints.transpose @ multipliers
            step, bend, unresolved = equations.solve(imbalance, None, FLATTEST_RIDGE / 4, enough)
            if not (unresolved >= 0 and bend >= -enough):
                break
            found = np.where(softness < np.inf, multipliers + step.multipliers, 0.0)
            multipliers = constraints.signed(found)
            # A multiplier that is only a trace below zero counts like the unsolved residual.
            stiffness = constraints.stiffness(self._objective.bending(x).curvatures)
            clipped = float((multipliers - found) ** 2 @ (1 / stiffness))
            if clipped <= FLATTEST_RIDGE * (bend + enough):
                hidden = (unresolved + clipped) / FLATTEST_RIDGE
                return max(bend, 0.0) + hidden + constraints.cost(multipliers, x)
            softness[found != multipliers] = np.inf
        return math.inf
