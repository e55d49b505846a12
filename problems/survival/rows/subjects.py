"""Rows that are periods of one subject's follow-up."""

import warnings

import numpy as np

from npmle.framework.errors import DataError
from npmle.problems.survival.rows.observations import Observations

FEWEST_PERIODS = 3  # fewer can meet by chance
_FEW_CLUSTERS = 50  # with fewer, simulated intervals cover too seldom


def are_periods(rows: Observations) -> bool:
    """Whether most rows that enter late do so just as the row above them ends."""
    if rows.entry is None:
        return False
    late = (rows.entry > rows.entry.min())[1:]
    exits = np.where(rows.right < np.inf, rows.right, rows.left)
    follows = rows.entry[1:] == exits[:-1]
    return bool(np.sum(follows & late) >= max(FEWEST_PERIODS, late.sum() / 2))


def warn_of_periods(rows: Observations) -> None:
    """For a robust variance without clusters."""
    if are_periods(rows):
        warnings.warn(
            "the rows seem to be periods of the same subjects, and each counts as a subject of its "
            "own, so robust intervals and tests are wrong; name the subject with cluster= or "
            "--cluster",
            stacklevel=5,
        )


def check_clusters(count: int, coefficients: int) -> None:
    if count <= coefficients:
        raise DataError(f"the clusters are too few ({count}) for the coefficients ({coefficients})")
    if count < _FEW_CLUSTERS:
        warnings.warn(
            f"with only {count} clusters the standard errors can be too small", stacklevel=4
        )
