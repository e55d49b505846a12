"""Feasible sets for your own `Problem`."""

from npmle.framework.cones.base import Cone
from npmle.framework.cones.intersection import Intersection
from npmle.framework.cones.monotone import Monotone
from npmle.framework.cones.orthant import Free, Orthant
from npmle.framework.cones.polyhedron import Polyhedron
from npmle.framework.cones.product import Product
from npmle.framework.cones.simplex import Simplex

__all__ = [
    "Cone",
    "Free",
    "Intersection",
    "Monotone",
    "Orthant",
    "Polyhedron",
    "Product",
    "Simplex",
]
