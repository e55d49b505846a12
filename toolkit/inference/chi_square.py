"""Tests whose statistic is a quadratic form in a score."""

import numpy as np

from npmle.framework.arrays import Floats

_FLAT = 1e-9


def quadratic_form(score: Floats, variance: Floats, sizes: Floats) -> tuple[float, int]:
    """The statistic, and the rank of the variance.

    `sizes` say what each variance would be if nothing cancelled, and so what is only rounding.
    """
    used = sizes > 0
    scale = np.sqrt(sizes[used])
    values, vectors = np.linalg.eigh(variance[np.ix_(used, used)] / scale / scale[:, None])
    parts = (score[used] / scale @ vectors)[values > _FLAT]
    return float(parts**2 @ (1 / values[values > _FLAT])), len(parts)


def sentence(statistic: float, df: int, pvalue: float) -> str:
    return f"chi-square {statistic:.4g} on {df} degree{'s' * (df != 1)} of freedom, " + (
        "p < 1e-300" if pvalue < 1e-300 else f"p = {pvalue:.3g}"
    )
