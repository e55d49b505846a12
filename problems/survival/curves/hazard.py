"""The likelihood of rows that enter late, as a function of the cumulative hazard."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import Restriction
from npmle.framework.certificate import Certificate
from npmle.framework.cones.monotone import Monotone
from npmle.framework.memo import remember_last
from npmle.framework.problem import Problem
from npmle.problems.survival.intervals import kernels
from npmle.problems.survival.intervals.kernels import padded
from npmle.problems.survival.intervals.laplacian import braked_step
from npmle.problems.survival.intervals.spans import Spans, occupied_cells
from npmle.problems.survival.intervals.starts import smallest_cover


class HazardLikelihood(Problem):
    """`sum(weights * log(1 - exp(-hazard of the span))) - exposure @ hazards`.

    `x[j]` is the hazard of the cells up to `j`. The last cell's is infinite, so it has no exposure
    and is in none of the `failures`. `exposure[j]` is the weight seen to live through cell `j`.
    """

    def __init__(self, failures: Spans, exposure: Floats, total_weight: float) -> None:
        self.failures, self.exposure, self.total_weight = failures, exposure, total_weight
        self.size = len(exposure) + 1
        self._cone = Monotone(len(exposure), lower=0.0)

    @property
    def cone(self) -> Monotone:
        return self._cone

    def hazards(self, x: Floats) -> Floats:
        return np.diff(x, prepend=0.0)

    def start(self) -> Floats:
        return self._product_limit(np.ones(self.size))

    def sparse_start(self) -> Floats:
        return self._product_limit(
            smallest_cover(self.failures.first, self.failures.end, self.size)
        )

    def close_start(self) -> Floats:
        return self.sparse_start()  # the maximum, where each failure is in one cell

    def _product_limit(self, allowed: np.ndarray) -> Floats:
        """The estimate if each failure were shared equally by the allowed cells of its span."""
        first, end, weights = self.failures
        reached = np.concatenate([[0], np.cumsum(allowed)])
        shares = self.failures.totals(weights / (reached[end] - reached[first]), self.size)
        return np.cumsum(np.log1p((shares * allowed)[:-1].clip(0) / self.exposure))

    @remember_last
    def _terms(self, x: Floats) -> tuple[float, Floats, Floats, Floats]:
        total, gradient, hessian, stiffness = kernels.log_jumps(
            self.failures.first, self.failures.end, self.failures.weights, padded(0.0, x, np.inf)
        )
        gradient[1:-1] += np.diff(self.exposure, append=0.0)
        return total - float(self.exposure @ self.hazards(x)), gradient, hessian, stiffness

    def objective(self, x: Floats) -> float:
        return self._terms(x)[0]

    def gradient(self, x: Floats) -> Floats:
        return self._terms(x)[1][1:-1].copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        return self._terms(x)[2][1:-1].copy()

    def certificate(self, x: Floats) -> Certificate:
        """Put a price on each failure's hazard, so that no cell's prices exceed its exposure.

        Each failure's best gain at its price then adds up to a bound. Failures in one cell take
        whatever the longer ones leave of that cell's exposure.
        """
        first, end, weights = self.failures
        levels, alone = padded(0.0, x, np.inf), end == first + 1
        prices = np.where(alone, 0.0, 1 / np.expm1(levels[end] - levels[first]))
        charged = self.failures.totals(weights * prices, self.size)[:-1]
        excess = (charged / self.exposure).max(initial=1.0)
        prices /= excess
        prices[alone] = (self.exposure - charged / excess).clip(0)[first[alone]] / weights[alone]
        gains = np.where(prices > 0, np.log1p(prices) + prices * np.log1p(1 / prices), 0.0)
        return Certificate(-float(weights @ gains) - self.objective(x), True, self.violation(x))

    def newton_step(self, x: Floats) -> Floats:
        _, gradient, _, stiffness = self._terms(x)
        springs = self.failures._replace(weights=stiffness)
        return braked_step(springs, gradient, padded(0.0, x, np.inf), 0.0)

    def restrict(self, x: Floats, y: Floats) -> Restriction | None:
        position, chosen, copies = occupied_cells(x, y)
        if len(chosen) == len(x):
            return None
        failures = self.failures.merged(position)
        smaller = HazardLikelihood(failures, self.exposure[chosen], self.total_weight)
        return Restriction(smaller, chosen, copies)

    def cvxpy_objective(self, x: Any) -> Any:
        import cvxpy

        if self.size == 1:
            return cvxpy.Constant(0.0)
        first, end, weights = self.failures
        levels = cvxpy.hstack([np.zeros(1), x])
        failed = weights @ cvxpy.log(1 - cvxpy.exp(levels[first] - levels[end]))
        return failed - self.exposure @ (levels[1:] - levels[:-1])


def masses_of(hazards: Floats) -> Floats:
    """Of the cells with these hazards, and of a last one that takes the rest."""
    survival = np.exp(-np.concatenate([[0.0], np.cumsum(hazards)]))
    return survival * np.append(-np.expm1(-hazards), 1.0)
