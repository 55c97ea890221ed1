"""A digest of all that compiling a kernel freezes into it.

numba's own cache notices an edit only in the kernel's file. We follow the kernel's names instead, to the
functions that it calls and the constants that they read, wherever those are defined. So an edit recompiles
exactly the kernels that it can change.
"""

import enum
import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted


def digest_of(kernel: Any) -> str:
    return hashlib.sha256(repr(_described(kernel, (), [])).encode()).hexdigest()


def size_of(kernel: Any) -> int:
    """It grows with the code that the kernel is made of, and so with the time that compiling takes."""
    return len(repr(_described(kernel, (), [])))


def layout_of(argument: Any) -> Any:
    """A numba type with the names of its tuples' fields, which numba does not compare."""
    if isinstance(argument, types.BaseTuple):
        return getattr(argument, "fields", ()), [layout_of(member) for member in argument]
    return str(argument)


def _described(value: Any, names: tuple[str, ...], seen: list[Any]) -> Any:
    """Plain data that reads the same in every process. Of a module, only the attributes in `names` count."""
    if is_jitted(value):
        options = sorted(value.targetoptions.items())
        return _described((*options, value.py_func), names, seen)
    if isinstance(value, FunctionType):
        return _function(value, seen)
    if isinstance(value, ModuleType):
        return value.__name__, _looked_up(names, vars(value), seen)
    if isinstance(value, CodeType):
        constants = _described(value.co_consts, names, seen)
        handlers = getattr(value, "co_exceptiontable", b"")
        return value.co_code, value.co_names, value.co_varnames, value.co_argcount, handlers, constants
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_described(member, names, seen) for member in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_described(member, names, seen)) for member in value)
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.dtype), value.shape, value.tobytes()
    if isinstance(value, enum.EnumMeta):
        return repr(value.__members__)
    if isinstance(value, type):
        return repr(value), getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
    if callable(value):
        # numba has its own code for a library's function.
        return getattr(value, "__name__", repr(value))
    return repr(value)


def _function(function: FunctionType, seen: list[Any]) -> Any:
    if function in seen:
        return seen.index(function)
    seen.append(function)
    if function.__module__.partition(".")[0] in ("numpy", "numba"):
        return function.__qualname__
    names = tuple(dict.fromkeys(_names_in(function.__code__)))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    own = _described((function.__code__, function.__defaults__, cells), names, seen)
    return own, _looked_up(names, function.__globals__, seen)


def _looked_up(names: tuple[str, ...], namespace: dict[str, Any], seen: list[Any]) -> list[Any]:
    # A name is followed once, as modules can lead back to each other.
    return [
        (name, _described(namespace[name], tuple(other for other in names if other != name), seen))
        for name in names
        if name in namespace
    ]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
