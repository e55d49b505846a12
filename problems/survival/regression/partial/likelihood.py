"""Cox's (1972) partial likelihood, as a problem in the coefficients `b`.

    sum over events of  z @ b - log(sum of exp(z @ b) over those at risk)

`ties.py` says what becomes of that where events are tied, and `terms.py` derives the score and the
information. `residuals.py` and `hazard.py` have what follows from a fit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.certificate import Certificate
from npmle.framework.cones.orthant import Free
from npmle.framework.errors import DataError
from npmle.framework.memo import remember_last
from npmle.problems.survival.capabilities import Residuals, ScoredRows
from npmle.problems.survival.regression.conditioning import solved
from npmle.problems.survival.regression.levels import Baselines
from npmle.problems.survival.regression.likelihood import (
    CoefficientInformation,
    LinearPart,
    RegressionLikelihood,
    exact_predictors,
)
from npmle.problems.survival.regression.partial.hazard import HazardVariance, breslow_baselines
from npmle.problems.survival.regression.partial.residuals import (
    schoenfeld_residuals,
    weighted_scores,
)
from npmle.problems.survival.regression.partial.risks import Risks, risks_of
from npmle.problems.survival.regression.partial.terms import PartialDerivatives, PartialTerms
from npmle.problems.survival.regression.partial.times import Times

_MOST_CVXPY_TERMS = 2_000_000
_FEW_COVARIATES = 32
_MANY_COVARIATES = 200
_LEFT = 0.03  # of the score, by a step of conjugate gradients; the bound needs no exact one
# The least ridge that gives a bound, over the numbers of subjects and coefficients. With less, the
# rounding of the score alone would keep `score @ score / (2 * ridge)` above the tolerance.
_ROUNDED_SCORE = 1e-15


class PartialLikelihood(RegressionLikelihood):
    """`x` holds the coefficients, and nothing else."""

    def __init__(self, times: Times, linear: LinearPart) -> None:
        super().__init__(linear)
        self._times = times
        self._sets = times.sets
        self.total_weight = float(times.sets.weights.sum())

    def _with_linear(self, linear: LinearPart) -> "PartialLikelihood":
        return PartialLikelihood(self._times, linear)

    @property
    def cone(self) -> Free:
        return Free(len(self.design))

    def start(self) -> Floats:
        return np.zeros(len(self.design))

    def _risks(self, predictors: Floats, design: Floats) -> Risks:
        return risks_of(self._sets, predictors, design, self._times.has_late_entry)

    def _terms_with(self, design: Floats, x: Floats) -> PartialTerms:
        """With the moments of the covariates in this `design`."""
        predictors = self.predictors(x)
        return PartialTerms.of(self._times, design, predictors, self._risks(predictors, design))

    @remember_last
    def _terms(self, x: Floats) -> PartialTerms:
        return self._terms_with(self.design, x)

    def _totals(self, x: Floats) -> PartialTerms:
        """Enough for the value and the score, which need no moments."""
        return self._without_moments(x) if self._has_many_covariates() else self._terms(x)

    @remember_last
    def _without_moments(self, x: Floats) -> PartialTerms:
        return self._terms_with(self.design[:0], x)

    def _has_many_covariates(self) -> bool:
        """With few, one pass for all the derivatives is quicker than a pass for each."""
        return len(self.design) > _FEW_COVARIATES

    @remember_last
    def _derivatives(self, x: Floats) -> PartialDerivatives:
        score, information = self._terms(x).derivatives()
        return PartialDerivatives(score - self.ridge * x, self._penalised(information))

    @remember_last
    def _score(self, x: Floats) -> Floats:
        if not self._has_many_covariates():
            return self._derivatives(x).score
        martingales = self._times.observed - self._totals(x).expected()
        return self.design @ martingales - self.ridge * x

    def objective(self, x: Floats) -> float:
        return self._totals(x).loglik - self.penalty(np.asarray(x))

    def gradient(self, x: Floats) -> Floats:
        return self._score(x).copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        if self._has_many_covariates():
            return -self._terms(x).information_diagonal() - self.ridge
        return -self._derivatives(x).information.diagonal()

    def hessian(self, x: Floats) -> Floats:
        return -self._derivatives(x).information

    def newton_step(self, x: Floats) -> Floats:
        if self.linear.rotation is not None:
            return self._rotated_newton_step(x)
        if self._has_bound() and len(x) > _MANY_COVARIATES:
            step = self._step_by_products(x)
            if step is not None:
                return step
        score, information = self._derivatives(x)
        return solved(information, score)

    def _step_by_products(self, x: Floats) -> Floats | None:
        """By conjugate gradients, unless they would take longer than forming the information.

        Take the change that a direction makes in the predictors for a covariate. The information
        times that direction is then its information with each of the others.
        """
        from scipy.sparse import linalg

        terms = self._totals(x)
        expected = terms.expected()

        def product(direction: Floats) -> Floats:
            changes = direction @ self.design
            at_risk, failing = terms.risks.moments_of(changes)
            by_row = expected * changes - terms.exposure_to_means(at_risk, failing)
            return self.design @ by_row + self.ridge * direction

        information = linalg.LinearOperator((len(x), len(x)), product, dtype=float)
        step, unfinished = linalg.cg(information, self._score(x), rtol=_LEFT, maxiter=len(x) // 2)
        return None if unfinished else step

    def _has_bound(self) -> bool:
        return self.ridge > _ROUNDED_SCORE * self.total_weight * len(self.design)

    def certificate(self, x: Floats) -> Certificate:
        """With a penalty it is a bound, and otherwise Newton's decrement, which is an estimate.

        The log-likelihood is concave, so the penalised one gains at most
        `score @ step - ridge / 2 * step @ step` by a step. That is greatest at `score / ridge`.
        """
        score = self._score(x)
        if self._has_bound():
            return Certificate(float(score @ score) / (2 * self.ridge))
        # Only rounding can make this negative, and its size then still says how little is known.
        return Certificate(abs(float(score @ self.newton_step(x))), is_bound=False)

    def tidy(self, x: Floats) -> Floats:
        """One more step, where that would still show in the digits that people quote.

        The step is at most `sqrt(2 * gap)` standard errors long. The driver certifies it again.
        """
        return x + self.newton_step(x) if self.certificate(x).gap > 1e-10 else x

    # What follows from a fit

    def information(self, x: Floats, by_row: bool) -> CoefficientInformation:
        matrix = self._derivatives(x).information
        scores = self.weighted_scores(x) if by_row else None
        return CoefficientInformation(matrix, scores)

    def weighted_scores(self, x: Floats) -> Floats:
        return weighted_scores(self._terms(x))

    def residuals(self, x: Floats) -> Residuals:
        return schoenfeld_residuals(self._terms(x))

    def weighted_derivatives(
        self, x: Floats, weight: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """The score and the information, with each event's term times `weight(time)`."""
        time_weights = weight(self._sets.times)
        score, information = self._terms(x).derivatives(time_weights)
        return score, information

    def cumulative_hazards(self, x: Floats) -> Floats:
        """Each row's, while it is at risk."""
        return self._totals(x).expected() / self._sets.weights

    def baselines(self, x: Floats) -> Baselines:
        return breslow_baselines(self._totals(x), x)

    def hazard_variance(self, x: Floats) -> HazardVariance:
        return HazardVariance(self._terms(x), x)

    def scored_rows(self, x: Floats, clusters: Indices | None) -> ScoredRows:
        sets = self._sets
        predictors = exact_predictors(x, self.design)
        return ScoredRows(sets.first, sets.end, sets.events, sets.weights, predictors, clusters)

    # For cross_check

    def _weights_at(self, time_index: int) -> Floats:
        """The weight that each row has in this risk set. Fine and Gray's changes with time."""
        return self._sets.weights

    def cvxpy_objective(self, x: Any) -> Any:
        import cvxpy

        sets = self._sets
        nodes = self._times.nodes
        sizes = sets.at_risk(np.ones(len(sets.end)))
        if sizes[nodes.time_indices].sum() > _MOST_CVXPY_TERMS:
            raise DataError(f"cvxpy would need over {_MOST_CVXPY_TERMS:,} terms; check fewer rows")

        offset = self.linear.offset + np.zeros(len(sets.end))
        log_denominators = []
        for j, fraction in zip(nodes.time_indices.tolist(), nodes.fractions.tolist(), strict=True):
            (rows,) = ((sets.first <= j) & (j < sets.end)).nonzero()
            fails_now = sets.events[rows] & (sets.end[rows] == j + 1)
            weights = self._weights_at(j)[rows] * np.where(fails_now, 1 - fraction, 1.0)
            log_risks = self.design[:, rows].T @ x + (offset[rows] + np.log(weights))
            log_denominators.append(cvxpy.log_sum_exp(log_risks))

        observed = self._times.observed
        linear = self.design @ observed @ x + observed @ offset
        return linear - nodes.weights @ cvxpy.hstack(log_denominators) - self._cvxpy_penalty(x)
