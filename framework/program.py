"""The convex program behind a table under linear and log-linear constraints.

    maximise counts @ v,  where  exp(v) <= p,  log rows hold for v  and  linear rows hold for p.

It bounds the table's maximum from above, and gives it wherever `exp(v) == p`. Its dual is El Barmi
and Dykstra's (1998) equation 5.1, with one block for each row.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.blocks import Block
from npmle.framework.capabilities import Concave
from npmle.framework.certificate import Certificate
from npmle.framework.errors import InfeasibleError
from npmle.framework.jit import kernel

LOG_OF_ZERO = -745.0  # no positive float has a smaller logarithm
_NOT_CONVEX = "log-linear constraints can make the problem non-convex, and the bound unreachable"


class Program(NamedTuple):
    """Row `r` says `values[k] @ u[cells[k]] <= bounds[r]`, over `starts[r] <= k < starts[r + 1]`.

    It says `==` where `equal[r]`. `u` is `v` in the first `log_rows` rows and `p` in the others.
    The last `groups` rows make equal runs of cells sum to one. `counts` sum to one.
    """

    counts: Floats
    starts: Indices
    cells: Indices
    values: Floats
    bounds: Floats
    equal: Flags
    log_rows: int
    groups: int

    @classmethod
    def of(
        cls,
        counts: Any,
        linear: tuple[Any, Any, Any] | None = None,
        log_linear: tuple[Any, Any, Any] | None = None,
    ) -> "Program":
        """From `(A, lower, upper)` for `A @ p` and for `A @ log(p)`.

        `counts` is one sample, or has a row for each; `p` is flattened row by row.
        """
        counts, blocks = np.atleast_2d(np.array(counts, float)), []
        for is_log, given in ((True, log_linear), (False, linear)):
            if given is not None:
                matrix = given[0] if hasattr(given[0], "toarray") else np.atleast_2d(given[0]) * 1.0
                if matrix.shape[1] != counts.size:
                    raise ValueError(f"A has {matrix.shape[1]} columns for {counts.size} cells")
                lower, upper = (np.full(matrix.shape[0], end, float) for end in given[1:])
                blocks.append(Block.from_matrix(is_log, matrix, lower, upper, lower))
        return cls.assemble(counts.ravel(), blocks, len(counts))

    @classmethod
    def assemble(cls, counts: Floats, blocks: Sequence[Block], groups: int) -> "Program":
        """`blocks` has the log ones first."""
        totals = Block.alike(False, np.arange(len(counts)).reshape(groups, -1), 1.0, True, (), 1.0)
        blocks = [*blocks, totals]
        return cls(
            counts=counts / counts.sum(),
            starts=np.cumsum(np.concatenate([[0], *(b.lengths for b in blocks)]), dtype=np.int64),
            cells=np.concatenate([b.cells for b in blocks], dtype=np.int64),
            values=np.concatenate([b.values for b in blocks]),
            bounds=np.concatenate([b.bounds for b in blocks]),
            equal=np.concatenate([b.equal for b in blocks]),
            log_rows=sum(len(b.bounds) for b in blocks if b.is_log),
            groups=groups,
        )

    def blocks(self) -> list[Block]:
        """The log rows and the linear rows, without the totals."""
        blocks, totals = [], len(self.bounds) - self.groups
        for is_log, first, end in ((True, 0, self.log_rows), (False, self.log_rows, totals)):
            entries = slice(self.starts[first], self.starts[end])
            blocks.append(
                Block(
                    is_log=is_log,
                    lengths=np.diff(self.starts[first : end + 1]),
                    cells=self.cells[entries],
                    values=self.values[entries],
                    bounds=self.bounds[first:end],
                    equal=self.equal[first:end],
                    labels=(),
                )
            )
        return blocks

    def matrix(self) -> Any:
        from scipy import sparse

        shape = len(self.bounds), len(self.counts)
        return sparse.csr_array((self.values, self.cells, self.starts), shape, copy=True)

    def unconstrained(self) -> "Multipliers":
        """The multipliers that bound the maximum by that of the saturated model."""
        values = np.zeros(len(self.bounds))
        values[-self.groups :] = self.counts.reshape(self.groups, -1).sum(axis=1)
        return Multipliers(self, values)

    def normalised(self, p: Floats) -> Floats:
        grouped = p.reshape(self.groups, -1)
        return (grouped / grouped.sum(axis=1, keepdims=True)).ravel()

    def loglik(self, p: Floats) -> float:
        return float(self.counts @ logs_of(p))

    def slacks(self, p: Floats) -> Floats:
        return self.bounds - row_values(
            self.starts, self.cells, self.values, self.log_rows, logs_of(p), p
        )

    def violation(self, p: Floats) -> float:
        return _violation(
            self.starts, self.cells, self.values, self.bounds, self.equal, self.log_rows, p
        )


class Multipliers(NamedTuple):
    """One for each row of a program. Any values give a valid bound, and good ones a tight one."""

    program: Program
    values: Floats

    def bound(self) -> float:
        p = self.program
        return _dual_value(
            p.counts, p.starts, p.cells, p.values, p.bounds, p.equal, p.log_rows, self.values
        )

    def certificate(self, problem: Concave, x: Floats) -> Certificate:
        bound = self.bound()
        if bound < 2 * LOG_OF_ZERO:
            raise InfeasibleError("the constraints contradict each other")
        # A point that is above the bound is so by its infeasibility, which is no better.
        gap = abs(bound * problem.total_weight - problem.objective(x))
        violation = max(problem.violation(x), self.program.violation(x))
        return Certificate(gap, True, violation, _NOT_CONVEX if self.program.log_rows else "")


@kernel
def logs_of(p: Floats) -> Floats:
    logs = np.empty(len(p))
    for i in range(len(p)):
        logs[i] = math.log(p[i]) if p[i] > 0 else LOG_OF_ZERO
    return logs


@kernel
def row_values(
    starts: Indices, cells: Indices, values: Floats, log_rows: int, v: Floats, p: Floats
) -> Floats:
    totals = np.zeros(len(starts) - 1)
    for row in range(len(totals)):
        point = v if row < log_rows else p
        for k in range(starts[row], starts[row + 1]):
            totals[row] += values[k] * point[cells[k]]
    return totals


@kernel
def cell_totals(
    starts: Indices, cells: Indices, values: Floats, log_rows: int, multipliers: Floats, size: int
) -> tuple[Floats, Floats]:
    """What the log rows take from each cell's count, and the price that the others put on it."""
    taken, price = np.zeros(size), np.zeros(size)
    for row in range(len(multipliers)):
        totals = taken if row < log_rows else price
        for k in range(starts[row], starts[row + 1]):
            totals[cells[k]] += values[k] * multipliers[row]
    return taken, price


@kernel
def _violation(
    starts: Indices,
    cells: Indices,
    values: Floats,
    bounds: Floats,
    equal: Flags,
    log_rows: int,
    p: Floats,
) -> float:
    totals, worst = row_values(starts, cells, values, log_rows, logs_of(p), p), 0.0
    for row in range(len(bounds)):
        excess = totals[row] - bounds[row]
        if excess != excess:
            return np.inf
        worst = max(worst, abs(excess) if equal[row] else excess)
    for probability in p:
        worst = max(worst, -probability)
    return worst


@kernel
def _dual_value(
    counts: Floats,
    starts: Indices,
    cells: Indices,
    values: Floats,
    bounds: Floats,
    equal: Flags,
    log_rows: int,
    multipliers: Floats,
) -> float:
    """The Lagrangian's maximum over `LOG_OF_ZERO <= v <= log(p) <= 0`, cell by cell."""
    signed, total, magnitude = multipliers.copy(), 0.0, 0.0
    for row in range(len(bounds)):
        signed[row] = signed[row] if equal[row] else max(signed[row], 0.0)
        total += signed[row] * bounds[row]
        magnitude += abs(signed[row] * bounds[row])
    taken, price = cell_totals(starts, cells, values, log_rows, signed, len(counts))
    moved, charged = cell_totals(
        starts, cells, np.abs(values), log_rows, np.abs(signed), len(counts)
    )
    for i in range(len(counts)):
        count = counts[i] - taken[i]
        dear = price[i] > max(count, 1e-12 * charged[i])
        magnitude += moved[i] + charged[i] * (max(count, 0.0) / price[i] if dear else 1.0)
        if count <= 0:
            total += count * LOG_OF_ZERO - min(price[i], 0.0)
        elif price[i] > count:
            total += count * (math.log(count / price[i]) - 1)
        else:
            total -= price[i]
    # Huge multipliers cancel, and their rounding must not pass for a bound.
    return total + 1e-16 * magnitude if total == total else np.inf
