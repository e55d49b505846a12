"""What a problem may offer beyond its five members. An algorithm lists those that it needs.

A problem has a capability when it defines the protocol's members; it need not inherit from it.
The first line of each docstring names the capability in error messages.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from npmle.framework.arrays import Floats, Indices

if TYPE_CHECKING:
    from npmle.framework.cones.base import Cone
    from npmle.framework.local_model import Move


class FixedCone(Protocol):
    """a fixed polyhedral cone"""

    @property
    def cone(self) -> Cone: ...


class EMMap(Protocol):
    """an EM map"""

    def em_step(self, x: Floats) -> Floats: ...


class NewtonStep(Protocol):
    """a Newton step"""

    def newton_move(self, x: Floats) -> Move:
        """Towards the Newton point, projected onto the cone."""


class Restriction(NamedTuple):
    """A smaller problem on a face of the cone.

    `x[chosen]` is a point of the face in the smaller problem's terms, and `y[copies]` is the way
    back.
    """

    problem: Any
    chosen: Indices
    copies: Indices


class SupportReduction(Protocol):
    """a smaller problem on each face"""

    def restrict(self, x: Floats, y: Floats) -> Restriction | None:
        """The problem on the smallest face that holds both points; None if that is the cone."""


class SparseStart(Protocol):
    """a start with few positive masses"""

    def sparse_start(self) -> Floats: ...


class CloseStart(Protocol):
    """a start near the maximum"""

    def close_start(self) -> Floats:
        """The maximum itself where it has a direct formula, and otherwise a good guess."""


class CvxpyObjective(Protocol):
    """a cvxpy objective"""

    def cvxpy_objective(self, x: Any) -> Any:
        """The objective as a concave expression of the cvxpy variable `x`."""


@cache
def members(capability: type) -> tuple[str, ...]:
    return tuple(name for name in vars(capability) if not name.startswith("_"))


def describe(capability: type) -> str:
    summary = (capability.__doc__ or capability.__name__).splitlines()[0]
    return f"{summary} ({', '.join(members(capability))})"
