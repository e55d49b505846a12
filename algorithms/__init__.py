"""The algorithms. Pass an instance, or its `name`, to `npmle.solve`."""

from npmle.algorithms.em import EM
from npmle.algorithms.hybrid import Hybrid
from npmle.algorithms.icm import ICM
from npmle.algorithms.newton import Newton

__all__ = ["EM", "ICM", "Hybrid", "Newton"]
