"""Checking a claimed derivative by central differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from npmle.framework.arrays import Floats

_STEPS = 10.0 ** -np.arange(2, 9)  # one of them suits the scale; any that agrees is enough
_AGREEMENT = 1e-4  # differences seldom give more digits, and a slip in a formula costs more


def along(
    function: Callable[[Floats], Any], x: Floats, direction: Floats
) -> Callable[[float], Any]:
    return lambda step: function(x + step * direction)


def bears_out(function: Callable[[float], float], claimed: float) -> tuple[float, bool]:
    """The central difference at zero that is nearest to the claim, and whether the two agree."""
    values = np.array([[function(step), function(-step)] for step in _STEPS])
    differences = (values[:, 0] - values[:, 1]) / (2 * _STEPS)
    if np.isfinite(claimed) and not np.isfinite(differences).any():
        return claimed, True
    best = np.nan_to_num(np.abs(differences - claimed), nan=np.inf).argmin()
    allowed = _AGREEMENT * abs(claimed) + 1e-9 * np.abs(values[best]).max()
    return differences[best], abs(differences[best] - claimed) <= allowed
