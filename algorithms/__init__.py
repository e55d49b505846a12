"""The algorithms. Pass an instance, or its `name`, to `npmle.solve`."""

from npmle.algorithms.accelerated_mm import AcceleratedMM
from npmle.algorithms.constrained_newton import CN1, CN1O, CNM
from npmle.algorithms.dykstra import Dykstra
from npmle.algorithms.em import EM
from npmle.algorithms.gradient_projection import GradientProjection
from npmle.algorithms.hybrid import Hybrid
from npmle.algorithms.icm import ICM
from npmle.algorithms.interior_point import InteriorPoint
from npmle.algorithms.isdm import ISDM
from npmle.algorithms.mm import MM
from npmle.algorithms.newton import Newton
from npmle.algorithms.partan import Partan
from npmle.algorithms.vdm import VDM
from npmle.algorithms.vem import VEM

__all__ = [
    "CN1",
    "CN1O",
    "CNM",
    "EM",
    "ICM",
    "ISDM",
    "MM",
    "VDM",
    "VEM",
    "AcceleratedMM",
    "Dykstra",
    "GradientProjection",
    "Hybrid",
    "InteriorPoint",
    "Newton",
    "Partan",
]
