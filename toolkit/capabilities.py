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

__all__ = [
    "Atoms",
    "CloseStart",
    "CvxpyObjective",
    "EMMap",
    "FixedCone",
    "MMMap",
    "NewtonStep",
    "Resampling",
    "Restriction",
    "SparseStart",
    "SupportReduction",
]
