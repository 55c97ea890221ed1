"""The types of a kernel's arguments, from its annotations, so that it can be compiled before it is called.

`Floats`, `Ints`, `Places` and `Bools` are contiguous vectors of float64, int64, uint32 and bool. `Annotated`
gives another dtype, or a number of dimensions: `Annotated[Ints, np.int32, 2]`. A kernel has a signature for
each choice in a union.
"""

from functools import cache
from itertools import product
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core.typeconv import Conversion

from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Places, Record

Signature = tuple[Any, ...]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, NoneType: types.none}
_DTYPES = {Floats: np.float64, Ints: np.int64, Places: np.uint32, Bools: np.bool_}


@cache
def signatures_of(kernel: Any) -> list[Signature]:
    hints = get_type_hints(kernel.py_func, include_extras=True)
    hints.pop("return", None)
    return list(product(*map(_types_of, hints.values())))


def declared_for(kernel: Any, arguments: Signature) -> Signature:
    """The kernel's signature that takes these arguments, as it takes a 0 for a float; or else their own."""

    def takes(declared: Any, argument: Any) -> bool:
        conversion = kernel.typingctx.can_convert(argument, declared)
        return conversion is not None and conversion <= Conversion.safe

    fitting = (each for each in signatures_of(kernel) if len(each) == len(arguments))
    return next((each for each in fitting if all(map(takes, each, arguments))), arguments)


def _types_of(hint: Any) -> list[Any]:
    if get_origin(hint) in (Union, UnionType):
        return [each for choice in get_args(hint) for each in _types_of(choice)]
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return [types.BaseTuple.from_types(members, hint) for members in product(*map(_types_of, fields))]
    if hint in _SCALARS:
        return [_SCALARS[hint]]
    base, *notes = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    dimensions = next((note for note in notes if isinstance(note, int)), 1)
    dtypes = [note for note in notes if not isinstance(note, int)] or [_DTYPES[base]]
    if base is Record:
        return [numba.from_dtype(dtypes[0])]
    return [numba.typeof(np.zeros((2,) * dimensions, dtypes[0]))]
