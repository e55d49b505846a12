"""How kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from npmle.framework.kernel_cache import KernelCache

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
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    with suppress(RuntimeError):  # no folder is writable
        compiled._cache = KernelCache(function)  # noqa: SLF001 - numba has no hook for this
    return cast(Function, compiled)
