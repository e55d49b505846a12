"""A few weighted rows whose likelihood is nearly that of many."""

import math

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.mixtures.laws import Law

_SUMMARISE_ABOVE = 2000
_REFINE_ABOVE = 20_000


def summary_rows(x: Floats, law: Law, weights: Floats) -> tuple[Floats, Law, Floats] | None:
    """Similar rows are replaced by the two-point Gauss rule of their values.

    A larger sample resolves finer features, so its summary is finer, and is summarised in turn.
    """
    if len(x) <= _SUMMARISE_ABOVE or set(law.by_row()) - {law.argument_name}:
        return None
    scaled, argument = law.summary_scale(x), law.argument
    largeness = max(len(x) / _REFINE_ABOVE, 1)
    if argument.ndim:
        fineness = math.sqrt(largeness)
        band = np.floor(6 * fineness * np.log2(argument))
        keys = np.floor(2 * fineness * scaled) * (band.max() - band.min() + 1) + band
    else:
        keys = np.floor(4 * largeness**0.25 * scaled)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    if 8 * len(first) > len(x):
        return None

    total = np.bincount(group, weights)

    def mean(values: Floats) -> Floats:
        return np.bincount(group, weights * values) / total

    centre = x[first] + mean(x - x[first][group])
    deviation = x - centre[group]
    variance = np.maximum(mean(deviation * deviation), 1e-300)
    lean = mean(deviation * deviation * deviation) / (2 * variance)
    spread = np.sqrt(variance + lean * lean)
    offsets = np.array([lean - spread, lean + spread]) * (variance > 1e-300)
    shares = 0.5 + np.array([[0.5], [-0.5]]) * lean / spread
    kept = shares > 1e-12
    if argument.ndim:
        # Each point takes the argument that the group's regression line gives it.
        level = mean(argument)
        slope = mean((argument - level[group]) * deviation) / variance
        law = law.with_argument((level + slope * offsets).clip(level / 1.2, level * 1.2)[kept])
    points = (centre + offsets)[kept].clip(x.min(), np.minimum(x.max(), law.largest_value()))
    return points, law, (total * shares)[kept]
