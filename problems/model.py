"""A problem that describes data, and leaves the computing to a likelihood."""

from functools import cache
from typing import Any

from npmle.framework import capabilities
from npmle.framework.capabilities import describe, members
from npmle.framework.problem import Problem
from npmle.problems.linear import LinearLikelihood


class _Forwarded:
    """The likelihood's member of this name, absent where it has none.

    Unlike `__getattr__`, this can be overridden in a subclass and reached by `super()`.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: "Model | None", owner: type | None = None) -> Any:
        return self if model is None else getattr(model.likelihood, self._name)


class Model(Problem):
    """Where an option changes the mathematics, it changes `likelihood` and not the class.

    The model has the capabilities of its likelihood, and any that it defines itself.
    """

    likelihood: Problem

    start: Any = _Forwarded()
    objective: Any = _Forwarded()
    gradient: Any = _Forwarded()
    hessian_diagonal: Any = _Forwarded()

    def lacks(self, capability: type) -> str | None:
        if _is_forwarded(type(self), capability):
            return self.likelihood.lacks(capability)
        present = all(getattr(self, name, None) is not None for name in members(capability))
        return None if present else describe(capability)


@cache
def _is_forwarded(model: type, capability: type) -> bool:
    return all(isinstance(getattr(model, name, None), _Forwarded) for name in members(capability))


def _forward_the_rest() -> None:
    names = {"row_weights", "size", "offset", *dir(LinearLikelihood)}
    for each in vars(capabilities).values():
        if capabilities.Concave in getattr(each, "__bases__", ()):
            names.update(members(each))
    for name in names - set(vars(Model)):
        if not name.startswith("_"):
            member = _Forwarded()
            member.__set_name__(Model, name)
            setattr(Model, name, member)


_forward_the_rest()
