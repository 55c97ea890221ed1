"""How every kernel is compiled.

Kernels allocate nothing: callers pass scratch arrays. That lets them run without reference counting,
which roughly halves both their compile time and the cost of calls between them.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# numba's cache notices an edit only in a kernel's own file, so cached names carry a digest of the files
# that kernels import from.
_SHARED = [
    "chance",
    "curves",
    "dual_simplex",
    "forests",
    "graphs",
    "heaps",
    "jit",
    "knapsack",
    "ledger",
    "paths",
    "tolls",
]
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem in _SHARED)
).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python calls, cached on disk where there is a place to write."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A small function that only kernels call, inlined into them."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def outlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A larger function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def summing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `outlined`, but free to add in any order, which lets a sum use vector instructions."""
    return numba.njit(no_cpython_wrapper=True, fastmath={"reassoc", "contract"}, **_OPTIONS)(function)
