"""What has a formula when the fit is the product-limit estimate (Kaplan and Meier, 1958)."""

from typing import Any

import numpy as np

from npmle.problems.survival.intervals.observations import Observations
from npmle.problems.survival.intervals.risk_sets import RiskSets

_SAME_CURVE = 1e-3  # a fit at a loose tolerance is this close, and a formula then still holds


def is_kaplan_meier(rows: Observations, curve: Any) -> bool:
    """Whether the curve is the product-limit estimate of the rows. A subclass's need not be."""
    if rows.cutoff is not None or not rows.is_right_censored():
        return False
    sets = RiskSets.of(rows)
    later = sets.times > rows.given
    survival = np.cumprod((sets.surviving() / sets.at_risk(sets.weights))[later])
    return bool(np.all(np.abs(curve.sf(sets.times[later]) - survival) < _SAME_CURVE))
