"""The likelihood of censored data, as a function of the cdf between cells."""

from typing import Any

import numpy as np

from npmle.framework.arrays import EPSILON, Floats
from npmle.framework.capabilities import Restriction
from npmle.framework.cones.monotone import Monotone
from npmle.framework.linear import LinearLikelihood
from npmle.framework.local_model import Move
from npmle.framework.memo import remember_last
from npmle.framework.pava import pava
from npmle.problems.censoring import kernels
from npmle.problems.censoring.chain import solve_chain
from npmle.problems.censoring.spans import Spans, occupied_cells, padded, smallest_cover

NEWTON_ACCURACY = 1e-3


class SpanLikelihood(LinearLikelihood):
    """A row's likelihood is the mass of its span. `x[j]` is the mass of the cells up to `j`."""

    def __init__(self, spans: Spans, cells: int) -> None:
        super().__init__(spans.weights, cells)
        self.spans = spans
        self._cone = Monotone(cells - 1, 0.0, 1.0)

    @property
    def cone(self) -> Monotone:
        return self._cone

    def forward(self, masses: Floats) -> Floats:
        cdf = np.concatenate([[0.0], np.cumsum(masses)])
        return cdf[self.spans.end] - cdf[self.spans.first]

    def adjoint(self, values: Floats) -> Floats:
        return self.spans.totals(values, self.size)

    def masses(self, x: Floats) -> Floats:
        cdf = padded(0.0, x, 1.0)
        return cdf[1:] - cdf[:-1]

    def with_masses(self, x: Floats, masses: Floats) -> Floats:
        return _cdf(masses)

    def start(self) -> Floats:
        return np.arange(1, self.size) / self.size

    def sparse_start(self) -> Floats:
        return _cdf(smallest_cover(self.spans.first, self.spans.end, self.size))

    def close_start(self) -> Floats:
        x = self.direct_solution()
        return self.sparse_start() if x is None else x

    def direct_solution(self) -> Floats | None:
        single, surviving, failed, other = kernels.simple_totals(*self.spans, self.size)
        if self.size == 1 or other.any():
            return None
        if not failed[1:].any():
            x = _kaplan_meier(single + failed, surviving)
        elif not single.any():
            x = _current_status(failed[:-1], surviving[1:])
        else:
            return None
        # Weights of very different sizes can round a needed mass to zero.
        return x if self.objective(x) > -np.inf else None

    def objective(self, x: Floats) -> float:
        return self._loglik(x)

    @remember_last
    def _loglik(self, x: Floats) -> float:
        return kernels.loglik(*self.spans, padded(0.0, x, 1.0))

    @remember_last
    def _derivatives(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        return kernels.derivatives(*self.spans, padded(0.0, x, 1.0))

    def gradient(self, x: Floats) -> Floats:
        return self._derivatives(x)[0][1:-1].copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        return self._derivatives(x)[1][1:-1].copy()

    def mass_derivatives(self, x: Floats) -> Floats:
        return kernels.tail_sums(self._derivatives(x)[0])

    def steepest_derivative(self, x: Floats) -> float:
        gradient, hessian, _ = self._derivatives(x)
        steepest = float(kernels.tail_sums(gradient).max())
        rounding = -4 * EPSILON * hessian.min()
        if 1e-10 * self.total_weight < steepest - self.total_weight < rounding:
            cdf = padded(0.0, x, 1.0)
            return min(steepest, kernels.steepest_despite_rounding(*self.spans, cdf))
        return steepest

    def remainder(self, x: Floats, y: Floats) -> float:
        return kernels.remainder(*self.spans, padded(0.0, x, 1.0), padded(0.0, y, 1.0))

    def restrict(self, x: Floats, y: Floats) -> Restriction | None:
        position, chosen, copies = occupied_cells(x, y)
        if len(chosen) == len(x):
            return None
        smaller = SpanLikelihood(self.spans.merged(position), len(chosen) + 1)
        return Restriction(smaller, chosen, copies)

    def newton_move(self, x: Floats) -> Move:
        gradient, hessian, stiffness = self._derivatives(x)
        first, end, _ = self.spans
        ground = np.zeros(self.size + 1)
        step = solve_chain(first, end, stiffness, ground, gradient[None], NEWTON_ACCURACY)
        target = self._cone.project(x + step[0, 1:-1], 1e-100 - hessian[1:-1])
        return Move(target, float(gradient[1:-1] @ (target - x)))

    def cvxpy_objective(self, x: Any) -> Any:
        import cvxpy

        cdf = cvxpy.hstack([np.zeros(1), x, np.ones(1)])
        return self.row_weights @ cvxpy.log(cdf[self.spans.end] - cdf[self.spans.first])


def _cdf(masses: np.ndarray) -> Floats:
    total = np.cumsum(masses)
    return total[:-1] / total[-1]


def _kaplan_meier(events: Floats, surviving: Floats) -> Floats:
    """The product-limit estimate. `surviving[j]` were last seen just before cell `j`."""
    beyond = np.cumsum((events + surviving)[::-1])[::-1][1:]
    hazard = events[:-1] / np.maximum(events[:-1] + beyond, 1e-300)
    # Adding up masses rounds each of them once, where one minus a product would do so many times.
    survival = np.concatenate([[1.0], np.cumprod(1 - hazard)])
    return _cdf(survival * np.append(hazard, 1.0))


def _current_status(failed: Floats, surviving: Floats) -> Floats:
    """The isotonic regression of the share who had failed at each inspection."""
    seen = np.maximum(failed + surviving, 1e-100)
    return np.minimum(pava(failed / seen, seen), 1.0)
