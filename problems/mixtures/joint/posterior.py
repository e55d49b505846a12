"""What a fitted prior says of each row's effects, or of contrasts between them.

Under one component, in the symbols of `densities.py`, the effects are `F @ a`, and given the row
`a` is normal with the covariance `w * inverse(I + w * A)` and that times `b` for its mean. Let

    I + w * A = R.T @ R        G = inverse(R.T) @ (contrast @ F).T        u = inverse(R.T) @ b

Then the contrasts have the means `w * G.T @ u`, their variances are `w` times the sums of squares
of the columns of `G`, and the row's log-density exceeds that under no effect by
`w * u @ u / 2 - log(det(R))`. The posterior mixes these normals.

A contrast that a pattern leaves out is exactly zero under it. The local false sign rate is the
chance of zero, plus the smaller of the chances of the two signs (Stephens, 2017).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats, Indices
from npmle.framework.kernels.elementary import log
from npmle.framework.kernels.jit import kernel_for
from npmle.framework.kernels.workers import each_with_progress
from npmle.problems.mixtures.joint.cells import EffectCells
from npmle.problems.mixtures.joint.densities import LANES, Projected, copy_lanes, rows_of_a_block
from npmle.problems.mixtures.joint.mixture import JointMixture
from npmle.problems.mixtures.joint.noise import Noise, times_vectors
from npmle.problems.mixtures.joint.patterns import Factor

_CANCELLED = 1e-9  # a contrast of a pattern that is this small beside its terms is zero


class JointPosteriors(NamedTuple):
    """What `JointPrior.posteriors` returns.

    Attributes
    ----------
    mean, sd, lfsr : ndarray or DataFrame
        A row for each effect, and a column for each condition or contrast.
    """

    mean: Any
    sd: Any
    lfsr: Any


class _UsedPattern(NamedTuple):
    factor: Factor
    variances: Floats
    """The squares of its scales that have weight."""
    log_weights: Floats
    reached: Indices
    """The contrasts that are not zero under it."""
    loadings: Floats
    """`(contrast @ F).T`, for those."""


class _Conditional(NamedTuple):
    """Under one component, for each contrast that it reaches and each row."""

    reached: Indices
    mean: Floats
    variance: Floats


def joint_posteriors(
    mixture: JointMixture, cells: EffectCells, contrast: Floats, progress: bool | None
) -> JointPosteriors:
    patterns = _used_patterns(mixture, contrast)
    count, conditions = cells.x.shape
    found = JointPosteriors(*np.empty((len(JointPosteriors._fields), count, len(contrast))))

    def fill(rows: slice) -> None:
        noise = Noise.of(cells.part(rows), mixture.components.correlation)
        of_block = _of_block(patterns, mixture.null, noise, len(contrast))
        for whole, part in zip(found, of_block, strict=True):
            whole[rows] = part.T

    width = rows_of_a_block(conditions)
    work_of_a_row = (5 + conditions**2 // 4) * np.count_nonzero(mixture.weights)
    with np.errstate(divide="ignore", under="ignore"):
        each_with_progress(fill, count, width, work_of_a_row, "rows", progress)
    return found


def _used_patterns(mixture: JointMixture, contrast: Floats) -> list[_UsedPattern]:
    scales = mixture.components.scales
    used = []
    for pattern, weights in zip(mixture.components.patterns.values(), mixture.weights, strict=True):
        has_weight = weights > 0
        if not has_weight.any():
            continue
        factor = Factor.of(pattern)
        within = contrast[:, factor.support]
        loadings = within @ factor.matrix
        uncancelled = np.abs(within) @ np.linalg.norm(factor.matrix, axis=1)
        (reached,) = (np.linalg.norm(loadings, axis=1) > _CANCELLED * uncancelled).nonzero()
        variances = scales[has_weight] ** 2
        log_weights = np.log(weights[has_weight])
        used.append(
            _UsedPattern(factor, variances, log_weights, reached, loadings[reached].T.copy())
        )
    return used


def _of_block(
    patterns: list[_UsedPattern], null: float, noise: Noise, count: int
) -> JointPosteriors:
    """By contrast and by row."""
    rows = len(noise.null_loglik)
    nothing = np.empty((0, rows))
    conditionals = [_Conditional(np.arange(0), nothing, nothing)]  # the null reaches no contrast
    logs = [np.full(rows, np.log(null))]
    for pattern in patterns:
        projected = Projected.of(noise, pattern.factor)
        for variance, log_weight in zip(pattern.variances, pattern.log_weights, strict=True):
            conditional, log_ratio = _conditional(projected, pattern, variance)
            conditionals.append(conditional)
            logs.append(log_weight + log_ratio)

    shares = np.exp(logs - np.max(logs, axis=0))
    shares /= shares.sum(axis=0)
    return _mixed(conditionals, shares, count)


def _conditional(
    projected: Projected, pattern: _UsedPattern, w: float
) -> tuple[_Conditional, Floats]:
    """Also the excess of each row's log-density over the null's."""
    has_one_matrix = projected.information.shape[-1] == 1
    eliminate = _eliminate_by_arrays if has_one_matrix else _eliminate
    mean, variance, log_ratio = eliminate(*projected, pattern.loadings, float(w))
    return _Conditional(pattern.reached, mean, variance), log_ratio


def _eliminate_by_arrays(
    information: Floats, score: Floats, loadings: Floats, w: float
) -> tuple[Floats, Floats, Floats]:
    """The means, the variances and the excess of the log-density."""
    rank, _, matrices = information.shape

    # Cholesky's elimination turns `[I + w * A, loadings]` into `[R, G]`, one row at a time.
    work = np.empty((rank, rank + loadings.shape[1], matrices))
    u = score.copy()
    log_determinant = np.zeros(matrices)
    for j in range(rank):
        row = work[j, j:]
        np.multiply(w, information[j, j:], out=row[: rank - j])
        row[rank - j :] = loadings[j, :, None]
        if j:
            row -= np.einsum("ai,abi->bi", work[:j, j], work[:j, j:])
            u[j] -= times_vectors(work[None, :j, j], u[:j])[0]
        pivot = np.sqrt(1 + np.maximum(row[0], 0.0))  # which is not negative but for rounding
        log_determinant += np.log(pivot)
        row *= 1 / pivot
        u[j] /= pivot

    solved = work[:, rank:]
    mean = w * times_vectors(solved.transpose(1, 0, 2), u)
    variance = w * np.einsum("abi,abi->bi", solved, solved)
    log_ratio = w / 2 * np.einsum("ai,ai->i", u, u) - log_determinant
    return mean, variance, log_ratio


@kernel_for(_eliminate_by_arrays)
def _eliminate(
    information: Floats, score: Floats, loadings: Floats, w: float
) -> tuple[Floats, Floats, Floats]:
    """The same, with `b` as one more column, which becomes `u`."""
    rank, rows = score.shape
    count = loadings.shape[1]
    last = rank + count
    mean = np.zeros((count, rows))
    variance = np.zeros((count, rows))
    log_ratio = np.zeros(rows)
    work = np.zeros((rank, last + 1, LANES))
    inverses = np.zeros(LANES)
    for first in range(0, rows, LANES):
        width = min(LANES, rows - first)
        excess = log_ratio[first:]
        for j in range(rank):
            row = work[j]
            for b in range(j, rank):
                entries = information[j, b, first:]
                for i in range(width):
                    row[b, i] = w * entries[i]
            for c in range(count):
                row[rank + c].fill(loadings[j, c])
            copy_lanes(score[j], first, row[last], width)

            for a in range(j):
                earlier = work[a]
                for b in range(j, last + 1):
                    for i in range(width):
                        row[b, i] -= earlier[j, i] * earlier[b, i]
            for i in range(width):
                inverses[i] = 1 / math.sqrt(1 + max(row[j, i], 0.0))
            for b in range(j, last + 1):
                for i in range(width):
                    row[b, i] *= inverses[i]

            for i in range(width):
                excess[i] += w / 2 * row[last, i] * row[last, i] + log(inverses[i])
            for c in range(count):
                means = mean[c, first:]
                variances = variance[c, first:]
                for i in range(width):
                    means[i] += w * row[rank + c, i] * row[last, i]
                    variances[i] += w * row[rank + c, i] * row[rank + c, i]
    return mean, variance, log_ratio


def _mixed(conditionals: list[_Conditional], shares: Floats, count: int) -> JointPosteriors:
    from scipy.special import ndtr

    shape = (count, shares.shape[1])
    is_left_out = np.ones((count, len(conditionals)))
    mean = np.zeros(shape)
    for k, (reached, own_mean, _) in enumerate(conditionals):
        is_left_out[reached, k] = 0.0
        mean[reached] += shares[k] * own_mean
    zero = is_left_out @ shares

    # Deviations are taken from the mean, since a difference of moments would lose small ones.
    variance = zero * mean**2
    negative = np.zeros(shape)
    positive = np.zeros(shape)
    for share, (reached, own_mean, own_variance) in zip(shares, conditionals, strict=True):
        variance[reached] += share * (own_variance + (own_mean - mean[reached]) ** 2)
        # The smaller tail keeps its digits, and the larger follows from it.
        smaller = share * ndtr(-np.abs(own_mean) / np.sqrt(own_variance))
        excess = share - 2 * smaller
        negative[reached] += smaller + excess * (own_mean < 0)  # a choice would be slower
        positive[reached] += smaller + excess * (own_mean > 0)
    lfsr = np.minimum(zero + np.minimum(negative, positive), 1.0)
    return JointPosteriors(mean, np.sqrt(variance), lfsr)
