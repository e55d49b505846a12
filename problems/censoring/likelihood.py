"""The likelihood of censored data, as a function of the cdf between cells."""

import math
from typing import Any

import numpy as np

from npmle.framework.arrays import EPSILON, Floats
from npmle.framework.capabilities import Restriction
from npmle.framework.cones.monotone import Monotone
from npmle.framework.linear import LinearLikelihood
from npmle.framework.memo import remember_last
from npmle.problems.censoring import kernels, starts
from npmle.problems.censoring.chain import braked_step
from npmle.problems.censoring.kernels import padded
from npmle.problems.censoring.spans import Spans, occupied_cells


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
        return kernels.to_masses(x)

    def with_masses(self, x: Floats, masses: Floats) -> Floats:
        return kernels.to_cdf(masses)

    def start(self) -> Floats:
        return np.arange(1, self.size) / self.size

    def sparse_start(self) -> Floats:
        return kernels.to_cdf(starts.smallest_cover(self.spans.first, self.spans.end, self.size))

    def close_start(self) -> Floats:
        if (x := self.direct_solution()) is not None:
            return x
        x = self.sparse_start()
        cover, _, copies = self.restrict(x, x) or (self, None, slice(None))
        first, end, weights = cover.spans
        steps = int(2 * math.log(cover.size))
        return starts.balanced(first, end, weights, np.ones(cover.size), steps)[copies]

    def direct_solution(self) -> Floats | None:
        x = starts.direct_solution(self.spans, self.size)
        # Weights of very different sizes can round a needed mass to zero.
        return None if x is None or self.objective(x) == -np.inf else x

    def objective(self, x: Floats) -> float:
        return self._loglik(x)

    @remember_last
    def _loglik(self, x: Floats) -> float:
        return kernels.loglik(
            self.spans.first, self.spans.end, self.spans.weights, padded(0.0, x, 1.0)
        )

    @remember_last
    def _derivatives(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        cdf = padded(0.0, x, 1.0)
        return *kernels.derivatives(self.spans.first, self.spans.end, self.spans.weights, cdf), cdf

    def gradient(self, x: Floats) -> Floats:
        return self._derivatives(x)[0][1:-1].copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        return self._derivatives(x)[1][1:-1].copy()

    def mass_derivatives(self, x: Floats) -> Floats:
        return kernels.tail_sums(self._derivatives(x)[0])

    def steepest_derivative(self, x: Floats) -> float:
        gradient, hessian, _, cdf = self._derivatives(x)
        steepest, stiffest = kernels.extremes(gradient, hessian)
        if 1e-10 * self.total_weight < steepest - self.total_weight < 4 * EPSILON * stiffest:
            return min(
                steepest,
                kernels.steepest_despite_rounding(
                    self.spans.first, self.spans.end, self.spans.weights, cdf
                ),
            )
        return steepest

    def remainder(self, x: Floats, y: Floats) -> float:
        return kernels.remainder(self.spans.first, self.spans.end, self.spans.weights, x, y)

    def restrict(self, x: Floats, y: Floats) -> Restriction | None:
        position, chosen, copies = occupied_cells(x, y)
        if len(chosen) == len(x):
            return None
        smaller = SpanLikelihood(self.spans.merged(position), len(chosen) + 1)
        return Restriction(smaller, chosen, copies)

    def newton_step(self, x: Floats) -> Floats:
        gradient, _, stiffness, cdf = self._derivatives(x)
        first, end, _ = self.spans
        return braked_step(first, end, stiffness, gradient, cdf, self.total_weight)

    def cvxpy_objective(self, x: Any) -> Any:
        import cvxpy

        cdf = cvxpy.hstack([np.zeros(1), x, np.ones(1)])
        return self.row_weights @ cvxpy.log(cdf[self.spans.end] - cdf[self.spans.first])
