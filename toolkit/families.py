"""Component distributions for `Mixture`."""

from npmle.problems.mixtures.families.base import Family
from npmle.problems.mixtures.families.built_in import (
    Binomial,
    Exponential,
    Normal,
    NormalScale,
    Poisson,
    StudentT,
    TruncatedPoisson,
    Variance,
)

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
