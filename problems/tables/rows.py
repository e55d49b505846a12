"""Sparse rows of constraints, and their assembly into a program."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Floats, Indices
from npmle.framework.program import Program


class Block(NamedTuple):
    """Rows as in a `Program`. `labels` says what each stands for, to users."""

    is_log: bool
    lengths: Indices
    cells: Indices
    values: Floats
    bounds: Floats
    equal: Flags
    labels: Any

    @classmethod
    def alike(
        cls, is_log: bool, cells: Indices, values: Any, equal: bool, labels: Any, bound: float = 0.0
    ) -> "Block":
        """Rows that put the same `values` on each row of `cells`."""
        rows, length = cells.shape
        spread = np.empty(cells.shape)
        spread[:] = values
        return cls(
            is_log,
            np.full(rows, length),
            cells.ravel(),
            spread.ravel(),
            np.full(rows, bound),
            np.full(rows, equal),
            labels,
        )

    @classmethod
    def from_matrix(
        cls, is_log: bool, matrix: Any, lower: Floats, upper: Floats, labels: Any
    ) -> "Block":
        """`lower <= matrix @ u <= upper`, with each row scaled to a largest entry of one."""
        from scipy import sparse

        matrix = sparse.csr_array(matrix)
        equal = lower == upper
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero((lower > -np.inf) & ~equal)
        source = np.append(above, below)
        order = np.argsort(source, kind="stable")
        source, bounds = source[order], np.append(upper[above], lower[below])[order]
        matrix = matrix[source]
        lengths = np.diff(matrix.indptr)
        scale = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) if len(source) else 1.0
        scale = np.where(order < len(above), scale, -np.asarray(scale))
        values = matrix.data / np.repeat(scale, lengths)
        return cls(
            is_log,
            lengths,
            matrix.indices,
            values,
            bounds / scale,
            equal[source],
            np.asarray(labels)[source],
        )


def ratio_as_logs(block: Block) -> Block | None:
    """The log form of a linear block that only bounds ratios of two cells; None for any other."""
    if block.is_log or block.bounds.any() or not np.all(block.lengths == 2):
        return None
    pairs = block.values.reshape(-1, 2)
    if not np.all(pairs[:, 0] * pairs[:, 1] < 0):
        return None
    bounds = np.log(-pairs.min(axis=1) / pairs.max(axis=1))
    return block._replace(is_log=True, values=np.sign(block.values), bounds=bounds)


def assemble(counts: Floats, blocks: Sequence[Block], groups: int) -> Program:
    """`blocks` has the log ones first."""
    totals = Block.alike(False, np.arange(len(counts)).reshape(groups, -1), 1.0, True, (), 1.0)
    lengths, cells, values, bounds, equal = map(
        np.concatenate, list(zip(*blocks, totals, strict=True))[1:6]
    )
    starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
    log_rows = sum(len(block.bounds) for block in blocks if block.is_log)
    return Program(
        counts / counts.sum(),
        starts,
        cells.astype(np.int64),
        values,
        bounds,
        equal,
        log_rows,
        groups,
    )


def own_blocks(program: Program) -> list[Block]:
    """The log rows and the linear rows of a program, without its totals."""
    blocks = []
    for is_log, first, end in (
        (True, 0, program.log_rows),
        (False, program.log_rows, len(program.bounds) - program.groups),
    ):
        entries = slice(program.starts[first], program.starts[end])
        lengths = np.diff(program.starts[first : end + 1])
        parts = program.cells[entries], program.values[entries], program.bounds[first:end]
        blocks.append(Block(is_log, lengths, *parts, program.equal[first:end], ()))
    return blocks


def as_matrix(program: Program) -> Any:
    from scipy import sparse

    shape = len(program.bounds), len(program.counts)
    return sparse.csr_array((program.values, program.cells, program.starts), shape, copy=True)
