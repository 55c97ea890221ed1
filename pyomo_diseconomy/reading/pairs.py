"""The operation `Op.PAIRS`: all the products of two variables in one sum, held as arrays.

A multiplied-out square has too many products to give each a symbol. The operation's two operands list the
first and the second factors, entry by entry, and the first holds the coefficients. Unlike other forms they
are not sorted and may repeat a symbol.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    MonomialTermExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
)

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.reading.data import Data, Unreadable, is_data
from pyomo_diseconomy.reading.forms import Form
from pyomo_diseconomy.reading.operations import Node, Op

_FACTORS = frozenset((VarData, ScalarVar, MonomialTermExpression))


@dataclass
class Pairs:
    """The products met so far in a sum, and the named Expression around the first."""

    first: list[int] = field(default_factory=list)
    second: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    holder: Any = None

    def node(self, component: Any) -> Node:
        coefficients = np.array(self.coefficients)
        if not np.isfinite(coefficients).all():
            raise Unreadable("a product has a factor that is NaN or infinite. Give all data finite values.")
        first = Form(np.array(self.first), coefficients)
        second = Form(np.array(self.second), np.ones(len(coefficients)))
        return Node(Op.PAIRS, (first, second), None, component)


def pair_in(node: Any, data: Data) -> tuple[float, Any, Any] | None:
    """The coefficient and the variables, if the node is a product of two variables or a binary's square."""
    coefficient = 1.0
    while True:
        kind = node.__class__
        if kind is ProductExpression:
            left, right = node.args
            if left.__class__ in _FACTORS and right.__class__ in _FACTORS:
                break
            if is_data(left):
                left, right = right, left
            elif not is_data(right):
                return None
            coefficient *= data.number(right)
            node = left
        elif kind is NegationExpression:
            coefficient = -coefficient
            (node,) = node.args
        elif kind is DivisionExpression and is_data(node.args[1]):
            coefficient *= data.reciprocal(node.args[1])
            node = node.args[0]
        elif kind is PowExpression and node.args[0].__class__ in _FACTORS and is_data(node.args[1]):
            if data.number(node.args[1]) != 2:
                return None
            left = right = node.args[0]
            break
        else:
            return None
    if left.__class__ is MonomialTermExpression:
        weight, left = left.args
        coefficient *= data.number(weight)
    if right.__class__ is MonomialTermExpression:
        weight, right = right.args
        coefficient *= data.number(weight)
    # The square of any other variable is a curve.
    return None if left is right and not left.is_binary() else (coefficient, left, right)


def entry_ranges(form: Form, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each entry of an operand."""
    return product_ranges((form.weights, form.weights), (lower[form.symbols], upper[form.symbols]))


def product_ranges(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Floats, Floats]:
    """Interval multiplication on arrays of lower and upper ends. Zero wins over infinity."""
    corners = [np.where((one == 0) | (two == 0), 0.0, one * two) for one in first for two in second]
    return np.minimum.reduce(corners), np.maximum.reduce(corners)
