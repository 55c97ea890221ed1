"""The nonlinear operations that a model may hold, and their values."""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.reading.symbolic.forms import Form


class Op(Enum):
    """The kinds of operation. Their values name them in messages and in the fingerprint."""

    POWER = "power"  # the parameter is the exponent
    ABS = "abs"
    EXP = "exp"
    LOG = "log"
    PRODUCT = "product"  # of two operands
    PAIRS = "products"  # see source/pairs.py
    MAX = "max"  # of any number of operands
    BROKEN = "piecewise_linear"  # the parameter is a BrokenLine
    CALL = "curve"  # the parameter is a Python function


SHAPES = {Op.POWER: Shape.POWER, Op.ABS: Shape.ABS, Op.EXP: Shape.EXP, Op.LOG: Shape.LOG}


class Node(NamedTuple):
    """An operation on linear forms, found in the objective or row `component`.

    An exponential that was written as a power has that `base`.
    """

    op: Op
    operands: tuple[Form, ...]
    parameter: Any
    component: Any
    base: float | None = None


def evaluate(op: Op, parameter: Any, operands: Sequence[Any]) -> Any:
    """The result for numbers or arrays; not finite where the operation is undefined."""
    first = np.asarray(operands[0], float)
    if op is Op.PRODUCT:
        # Zero wins over infinity, which gives x*log(x) its limit.
        return np.where((first == 0) | (operands[1] == 0), 0.0, first * operands[1])
    if op is Op.MAX:
        return reduce(np.maximum, operands)
    if op is Op.BROKEN:
        return Curve(knots=parameter.knots, heights=parameter.heights)(first)
    if op is Op.CALL:
        return np.reshape([_call(parameter, load) for load in first.ravel().tolist()], first.shape)
    return Piece(SHAPES[op], 1.0, exponent=parameter or 1.0).value(first)


def _call(function: Callable[[float], float], load: float) -> float:
    try:
        try:
            return float(function(load))
        except TypeError:
            # Functions that index a list or count need an int.
            return float(function(int(load))) if load.is_integer() else math.nan
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return math.nan
