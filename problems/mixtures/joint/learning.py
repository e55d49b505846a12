"""Patterns that are learnt from the z-scores, by EM in competition with the canonical ones.

Here every row has the same noise: its z-scores have the correlation `C = L @ L.T`. So the work is
done on `y = inverse(L) @ z`, whose noise is the identity. A pattern `U` comes at a few coarse
scales, each with the variance `w`. The rows of such a component have the second moment `w * U + I`,
and so each of them estimates

    U = (outer(y, y) - I) / w

The update averages these, by the rows' shares in the component and by how far it stands out of the
noise. Its eigenvalues are then cut at zero, and pulled to their mean by as many pseudo-rows as
there are conditions, since a pattern that is too sure of a direction gives wrong signs.

A missing cell is drawn afresh every few steps, from the row's likeliest component.
"""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.problems.mixtures.joint.cells import EffectCells
from npmle.problems.mixtures.joint.densities import Projected, log_ratios
from npmle.problems.mixtures.joint.noise import among_present
from npmle.problems.mixtures.joint.patterns import Factor, normalised

_MOST_PATTERNS = 8
_STEPS = 30
_STRONG = 1e-3  # the chance that pure noise is as far out as a strong row
_A_FEW = 10  # strong rows
_MOST_CANDIDATES = 1000  # strong rows, for the directions to start from
_MOST_SCALES = 6
_CLEAR = 2.5  # standard errors
# A condition's variance in a pattern, beside the largest, below which each copy leaves it out.
_WEAK = {"sparse": 0.02, "sparser": 0.2}
_DRAWN_EVERY = 3  # steps


class _Shares(NamedTuple):
    """Each row's, in the components."""

    null: Floats
    of_patterns: Floats
    """By pattern, by scale and by row."""


def learnt_patterns(
    cells: EffectCells, weights: Floats, correlation: Floats, canonical: dict[str, Floats]
) -> dict[str, Floats]:
    """Of z-scores, as the `canonical` ones are too; and the sparse copies of any that rows use."""
    from scipy.special import chdtri

    z = cells.z()
    present = cells.present()
    count = len(correlation)
    lower = np.asarray(np.linalg.cholesky(correlation), float)
    whitener = np.linalg.inv(lower)

    squares = np.sum((z @ whitener.T) ** 2, axis=1)
    is_strong = squares > chdtri(present.sum(axis=1), _STRONG)
    # A pattern with few strong rows may be made of noise. Twice the conditions is enough, and so is
    # a hundredth of the rows and a few more, since chance makes only a thousandth of them strong.
    needed = min(2 * count, _A_FEW + int(weights.sum() / 100))
    wanted = min(_MOST_PATTERNS, int(is_strong.sum()) // needed)
    if not wanted:
        return {}

    def whitened(pattern: Floats) -> Floats:
        return _with_unit_peak(whitener @ pattern @ whitener.T)

    starts = _starting_patterns(z[is_strong] @ whitener.T, wanted)
    fixed = [whitened(each) for each in canonical.values()]
    variances = _coarse_variances(squares[is_strong])
    learnt, shares = _expectation_maximisation(z, present, weights, lower, fixed, starts, variances)

    users = shares.of_patterns.sum(axis=1) @ is_strong
    row_weights = _clarity(variances) @ shares.of_patterns * weights

    of_learnt = len(fixed) + np.argsort(-users[len(fixed) :])
    patterns = {}
    for number, k in enumerate(of_learnt[users[of_learnt] >= needed], start=1):
        name = f"learnt {number}"
        pattern = lower @ learnt[k - len(fixed)] @ lower.T
        patterns[name] = normalised(pattern + pattern.T)
        patterns |= _sparse_copies(name, patterns[name], z, present, row_weights[k])
    for k, (name, pattern) in enumerate(canonical.items()):
        if users[k] >= needed:
            patterns |= _sparse_copies(name, pattern, z, present, row_weights[k])
    return patterns


def _sparse_copies(
    name: str, pattern: Floats, z: Floats, present: Flags, weights: Floats
) -> dict[str, Floats]:
    """Without the conditions in which the pattern's rows show little.

    A pattern gives a sure sign in any condition where it is not exactly zero. These copies let the
    likelihood say that it is. `weights` are the rows', in this pattern.
    """
    copies = {}
    size = np.count_nonzero(pattern.diagonal())
    for word, weak in _WEAK.items():
        is_kept = _clear_conditions(z, present, weights, weak) & (pattern.diagonal() > 0)
        if 1 < np.count_nonzero(is_kept) < size:  # one alone is a canonical pattern
            size = np.count_nonzero(is_kept)
            copies[f"{name}, {word}"] = normalised(
                np.where(np.outer(is_kept, is_kept), pattern, 0.0)
            )
    return copies


def _clear_conditions(z: Floats, present: Flags, weights: Floats, weak: float) -> Flags:
    """Those in which a pattern's rows vary by more than noise explains, and by enough to matter."""
    totals = weights @ present + 1e-300
    excess = weights @ z**2 / totals - 1
    errors = np.sqrt(2 * weights**2 @ present) / totals  # a square of noise has the variance two
    return excess > np.maximum(_CLEAR * errors, weak * excess.max())


def _clarity(variances: Floats) -> Floats:
    """The precision of a row's estimate of its pattern, in the leading direction, by scale."""
    return (variances / (1 + variances)) ** 2


def _with_unit_peak(pattern: Floats) -> Floats:
    return pattern / np.linalg.eigvalsh(pattern)[-1]


def _coarse_variances(strong_squares: Floats) -> Floats:
    """From the size of the noise to that of the strong rows, in steps of four or more."""
    most = np.quantile(strong_squares, 0.95)
    steps = min(int(np.log(most) / np.log(4)) + 1, _MOST_SCALES)
    return np.geomspace(2, most, max(steps, 2))


def _starting_patterns(strong: Floats, wanted: int) -> list[Floats]:
    """Each is around the direction that explains most of what the earlier ones leave."""
    stride = 1 + len(strong) // _MOST_CANDIDATES
    directions = strong[::stride] / np.linalg.norm(strong[::stride], axis=1, keepdims=True)
    closeness = (directions @ directions.T) ** 2
    explained = np.zeros(len(directions))
    chosen = []
    for _ in range(wanted):
        gains = np.maximum(closeness - explained, 0).sum(axis=1)
        chosen.append(gains.argmax())
        explained = np.maximum(explained, closeness[chosen[-1]])

    nearest = closeness[chosen].argmax(axis=0)
    members = (directions[nearest == k] for k in np.unique(nearest))
    return [_with_unit_peak(each.T @ each) for each in members]


def _expectation_maximisation(
    z: Floats,
    present: Flags,
    weights: Floats,
    lower: Floats,
    fixed: list[Floats],
    learnt: list[Floats],
    variances: Floats,
) -> tuple[list[Floats], _Shares]:
    rng = np.random.default_rng(0)
    whitener = np.linalg.inv(lower)
    is_complete = present.all()
    y = whitener @ z.T
    of_fixed = _log_ratios(y, fixed, variances)
    null = 0.5
    mixing = np.ones((len(fixed) + len(learnt), len(variances)))
    mixing *= (1 - null) / mixing.size

    for step in range(1, _STEPS + 1):
        logs = np.concatenate([of_fixed, _log_ratios(y, learnt, variances)])
        shares = _shares(logs, null, mixing)
        null = shares.null @ weights / weights.sum()
        mixing = shares.of_patterns @ weights / weights.sum()

        if not is_complete and step % _DRAWN_EVERY == 1:
            covariances = [lower @ each @ lower.T for each in fixed + learnt]
            y = whitener @ _completed(z, present, shares, covariances, variances, lower, rng).T
            of_fixed = _log_ratios(y, fixed, variances)
        own_shares = shares.of_patterns[len(fixed) :] * weights
        pairs = zip(learnt, own_shares, strict=True)
        learnt = [_updated(pattern, y, share, variances) for pattern, share in pairs]
    return learnt, shares


def _log_ratios(y: Floats, patterns: list[Floats], variances: Floats) -> Floats:
    factors = (Factor.of(pattern) for pattern in patterns)
    projections = (
        Projected((matrix.T @ matrix)[..., None], matrix.T @ y[support])
        for support, matrix in factors
    )
    return np.array([log_ratios(each, variances) for each in projections])


def _shares(logs: Floats, null: float, mixing: Floats) -> _Shares:
    """It overwrites the log ratios to the null."""
    logs += np.log(mixing + 1e-300)[..., None]
    log_null = np.log(null + 1e-300)
    largest = np.maximum(logs.max(axis=(0, 1)), log_null)
    logs -= largest
    of_patterns = np.exp(np.maximum(logs, -100.0, out=logs), out=logs)  # subnormals are slow
    of_null = np.exp(np.maximum(log_null - largest, -100.0))
    totals = of_null + of_patterns.sum(axis=(0, 1))
    of_patterns /= totals
    return _Shares(of_null / totals, of_patterns)


def _updated(pattern: Floats, y: Floats, shares: Floats, variances: Floats) -> Floats:
    """`shares` is by scale and by row, and includes the rows' weights."""
    clarity = _clarity(variances)
    effective_rows = clarity @ shares.sum(axis=1)
    # This is the weighted sum of the rows' estimates. Its size does not matter.
    row_weights = clarity / variances @ shares
    values, vectors = np.linalg.eigh(y * row_weights @ y.T)
    values = (values - row_weights.sum()).clip(0)
    if not values[-1] > 0:
        return pattern

    pseudo_rows = len(values)
    values = effective_rows * values + pseudo_rows * values.mean()
    return vectors * (values / values[-1]) @ vectors.T


def _completed(
    z: Floats,
    present: Flags,
    shares: _Shares,
    patterns: list[Floats],
    variances: Floats,
    lower: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The z-scores, with the missing ones drawn given the others.

    A whole row is drawn, and then moved by its regression on how far it misses the known cells.
    """
    completed = z.copy()
    by_component = shares.of_patterns.reshape(-1, len(z))
    likeliest = np.vstack([by_component, shares.null]).argmax(axis=0)
    signals = [variance * pattern for pattern in patterns for variance in variances] + [0.0]
    is_incomplete = ~present.all(axis=1)
    for component in np.unique(likeliest[is_incomplete]).tolist():
        covariance = signals[component] + lower @ lower.T
        root = np.linalg.cholesky(covariance)
        (members,) = (is_incomplete & (likeliest == component)).nonzero()
        for rows in np.array_split(members, 1 + len(members) * covariance.size // 2**20):
            drawn = rng.standard_normal((len(rows), len(root))) @ root.T
            misses = np.where(present[rows], z[rows] - drawn, 0.0)
            solved = np.linalg.solve(among_present(covariance, present[rows]), misses[..., None])
            completed[rows] = drawn + solved[..., 0] @ covariance
    return completed
