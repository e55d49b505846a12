"""Component distributions for `Mixture`."""

from npmle.problems.mixtures.families import (
    Binomial,
    Exponential,
    Normal,
    NormalScale,
    Poisson,
    StudentT,
    TruncatedPoisson,
    Variance,
)
from npmle.problems.mixtures.family import Family

__all__ = [
    "Binomial",
    "Exponential",
    "Family",
    "Normal",
    "NormalScale",
    "Poisson",
    "StudentT",
    "TruncatedPoisson",
    "Variance",
]
