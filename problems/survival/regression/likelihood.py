"""What the likelihoods of all regressions share: the coefficients and the design.

A row with the covariates `z` enters a likelihood only through its linear predictor

    predictor = z @ b + offset

The `design` holds every `z`, with a row for each covariate and a column for each row of the data.
The `offset` is the part of the predictor that comes from coefficients that are held fixed.

A point `x` begins with the coefficients `b`. In a full likelihood the levels of the baseline follow
them, and in a partial one nothing does.

A ridge penalty takes `ridge / 2 * b @ b` from the log-likelihood, `ridge * b` from its slopes, and
adds `ridge` to the diagonal of the information. `standardising.py` chooses the units that make
this the user's penalty.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.errors import InputError
from npmle.framework.memo import OnFirstUse
from npmle.framework.problem import Problem
from npmle.problems.survival.capabilities import Orthogonal
from npmle.problems.survival.regression.conditioning import Rotation, orthogonaliser


class LinearPart(NamedTuple):
    """All that a likelihood knows of the covariates and their coefficients."""

    design: Floats
    rotation: Rotation | None = None
    """To a design on which Newton's equations are better solved, if there is one."""
    offset: Floats | float = 0.0
    ridge: float = 0.0


class CoefficientInformation(NamedTuple):
    """What standard errors need, with the baseline profiled out."""

    matrix: Floats
    """Minus the second derivatives in the coefficients."""
    scores: Floats | None
    """If they were asked for: each row's weight times its score, shaped like the design."""


class RegressionLikelihood(Problem):
    def __init__(self, linear: LinearPart) -> None:
        self.linear = linear
        self.design = linear.design
        self.ridge = linear.ridge

    @abstractmethod
    def _with_linear(self, linear: LinearPart) -> RegressionLikelihood:
        """The likelihood of the same times, under other covariates."""

    @abstractmethod
    def newton_step(self, x: Floats) -> Floats:
        """The solution of Newton's equations. With a `rotation`, it is `_rotated_newton_step`."""

    @abstractmethod
    def information(self, x: Floats, by_row: bool) -> CoefficientInformation:
        """With `by_row`, it has the scores too."""

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the levels, of a point or of anything shaped like one."""
        count = len(self.design)
        return x[:count], x[count:]

    def predictors(self, coefficients: Floats) -> Floats:
        return coefficients @ self.design + self.linear.offset

    def penalty(self, coefficients: Floats) -> float:
        return self.ridge / 2 * float(coefficients @ coefficients)

    def _penalised(self, information: Floats) -> Floats:
        """The information about the coefficients, to which the penalty's is added in place."""
        information.flat[:: len(information) + 1] += self.ridge
        return information

    def _cvxpy_penalty(self, coefficients: Any) -> Any:
        import cvxpy

        return self.ridge / 2 * cvxpy.sum_squares(coefficients) if self.ridge else 0.0

    def with_fixed(self, fixed: Flags, values: Floats) -> RegressionLikelihood:
        """The likelihood in the rest of `x`, with the `fixed` coefficients held at `values`."""
        if self.ridge:
            raise InputError("with_fixed needs a model without ridge")
        offset = self.linear.offset + values @ self.design[fixed]
        design = self.design[~fixed]
        # Leaving covariates out never makes the conditioning worse.
        rotation = None if self.linear.rotation is None else orthogonaliser(design)
        return self._with_linear(LinearPart(design, rotation, offset))

    def orthogonal(self, x: Floats) -> Orthogonal:
        """The likelihood on the design `rotation @ design`, and its point with the same fit.

        Its coefficients `c` give the same predictors as `b = c @ rotation`.
        """
        rotation = self.linear.rotation
        if rotation is None:
            return Orthogonal(self, x, np.eye(len(self.design)))
        return Orthogonal(self._last_rotated, self._rotated_point(x), rotation.matrix)

    def _rotated_point(self, x: Floats) -> Floats:
        assert self.linear.rotation is not None
        coefficients, levels = self.split(x)
        return np.append(self.linear.rotation.rotated(coefficients), levels)

    @OnFirstUse
    def _last_rotated(self) -> RegressionLikelihood:
        """The likelihood on the rotated design. Its name marks a cache, which a copy drops."""
        linear = self.linear
        assert linear.rotation is not None
        return self._with_linear(linear._replace(design=linear.rotation.design, rotation=None))

    def _rotated_newton_step(self, x: Floats) -> Floats:
        """Newton's step is the same in any linear coordinates, and keeps most digits in these."""
        rotation = self.linear.rotation
        assert rotation is not None
        likelihood = self._last_rotated
        point = self._rotated_point(x)
        step, level_step = likelihood.split(likelihood.newton_step(point))
        if not self.ridge:
            return np.append(rotation.unrotated(step), level_step)

        # Outside the space of the rows there is only the penalty, so that part of `b` goes to zero.
        coefficients, _ = self.split(x)
        rotated, _ = likelihood.split(point)
        return np.append(rotation.unrotated(rotated + step) - coefficients, level_step)


def exact_predictors(coefficients: Floats, design: Floats) -> Floats:
    """Term by term, so that equal rows get exactly equal predictors. BLAS does not promise that."""
    predictors = np.zeros(design.shape[1])
    for coefficient, covariate in zip(coefficients, design, strict=True):
        predictors += coefficient * covariate
    return predictors
