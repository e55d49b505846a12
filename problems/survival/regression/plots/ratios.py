"""What the plots of coefficients share: their input, and the axis of a ratio."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.probabilities import normal_critical_value
from npmle.problems.survival.regression.covariates.coding import Coding
from npmle.problems.survival.regression.covariates.sizes import LevelSizes

_FURTHEST = 1e30  # beyond it, matplotlib's ticks overflow


class Ratios(NamedTuple):
    """What a plot needs to know of an estimate."""

    coding: Coding
    coef: Floats
    se: Floats
    cov_among: Callable[[slice], Floats]
    strengths: Floats
    """The size of each coefficient, for one standard deviation of its covariate."""
    sizes: LevelSizes
    name: str
    """Of `exp(coef)`, in words."""
    ridge: float

    def caption(self) -> str:
        if self.ridge:
            return f"shrunk {self.name}, with 95% posterior interval"
        return f"{self.name}, with 95% interval"


def ratio_limits(logs: Floats, se: Floats) -> Floats:
    """The ratios, their lower 95% limits and their upper ones."""
    margin = normal_critical_value(0.95) * se
    with np.errstate(over="ignore"):
        return np.exp([logs, logs - margin, logs + margin])


def drawable(ratios: Floats) -> Floats:
    return ratios.clip(1 / _FURTHEST, _FURTHEST)


def mark_ratios(axis: Any) -> None:
    """Plain numbers on a logarithmic axis that has its limits."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high < 1000 * low:  # the powers of ten alone would be too few
        locator = ticker.MaxNLocator(5) if high < 3 * low else ticker.LogLocator(subs=(1, 2, 5))
        axis.set(major_locator=locator, minor_formatter=ticker.NullFormatter())
    axis.set_major_formatter("{x:g}")
