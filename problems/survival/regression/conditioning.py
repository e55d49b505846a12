"""Combinations of the covariates, for a design on which Newton's equations are hard to solve.

The information is a matrix of products of covariates, which has the square of their condition
number. So where they are nearly collinear, as the powers of a calendar year are, it is formed from
orthogonal combinations of them.

With the singular value decomposition `design = U @ diag(values) @ V.T` of `n` rows of data, the
rotation `diag(sqrt(n) / values) @ U.T` turns the design into `sqrt(n) * V.T`. Those covariates are
orthogonal, and each has a mean square of one.

Under a ridge penalty there may be more covariates than rows. Factorise `design = Q @ R`, where `Q`
has at most `n` orthonormal columns. The predictors depend on the coefficients `b` only through
`c = b @ Q`, and the `b` with the least penalty for a given `c` is `Q @ c`, whose length is that of
`c`. So it is enough to fit the same model, with the same penalty, to the design `R` (Hastie and
Tibshirani, 2004).
"""

from collections.abc import Sequence

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.errors import DataError
from npmle.framework.memo import OnFirstUse
from npmle.framework.printing.wording import and_more
from npmle.problems.survival.regression.gram import weighted_gram

# Bounds on the least singular value of the design, over the largest.
_WELL_CONDITIONED = 1e-3  # the plain information then keeps ten digits
_INDEPENDENT = 1e-9  # orthogonal combinations then keep seven

# The least pivot of `design.T @ design`, over the largest.
_CLEAR = 1e-6  # `Q` is then orthonormal to ten digits

_MOST_NAMED = 20
OR_RIDGE = "or shrink the coefficients with ridge"


class Rotation:
    """Any linear change of the covariates: `matrix` makes the new `design` from the old."""

    def __init__(self, matrix: Floats, design: Floats) -> None:
        self.matrix = matrix
        self.design = design

    def rotated(self, coefficients: Floats) -> Floats:
        """The coefficients of the combinations that give the same predictors."""
        return solved(self.matrix.T, coefficients)

    def unrotated(self, rotated: Floats) -> Floats:
        return rotated @ self.matrix


class _RowSpace(Rotation):
    """Its `matrix` is `Q.T`, and its `design` is `R`."""

    def rotated(self, coefficients: Floats) -> Floats:
        return self.matrix @ coefficients


class _FactoredRowSpace(Rotation):
    """The same, where `Q = design[:, independent] @ inverse(triangle)` is formed only if needed."""

    def __init__(self, design: Floats, reduced: Floats, independent: Indices) -> None:
        from scipy import linalg

        self.design = reduced
        self._whole = design
        self._independent = independent
        self._inverse, _ = linalg.lapack.dtrtri(reduced[:, independent])

    @OnFirstUse
    def matrix(self) -> Floats:
        return self._inverse.T @ self._whole.take(self._independent, axis=1).T

    def rotated(self, coefficients: Floats) -> Floats:
        predictors = coefficients @ self._whole
        return predictors[self._independent] @ self._inverse

    def unrotated(self, rotated: Floats) -> Floats:
        of_rows = np.zeros(self._whole.shape[1])
        of_rows[self._independent] = self._inverse @ rotated
        return self._whole @ of_rows


def solved(matrix: Floats, right_side: Floats) -> Floats:
    """The solution of linear equations, or NaN if they are singular."""
    try:
        return np.asarray(np.linalg.solve(matrix, right_side), float)
    except np.linalg.LinAlgError:
        return np.full(len(right_side), np.nan)


def orthogonaliser(design: Floats) -> Rotation | None:
    """The rotation that makes the covariates orthogonal; None if none is needed."""
    if not len(design):
        return None
    values, vectors = _singular(design)
    return _rotation(values, vectors, design)


def checked_orthogonaliser(design: Floats, names: Sequence[str], where: str) -> Rotation | None:
    """The same, for a design that is centred and scaled. The baseline plays the intercept."""
    if not len(design):
        return None
    count, rows = design.shape
    if count > max(rows, _MOST_NAMED):
        raise DataError(
            f"{count:,} coefficients are too many for {rows:,} rows, so the covariates are "
            f"collinear; leave some out, {OR_RIDGE}"
        )

    values, vectors = _singular(design)
    constant = vectors[values < _INDEPENDENT * values.max()]
    if constant.size:
        listed = involved(np.abs(constant).max(axis=0), names)
        raise DataError(
            f"the covariates {listed} are collinear: "
            f"a combination of them is constant{where}, so leave one out, {OR_RIDGE}"
        )
    return _rotation(values, vectors, design)


def involved(sizes: Floats, names: Sequence[str]) -> str:
    """For a message: the covariates that take part in a combination with these sizes."""
    parts = [repr(name) for name, size in zip(names, sizes, strict=True) if size > 1e-5]
    return ", ".join(parts[:_MOST_NAMED]) + and_more(len(parts), _MOST_NAMED)


def row_space(design: Floats) -> Rotation | None:
    """`Q.T` and `R`, if there are more covariates than rows.

    `R` is also the Cholesky factor of `design.T @ design`, which is several times quicker to find
    than a QR factorisation. That serves unless some rows of data are nearly combinations of others.
    """
    count, rows = design.shape
    if count <= rows:
        return None
    from scipy import linalg

    # This leaves out the rows that are combinations of the others, to within rounding.
    factor, pivots, rank, _ = linalg.lapack.dpstrf(design.T @ design)
    if not (rank and factor[rank - 1, rank - 1] ** 2 > _CLEAR * factor[0, 0] ** 2):
        basis, reduced = linalg.qr(design, mode="economic")
        return _RowSpace(basis.T, reduced)

    order = pivots - 1  # LAPACK counts from one
    reduced = np.empty((rank, rows))
    reduced[:, order] = np.triu(factor[:rank])
    return _FactoredRowSpace(design, reduced, independent=order[:rank])


def _singular(design: Floats) -> tuple[Floats, Floats]:
    """The singular values, and `U.T`, which has a row for each."""
    squares, vectors = np.linalg.eigh(weighted_gram(design, np.ones(design.shape[1])))
    if squares[0] > _WELL_CONDITIONED**2 * squares[-1]:
        return np.sqrt(squares), vectors.T

    # The products have lost the small values, which a QR factorisation keeps.
    triangle = np.linalg.qr(design.T, mode="r")
    _, values, vectors = np.linalg.svd(triangle)
    absent = len(design) - len(values)  # where there are more covariates than rows
    return np.pad(values, (0, absent)), vectors


def _rotation(values: Floats, vectors: Floats, design: Floats) -> Rotation | None:
    if values.min() > _WELL_CONDITIONED * values.max():
        return None
    matrix = vectors * (np.sqrt(design.shape[1]) / values)[:, None]
    return Rotation(matrix, matrix @ design)
