"""What a `Problem` may offer, and an `Algorithm` may list in `needs`."""

from npmle.framework.capabilities import (
    Atoms,
    CloseStart,
    CvxpyObjective,
    EMMap,
    FixedCone,
    MMMap,
    NewtonStep,
    Resampling,
    Restriction,
    SparseStart,
    SupportReduction,
)
from npmle.framework.local_model import Move

__all__ = [
    "Atoms",
    "CloseStart",
    "CvxpyObjective",
    "EMMap",
    "FixedCone",
    "MMMap",
    "Move",
    "NewtonStep",
    "Resampling",
    "Restriction",
    "SparseStart",
    "SupportReduction",
]
