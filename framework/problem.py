"""The base class of every model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, wraps
from types import FunctionType
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import (
    ANY_CHANGE,
    CONSTANT,
    DualBlocks,
    FixedCone,
    describe,
    members,
    survived_by,
)
from npmle.framework.certificate import FEASIBILITY, Certificate
from npmle.framework.cones.base import Cone
from npmle.framework.local_model import finite_gradient, newton_decrement
from npmle.framework.multipliers import fitted_multipliers
from npmle.framework.overrides import Comparison, Override, overrides_since, owner_of

Method = TypeVar("Method", bound=Callable[..., Any])
_GENERAL: dict[Callable[..., Any], tuple[str, ...]] = {}
_ALL_BUT_THE_CONE = tuple(change for change in ANY_CHANGE if change != "cone")


def general(*survived: str) -> Callable[[Method], Method]:
    """Mark a method that is right for every subclass, and of which an override is a shortcut.

    The shortcut stays in use after the changes that are listed as `survived`. After any other,
    this method takes over again.
    """

    def mark(method: Method) -> Method:
        _GENERAL[method] = survived
        return method

    return mark


class Problem(ABC):
    """The base class of every model: a concave objective, to be maximised over a cone.

    A subclass supplies `cone`, `start`, `objective`, `gradient` and `hessian_diagonal`. It may
    override the other methods, and add those of any protocol in `npmle.capabilities` to open more
    algorithms and more kinds of inference.

    Examples
    --------
    >>> import npmle
    >>> import numpy as np
    >>> class RisingMeans(npmle.Problem):
    ...     y = np.array([1.0, 3.0, 2.0])
    ...     cone = npmle.cones.Monotone(3, lower=0, upper=5)
    ...
    ...     def start(self):
    ...         return np.arange(1.0, 4.0)
    ...
    ...     def objective(self, x):
    ...         return -np.sum((x - self.y) ** 2) / 2
    ...
    ...     def gradient(self, x):
    ...         return self.y - x
    ...
    ...     def hessian_diagonal(self, x):
    ...         return -np.ones(3)
    >>> npmle.solve(RisingMeans()).x
    array([1. , 2.5, 2.5])
    """

    total_weight: float = 1.0
    """The size of the sample. A fit has converged once `gap <= tol * total_weight`."""

    if TYPE_CHECKING:  # not abstract, since moving atoms and log-linear constraints make no cone

        @property
        def cone(self) -> Cone:
            """The feasible set."""

    _defining_members: ClassVar[tuple[str, ...]] = ("objective", "cone")
    _keeps_shortcuts: ClassVar[bool] = False
    """Set on a class whose own definitions are tested to suit all that it inherits."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for base in cls.__mro__[1:]:
            for name, method in vars(base).items():
                if isinstance(method, FunctionType) and method in _GENERAL:
                    # A mixin's method is guarded in the first problem that takes it in.
                    owner = owner_of(cls, name)
                    if owner is cls or not issubclass(cast(type, owner), Problem):
                        cls._guard_shortcut(cast(type, owner), name, method)

    @classmethod
    def _guard_shortcut(cls, owner: type, name: str, fallback: Callable[..., Any]) -> None:
        shortcut = vars(owner)[name]
        if not isinstance(shortcut, FunctionType):
            return
        # A class that names its parent's shortcut again vouches for it.
        shortcut = getattr(shortcut, "unguarded", shortcut)
        survived, at_a_point = _GENERAL[fallback], name in ("certificate", "violation")

        @wraps(shortcut, updated=())
        def guarded(self: Problem, *arguments: Any, **named: Any) -> Any:
            changes = self._changes_since(owner, arguments[0] if at_a_point and arguments else None)
            if changes and self._loses_shortcut([each for each in changes if each not in survived]):
                return fallback(self, *arguments, **named)
            return shortcut(self, *arguments, **named)

        guarded.unguarded = shortcut  # type: ignore[attr-defined]
        setattr(cls, name, guarded)

    def _loses_shortcut(self, changes: list[str]) -> bool:
        # A shifted objective can spoil a model's own bound, so the cone's takes over. A problem
        # without a cone has to keep its own.
        return bool(changes) and not (changes == [CONSTANT] and self.lacks(FixedCone))

    def _changes_since(self, owner: type | None, x: Floats | None = None) -> list[str]:
        """The members that differ since `owner`, at `x` too. `CONSTANT` is a mere shift."""
        if owner is None:
            return []
        overrides = overrides_since(type(self), owner, self._defining_members)
        if "objective" in self.__dict__:
            overrides += (Override("objective", None),)
        return self._last_comparison.changes(overrides, x) if overrides else []

    def _redefined_since(self, owner: type | None) -> str | None:
        """The first member whose override since `owner` moves the maximum, if there is one."""
        return next((change for change in self._changes_since(owner) if change != CONSTANT), None)

    def _supplier_of(self, name: str) -> type | None:
        return None if name in self.__dict__ else owner_of(type(self), name)

    @cached_property
    def _last_comparison(self) -> Comparison:
        return Comparison(self)

    @abstractmethod
    def start(self) -> Floats:
        """A feasible point with a finite objective, as far from the boundary as is convenient."""

    @abstractmethod
    def objective(self, x: Floats) -> float:
        """The log-likelihood; -inf outside its domain."""

    @abstractmethod
    def gradient(self, x: Floats) -> Floats:
        """The derivative of the objective in each entry of `x`."""

    @abstractmethod
    def hessian_diagonal(self, x: Floats) -> Floats:
        """The second derivative in each entry of `x`. It scales the steps."""

    @general()
    def certificate(self, x: Floats) -> Certificate:
        """The dual check: a proven bound on a bounded cone, a Newton decrement on any other."""
        if lack := self.lacks(FixedCone):
            if other := self.lacks(DualBlocks):
                raise TypeError(f"a certificate needs {lack}, or else {other}")
            return fitted_multipliers(cast(DualBlocks, self).program(), x).certificate(self, x)
        cone = self.cone
        if cone.bounded:
            gap = cone.linear_gap(x, finite_gradient(self, x))
        else:
            gap = newton_decrement(self, x, thorough_below=1e-3 * self.total_weight)
        return Certificate(gap, cone.bounded, self.violation(x))

    @general(*_ALL_BUT_THE_CONE)
    def violation(self, x: Floats) -> float:
        """By how much `x` breaks its worst constraint."""
        if not self._has_member("cone") and self._has_member("program"):
            return cast(DualBlocks, self).program().violation(x)
        return self.cone.violation(x)

    def has_whole_weights(self) -> bool:
        """False if a row stands for a fraction of a subject. Intervals and tests then warn."""
        return True

    def estimate(self, x: Floats) -> Any:
        """The answer in the user's terms."""
        return x

    @general(CONSTANT)
    def tidy(self, x: Floats) -> Floats:
        """A simpler form of a certified point. It replaces `x` only if it is certified too."""
        return x

    @general(CONSTANT, "cone")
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
        if self.lacks(FixedCone):
            return x
        if x.shape != (self.cone.size,):
            raise ValueError(f"start must have shape ({self.cone.size},), not {x.shape}")
        violation = self.cone.violation(x)
        if not (violation <= FEASIBILITY and np.isfinite(x).all()):
            raise ValueError(f"start is not feasible: it breaks a constraint by {violation:.3g}")
        return self.cone.project(x, np.ones(len(x))) if violation > 1e-15 else x

    def lacks(self, capability: type) -> str | None:
        """None if this problem has the capability, and otherwise what is missing, in words."""
        names = members(capability)
        if not all(map(self._has_member, names)):
            return describe(capability)
        for name in names:
            for change in self._changes_since(self._supplier_of(name)):
                if change not in survived_by(capability):
                    return f"{describe(capability)} for its override of {change}"
        return self._lacking_gradient() if capability is FixedCone else None

    def _has_member(self, name: str) -> bool:
        return self.__dict__.get(name, getattr(type(self), name, None)) is not None

    def _lacking_gradient(self) -> str | None:
        change = self._redefined_since(self._supplier_of("gradient"))
        if change and (change == "objective" or not self._last_comparison.gradient_agrees):
            return f"a gradient for its override of {change}"
        return None

    def __getstate__(self) -> dict[str, Any]:
        # An attribute named `_last_...` is a cache: large, and stale in a copy with other data.
        return {key: value for key, value in vars(self).items() if not key.startswith("_last_")}
