"""The types of arrays."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

Column: TypeAlias = ArrayLike | Sequence[Any]
"""What a user may give for one value in each row: numbers, labels or dates, with any missing."""
Columns: TypeAlias = Column | Mapping[str, Any]
"""A matrix, a data frame, a dict of columns, or one column."""


class Sparse(Protocol):
    """A matrix of scipy.sparse, which is slow to import."""

    def tocsr(self) -> Any: ...


Matrix: TypeAlias = ArrayLike | Sparse

EPSILON = float(np.finfo(float).eps)


def is_sparse(matrix: Any) -> bool:
    """Without importing scipy.sparse: whoever made such a matrix has done that."""
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(matrix)
