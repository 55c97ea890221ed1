"""How every kernel is compiled.

Kernels allocate nothing: callers pass scratch arrays. That lets them run without reference counting,
which roughly halves both their compile time and the cost of calls between them.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types import unliteral

from pyomo_diseconomy.support.clock import WORK_TIME
from pyomo_diseconomy.support.garbage import collection_paused
from pyomo_diseconomy.support.jit.ahead import announce_compiling, make_ready
from pyomo_diseconomy.support.jit.cache import KernelCache
from pyomo_diseconomy.support.jit.pipelines import KernelCompiler, PartCompiler
from pyomo_diseconomy.support.jit.signatures import declared_for
from pyomo_diseconomy.support.waiting import holding

# Those of the modules that have been imported.
KERNELS: list[Any] = []

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python calls, cached on disk where there is a place to write.

    Its annotations must give the arguments' types exactly, as signatures.py explains.
    """
    dispatcher = _jitted(function, KernelCompiler)
    dispatcher._cache = KernelCache(dispatcher, make_ready)
    dispatcher.compile = functools.partial(_load_or_compile, dispatcher, dispatcher.compile)
    dispatcher._compiler.compile = functools.partial(_compile, dispatcher._compiler.compile)
    KERNELS.append(dispatcher)
    return dispatcher


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A small function that only kernels call, inlined into them."""
    return _part(function, forceinline=True)


def outlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A larger function that only kernels call."""
    return _part(function)


def summing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `outlined`, but free to add in any order, which lets a sum use vector instructions."""
    return _part(function, fastmath={"reassoc", "contract"})


def _part(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = _jitted(function, PartCompiler, no_cpython_wrapper=True, **options)
    dispatcher.get_call_template = functools.partial(_without_literals, dispatcher.get_call_template)
    return dispatcher


def _without_literals(proceed: Callable[..., Any], arguments: Any, keywords: dict[str, Any]) -> Any:
    """numba would compile the function once more for each constant that it is called with."""
    plain = {name: unliteral(argument) for name, argument in keywords.items()}
    return proceed(tuple(map(unliteral, arguments)), plain)


def _jitted(function: Callable[..., Any], compiler: type, **options: Any) -> Any:
    """`numba.njit`, also under NUMBA_DISABLE_JIT: kernels count on numba's records and its arithmetic."""
    return CPUDispatcher(function, locals={}, targetoptions=_OPTIONS | options, pipeline_class=compiler)


def _load_or_compile(dispatcher: Any, proceed: Callable[[Any], Any], signature: Any) -> Any:
    """numba works on one function at a time, so the program's own can hold us up."""
    with holding(global_compiler_lock._lock):
        return proceed(declared_for(dispatcher, tuple(signature)))


def _compile(proceed: Callable[..., Any], *types: Any) -> Any:
    announce_compiling()
    disabled = numba.config.DISABLE_JIT
    try:
        # numba jits its own versions of `min`, `abs` and the like as they are needed.
        numba.config.DISABLE_JIT = 0
        with WORK_TIME.paused(), collection_paused():
            return proceed(*types)
    finally:
        numba.config.DISABLE_JIT = disabled
