"""The one JIT policy.

There is no fastmath: the compiler may not reorder or fuse arithmetic, so that a kernel gives the
same bits on every processor. Division by zero gives inf or NaN, as in NumPy.
"""

from collections.abc import Callable
from typing import Any

import numba

from simstudy.compiled.cache import KernelCache, numba_is_known


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point from Python: cached on disk, and run without the GIL."""
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    return KernelCache(function).enable_on(compiled) if numba_is_known() else compiled


def part(function: Callable[..., Any]) -> Any:
    """A large part of a kernel, which may allocate. Python cannot call it."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inner(function: Callable[..., Any]) -> Any:
    """A part of a kernel. It cannot allocate, so it counts no references, and Python cannot call it.

    It must not return an array, which its caller would free once too often.
    """
    return numba.njit(
        function, error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
