"""Attributes that are worked out: for the last point, on first use, or on each reading."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from npmle.framework.arrays import Floats

Owner = TypeVar("Owner")
Value = TypeVar("Value")

_NOTHING = (None, None)  # in place of the bytes of a point, and the answer there


def remember_last(method: Callable[[Owner, Floats], Value]) -> Callable[[Owner, Floats], Value]:
    """Reuse a method's answer while it is asked about the same point.

    The certificate and the next step then share one evaluation. Points are compared by value, so
    one that was changed in place is evaluated again.
    """
    attribute = f"_last{method.__name__}"

    @wraps(method)
    def remembering(self: Owner, x: Floats) -> Value:
        x = np.ascontiguousarray(x, float)
        key = x.tobytes()
        last_key, last_answer = self.__dict__.get(attribute, _NOTHING)
        if last_key == key:
            return last_answer

        # Free the old answer before making the new one.
        del last_key, last_answer
        self.__dict__[attribute] = _NOTHING
        answer = method(self, x)
        self.__dict__[attribute] = (key, answer)
        return answer

    return remembering


class OnFirstUse(cached_property[Value]):
    """A cached property without a lock, which `help` can show.

    On Python 3.11 `cached_property` locks all the instances of a class. A value whose computing
    waits for other threads, as an estimate that bootstraps does, would then wait for ever.
    """

    if not TYPE_CHECKING:  # type checkers know the parent's

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            kept = instance.__dict__
            if self.attrname not in kept:
                value = self.func(instance)
                kept.setdefault(self.attrname, value)  # another thread may have been quicker
            return kept[self.attrname]

    def __repr__(self) -> str:
        return "(computed on first use)"


class Deferred(Generic[Value]):
    """A value that is made when it is first asked for. It then lets go of what it was made from."""

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make: Callable[[], Value] | None = make

    def value(self) -> Value:
        make = self._make
        if make is not None:
            self._value = make()
            self._make = None
        return self._value


class _Derived(property):
    # A property that tells a subclass what to do instead of assigning to it.

    def __set__(self, owner: object, value: object) -> None:
        name = getattr(self.fget, "__name__", "")
        model = type(owner).__name__
        raise AttributeError(
            f"{model} works out its {name} from its data, so it cannot be assigned; override it "
            f"in the subclass, with @property and def {name}(self)"
        )


if TYPE_CHECKING:
    derived = property
else:
    derived = _Derived
