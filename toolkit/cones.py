"""Feasible sets for your own `Problem`."""

from npmle.framework.cones.base import Cone
from npmle.framework.cones.monotone import Monotone
from npmle.framework.cones.simplex import Simplex

__all__ = ["Cone", "Monotone", "Simplex"]
