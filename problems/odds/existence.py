"""Whether the coefficients have one maximum (Hunter and Lange, 2002, propositions 2 and 3)."""

from collections.abc import Sequence

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.errors import DataError, NoMaximumError
from npmle.problems.censoring.spans import Spans

_TIE = 1e-9  # in standard deviations of the covariates


def check_rank(design: Floats, names: Sequence[str]) -> None:
    """`design` is centred and scaled. The baseline plays the intercept."""
    values, vectors = np.linalg.eigh(design @ design.T / design.shape[1])
    flat = vectors[:, values < 1e-12 * values[-1]]
    if flat.size:
        raise DataError(
            f"the covariates {_involved(np.abs(flat).max(axis=1), names)} are collinear: "
            "a combination of them is constant, so leave one out"
        )


def check_overlap(rows: Spans, cells: int, design: Floats, names: Sequence[str]) -> None:
    direction = _separating_direction(rows, cells, design)
    if direction is None:
        return
    # Name only the columns that the separation needs.
    kept = np.flatnonzero(np.abs(direction) > _TIE)
    for column in kept[np.argsort(np.abs(direction[kept]))]:
        rest = kept[kept != column]
        if len(rest) and _separating_direction(rows, cells, design[rest]) is not None:
            kept = rest
    listed = ", ".join(repr(names[j]) for j in kept.tolist())
    raise NoMaximumError(
        f"the data are separated by {listed}: no row fails before one with higher odds, so the "
        "likelihood rises for ever as the effect grows. Leave the column out, or merge its levels"
    )


def _involved(sizes: Floats, names: Sequence[str]) -> str:
    return ", ".join(repr(name) for name, size in zip(names, sizes, strict=True) if size > 1e-5)


def _separating_direction(rows: Spans, cells: int, design: Floats) -> Floats | None:
    """Coefficients under which no row scores lower than one that certainly outlives it.

    A few such pairs usually rule out every direction. Otherwise the direction that they allow is
    tried on all rows, and the pair that best refutes it joins them.
    """
    some = np.unique(np.linspace(0, design.shape[1] - 1, 200 + 20 * len(design)).astype(int))
    early, late = (np.concatenate([some, np.roll(some, k * len(some) // 3)]) for k in (1, 2))
    early, late = np.append(early, late), np.append(late, early)
    ordered = rows.end[early] <= rows.first[late]
    pairs = (design[:, early[ordered]] - design[:, late[ordered]]).T
    for _ in range(200 + 50 * len(design)):
        candidates = _allowed_directions(pairs, len(design))
        for direction in candidates:
            pair = _refuting_pair(rows, cells, direction @ design)
            if pair is None:
                return direction
            pairs = np.vstack([pairs, design[:, pair[0]] - design[:, pair[1]]])
        if not candidates:
            return None
    raise NoMaximumError("the data are separated, or too nearly so for rounding to tell")


def _allowed_directions(pairs: Floats, size: int) -> list[Floats]:
    """Unit vectors with `pairs @ direction >= 0`; none if the pairs span the space positively."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(pairs, axis=1)
    pairs = pairs[lengths > 0] / lengths[lengths > 0, None]
    if not len(pairs):
        return [np.eye(size)[0], -np.eye(size)[0]]
    # The part of the pairs' sum that no further pairs can cancel is such a direction.
    total = pairs.sum(axis=0)
    rest = total + nnls(pairs.T, -total, maxiter=100 * size + 10 * len(pairs))[0] @ pairs
    if np.linalg.norm(rest) > 1e-8 and (pairs @ rest).min() > -1e-6 * np.linalg.norm(rest):
        return [rest / np.linalg.norm(rest)]
    values, vectors = np.linalg.eigh(pairs.T @ pairs)
    return [vectors[:, 0], -vectors[:, 0]] if values[0] < 1e-13 * values[-1] else []


def _refuting_pair(rows: Spans, cells: int, scores: Floats) -> tuple[int, int] | None:
    lowest, highest = np.full(cells + 1, np.inf), np.full(cells + 1, -np.inf)
    np.minimum.at(lowest, rows.end, scores)
    np.maximum.at(highest, rows.first, scores)
    excess = np.maximum.accumulate(highest[::-1])[::-1] - np.minimum.accumulate(lowest)
    worst = excess.argmax()
    if excess[worst] <= _TIE:
        return None
    early = np.where(rows.end <= worst, scores, np.inf).argmin()
    return int(early), int(np.where(rows.first >= worst, scores, -np.inf).argmax())
