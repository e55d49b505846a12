"""A few weighted rows whose likelihood is nearly that of many.

Each group of similar rows becomes two, which match its first three moments: Gauss quadrature of
the log-likelihood over the rows (Golub and Welsch, 1969). The summary only gives a start.
"""

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.mixtures.families.analytic import Law
from npmle.problems.ranks import ranks

_SUMMARISE_ABOVE = 2000  # rows; with fewer, the fit itself is as quick
_REFINE_ABOVE = 20_000  # rows, past which the groups get narrower
_COARSEST = 0.4  # a coarser summary gives a start that saves nothing


def merged_rows(x: Floats, law: Law, weights: Floats) -> tuple[Floats, Law, Floats]:
    """Equal rows as one, unless a look at some of them shows that hardly any are."""
    columns = [x, *law.by_row().values()]
    some = np.array([column[:: 1 + len(x) // 3000] for column in columns])
    if np.any(np.diff(some[:, np.lexsort(some)]), axis=0).all():
        return x, law, weights
    codes = ranks(x)[1]
    for column in columns[1:]:
        distinct, own = ranks(column)
        codes = ranks(codes * float(len(distinct)) + own)[1]
    members = np.empty(codes.max() + 1, int)
    members[codes] = np.arange(len(x))
    return x[members], law.take(members), np.bincount(codes, weights).astype(float)


def first_fineness(rows: int) -> float:
    """A larger sample resolves finer features, so its summary is finer."""
    return max(rows / _REFINE_ABOVE, 1) ** 0.25


def summary_rows(
    x: Floats, law: Law, weights: Floats, fineness: float
) -> tuple[Floats, Law, Floats] | None:
    """Similar rows are replaced by the two-point Gauss rule of their values."""
    argument = law.argument
    if (
        len(x) <= _SUMMARISE_ABOVE
        or fineness < _COARSEST
        or set(law.by_row()) - {law.argument_name}
    ):
        return None
    if argument.ndim:
        band = np.floor(6 * fineness * np.log2(argument))
        scaled = law.summary_scale(x, law.with_argument(2 ** (band / (6 * fineness))))
        keys = np.floor(2 * fineness * scaled) * (band.max() - band.min() + 1) + band
    else:
        keys = np.floor(4 * fineness * law.summary_scale(x, law))
    distinct, group = ranks(keys)
    if 3 * len(distinct) > len(x):
        return None
    first = np.empty(len(distinct), int)
    first[group] = np.arange(len(x))

    total = np.bincount(group, weights)

    def mean(values: Floats) -> Floats:
        return np.bincount(group, weights * values) / total

    # What tells counts of like rate apart is their excess over that rate.
    rate = mean(x) / mean(argument) if law.is_count and argument.ndim else np.zeros(len(total))
    excess = x - rate[group] * argument
    centre = excess[first] + mean(excess - excess[first][group])
    deviation = excess - centre[group]
    variance = np.maximum(mean(deviation * deviation), 1e-300)
    lean = mean(deviation * deviation * deviation) / (2 * variance)
    spread = np.sqrt(variance + lean * lean)
    offsets = np.array([lean - spread, lean + spread]) * (variance > 1e-300)
    probabilities = 0.5 + np.array([[0.5], [-0.5]]) * lean / spread
    kept = probabilities > 1e-12
    if argument.ndim:
        # Each point takes the argument that the group's regression line gives it.
        level = mean(argument)
        slope = mean((argument - level[group]) * deviation) / variance
        argument = (level + slope * offsets).clip(level / 1.3, level * 1.3)
        law = law.with_argument(argument[kept])
    points = (centre + offsets + rate * argument)[kept]
    points = points.clip(x.min(), np.minimum(x.max(), law.largest_value()))
    return points, law, (total * probabilities)[kept]
