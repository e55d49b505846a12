"""Kernels: loops that run as Python while the work is small, and are compiled once it is not.

Importing numba and loading its cache takes longer than a small fit, and compiling takes far longer.
So a process counts the work that its kernels do, by the sizes of arguments and the lengths of
loops, and never by the clock. Past a budget they all move to compiled code, for good.
`NPMLE_JIT=always` or `never` settles it instead.

A kernel is written once, and has to mean the same both ways:

- It calls other kernels, numpy, and of `math` only `log`, `log1p`, `exp` and `sqrt`.
- As Python it gets numpy's floats, so that a division by zero gives infinity on both sides.
- A loop over `each(n)` runs as one pass of arrays. There `min` and `max` work by element.
"""

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, update_wrapper
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Work is counted in passes through a loop, which take about a microsecond each as Python.
_BUDGET = 2_000_000  # more wastes time before a cache would be loaded; less compiles for small jobs
_LARGE = 15_000  # entries of one argument: a fit of this size would soon spend the whole budget
_AT_ONCE = 40  # entries that numpy handles in the time of one pass
_A_CALL = 10  # passes that the call of a kernel is worth
_SETTINGS = ("auto", "always", "never")

_pinned: ContextVar[bool | None] = ContextVar("pinned", default=None)
_lock = threading.RLock()


class _Process:
    is_compiled: bool = False
    passes = itertools.count(1)
    """Of loops. It counts without any Python code running."""
    other_work: int = 0


def _setting() -> str:
    if (setting := os.environ.get("NPMLE_JIT", "").strip() or "auto") not in _SETTINGS:
        raise ValueError(f"NPMLE_JIT must be one of {', '.join(_SETTINGS)}, not {setting!r}")
    return setting


def would_compile(work: float) -> bool:
    """Whether this much work pays for compiling on its own, whatever the process has done."""
    return (setting := _setting()) == "always" or (setting == "auto" and work > _BUDGET)


@contextmanager
def pinned(compiled: bool) -> Iterator[None]:
    """Run this thread's kernels one way. The two ways differ in the last digits."""
    token = _pinned.set(compiled)
    try:
        yield
    finally:
        _pinned.reset(token)


def each(count: int) -> Any:
    """`range(count)` for a loop whose passes are independent. As Python, it is one pass of arrays.

    Such a loop uses `select` in place of `if`, and `summed` for what it adds to a total.
    """
    _Process.other_work += _A_CALL + count // _AT_ONCE
    return (slice(0, count),)


def _counted_range(*ends: int) -> Iterator[int]:
    # Every count is true, so nothing is filtered out, and each pass advances the counter in C.
    return itertools.compress(range(*ends), _Process.passes)


class _Kernel:
    def __init__(self, function: Any, options: dict[str, Any], for_arrays: Any = None) -> None:
        update_wrapper(self, function)
        self._function, self._options, self._for_arrays = function, options, for_arrays

    def __call__(self, *arguments: Any) -> Any:
        is_compiled = _pinned.get()
        if is_compiled or (is_compiled is None and _Process.is_compiled):
            return self.compiled(*arguments)
        if is_compiled is None:
            large = _LARGE * (_AT_ONCE if self.takes_arrays else 1)
            work = next(_Process.passes) + _Process.other_work
            is_large = _largest(arguments) > large
            if would_compile(math.inf if is_large else work):
                _Process.is_compiled = True
                return self.compiled(*arguments)
        _Process.other_work += _A_CALL
        with np.errstate(all="ignore"):
            return _plain(self.interpreted(*map(_numpy_float, arguments)))

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @cached_property
    def takes_arrays(self) -> bool:
        """Whether it loops over `each`, itself or in a kernel that it calls."""
        names = _names(self._function.__code__)
        callees = (self._function.__globals__.get(name) for name in names)
        return "each" in names or any(isinstance(c, _Kernel) and c.takes_arrays for c in callees)

    @cached_property
    def interpreted(self) -> Any:
        """With numpy's arithmetic, in which a division by zero is no error, as in compiled code."""
        if self._for_arrays is not None:
            return self._for_arrays
        code = self._function.__code__
        scope = {"range": _counted_range, "math": _QUIET_MATH}
        if {"each", "select"} & set(code.co_names):
            scope |= {"min": np.minimum, "max": np.maximum}
        code = code.replace(co_consts=tuple(map(_numpy_float, code.co_consts)))
        return _rebuilt(self._function, code, lambda kernel: kernel.interpreted, scope)

    @cached_property
    def compiled(self) -> Any:
        from npmle.framework.compiling import compile_and_cache

        with _lock:
            code, scope = self._function.__code__, {"each": range}
            function = _rebuilt(self._function, code, lambda kernel: kernel.compiled, scope)
            return self.__dict__.get("compiled") or compile_and_cache(function, self._options)


class _Template(_Kernel):
    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


_QUIET_MATH = SimpleNamespace(log=np.log, log1p=np.log1p, exp=np.exp, sqrt=np.sqrt)


def _names(code: CodeType) -> list[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return sum(inner, list(code.co_names))


def _rebuilt(function: Any, code: CodeType, side: Callable[[_Kernel], Any], scope: Any) -> Any:
    """A copy that calls the compiled, or the interpreted, form of each kernel that it names.

    A kernel that is named as `module.kernel` is reached through a stand-in for that module.
    """
    names = _names(code)

    def on_this_side(value: Any) -> Any:
        if isinstance(value, ModuleType) and value.__name__.startswith("npmle."):
            module, value = vars(value), ModuleType(value.__name__)
            vars(value).update({n: on_this_side(module[n]) for n in names if n in module})
        return side(value) if isinstance(value, _Kernel) else value

    known = function.__globals__
    used = {name: on_this_side(known[name]) for name in names if name in known}
    return FunctionType(code, known | used | scope, function.__name__, function.__defaults__)


def _largest(arguments: tuple[Any, ...]) -> int:
    size = 0
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            size = max(size, argument.size)
        elif isinstance(argument, tuple):
            size = max(size, _largest(argument))
    return size


def _numpy_float(value: Any) -> Any:
    return np.float64(value) if type(value) is float else value


def _plain(value: Any) -> Any:
    """Compiled code returns Python's own numbers."""
    if type(value) is tuple:
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def kernel(function: Function) -> Function:
    """A module-level function of arrays and numbers. Its machine code is kept on disk."""
    return cast(Function, _Kernel(function, {}))


def summing_kernel(function: Function) -> Function:
    """A kernel that may reorder its sums and fuse its products, so that they vectorise."""
    return cast(Function, _Kernel(function, {"fastmath": {"reassoc", "contract"}}))


def inlined(function: Function, for_arrays: Any = None) -> Function:
    """A part of other kernels. It keeps the order of its own sums, whatever they allow."""
    options = {"fastmath": {"contract"}, "forceinline": True}
    return cast(Function, _Kernel(function, options, for_arrays))


def inlined_for(for_arrays: Any) -> Callable[[Function], Function]:
    """A part of compiled kernels that stands for this function of numpy's."""
    return lambda function: inlined(function, for_arrays)


def template(function: Function) -> Function:
    """A function that takes functions: Python's from Python, and kernels from a kernel."""
    return cast(Function, _Template(function, {"inline": "always"}))


@inlined_for(np.where)
def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    return if_true if condition else if_false


@inlined_for(np.add.reduce)
def summed(value: Any) -> Any:
    return value
