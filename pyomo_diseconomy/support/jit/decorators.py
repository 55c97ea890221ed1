"""How every kernel is compiled.

Kernels allocate nothing: callers pass scratch arrays. That lets them run without reference counting,
which roughly halves both their compile time and the cost of calls between them.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from pyomo_diseconomy.support.clock import WORK_TIME
from pyomo_diseconomy.support.jit.cache import KernelCache
from pyomo_diseconomy.support.waiting import holding

logger = logging.getLogger("pyomo_diseconomy")

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python calls, cached on disk where there is a place to write."""
    dispatcher = _jitted(function)
    dispatcher._cache = KernelCache(dispatcher)
    dispatcher.compile = functools.partial(_load_or_compile, dispatcher.compile)
    dispatcher._compiler.compile = functools.partial(_compile, dispatcher._compiler.compile)
    return dispatcher


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A small function that only kernels call, inlined into them."""
    return _jitted(function, no_cpython_wrapper=True, forceinline=True)


def outlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A larger function that only kernels call."""
    return _jitted(function, no_cpython_wrapper=True)


def summing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `outlined`, but free to add in any order, which lets a sum use vector instructions."""
    return _jitted(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract"})


def _jitted(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, also under NUMBA_DISABLE_JIT: kernels count on numba's records and its arithmetic."""
    return CPUDispatcher(function, locals={}, targetoptions=_OPTIONS | options)


def _load_or_compile(proceed: Callable[[Any], Any], signature: Any) -> Any:
    """numba works on one function at a time, so the program's own can hold us up."""
    with holding(global_compiler_lock._lock):
        return proceed(signature)


def _compile(proceed: Callable[..., Any], *types: Any) -> Any:
    _announce_compiling()
    disabled = numba.config.DISABLE_JIT
    try:
        # numba jits its own versions of `min`, `abs` and the like as they are needed.
        numba.config.DISABLE_JIT = 0
        with WORK_TIME.paused():
            return proceed(*types)
    finally:
        numba.config.DISABLE_JIT = disabled


@functools.cache
def _announce_compiling() -> None:
    """Once per process."""
    logger.warning(
        "pyomo_diseconomy is compiling its kernels, which takes some seconds. They are cached for later runs."
    )
