"""The base class of every model."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import DualBlocks, describe, members
from npmle.framework.certificate import FEASIBILITY, Certificate
from npmle.framework.cones.base import Cone
from npmle.framework.local_model import finite_gradient, newton_decrement
from npmle.framework.multipliers import fitted_multipliers


class Problem(ABC):
    """Maximise a concave objective over a cone.

    A subclass supplies five members: `cone` and the four abstract ones. It may override the
    others, and add those of any protocol in `npmle.capabilities` to open more methods.
    """

    total_weight: float = 1.0
    """The size of the sample. A fit has converged once `gap <= tol * total_weight`."""

    if TYPE_CHECKING:  # not abstract, since moving atoms and log-linear constraints make no cone

        @property
        def cone(self) -> Cone:
            """The feasible set."""

    @abstractmethod
    def start(self) -> Floats:
        """A feasible point with a finite objective, as far from the boundary as is convenient."""

    @abstractmethod
    def objective(self, x: Floats) -> float:
        """The log-likelihood; -inf outside its domain."""

    @abstractmethod
    def gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def hessian_diagonal(self, x: Floats) -> Floats: ...

    def certificate(self, x: Floats) -> Certificate:
        """The dual check: a proven bound on a bounded cone, a Newton decrement on any other."""
        if self._program_only():
            return fitted_multipliers(cast(DualBlocks, self).program(), x).certificate(self, x)
        cone = self.cone
        if cone.bounded:
            gap = cone.linear_gap(x, finite_gradient(self, x))
        else:
            gap = newton_decrement(self, x, thorough_below=1e-3 * self.total_weight)
        return Certificate(gap, cone.bounded, self.violation(x))

    def violation(self, x: Floats) -> float:
        """By how much `x` breaks its worst constraint."""
        if self._program_only():
            return cast(DualBlocks, self).program().violation(x)
        return self.cone.violation(x)

    def _program_only(self) -> bool:
        return hasattr(self, "program") and not hasattr(self, "cone")

    def has_whole_weights(self) -> bool:
        """False if a row stands for a fraction of a subject. Intervals and tests then warn."""
        return True

    def estimate(self, x: Floats) -> Any:
        """The answer in the user's terms."""
        return x

    def tidy(self, x: Floats) -> Floats:
        """A simpler form of a certified point. It replaces `x` only if it is certified too."""
        return x

    def remainder(self, x: Floats, y: Floats) -> float:
        """`objective(y) - objective(x) - gradient(x) @ (y - x)`, accurate even for close points.

        Line searches use it, since two nearly equal objectives differ mostly by rounding.
        """
        before, gradient = self.objective(x), finite_gradient(self, x)
        after = self.objective(y)
        if not np.isfinite(after):
            return -np.inf
        remainder = after - before - gradient @ (y - x)
        if abs(remainder) > 1e-10 * (abs(before) + self.total_weight):
            return float(remainder)
        return float((finite_gradient(self, y) - gradient) @ (y - x) / 2)

    def as_point(self, start: Any) -> Floats:
        """A user's `start` as a parameter vector of this problem."""
        x = np.array(start, float)
        if not hasattr(self, "cone"):
            return x
        if x.shape != (self.cone.size,):
            raise ValueError(f"start must have shape ({self.cone.size},), not {x.shape}")
        violation = self.cone.violation(x)
        if not (violation <= FEASIBILITY and np.isfinite(x).all()):
            raise ValueError(f"start is not feasible: it breaks a constraint by {violation:.3g}")
        return self.cone.project(x, np.ones(len(x))) if violation > 1e-15 else x

    def lacks(self, capability: type) -> str | None:
        """None if this problem has the capability, and otherwise what is missing, in words."""
        for name in members(capability):
            if getattr(type(self), name, None) is None and vars(self).get(name) is None:
                return describe(capability)
        return None

    def __getstate__(self) -> dict[str, Any]:
        # Remembered evaluations are large, and stale in a copy that gets other data.
        return {key: value for key, value in vars(self).items() if not key.startswith("_last_")}
