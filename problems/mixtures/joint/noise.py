"""The errors of the estimates, and their correlation between conditions.

A row's errors are normal with the covariance `V = S @ C @ S`, where `S` has its standard errors on
the diagonal and `C` is the correlation. Its `precision` is the inverse of `V` among the cells that
it has, and zero elsewhere. So a missing cell drops out of every formula.

`C` is estimated from rows that look like noise. Those with every z-score in some range would
understate it. But a normal vector that is kept only inside an ellipsoid of its own covariance still
has a multiple of that covariance. So the estimate is the correlation of the rows inside its own
ellipsoid, found by repeating that step.

Weak effects get inside too, and add to the covariance `M` along their few directions. Dividing `M`
by its diagonal would then understate the noise in every other direction, and make noise look like
effects. The likeliest matrix with ones on its diagonal instead takes the excess from where the
variance is large. It solves `C = M + C @ diag(multipliers) @ C`.
"""

import warnings
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.problems.mixtures.joint.cells import EffectCells

_INSIDE = 0.8  # the share of pure noise within the ellipsoid
_LEAST_INSIDE = 0.25  # of the rows
_MOST_STEPS = 12
_SETTLED = 0.3  # standard errors of a correlation
_FOLDS = 5
_SCORING_STEPS = 3
_MOST_HALVINGS = 10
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
    def of(cls, cells: EffectCells, correlation: Floats) -> "Noise":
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


def fitted_correlation(cells: EffectCells, weights: Floats) -> Floats | None:
    """None, with a warning, if the rows are too few."""
    from scipy.special import chdtr, chdtri

    z = cells.z()
    present = cells.present()
    count = z.shape[1]
    if len(z) < _FEWEST_ROWS:
        _doubt(f"with fewer than {_FEWEST_ROWS} rows, the errors are taken to be uncorrelated")
        return None

    # A row's own number of cells gives its limit, and what that leaves of its covariance.
    sizes = np.arange(1, count + 1)
    limits = chdtri(sizes, 1 - _INSIDE)
    kept_variances = chdtr(sizes + 2, limits) / _INSIDE
    of_row = present.sum(axis=1) - 1
    restored = z / np.sqrt(kept_variances[of_row])[:, None]

    correlation = np.eye(count)
    for _ in range(_MOST_STEPS):
        distances = _squared_distances(z, present, correlation) / limits[of_row]
        # Where few rows look like noise, the ellipsoid is widened until it holds enough.
        widening = np.quantile(distances, _LEAST_INSIDE, weights=weights, method="inverted_cdf")
        inside = distances <= max(widening, 1.0)
        previous = correlation
        covariance = _covariance_of(restored, present, weights * inside)
        correlation = _scaled(covariance if widening > 1 else _nearly_unit(covariance))
        if np.abs(correlation - previous).max() < _SETTLED / np.sqrt(len(z)):
            break
    if widening > 1:
        _doubt("few rows look like noise, so the fitted correlation is partly that of the effects")
    return correlation


def _doubt(reason: str) -> None:
    warnings.warn(f"{reason}; give the correlation if it is known", stacklevel=5)


def _squared_distances(z: Floats, present: Flags, correlation: Floats) -> Floats:
    solved = z @ np.linalg.inv(correlation)
    incomplete = np.flatnonzero(~present.all(axis=1))
    step = 1 + 2**20 // correlation.size
    for start in range(0, len(incomplete), step):
        rows = incomplete[start : start + step]
        own = among_present(correlation, present[rows])
        solved[rows] = np.linalg.solve(own, z[rows, :, None])[..., 0]
    return np.sum(z * solved, axis=1)


def _covariance_of(z: Floats, present: Flags, weights: Floats) -> Floats:
    """Each pair's, from the rows that have both; with its eigenvalues found by cross-validation.

    A sample's least eigenvalues are too small, which would make noise along their directions look
    like effects. So the directions are found without a part of the rows, and the variance along
    each in that part (Abadir, Distaso and Žikeš, 2014).
    """
    folds = [slice(first, None, _FOLDS) for first in range(_FOLDS)]
    sums = np.array([_pair_sums(z[rows], present[rows], weights[rows]) for rows in folds])
    total = sums.sum(axis=0)
    variances = np.zeros(z.shape[1])
    for held_out in sums:
        _, directions = np.linalg.eigh(_of_pair_sums(total - held_out))
        variances += np.sum(directions * (_of_pair_sums(held_out) @ directions), axis=0) / _FOLDS

    values, directions = np.linalg.eigh(_of_pair_sums(total))
    # Pairs from different rows need not fit together. A negative eigenvalue shows how far off they
    # can be, and no smaller variance can then be trusted.
    variances = _rising(variances).clip(max(_LEAST_EIGENVALUE, -values[0]))
    return directions * variances @ directions.T


def _nearly_unit(covariance: Floats) -> Floats:
    """Steps towards the likeliest correlation. None may take over half of any variance."""
    current = covariance
    for _ in range(_SCORING_STEPS):
        multipliers, *_ = np.linalg.lstsq(current**2, 1 - covariance.diagonal())
        step = covariance + current * multipliers @ current - current
        for _ in range(_MOST_HALVINGS):
            if np.linalg.eigvalsh(current / 2 + step)[0] > 0:
                current = current + step
                break
            step /= 2
    return current


def _scaled(covariance: Floats) -> Floats:
    deviations = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / 2 / np.outer(deviations, deviations)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _pair_sums(z: Floats, present: Flags, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """For each pair, over the rows that have both: its products, the first's squares, weights."""
    weighted = z.T * weights
    return weighted @ z, weighted * z.T @ present, present.T * weights @ present


def _of_pair_sums(sums: Floats) -> Floats:
    """The covariance. Where there are no rows to show it, it is the identity's."""
    products, squares, weights = sums
    sizes = np.sqrt((squares * squares.T).clip(0))
    correlation = np.divide(products, sizes, out=np.eye(len(sizes)), where=sizes > 0)
    has_rows = squares.diagonal() > 0
    variances = np.divide(
        squares.diagonal(), weights.diagonal(), out=np.ones(len(sizes)), where=has_rows
    )
    return correlation * np.sqrt(np.outer(variances, variances))


def _rising(values: Floats) -> Floats:
    from scipy.optimize import isotonic_regression

    return isotonic_regression(values).x
