"""Telling a subclass that changes the mathematics from one that only wraps it.

A few members define a problem: its objective and its cone. All others that use the mathematics,
such as a dual bound or an EM step, are shortcuts. A shortcut belongs to the definition that its
own class saw. Where a later class overrides a defining member, the two versions are compared at a
few feasible points, and again at each point that is certified. Two concave functions that agree
around one's maximum share it, so an override that passes cannot mislead a certificate.
"""

import inspect
import math
from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from npmle.framework.arrays import Floats
from npmle.framework.capabilities import CONSTANT, EMMap, FixedCone
from npmle.framework.differences import along, bears_out

# Of the objective's size. Less would take another order of summing for a change; more could hide a
# change as large as the default gap.
_ROUNDING = 1e-11


class Override(NamedTuple):
    """A defining member, and the class that replaces it; None for the instance itself."""

    member: str
    by: type | None


@cache
def owner_of(kind: type, name: str) -> type | None:
    """The class that supplies a member."""
    return next((each for each in kind.__mro__ if name in vars(each)), None)


@cache
def overrides_since(kind: type, owner: type, defining: tuple[str, ...]) -> tuple[Override, ...]:
    """The definitions that classes below `owner` replace, of those that `owner` had.

    For each member it names the oldest such class, whose `super()` has what the shortcuts saw.
    """
    found, below = [], list[type]()
    for each in kind.__mro__[: kind.__mro__.index(owner)]:
        if vars(each).get("_keeps_shortcuts"):
            break
        below.append(each)
    for name in defining:
        classes = below
        if name == "cone" and (changer := owner_of(kind, "masses")) in below:
            classes = below[: below.index(changer)]  # the same masses in other coordinates
        replacing = [each for each in classes if name in vars(each)]
        if replacing and not _is_defined_above(kind, replacing[-1], name):
            # `owner` left it abstract, so the oldest of these fills a blank and replaces nothing.
            # Shortcuts that were written for an abstract operator suit every later one too.
            replacing = [] if name == "forward" else replacing[:-1]
        found += [Override(name, each) for each in replacing[-1:]]
    return tuple(found)


def _is_defined_above(kind: type, overrider: type, name: str) -> bool:
    above = kind.__mro__[kind.__mro__.index(overrider) + 1 :]
    older = next((vars(each)[name] for each in above if name in vars(each)), None)
    return older is not None and not getattr(older, "__isabstractmethod__", False)


class Comparison:
    """What the overrides of one problem have been seen to do."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._is_comparing = problem, False
        self._offsets: dict[Override, float] = {}
        """Each less what it replaces: 0 if equal, a constant if shifted, and NaN if changed."""

    def changes(self, overrides: Iterable[Override], x: Floats | None = None) -> list[str]:
        """The members that differ, with `CONSTANT` for an objective that is only shifted."""
        if self._is_comparing:  # the members being compared use the problem too
            return []
        self._is_comparing = True
        try:
            with np.errstate(all="ignore"):
                offsets = {each: self._offset(each, x) for each in overrides}
        finally:
            self._is_comparing = False
        changed = [each.member for each, offset in offsets.items() if math.isnan(offset)]
        return changed or [CONSTANT] * any(offsets.values())

    def _offset(self, override: Override, x: Floats | None) -> float:
        if override.member == "cone":  # compared each time, since an attribute may have moved it
            points = self._points[:1]
        else:
            points = [] if override in self._offsets else list(self._points)
            points += [] if x is None else [x]
        for point in points:
            if not math.isnan(self._offsets.get(override, 0.0)):
                self._compare(override, point)
        return self._offsets.setdefault(override, 0.0)

    def _compare(self, override: Override, x: Floats) -> None:
        problem, name = self._problem, override.member
        try:
            old = self._replaced(override)
            if name != "cone":
                x = problem.masses(x) if name == "forward" else x
                old = old(x)
        except AttributeError:  # the parent has no such member, so no shortcut rests on it
            return
        if name != "objective":
            new = problem.cone if name == "cone" else getattr(problem, name)(x)
            self._offsets[override] = 0.0 if _are_equal(new, old) else math.nan
        elif math.isfinite(new := problem.objective(x)) != math.isfinite(old):
            self._offsets[override] = math.nan
        elif math.isfinite(new):
            allowed = _ROUNDING * (abs(old) + abs(new) + problem.total_weight)
            offset = self._offsets.setdefault(override, (new - old) * (abs(new - old) > allowed))
            self._offsets[override] = offset if abs(new - old - offset) <= allowed else math.nan

    def _replaced(self, override: Override) -> Any:
        if override.by is None:
            member = inspect.getattr_static(type(self._problem), override.member)
            return member.__get__(self._problem)
        return getattr(super(override.by, self._problem), override.member)

    @cached_property
    def _points(self) -> list[Floats]:
        problem = self._problem
        start = np.asarray(problem.start(), float)
        if problem.lacks(FixedCone):
            return [start] if problem.lacks(EMMap) else [start, problem.em_step(start.copy())]
        rng, size = np.random.default_rng(0), len(start)
        noise = (np.abs(start).max(initial=0.0) or 1.0) * rng.standard_normal((3, size))
        targets = (problem.cone.project(start + each, np.ones(size)) for each in noise)
        steps = zip((0.01, 0.3, 0.9), targets, strict=True)
        return [start, *(start + step * (target - start) for step, target in steps)]

    @cached_property
    def gradient_agrees(self) -> bool:
        """Whether the gradient is the objective's derivative along the lines between the points."""
        problem, start = self._problem, self._points[0]
        with np.errstate(all="ignore"):
            for y in self._points[2:]:
                middle, direction = (start + y) / 2, y - start
                slope = float(problem.gradient(middle) @ direction)
                if not bears_out(along(problem.objective, middle, direction), slope)[1]:
                    return False
        return True


def _are_equal(new: Any, old: Any) -> bool:
    """Of two cones, or of two arrays."""
    if isinstance(old, np.ndarray):
        return np.shape(new) == old.shape and np.allclose(new, old, 1e-9, 0, equal_nan=True)
    (matrix, *bounds), (old_matrix, *old_bounds) = new.rows(), old.rows()
    same_rows = matrix.shape == old_matrix.shape and not (matrix != old_matrix).nnz
    return same_rows and all(map(np.array_equal, bounds, old_bounds))
