"""What a problem may offer beyond its five members. An algorithm lists those that it needs.

A problem has a capability when it defines the protocol's members; it need not inherit from it.
The first line of each docstring names the capability in error messages.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from npmle.framework.arrays import Floats, Indices

if TYPE_CHECKING:
    from npmle.framework.certificate import Certificate
    from npmle.framework.cones.base import Cone
    from npmle.framework.program import Multipliers, Program


class FixedCone(Protocol):
    """a fixed polyhedral cone"""

    @property
    def cone(self) -> Cone: ...


class EMMap(Protocol):
    """an EM map"""

    def em_step(self, x: Floats) -> Floats: ...


class MMMap(Protocol):
    """an MM map, or an EM map"""

    def mm_step(self, x: Floats) -> Floats: ...


class SearchedMMMap(Protocol):
    """an MM map that searches its surrogate exactly"""

    def searched_mm_step(self, x: Floats) -> Floats: ...


class Chart(Protocol):
    """coordinates without constraints, in which even a maximum on the boundary is stationary"""

    def to_chart(self, x: Floats) -> Floats: ...

    def from_chart(self, x: Floats, point: Floats) -> Floats:
        """The parameter vector, shaped like `x`, that has these coordinates."""

    def chart_gradient(self, x: Floats) -> Floats: ...


class NewtonStep(Protocol):
    """a Newton step"""

    def newton_step(self, x: Floats) -> Floats:
        """The solution of Newton's equations. It need not respect the cone."""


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


class Atoms(Protocol):
    """atoms, whose likelihoods a point mixes"""

    def atoms(self, x: Floats) -> tuple[np.ndarray, Floats]:
        """The places that have mass, in order, and their masses."""

    def from_atoms(self, places: np.ndarray, masses: Floats) -> Floats:
        """The point with masses in these proportions. Places are distinct and in order."""

    def peaks(self, x: Floats) -> tuple[np.ndarray, Floats]:
        """The local maxima of the derivative towards a point mass: their places and heights."""

    def fitted(self, x: Floats) -> Floats:
        """The likelihood of each row."""

    def mix(self, places: np.ndarray, masses: Floats) -> Floats:
        """The rows' likelihoods under these atoms, whose masses may have either sign."""

    def derivatives_at(self, x: Floats, places: np.ndarray) -> Floats:
        """The derivative in the mass at each place."""

    def information_at(self, x: Floats, places: np.ndarray) -> tuple[Floats, Floats]:
        """Those derivatives, and minus the matrix of second derivatives."""


class MovingAtoms(Protocol):
    """atoms that can move"""

    def settle(self, x: Floats, merge: bool = True) -> Floats:
        """A point no worse than `x`: places and masses optimised, and near duplicates merged."""


class Summary(Protocol):
    """a summary of its data"""

    def summarised(self) -> Any:
        """A much smaller problem with the same coordinates and nearly the same maximum, or None."""


class Witnessed(NamedTuple):
    """What an algorithm yields when it has multipliers to go with its point."""

    x: Floats
    multipliers: Multipliers


class DualBlocks(Protocol):
    """dual blocks"""

    def program(self) -> Program: ...

    def cut(self, program: Program, x: Floats) -> Program | None:
        """The program with new rows that exclude `x`; None if its rows say all that is needed."""

    def certificate_from(self, x: Floats, multipliers: Multipliers) -> Certificate: ...


class Resampling(Protocol):
    """a way to resample its data"""

    def resample(self, estimate: Any, rng: np.random.Generator) -> tuple[Any, Floats | None]:
        """The problem on subjects drawn with replacement, and a start for it or None."""


class CvxpyObjective(Protocol):
    """a cvxpy objective"""

    def cvxpy_objective(self, x: Any) -> Any:
        """The objective as a concave expression of the cvxpy variable `x`."""


def sparsest_start(problem: Any) -> Floats:
    return problem.start() if problem.lacks(SparseStart) else problem.sparse_start()


@cache
def members(capability: type) -> tuple[str, ...]:
    return tuple(name for name in vars(capability) if not name.startswith("_"))


def describe(capability: type) -> str:
    summary = (capability.__doc__ or capability.__name__).splitlines()[0]
    return f"{summary} ({', '.join(members(capability))})"
