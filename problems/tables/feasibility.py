"""Whether the rows of a program contradict each other, and a table well inside them."""

from typing import Any

import numpy as np

from npmle.framework.arrays import Flags, Floats
from npmle.framework.errors import InfeasibleError
from npmle.framework.program import LOG_OF_ZERO, Program
from npmle.problems.tables.rows import as_matrix


def inner_table(program: Program) -> Floats:
    """A table that meets the linear rows, and gives every observed cell a positive probability."""
    size = len(program.counts)
    uniform = np.full(size, program.groups / size)
    if program.violation(uniform) <= 1e-14:
        return uniform
    matrix = as_matrix(program)
    logs, linear = slice(program.log_rows), slice(program.log_rows, None)
    if (
        program.bounds[logs].any()
        and _raise_floor(program, matrix, logs, uniform < 0, LOG_OF_ZERO, 0.0) is None
    ):
        raise InfeasibleError("the log-linear constraints contradict each other")
    for raised in (uniform > 0, program.counts > 0):
        table = _raise_floor(program, matrix, linear, raised, 0.0, 1.0)
        if table is None:
            raise InfeasibleError("no table of probabilities meets all the linear constraints")
        if table[raised].min() > 1e-14:
            return np.maximum(table, 0.0)
    raise InfeasibleError("the constraints force a probability of zero on a cell that has counts")


def _raise_floor(
    program: Program, matrix: Any, rows: slice, raised: Flags, low: float, high: float
) -> Floats | None:
    """The solution of the rows whose least `raised` entry is greatest; None if there is none."""
    from scipy import sparse
    from scipy.optimize import linprog

    size, bounds, equal = len(raised), program.bounds[rows], program.equal[rows]
    own = sparse.hstack([matrix[rows], sparse.csr_array((len(bounds), 1))], "csr")
    floor = sparse.hstack([-sparse.eye_array(size), np.ones((size, 1))], "csr")[raised]
    answer = linprog(
        np.append(np.zeros(size), -1.0),
        sparse.vstack([own[~equal], floor]),
        np.append(bounds[~equal], np.zeros(floor.shape[0])),
        own[equal],
        bounds[equal],
        (low, high),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if answer.status not in (0, 2):
        raise RuntimeError(f"the check of the constraints failed: {answer.message}")
    return None if answer.status == 2 else answer.x[:-1]
