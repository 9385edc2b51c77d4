"""The one JIT policy.

There is no fastmath: the compiler may not reorder or fuse arithmetic, so that a kernel gives the
same bits on every processor. Division by zero gives inf or NaN, as in NumPy.
"""

import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from simstudy.compiled.cache import KernelCache, numba_is_known


class _NoCollecting(event.Listener):
    """numba makes millions of small objects, and looking for garbage among them took a seventh of its time."""

    def __init__(self) -> None:
        self._paused_for: Any = None

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if gc.isenabled() and str(dispatcher.py_func.__module__).startswith("simstudy."):
            self._paused_for = dispatcher
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _NoCollecting())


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
