"""Checking the probabilities that users ask about."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.columns import as_numbers


def as_probabilities(q: Any) -> Floats:
    q = as_numbers(q, "q", ndim=None)
    if not np.all((q >= 0) & (q <= 1)):
        raise ValueError("q must lie between 0 and 1")
    return q


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}")


def normal_reach(level: float) -> float:
    """How many standard errors a two-sided interval reaches to either side."""
    from scipy.special import ndtri

    check_level(level)
    return float(ndtri((1 + level) / 2))
