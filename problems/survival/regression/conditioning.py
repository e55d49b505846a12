"""Covariates that are nearly collinear, as the powers of a calendar year are.

The information is a matrix of products of covariates, which has the square of their condition
number. So where they are ill-conditioned, it is formed from orthogonal combinations of them.
"""

from collections.abc import Sequence

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError
from npmle.problems.survival.regression.kernels import weighted_gram

# Bounds on the least singular value of the design, over the largest.
_WELL_CONDITIONED = 1e-3  # the plain information then keeps ten digits
_INDEPENDENT = 1e-9  # orthogonal combinations then keep seven


def orthogonaliser(design: Floats) -> Floats | None:
    """A matrix whose product with the design has orthogonal lines; None if none is needed."""
    return _orthogonaliser(*_singular(design), design.shape[1]) if len(design) else None


def checked_orthogonaliser(design: Floats, names: Sequence[str], where: str) -> Floats | None:
    """The same, for a design that is centred and scaled. The baseline plays the intercept."""
    if not len(design):
        return None
    values, vectors = _singular(design)
    flat = vectors[values < _INDEPENDENT * values.max()]
    if flat.size:
        raise DataError(
            f"the covariates {involved(np.abs(flat).max(axis=0), names)} are collinear: "
            f"a combination of them is constant{where}, so leave one out"
        )
    return _orthogonaliser(values, vectors, design.shape[1])


def involved(sizes: Floats, names: Sequence[str]) -> str:
    return ", ".join(repr(name) for name, size in zip(names, sizes, strict=True) if size > 1e-5)


def _singular(design: Floats) -> tuple[Floats, Floats]:
    """The singular values, and their vectors in lines."""
    squares, vectors = np.linalg.eigh(weighted_gram(design, np.ones(design.shape[1])))
    if squares[0] > _WELL_CONDITIONED**2 * squares[-1]:
        return np.sqrt(squares), vectors.T
    _, values, vectors = np.linalg.svd(np.linalg.qr(design.T, mode="r"))
    return np.pad(values, (0, len(design) - len(values))), vectors


def _orthogonaliser(values: Floats, vectors: Floats, rows: int) -> Floats | None:
    if values.min() > _WELL_CONDITIONED * values.max():
        return None
    return vectors * (np.sqrt(rows) / values)[:, None]
