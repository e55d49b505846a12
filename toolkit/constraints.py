"""Constraints for `Multinomial`. They combine freely."""

from npmle.problems.tables.constraints import (
    Independence,
    Isotonic,
    LikelihoodRatioOrder,
    Linear,
    LogLinear,
    MarginalHomogeneity,
    PositiveLocalOdds,
    StochasticOrder,
)
from npmle.problems.tables.convex import Convex

__all__ = [
    "Convex",
    "Independence",
    "Isotonic",
    "LikelihoodRatioOrder",
    "Linear",
    "LogLinear",
    "MarginalHomogeneity",
    "PositiveLocalOdds",
    "StochasticOrder",
]
