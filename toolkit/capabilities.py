"""What a `Problem` may offer, and the values that those members exchange."""

from npmle.framework.capabilities import (
    Atoms,
    Chart,
    CloseStart,
    Cuts,
    CvxpyObjective,
    CvxpyProgram,
    DualBlocks,
    EMMap,
    FixedCone,
    MMMap,
    MovingAtoms,
    NewtonStep,
    Report,
    Resampling,
    Restriction,
    SearchedMMMap,
    SeveralStarts,
    SparseStart,
    Summary,
    SupportReduction,
)
from npmle.framework.program import Program
from npmle.problems.survival.capabilities import Coefficients, EventTimes, Residuals, Schoenfeld
from npmle.problems.survival.intervals.observations import Observations
from npmle.problems.tables.capabilities import Counts
from npmle.problems.tilting import Outcome, Tilted, Tilting

__all__ = [
    "Atoms",
    "Chart",
    "CloseStart",
    "Coefficients",
    "Counts",
    "Cuts",
    "CvxpyObjective",
    "CvxpyProgram",
    "DualBlocks",
    "EMMap",
    "EventTimes",
    "FixedCone",
    "MMMap",
    "MovingAtoms",
    "NewtonStep",
    "Observations",
    "Outcome",
    "Program",
    "Report",
    "Resampling",
    "Residuals",
    "Restriction",
    "Schoenfeld",
    "SearchedMMMap",
    "SeveralStarts",
    "SparseStart",
    "Summary",
    "SupportReduction",
    "Tilted",
    "Tilting",
]
