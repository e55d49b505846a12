"""Names for the array types in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)

# Until glibc has seen a large block freed, it hands work arrays back to the system after each use,
# and fetching their pages again takes a third of a fit. This block is never touched.
np.empty(30 * 2**20, np.uint8)
