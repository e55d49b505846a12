"""Which conditions of each constraint hold with equality."""

from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.program import Program
from npmle.problems.tables.convex import Convex
from npmle.problems.tables.rows import Block


class Binding(NamedTuple):
    """`rows` lists which of a constraint's `total` conditions hold with equality."""

    constraint: Any
    rows: list[Any]
    total: int


def find_binding(
    constraints: list[Any], blocks: list[tuple[Any, Block]], program: Program, table: Floats
) -> list[Binding]:
    """`blocks` has the program's rows in order, each block with the constraint that wrote it."""
    ends = np.cumsum([len(block.bounds) for _, block in blocks], dtype=int)
    slacks = np.split(np.abs(program.slacks(table.ravel())), ends)

    def binding(constraint: Any) -> Binding:
        if isinstance(constraint, Convex):
            tight = np.abs(constraint._slacks(table)) < 1e-7
            return Binding(constraint, np.flatnonzero(tight).tolist(), len(tight))
        rows, total = [], 0
        for (owner, block), slack in zip(blocks, slacks, strict=False):
            if owner is constraint:
                rows += np.asarray(block.labels)[slack < (1e-6 if block.is_log else 1e-7)].tolist()
                total += len(slack)
        return Binding(constraint, sorted(rows), total)

    return [binding(constraint) for constraint in constraints]
