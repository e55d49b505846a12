"""How many subjects and events each level of a factor has."""

from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.problems.survival.regression.covariates.coding import Term
from npmle.problems.survival.rows.observations import Observations


class LevelCounts(NamedTuple):
    """For each level of one factor, with its reference first."""

    subjects: Floats
    events: Floats


class LevelSizes(NamedTuple):
    by_factor: dict[str, LevelCounts]
    unit: str
    """What is counted. With entry, a row may be only one of a subject's periods."""


def count_levels(values: Floats, terms: list[Term], rows: Observations, by_row: bool) -> LevelSizes:
    """`values` is the design of all the `rows`. With `by_row`, each row with weight counts once."""
    unit = "subjects" if rows.entry is None else "rows"
    factors = [term for term in terms if term.reference is not None]
    if not factors:
        return LevelSizes({}, unit)

    subjects = (rows.weights > 0).astype(float) if by_row else rows.weights
    events = subjects * (rows.right < np.inf)
    by_factor = {}
    for term in factors:
        indicators = values[term.columns]
        of_reference = ~indicators.any(axis=0)
        by_factor[term.name] = LevelCounts(
            np.append(of_reference @ subjects, indicators @ subjects),
            np.append(of_reference @ events, indicators @ events),
        )
    return LevelSizes(by_factor, unit)
