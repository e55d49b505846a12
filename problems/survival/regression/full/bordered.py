"""What the full likelihoods of regressions share: Newton's equations as a bordered Laplacian.

Minus the Hessian has a corner `C` in the coefficients, a graph Laplacian `L` in the baseline's
levels, and a border `B` between them. With the slopes `g` in the coefficients and `s` in the
levels, Newton's equations are

    C   @ step + B @ level_step = g
    B.T @ step + L @ level_step = s

With `responses = B @ inverse(L)`, the second is `level_step = inverse(L) @ s - step @ responses`.
Putting that in the first leaves

    (C - B @ responses.T) @ step = g - B @ inverse(L) @ s

whose matrix, the Schur complement, is the information about the coefficients.

Arrays over the levels have two more entries, for the fixed values below the first level and above
the last. The one above has the index `top`.
"""

from abc import abstractmethod
from typing import NamedTuple, Self

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.capabilities import Restriction, SupportReduction
from npmle.framework.certificate import Certificate
from npmle.framework.derivatives.local_model import diagonal_move
from npmle.framework.memo import remember_last
from npmle.problems.survival.intervals.spans import restriction_to
from npmle.problems.survival.regression.conditioning import solved
from npmle.problems.survival.regression.gram import weighted_gram
from npmle.problems.survival.regression.likelihood import (
    CoefficientInformation,
    LinearPart,
    RegressionLikelihood,
)
from npmle.problems.survival.regression.links import RowTerms


class NewtonSystem(NamedTuple):
    step: Floats
    information: Floats
    """About the coefficients, with the levels profiled out: a Schur complement."""
    responses: Floats
    """How far each level falls as each coefficient rises."""


class _Evaluation(NamedTuple):
    terms: RowTerms
    gradient: Floats


class Bordered(RegressionLikelihood):
    """`x` holds the coefficients, then the levels."""

    def __init__(self, linear: LinearPart, level_count: int) -> None:
        super().__init__(linear)
        self.top = level_count + 1

    @abstractmethod
    def _row_terms(self, levels: Floats, predictors: Floats) -> RowTerms: ...

    @abstractmethod
    def _predictor_curvatures(self, terms: RowTerms) -> Floats:
        """Minus each row's second derivative in its linear predictor."""

    @abstractmethod
    def _add_border(self, terms: RowTerms, border: Floats) -> None:
        """Add `B` to the first rows of `border`."""

    @abstractmethod
    def _solve_levels(
        self, levels: Floats, terms: RowTerms, right_sides: Floats, tol: float
    ) -> Floats:
        """`right_sides @ inverse(L)`."""

    @abstractmethod
    def _scores(self, x: Floats, responses: Floats) -> Floats:
        """Each row's weighted score in the coefficients, as the levels respond to them."""

    @abstractmethod
    def _is_possible(self, levels: Floats) -> bool:
        """Whether every row that fails has a step in its span."""

    @abstractmethod
    def _levels_in_use(self, levels: Floats, other_levels: Floats) -> Flags:
        """Those that rise at either of two points, and those that no earlier one can stand for."""

    @abstractmethod
    def _on_levels(self, kept: Flags) -> "Bordered":
        """The likelihood in which each level that is not `kept` equals the one before it."""

    def levels(self, x: Floats) -> Floats:
        return x[len(self.design) :]

    @remember_last
    def _evaluated(self, x: Floats) -> _Evaluation:
        coefficients, levels = self.split(x)
        terms = self._row_terms(levels, self.predictors(coefficients))
        slopes = self.design @ terms.predictor_slopes - self.ridge * coefficients
        return _Evaluation(terms, np.append(slopes, terms.level_slopes[1:-1]))

    def objective(self, x: Floats) -> float:
        coefficients, _ = self.split(np.asarray(x))
        return self._evaluated(x).terms.loglik - self.penalty(coefficients)

    def gradient(self, x: Floats) -> Floats:
        return self._evaluated(x).gradient.copy()

    def hessian_diagonal(self, x: Floats) -> Floats:
        terms = self._evaluated(x).terms
        curvatures = self._predictor_curvatures(terms)
        in_coefficients = np.einsum("ki,ki,i->k", self.design, self.design, curvatures)
        in_levels = terms.diagonal + terms.edges.at_ends(self.top)
        return -np.append(in_coefficients + self.ridge, in_levels[1:-1])

    def newton_system(self, x: Floats, accuracy: float) -> NewtonSystem:
        terms, gradient = self._evaluated(x)
        slopes, level_slopes = self.split(gradient)

        # One solve with L serves all the rows of B, and last s.
        right_sides = np.zeros((len(self.design) + 1, self.top + 1))
        self._add_border(terms, right_sides)
        right_sides[-1, 1:-1] = level_slopes
        solutions = self._solve_levels(self.levels(x), terms, right_sides, accuracy)
        border = right_sides[:-1]
        responses = solutions[:-1]
        at_fixed_coefficients = solutions[-1]

        products = border @ solutions.T
        lost_information = products[:, :-1]  # symmetric only as far as the solve is accurate
        lost_slopes = products[:, -1]
        corner = weighted_gram(self.design, self._predictor_curvatures(terms))
        information = self._penalised(corner) - (lost_information + lost_information.T) / 2

        step = self._coefficient_step(information, slopes - lost_slopes)
        level_step = at_fixed_coefficients - step @ responses
        return NewtonSystem(np.append(step, level_step[1:-1]), information, responses)

    def _coefficient_step(self, information: Floats, slopes: Floats) -> Floats:
        return solved(information, slopes)

    def newton_step(self, x: Floats) -> Floats:
        return self._newton_step(x).copy()

    @remember_last
    def _newton_step(self, x: Floats) -> Floats:
        if self.linear.rotation is not None:
            return self._rotated_newton_step(x)
        return self.newton_system(x, accuracy=1e-6).step

    def restrict(self, x: Floats, y: Floats) -> Restriction | None:
        kept_levels = self._levels_in_use(self.levels(x), self.levels(y))
        if kept_levels.all():
            return None
        kept = np.append(np.ones(len(self.design), bool), kept_levels)
        return restriction_to(kept, self._on_levels(kept_levels))

    def _on_face_of(self, x: Floats) -> tuple[Self, Floats]:
        """The likelihood on the smallest face that holds `x`, and `x` as a point of it."""
        face = self.restrict(x, x)
        if face is None:
            return self, x
        return face.problem, x[face.chosen]

    def certificate(self, x: Floats) -> Certificate:
        """The Newton decrement on the face that an ICM step finds, plus that step's own slope."""
        likelihood = self
        point = x
        slope = 0.0
        if not self.lacks(SupportReduction):
            target, slope = diagonal_move(self, x)
            if self._is_possible(self.levels(target)):
                point = target
            likelihood, point = self._on_face_of(point)

        decrement = float(likelihood.gradient(point) @ likelihood.newton_step(point))
        return Certificate(slope + abs(decrement), False, self.violation(x))

    def information(self, x: Floats, by_row: bool) -> CoefficientInformation:
        """The jumps that are zero at `x` are held there."""
        face = self.restrict(x, x)
        if face is not None:
            return face.problem.information(x[face.chosen], by_row)
        system = self.newton_system(x, accuracy=1e-10)
        scores = self._scores(x, system.responses) if by_row else None
        return CoefficientInformation(system.information, scores)
