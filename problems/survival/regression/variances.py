"""The covariance of a regression's coefficients, in the units of `x`.

It is worked out for the combinations `c` of a rotation, which give the coefficients
`b = c @ rotation`. With more covariates than rows, those span only part of the space. The data say
nothing of the rest, where the information is the penalty's alone. So

    cov = rotation.T @ within @ rotation  +  (identity - rotation.T @ rotation) / ridge

For 20,000 covariates that takes 3 GB, so it is formed only if it is asked for.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats


class CoefficientCovariance(NamedTuple):
    within: Floats
    """The covariance of the combinations."""
    rotation: Floats
    outside: float
    """The variance in any direction that the combinations do not span."""

    @classmethod
    def of(cls, within: Floats, rotation: Floats, ridge: float) -> "CoefficientCovariance":
        combinations, coefficients = rotation.shape
        return cls(within, rotation, 1 / ridge if combinations < coefficients else 0.0)

    def unknown(self) -> "CoefficientCovariance":
        return self._replace(within=np.full(self.within.shape, np.nan))

    def _excess(self) -> Floats:
        """Over the variance outside, which both terms then share."""
        return self.within - self.outside * np.eye(len(self.within))

    def variances(self) -> Floats:
        products = self._excess() @ self.rotation
        return np.einsum("jk,jk->k", self.rotation, products) + self.outside

    def matrix(self, chosen: slice = slice(None)) -> Floats:
        """Among the `chosen` coefficients."""
        rotation = self.rotation[:, chosen]
        matrix = rotation.T @ self._excess() @ rotation
        matrix.flat[:: len(matrix) + 1] += self.outside
        return matrix


def inverse_of(information: Floats) -> Floats:
    """NaN unless the information is positive definite."""
    if np.isfinite(information).all() and np.linalg.eigvalsh(information).min(initial=1) > 0:
        return np.asarray(np.linalg.inv(information), float)
    return np.full(information.shape, np.nan)
