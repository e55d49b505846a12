"""The errors of the estimates, and their correlation between conditions.

A row's errors are normal with the covariance `V = S @ C @ S`, where `S` has its standard errors on
the diagonal and `C` is the correlation. Its `precision` is the inverse of `V` among the cells that
it has, and zero elsewhere. So a missing cell drops out of every formula.

`C` is estimated from rows that look like noise. Those with every z-score in some range would
understate it. But a normal vector that is kept only inside an ellipsoid of its own covariance still
has a multiple of that covariance. So the estimate is the correlation of the rows inside its own
ellipsoid, found by repeating that step.
"""

import warnings
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.problems.mixtures.joint.cells import Cells

_INSIDE = 0.8  # the share of pure noise within the ellipsoid
_MOST_STEPS = 30
_SETTLED = 1e-3
_FEWEST_ROWS = 30
_LEAST_EIGENVALUE = 1e-4  # of an estimate


class Noise(NamedTuple):
    """Of a block of rows."""

    precision: Floats
    """By two conditions, and by row. If all the rows have the same, that axis has one entry."""
    weighted: Floats
    """`precision @ x`, by condition and by row."""
    null_loglik: Floats
    """Each row's log-density if it has no effect."""

    @classmethod
    def of(cls, cells: Cells, correlation: Floats) -> "Noise":
        z = np.ascontiguousarray(cells.z().T)
        is_shared = bool(np.all(cells.scale == cells.scale[0]))
        scale = cells.scale[:1] if is_shared else cells.scale
        present = scale < np.inf
        inverses, log_determinants = _inverses(correlation, present)

        inverse_errors = np.ascontiguousarray(1 / scale.T)
        precision = inverses * inverse_errors
        precision *= inverse_errors[:, None]
        whitened = times_vectors(inverses, z)

        log_errors = np.log(scale, out=np.zeros(scale.shape), where=present)
        constants = np.sum(present * np.log(2 * np.pi) + 2 * log_errors, axis=1) + log_determinants
        null_loglik = -(constants + np.sum(z * whitened, axis=0)) / 2
        return cls(precision, whitened * inverse_errors, null_loglik)


def times_vectors(matrices: Floats, vectors: Floats) -> Floats:
    """Each row's matrix times its vector. One matrix may serve all the rows."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] @ vectors
    return np.einsum("abi,bi->ai", matrices, vectors)


def among_present(matrices: Floats, present: Flags) -> Floats:
    """For each row, the matrix in which its missing cells are independent, with a variance of one.

    Unlike in a block, the rows come first here, as LAPACK needs.
    """
    both = present[:, :, None] & present[:, None, :]
    return np.where(both, matrices, np.eye(present.shape[1]))


def _inverses(correlation: Floats, present: Flags) -> tuple[Floats, Floats]:
    """The inverse of each row's correlation, and its log determinant; or those of all the rows."""
    inverse = np.asarray(np.linalg.inv(correlation), float)[:, :, None]
    log_determinants = np.full(len(present), np.linalg.slogdet(correlation).logabsdet)
    incomplete = np.flatnonzero(~present.all(axis=1))
    if not len(incomplete) or np.array_equal(correlation, np.eye(len(correlation))):
        return inverse, log_determinants

    own = among_present(correlation, present[incomplete])
    inverses = inverse.repeat(len(present), axis=2)
    inverses[:, :, incomplete] = np.linalg.inv(own).transpose(1, 2, 0)
    log_determinants[incomplete] = np.linalg.slogdet(own).logabsdet
    return inverses, log_determinants


def fitted_correlation(cells: Cells, weights: Floats) -> Floats | None:
    """None, with a warning, if too few rows look like noise."""
    from scipy.special import chdtr, chdtri

    z = cells.z()
    present = cells.present()
    sizes = present.sum(axis=1)
    # A row's own number of cells gives its limit, and what that leaves of its covariance.
    limits = chdtri(np.arange(1, z.shape[1] + 1), 1 - _INSIDE)[sizes - 1]
    kept_variance = chdtr(sizes + 2, limits) / _INSIDE
    restored = z / np.sqrt(kept_variance)[:, None]

    correlation = np.eye(z.shape[1])
    for _ in range(_MOST_STEPS):
        inside = _squared_distances(z, present, correlation) < limits
        if inside.sum() < _FEWEST_ROWS:
            warnings.warn(
                f"fewer than {_FEWEST_ROWS} rows look like noise, so the errors are taken to be "
                "uncorrelated; if the conditions share samples, give their correlation",
                stacklevel=4,
            )
            return None
        previous = correlation
        correlation = _correlation_of(restored[inside], present[inside], weights[inside])
        if np.abs(correlation - previous).max() < _SETTLED:
            break
    return correlation


def _squared_distances(z: Floats, present: Flags, correlation: Floats) -> Floats:
    solved = z @ np.linalg.inv(correlation)
    incomplete = np.flatnonzero(~present.all(axis=1))
    step = 1 + 2**20 // correlation.size
    for start in range(0, len(incomplete), step):
        rows = incomplete[start : start + step]
        own = among_present(correlation, present[rows])
        solved[rows] = np.linalg.solve(own, z[rows, :, None])[..., 0]
    return np.sum(z * solved, axis=1)


def _correlation_of(z: Floats, present: Flags, weights: Floats) -> Floats:
    """Each pair's, from the rows that have both, and pulled towards the mean of the pairs.

    The pull is the share of their spread that chance explains (Schäfer and Strimmer, 2005). Without
    it, a few hundred rows of many conditions would give a matrix that is mostly chance.
    """
    weighted = present * weights[:, None]
    pair_weights = weighted.T @ present
    products = z.T * weights @ z
    squares = (z**2).T @ weighted  # of the first of a pair, in the rows that have the second
    pairs = ~np.eye(len(products), dtype=bool) & (squares * squares.T > 0)
    if not pairs.any():
        return np.eye(len(products))

    found = products[pairs] / np.sqrt(squares * squares.T)[pairs]
    effective_rows = pair_weights[pairs] ** 2 / (weighted.T @ weighted)[pairs]
    mean = np.average(found, weights=effective_rows)
    chance = (1 - mean**2) ** 2 / effective_rows
    spread = max(np.average((found - mean) ** 2 - chance, weights=effective_rows), 0.0)

    correlation = np.eye(len(products))  # conditions that no row shares need no correlation
    correlation[pairs] = mean + (found - mean) * spread / (spread + chance + 1e-300)
    return _positive_definite(correlation)


def _positive_definite(correlation: Floats) -> Floats:
    """Pairs that come from different rows need not fit together."""
    values, vectors = np.linalg.eigh(correlation)
    floor = max(_LEAST_EIGENVALUE, -values[0])  # a negative one shows how large the errors are
    mended = vectors * np.maximum(values, floor) @ vectors.T
    mended = (mended + mended.T) / 2
    deviations = np.sqrt(mended.diagonal())
    mended /= np.outer(deviations, deviations)
    np.fill_diagonal(mended, 1.0)
    return mended
