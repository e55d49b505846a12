"""How kernels are compiled and cached."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a module-level function on first use, and keep the machine code on disk."""
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """A kernel that may reorder its sums and fuse its products, so that they vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """A part of other kernels. It keeps the order of its own sums, whatever they allow."""
    return _compiled(function, fastmath={"contract"}, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**options)(function))


class _CompileNotice(event.Listener):
    """Explains the wait, once. numba sends no event for a kernel that it finds in its cache."""

    shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith("npmle.") and on_terminal():
            self.shown = True
            print(
                "npmle: compiling kernels for this machine; later runs reuse them", file=sys.stderr
            )

    def on_end(self, compilation: Any) -> None:
        pass


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


event.register("numba:compile", _CompileNotice())
